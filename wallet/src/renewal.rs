//! Giving a wallet its owner's next certificate. Her orders, library and passports stay as they are.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, PoisonError};
use std::time::Duration;

use obol_protocol::address::ServerUrl;
use obol_protocol::crypto::SigningKey;
use obol_protocol::encoding::Invalid;
use obol_protocol::name::{Account, Name};
use obol_protocol::time::Time;
use obol_protocol::trust::{Certificate, Identity, encode_key};

use crate::identity::StoredKey;
use crate::{Error, Notice, NoticeKind, Wallet, upkeep};

/// How long before its end she is warned, unless a certificate's whole life is short.
const WARNING: Duration = Duration::from_secs(30 * 86_400);

/// Her next identity, and whatever else changes with it.
#[non_exhaustive]
pub struct Renewal {
    identity: Identity,
    /// `None` if the key is the one that the wallet has.
    pub(crate) key: Option<StoredKey>,
    pub(crate) authority: Option<ServerUrl>,
    /// Further CAs that may name servers. The earlier ones stay, since her passports rest on them.
    pub anchors: Vec<Certificate>,
    /// Whether the system's roots may name servers from now on.
    pub adds_system_roots: bool,
    /// Another bank.
    pub bank: Option<ServerUrl>,
    /// Another account.
    pub account: Option<Account>,
}

impl Renewal {
    /// An identity whose key is to be kept under this password.
    pub fn with_key(identity: Identity, password: Option<&str>) -> Result<Self, Error> {
        let key = StoredKey::File(encode_key(identity.key(), password)?);
        Ok(Self::new(identity, Some(key)))
    }

    pub(crate) fn new(identity: Identity, key: Option<StoredKey>) -> Self {
        Self {
            identity,
            key,
            authority: Default::default(),
            anchors: Default::default(),
            adds_system_roots: Default::default(),
            bank: Default::default(),
            account: Default::default(),
        }
    }
}

impl Wallet {
    /// A renewal with a new certificate for the key that she has. The wallet must be unlocked.
    pub fn renewal_for_own_key(&self, chain: &[Certificate]) -> Result<Renewal, Error> {
        Ok(Renewal::new(Identity::person(chain, self.copy_of_key()?)?, None))
    }

    /// Takes her next identity, and is left unlocked. A new bank or account counts from the next
    /// time that the wallet is opened.
    pub async fn renew(&self, renewal: Renewal) -> Result<(), Error> {
        let Renewal { identity, key, authority, anchors, adds_system_roots, bank, account } =
            renewal;
        self.check_successor(&identity)?;
        let _alone = self.lock_identity().await?;
        self.home.add_anchors(&anchors)?;
        // Her own key stays as it is stored, so that a renewal never takes away its password.
        let is_same_key = identity.chain()[0].key_id()? == self.home.read_chain()?[0].key_id()?;
        match key.filter(|key| !is_same_key || !self.home.needs_password() && key.is_encrypted()) {
            Some(key) => self.home.replace_identity(&key, identity.chain())?,
            None => self.home.write_chain(identity.chain())?,
        }
        self.remember_banks(bank.as_ref()).await?;
        self.home.change_settings(|settings| {
            settings.authority = authority.or(settings.authority.take());
            settings.system_roots |= adds_system_roots;
            settings.bank = bank.unwrap_or(settings.bank.clone());
            settings.name_account(account);
        })?;
        self.database.execute("DELETE FROM facts WHERE name = ?1", [upkeep::LAST_TRY]).await?;
        self.take_up(Some(identity))
    }

    /// Whether that is the certificate that she has already.
    pub fn has_certificate_of(&self, renewal: &Renewal) -> Result<bool, Error> {
        Ok(self.home.read_chain()? == renewal.identity.chain())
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

    /// Takes up an identity that another process has put in the folder. If its key is another, and
    /// encrypted, the wallet is then locked.
    pub(crate) fn notice_renewal(&self) -> Result<(), Error> {
        let chain = self.home.read_chain()?;
        let Ok(client) = self.client() else { return Ok(()) };
        if chain == client.identity().chain() {
            return Ok(());
        }
        match Identity::person(&chain, self.copy_of_key()?) {
            Ok(identity) => self.take_up(Some(identity)),
            Err(_) => self.take_up(self.home.read_open_identity()?),
        }
    }

    pub(crate) fn take_up(&self, identity: Option<Identity>) -> Result<(), Error> {
        let trust = Arc::new(self.home.read_trust(&self.limits)?);
        *self.trust.write().unwrap_or_else(PoisonError::into_inner) = trust;
        self.is_key_encrypted.store(self.home.needs_password(), Relaxed);
        match identity {
            Some(identity) => self.act_as(identity),
            None => self.lock(),
        }
        Ok(())
    }

    pub(crate) fn copy_of_key(&self) -> Result<SigningKey, Error> {
        Ok(SigningKey::from_der(self.client()?.identity().key().expose_pkcs8())?)
    }

    fn certificate_life(&self) -> Result<(Time, Time), Error> {
        let chain = match self.client() {
            Ok(client) => client.identity().chain().to_vec(),
            Err(_) => self.home.read_chain()?,
        };
        let mut life = chain[0].validity()?;
        for issuer in &chain[1..] {
            life.1 = life.1.min(issuer.validity()?.1);
        }
        Ok(life)
    }

    fn check_successor(&self, identity: &Identity) -> Result<(), Error> {
        let owner = self.owner();
        let folder = self.directory().display();
        let why = if *identity.name() != Name::Person(owner.clone()) {
            format!(
                "{folder} already holds the wallet of {owner}, and this identity is {}; name another folder with --wallet",
                identity.name()
            )
        } else if identity.not_after() < self.clock.now() {
            format!(
                "the new certificate expired at {}, so the wallet keeps the one that it has",
                identity.not_after()
            )
        } else {
            return Ok(());
        };
        Err(Invalid(why).into())
    }
}

pub(crate) const HOW_TO_RENEW: &str = "to renew it in this wallet, give a new invitation to \
    obol wallet enrol, or a new certificate to obol wallet init";
