//! Who the wallet speaks for: her name, her certificate and key, and the CAs that she trusts.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, PoisonError, RwLock};
use std::time::Duration;

use obol_protocol::address::ServerUrl;
use obol_protocol::crypto::SigningKey;
use obol_protocol::limits::Limits;
use obol_protocol::name::Person;
use obol_protocol::pkda::Call;
use obol_protocol::time::Time;
use obol_protocol::trust::{Identity, Trust};
use obol_transport::{Client, Clock};

use crate::error::{Error, HOW_TO_RENEW};
use crate::home::Home;
use crate::notice::{Notice, NoticeKind};

/// How long before its end she is warned, unless a certificate's whole life is short.
const WARNING: Duration = Duration::from_secs(30 * 86_400);

/// The wallet's owner. Every call to another party is made through her [client](Self::client).
pub struct Owner {
    name: Person,
    home: Arc<Home>,
    limits: Limits,
    clock: Clock,
    trust: RwLock<Arc<Trust>>,
    is_key_encrypted: AtomicBool,
    /// Empty while the key is locked.
    client: RwLock<Option<Arc<Client>>>,
}

impl Owner {
    /// She starts locked if her key is encrypted.
    pub(crate) fn load(home: &Arc<Home>, name: Person, clock: &Clock) -> Result<Arc<Self>, Error> {
        let limits = Limits::default();
        let trust = home.read_trust(&limits)?;
        let identity = home.identity().read_unless_encrypted()?;
        let owner = Self {
            name,
            home: home.clone(),
            limits,
            clock: clock.clone(),
            trust: RwLock::new(trust.into()),
            is_key_encrypted: identity.is_none().into(),
            client: RwLock::default(),
        };
        if let Some(identity) = identity {
            owner.act_as(identity);
        }
        Ok(owner.into())
    }

    /// The name in her certificate, which no renewal changes.
    pub fn name(&self) -> &Person {
        &self.name
    }

    /// Makes calls in the owner's name.
    pub fn client(&self) -> Result<Arc<Client>, Error> {
        self.client.read().unwrap_or_else(PoisonError::into_inner).clone().ok_or(Error::Locked)
    }

    /// Whether the key still needs its password.
    pub fn is_locked(&self) -> bool {
        self.client().is_err()
    }

    /// Decrypts or derives the key, which takes a moment.
    pub fn unlock(&self, password: &str) -> Result<(), Error> {
        // Another process may have renewed it, and added a CA, while it was locked.
        self.take_up(Some(self.home.identity().read(Some(password))?))
    }

    /// When her certificate ends.
    pub fn certificate_ends(&self) -> Result<Time, Error> {
        match self.client() {
            Ok(client) => Ok(client.identity().not_after()),
            Err(_) => Ok(self.certificate_life()?.1),
        }
    }

    /// What to tell her if it has ended, or soon will.
    pub fn certificate_notice(&self) -> Result<Option<Notice>, Error> {
        let now = self.clock.now();
        // Every purchase asks, so the usual answer parses no certificate.
        if now < self.certificate_ends()? - WARNING {
            return Ok(None);
        }
        let (begins, ends) = self.certificate_life()?;
        if now < ends - WARNING.min(ends.distance(begins) / 6) {
            return Ok(None);
        }
        let verb = if now <= ends { "expires" } else { "expired" };
        let text = format!("your certificate {verb} at {ends}; {HOW_TO_RENEW}");
        Ok(Some(Notice::new(NoticeKind::CertificateEnding, text)))
    }

    /// Refuses what every server would, and says what to do about it.
    pub(crate) fn check_certificate(&self) -> Result<(), Error> {
        let ended = self.certificate_ends()?;
        if self.clock.now() > ended { Err(Error::CertificateExpired { ended }) } else { Ok(()) }
    }

    /// No ticket for the authority is kept, so the wallet's files give no one a way to speak to it.
    pub(crate) async fn ask_authority<C: Call>(
        &self,
        authority: &ServerUrl,
        request: &C,
    ) -> Result<C::Reply, Error> {
        self.check_certificate()?;
        Ok(self.client()?.call_once(authority, request).await?)
    }

    /// Forgets her key, if it takes a password to get it back.
    pub(crate) fn lock(&self) {
        if self.is_key_encrypted.load(Relaxed) {
            self.client.write().unwrap_or_else(PoisonError::into_inner).take();
        }
    }

    /// Takes up an identity that another process has put in the folder. Returns `false` if that has
    /// locked the wallet, because its key is another and is encrypted.
    pub(crate) fn follow_renewal(&self) -> Result<bool, Error> {
        let chain = self.home.identity().read_chain()?;
        let Ok(client) = self.client() else { return Ok(true) };
        if chain == client.identity().chain() {
            return Ok(true);
        }
        let identity = match Identity::person(&chain, self.copy_of_key()?) {
            Ok(with_same_key) => Some(with_same_key),
            Err(_) => self.home.identity().read_unless_encrypted()?,
        };
        let has_key = identity.is_some();
        self.take_up(identity)?;
        Ok(has_key)
    }

    /// Reads the trusted CAs again, and then acts as this identity, or locks if there is none.
    pub(crate) fn take_up(&self, identity: Option<Identity>) -> Result<(), Error> {
        let trust = Arc::new(self.home.read_trust(&self.limits)?);
        *self.trust.write().unwrap_or_else(PoisonError::into_inner) = trust;
        self.is_key_encrypted.store(self.home.identity().needs_password(), Relaxed);
        match identity {
            Some(identity) => self.act_as(identity),
            None => self.lock(),
        }
        Ok(())
    }

    pub(crate) fn act_as(&self, identity: Identity) {
        let trust = self.trust();
        let tickets = Some(self.home.tickets());
        let client =
            Client::new(identity.into(), trust, self.limits.clone(), self.clock.clone(), tickets);
        *self.client.write().unwrap_or_else(PoisonError::into_inner) = Some(client.into());
    }

    pub(crate) fn copy_of_key(&self) -> Result<SigningKey, Error> {
        Ok(SigningKey::from_der(self.client()?.identity().key().expose_pkcs8())?)
    }

    pub(crate) fn trust(&self) -> Arc<Trust> {
        self.trust.read().unwrap_or_else(PoisonError::into_inner).clone()
    }

    pub(crate) fn limits(&self) -> &Limits {
        &self.limits
    }

    /// The time by the clock that her calls go by.
    pub(crate) fn now(&self) -> Time {
        self.clock.now()
    }

    /// When her certificate begins, and when it or a CA above it ends.
    fn certificate_life(&self) -> Result<(Time, Time), Error> {
        let chain = match self.client() {
            Ok(client) => client.identity().chain().to_vec(),
            Err(_) => self.home.identity().read_chain()?,
        };
        let mut life = chain[0].validity()?;
        for issuer in &chain[1..] {
            life.1 = life.1.min(issuer.validity()?.1);
        }
        Ok(life)
    }
}
