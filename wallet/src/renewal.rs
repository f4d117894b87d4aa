//! Giving a wallet its owner's next certificate. Her orders, library and passports stay as they are.

use std::sync::Arc;

use obol_protocol::address::ServerUrl;
use obol_protocol::encoding::Invalid;
use obol_protocol::enrolment::Invitation;
use obol_protocol::name::{Account, Name};
use obol_protocol::trust::{Certificate, Identity, encode_key};
use obol_transport::Clock;
use obol_transport::files::InFile;

use crate::banks::Banks;
use crate::cards::Cards;
use crate::database::Database;
use crate::enrolment::{Certified, Enrolment};
use crate::error::Error;
use crate::home::Home;
use crate::identity_files::StoredKey;
use crate::lock::Locks;
use crate::owner::Owner;
use crate::upkeep;

/// Her next identity, and whatever else changes with it.
#[non_exhaustive]
pub struct Renewal {
    identity: Identity,
    /// `None` if the key is the one that the wallet has.
    key: Option<StoredKey>,
    authority: Option<ServerUrl>,
    /// Further CAs that may name servers. The earlier ones stay, since her passports rest on them.
    pub anchors: Vec<Certificate>,
    /// Whether the system's roots may name servers from now on.
    pub adds_system_roots: bool,
    /// The bank to change to.
    pub bank: Option<ServerUrl>,
    /// The account that is to pay by default.
    pub account: Option<Account>,
}

impl Renewal {
    /// An identity whose key is to be kept under this password.
    pub fn with_key(identity: Identity, password: Option<&str>) -> Result<Self, Error> {
        let key = StoredKey::File(encode_key(identity.key(), password)?);
        Ok(Self::new(identity, Some(key)))
    }

    fn new(identity: Identity, key: Option<StoredKey>) -> Self {
        Self {
            identity,
            key,
            authority: None,
            anchors: Vec::new(),
            adds_system_roots: false,
            bank: None,
            account: None,
        }
    }
}

/// Replaces her certificate, and perhaps her key, when she asks for it.
pub struct Renewals {
    home: Arc<Home>,
    database: Arc<Database>,
    locks: Arc<Locks>,
    owner: Arc<Owner>,
    banks: Arc<Banks>,
    cards: Arc<Cards>,
    clock: Clock,
}

impl Renewals {
    pub(crate) fn new(
        home: &Arc<Home>,
        database: &Arc<Database>,
        locks: &Arc<Locks>,
        owner: &Arc<Owner>,
        banks: &Arc<Banks>,
        cards: &Arc<Cards>,
        clock: &Clock,
    ) -> Arc<Self> {
        Arc::new(Self {
            home: home.clone(),
            database: database.clone(),
            locks: locks.clone(),
            owner: owner.clone(),
            banks: banks.clone(),
            cards: cards.clone(),
            clock: clock.clone(),
        })
    }

    /// A renewal with a new certificate for the key that she has. The wallet must be unlocked.
    pub fn for_own_key(&self, chain: &[Certificate]) -> Result<Renewal, Error> {
        Ok(Renewal::new(Identity::person(chain, self.owner.copy_of_key()?)?, None))
    }

    /// Takes her next identity, and is left unlocked. A new bank or account counts from the next
    /// time that the wallet is opened.
    pub async fn renew(&self, renewal: Renewal) -> Result<(), Error> {
        let Renewal { identity, key, authority, anchors, adds_system_roots, bank, account } =
            renewal;
        self.check_successor(&identity)?;
        let _alone = self.locks.identity().await?;
        self.home.add_anchors(&anchors)?;
        // Her own key stays as it is stored, so that a renewal never takes away its password.
        let is_same_key =
            identity.chain()[0].key_id()? == self.home.identity().read_chain()?[0].key_id()?;
        match key.filter(|key| {
            !is_same_key || !self.home.identity().needs_password() && key.is_encrypted()
        }) {
            Some(key) => self.home.identity().replace(&key, identity.chain())?,
            None => self.home.identity().write_chain(identity.chain())?,
        }
        self.banks.remember(bank.as_ref()).await?;
        self.home.change_settings(|settings| {
            settings.authority = authority.or(settings.authority.take());
            settings.system_roots |= adds_system_roots;
            settings.bank = bank.unwrap_or(settings.bank.clone());
            settings.name_account(account);
        })?;
        self.database.write(upkeep::end_pause).await?;
        self.owner.take_up(Some(identity))
    }

    /// Whether that is the certificate that she has already.
    pub fn has_certificate_of(&self, renewal: &Renewal) -> Result<bool, Error> {
        Ok(self.home.identity().read_chain()? == renewal.identity.chain())
    }

    /// Renews her identity from an invitation in her name. If it fails, the same call again finishes
    /// it. Unless the key is replaced, the wallet must be unlocked and the secret is not used.
    pub async fn enrol_again(&self, enrolment: Enrolment) -> Result<(), Error> {
        let keeps_key = self.keeps_key(&enrolment);
        let kept = keeps_key.then(|| self.owner.copy_of_key()).transpose()?;
        let Certified { identity, key, root, card, pending, .. } =
            enrolment.certify(&self.home, Some(self.owner.name()), kept, &self.clock).await?;
        let Enrolment { invitation: Invitation { authority, .. }, bank, account, .. } = enrolment;
        let mut renewal = Renewal::new(identity, key);
        renewal.anchors = vec![root];
        renewal.authority = Some(authority);
        renewal.bank = bank;
        renewal.account = account;
        self.renew(renewal).await?;
        std::fs::remove_file(&pending).in_file(&pending)?;
        match card {
            Some(card) => self.cards.save(card).await,
            None => Ok(()),
        }
    }

    /// Whether a renewal would certify the key that she has. One that was made on the device cannot
    /// become recoverable.
    pub fn keeps_key(&self, enrolment: &Enrolment) -> bool {
        !enrolment.new_key && (!enrolment.recoverable || self.home.identity().is_recoverable())
    }

    fn check_successor(&self, identity: &Identity) -> Result<(), Error> {
        let owner = self.owner.name();
        if *identity.name() != Name::Person(owner.clone()) {
            return Err(Error::OtherOwner {
                folder: self.home.directory().into(),
                owner: owner.clone(),
                offered: identity.name().clone(),
            });
        }
        let ends = identity.not_after();
        if ends < self.clock.now() {
            let why = format!(
                "the new certificate expired at {ends}, so the wallet keeps the one that it has"
            );
            return Err(Invalid(why).into());
        }
        Ok(())
    }
}
