//! What the wallet does with its authority unasked. No purchase waits for any of it.

use std::time::Duration;

use obol_protocol::address::ServerUrl;
use obol_protocol::crypto::SigningKey;
use obol_protocol::encoding::Invalid;
use obol_protocol::enrolment::{RenewRequest, is_due_for_renewal};
use obol_protocol::time::Time;
use obol_protocol::trust::{Certificate, Identity};
use obol_transport::Failure;

use crate::{Error, Wallet};

pub(crate) const LAST_TRY: &str = "last upkeep";
const PAUSE: Duration = Duration::from_secs(3600);

impl Wallet {
    /// Registers new passports, and renews them and the certificate in the last third of their lives.
    /// It contacts the authority only when something is due, and then at most once an hour.
    pub async fn keep_up(&self) -> Result<(), Error> {
        self.notice_renewal()?;
        let Ok(client) = self.client() else { return Ok(()) };
        let now = self.clock.now();
        // The authority would refuse her, and only a renewal by hand changes that.
        if now > client.identity().not_after() {
            return Ok(());
        }
        let (begins, ends) = client.identity().chain()[0].validity()?;
        let is_due = is_due_for_renewal(begins, ends, now);
        let certifier = if is_due { self.home.read_settings()?.authority } else { None };
        let is_passport_due = self.authority()?.is_some() && self.is_passport_due()?;
        let is_paused = self
            .database
            .read(|sql| sql.fact::<Time>(LAST_TRY))?
            .is_some_and(|last| last.distance(now) < PAUSE);
        if is_paused || certifier.is_none() && !is_passport_due {
            return Ok(());
        }
        self.database.write(move |sql| sql.set_fact(LAST_TRY, &now)).await?;
        // Her passports are renewed even if the certificate cannot be.
        let renewed = match &certifier {
            Some(authority) => self.renew_certificate(authority).await,
            None => Ok(()),
        };
        renewed.and(self.refresh_due_passports().await)
    }

    async fn renew_certificate(&self, authority: &ServerUrl) -> Result<(), Error> {
        let client = self.client()?;
        let old = client.identity();
        let renewed = self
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
        let _alone = self.lock_identity().await?;
        // Meanwhile she may have renewed it by hand, with another key.
        if self.home.read_chain()? != old.chain() {
            return Ok(());
        }
        self.home.write_chain(new.chain())?;
        if !self.is_locked() {
            self.act_as(new);
        }
        Ok(())
    }

    /// No ticket for the authority is kept, so the wallet's files give no one a way to speak to it.
    pub(crate) async fn ask_authority<C: obol_protocol::pkda::Call>(
        &self,
        authority: &ServerUrl,
        request: &C,
    ) -> Result<C::Reply, Error> {
        self.check_certificate()?;
        Ok(self.client()?.call_once(authority, request).await?)
    }
}
