//! What the wallet does with its authority unasked. No purchase waits for any of it.

use std::sync::Arc;
use std::time::Duration;

use obol_protocol::address::ServerUrl;
use obol_protocol::crypto::SigningKey;
use obol_protocol::encoding::Invalid;
use obol_protocol::enrolment::{RenewRequest, is_due_for_renewal};
use obol_protocol::time::Time;
use obol_protocol::trust::{Certificate, Identity};
use obol_transport::Failure;

use crate::database::{Database, Sql};
use crate::error::Error;
use crate::home::Home;
use crate::lock::Locks;
use crate::owner::Owner;
use crate::passport::{PassportAuthority, Passports};

/// The fact that says when the authority was last tried.
const LAST_TRY: &str = "last upkeep";
const PAUSE: Duration = Duration::from_secs(3600);

/// Renews her certificate and her passports before they end.
pub struct Upkeep {
    home: Arc<Home>,
    database: Arc<Database>,
    locks: Arc<Locks>,
    owner: Arc<Owner>,
    passports: Arc<Passports>,
    passport_authority: Arc<PassportAuthority>,
}

impl Upkeep {
    pub(crate) fn new(
        home: &Arc<Home>,
        database: &Arc<Database>,
        locks: &Arc<Locks>,
        owner: &Arc<Owner>,
        passports: &Arc<Passports>,
        passport_authority: &Arc<PassportAuthority>,
    ) -> Arc<Self> {
        Arc::new(Self {
            home: home.clone(),
            database: database.clone(),
            locks: locks.clone(),
            owner: owner.clone(),
            passports: passports.clone(),
            passport_authority: passport_authority.clone(),
        })
    }

    /// Registers new passports, and renews them and the certificate in the last third of their lives.
    /// It contacts the authority only when something is due, and then at most once an hour.
    pub async fn run(&self) -> Result<(), Error> {
        if !self.owner.follow_renewal()? {
            self.passports.lock();
        }
        let Ok(client) = self.owner.client() else { return Ok(()) };
        let now = self.owner.now();
        // The authority would refuse her, and only a renewal by hand changes that.
        if now > client.identity().not_after() {
            return Ok(());
        }
        let (begins, ends) = client.identity().chain()[0].validity()?;
        let is_due = is_due_for_renewal(begins, ends, now);
        let certifier = if is_due { self.home.read_settings()?.authority } else { None };
        let is_passport_due =
            self.passports.authority()?.is_some() && self.passport_authority.is_any_due()?;
        let is_paused = self
            .database
            .read(|sql| sql.fact::<Time>(LAST_TRY))?
            .is_some_and(|last| last.distance(now) < PAUSE);
        if is_paused || certifier.is_none() && !is_passport_due {
            return Ok(());
        }
        // Written first, so that a failure or a crash does not have the authority asked at every run.
        self.database.write(move |sql| sql.set_fact(LAST_TRY, &now)).await?;
        // Her passports are renewed even if the certificate cannot be.
        let renewed = match &certifier {
            Some(authority) => self.renew_certificate(authority).await,
            None => Ok(()),
        };
        renewed.and(self.passport_authority.refresh_due().await)
    }

    async fn renew_certificate(&self, authority: &ServerUrl) -> Result<(), Error> {
        let client = self.owner.client()?;
        let old = client.identity();
        let renewed = self
            .owner
            .ask_authority(authority, &RenewRequest { key_id: old.chain()[0].key_id()? })
            .await?;
        let read = || {
            let new = Identity::person(
                &Certificate::read_all(renewed.chain.as_bytes())?,
                SigningKey::from_der(old.key().expose_pkcs8())?,
            )?;
            let is_hers = new.name() == old.name() && new.not_after() >= old.not_after();
            is_hers
                .then_some(new)
                .ok_or_else(|| Invalid::new("the certificate is not a renewal of yours"))
        };
        let new = read().map_err(|cause| Failure::from(cause).at(authority))?;
        let _alone = self.locks.identity().await?;
        // Meanwhile she may have renewed it by hand, with another key.
        if self.home.identity().read_chain()? != old.chain() {
            return Ok(());
        }
        self.home.identity().write_chain(new.chain())?;
        if !self.owner.is_locked() {
            self.owner.act_as(new);
        }
        Ok(())
    }
}

/// Lets the next run try the authority at once, as it may after a renewal by hand.
pub(crate) fn end_pause(sql: Sql<'_>) -> Result<(), Error> {
    sql.execute("DELETE FROM facts WHERE name = ?1", [LAST_TRY]).map(drop)
}
