//! Using an invitation, and renewing what it gave.

use std::time::Duration;

use obol_protocol::address::ServerUrl;
use obol_protocol::credential::Claims;
use obol_protocol::crypto::{Digest, KeyId, Recipient, Secret};
use obol_protocol::enrolment::{
    ArchiveRound, EnrolRequest, Enrolled, KeySource, Renewed, is_due_for_renewal,
};
use obol_protocol::name::{ClaimName, Group, Person};
use obol_protocol::refusal::Refusal;
use obol_protocol::time::Time;
use obol_protocol::trust::{Certificate, CertificateRequest, Role};
use sqlx::{AnyConnection, Row, query};

use super::ca::{Ca, days};
use super::certificates::{self, ENROLLED};
use super::recovery::{self, Derived, Recovery};
use super::refusals::forbidden;
use super::registrars::{self, Registrars};
use crate::Error;
use crate::config::AuthorityConfig;
use crate::grant::Roster;
use crate::store::{Columns, Store};

/// An invitation that this wallet may use, or finish using.
struct UsableInvitation {
    name: Person,
    is_from_registrar: bool,
    certified: Option<KeyId>,
}

/// Certifies the people who bring an invitation, and renews their certificates.
pub(super) struct Enrolment {
    store: Store,
    ca: Ca,
    registrars: Registrars,
    recovery: Recovery,
    /// That of the issuer beside it, which states the attributes under `group`.
    roster: Option<Roster>,
    group: Group,
    /// The bank that a new wallet is told of.
    bank: Option<ServerUrl>,
    certificate_lifetime: Duration,
}

impl Enrolment {
    pub(super) fn new(
        settings: &AuthorityConfig,
        ca: Ca,
        registrars: Registrars,
        roster: Option<Roster>,
        store: Store,
    ) -> Self {
        Self {
            recovery: Recovery::new(store.clone(), settings.max_guesses),
            store,
            ca,
            registrars,
            roster,
            group: settings.group.clone(),
            bank: settings.bank.clone(),
            certificate_lifetime: days(settings.certificate_days.get()),
        }
    }

    pub(super) async fn enrol(
        &self,
        request: EnrolRequest,
        now: Time,
    ) -> Result<Enrolled, Refusal> {
        let id = Recipient::of(&request.code).to_string();
        let attempt = Digest::of(request.attempt.expose()).to_string();
        let mut database = self.store.pool().acquire().await.map_err(Error::from)?;
        let name = self.find_invitation(&mut database, &id, &attempt, now).await??.name;
        drop(database);
        if let Some(expected) = request.name.filter(|expected| *expected != name) {
            return Err(forbidden(format_args!(
                "the invitation is for {name}, not {expected}; it has not been used"
            )));
        }
        let (key, derived) = match request.key {
            KeySource::Device(der) => (CertificateRequest::read(&der.0)?, None),
            KeySource::Derived(secret_hash) => self
                .recovery
                .derive(&name, secret_hash, now)
                .await
                .map(|(key, derived)| (key, Some(derived)))?,
        };
        let certificate = self.use_invitation(&id, &attempt, &key, derived.as_ref(), now).await??;
        let attributes = self.state_attributes(&id, &request.code, &name).await?;
        tracing::info!(%name, recoverable = derived.is_some(), "enrolled");
        let chain = self.ca.chain_of(&certificate);
        let bank = self.bank.clone();
        Ok(Enrolled { chain, seed: derived.map(|derived| derived.seed), bank, attributes })
    }

    /// Moves the provisional archive to the roster. After a crash, finishing does it again.
    async fn state_attributes(
        &self,
        id: &str,
        code: &Secret,
        name: &Person,
    ) -> Result<Option<(Group, Vec<ClaimName>)>, Error> {
        let Some(roster) = &self.roster else { return Ok(None) };
        let pool = self.store.pool();
        let mut attributes = Claims::new();
        for row in
            query("SELECT round FROM enrolment_rounds WHERE enrolment = $1 ORDER BY position")
                .bind(id)
                .fetch_all(pool)
                .await?
        {
            attributes.extend(row.json::<ArchiveRound>("round")?.open(code, name)?);
        }
        let names = roster.add_claims(name, &self.group, attributes).await?;
        query("DELETE FROM enrolment_rounds WHERE enrolment = $1").bind(id).execute(pool).await?;
        Ok(Some((self.group.clone(), names)))
    }

    async fn use_invitation(
        &self,
        id: &str,
        attempt: &str,
        key: &CertificateRequest,
        derived: Option<&Derived>,
        now: Time,
    ) -> Result<Result<Certificate, Refusal>, Error> {
        let mut transaction = self.store.write().await?;
        let UsableInvitation { name, is_from_registrar, certified } =
            match self.find_invitation(&mut transaction, id, attempt, now).await? {
                Ok(open) => open,
                Err(refusal) => return Ok(Err(refusal)),
            };
        let earlier = certificates::latest_enrolled(&mut transaction, &name, key.key_id()).await?;
        if certified.is_some_and(|certified| certified != key.key_id()) {
            return Ok(Err(forbidden(
                "the invitation was used for another key; finish as you began",
            )));
        }
        if certificates::is_revoked(&mut transaction, key.key_id()).await? {
            return Ok(Err(forbidden(
                "the key was revoked; enrol with a new key, as with --new-key",
            )));
        }
        if is_from_registrar
            && !registrars::may_certify(&mut transaction, &name, key.key_id()).await?
        {
            return Ok(Err(forbidden(format_args!(
                "{name} was certified before, so this invitation needs that identity's wallet or its recovery password; without them, ask the authority's operator for one"
            ))));
        }
        let certificate = self.current(&mut transaction, &name, key, earlier, now).await?;
        if let Some(archive) = derived.and_then(|derived| derived.new_archive.as_ref()) {
            recovery::keep(&mut transaction, &name, key.key_id(), archive).await?;
        }
        query("UPDATE enrolments SET attempt = $2, key_id = $3 WHERE id = $1")
            .bind(id)
            .bind(attempt)
            .bind(key.key_id().to_string())
            .execute(&mut *transaction)
            .await?;
        transaction.commit().await?;
        Ok(Ok(certificate))
    }

    pub(super) async fn renew(
        &self,
        name: &Person,
        key: KeyId,
        now: Time,
    ) -> Result<Renewed, Refusal> {
        let renewing = async {
            let mut transaction = self.store.write().await?;
            let Some(earlier) = certificates::latest_enrolled(&mut transaction, name, key).await?
            else {
                return Ok(None);
            };
            let request = CertificateRequest::renewing(&earlier)?;
            let certificate =
                self.current(&mut transaction, name, &request, Some(earlier), now).await?;
            transaction.commit().await?;
            Ok::<_, Error>(Some(Renewed { chain: self.ca.chain_of(&certificate) }))
        };
        renewing.await?.ok_or_else(|| {
            forbidden(format_args!("{name} did not enrol that key here, or it was revoked"))
        })
    }

    /// The earlier certificate while it is young, and otherwise a new one.
    async fn current(
        &self,
        database: &mut AnyConnection,
        name: &Person,
        key: &CertificateRequest,
        earlier: Option<Certificate>,
        now: Time,
    ) -> Result<Certificate, Error> {
        let last_day = self.ca.signer.certificate().validity()?.1;
        let serves = |(begins, ends)| !is_due_for_renewal(begins, ends, now) || ends == last_day;
        if let Some(earlier) = earlier.filter(|earlier| earlier.validity().is_ok_and(serves)) {
            return Ok(earlier);
        }
        let certificate = self.ca.signer.sign_request(
            Role::Person,
            &name.clone().into(),
            key,
            now,
            self.certificate_lifetime,
        )?;
        certificates::record(database, &certificate, name.as_str(), ENROLLED)
            .await
            .map(|()| certificate)
    }

    async fn find_invitation(
        &self,
        database: &mut AnyConnection,
        id: &str,
        attempt: &str,
        now: Time,
    ) -> Result<Result<UsableInvitation, Refusal>, Error> {
        let Some(row) = query("SELECT * FROM enrolments WHERE id = $1 AND expires > $2")
            .bind(id)
            .bind(now.unix())
            .fetch_optional(database)
            .await?
        else {
            return Ok(Err(forbidden(
                "the invitation has expired or been replaced or withdrawn; ask for a new one",
            )));
        };
        let name: Person = row.parsed("name")?;
        let registrar: &str = row.try_get("registrar")?;
        let is_from_registrar = !registrar.is_empty();
        if is_from_registrar && self.registrars.find(registrar, &name).is_none() {
            return Ok(Err(forbidden(format_args!(
                "{registrar} made the invitation, and is no longer a registrar for {}; ask for a new one",
                name.realm()
            ))));
        }
        if row.try_get::<i64, _>("is_ready")? == 0 {
            return Ok(Err(forbidden(
                "the registrar has not finished with this invitation; try later",
            )));
        }
        if row.try_get::<Option<&str>, _>("attempt")?.is_some_and(|earlier| earlier != attempt) {
            return Ok(Err(forbidden("the invitation has been used; ask for a new one")));
        }
        Ok(Ok(UsableInvitation { name, is_from_registrar, certified: row.optional("key_id")? }))
    }
}
