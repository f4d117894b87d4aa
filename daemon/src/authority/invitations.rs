//! Making invitations, and keeping the provisional archive behind each.

use std::time::Duration;

use jiff::civil::Date;
use obol_protocol::address::ServerUrl;
use obol_protocol::credential::Claims;
use obol_protocol::crypto::{Recipient, Secret};
use obol_protocol::encoding::to_json_text;
use obol_protocol::enrolment::{
    ArchiveRound, BIRTH_CLAIM, Invitation, ProvisionRequest, Provisioned, Step,
};
use obol_protocol::name::{Name, Person, ServerName};
use obol_protocol::time::Time;
use obol_protocol::trust::Certificate;
use sqlx::{AnyConnection, Row, query, query_scalar};

use super::ca::days;
use super::registrars;
use crate::config::AuthorityConfig;
use crate::store::{Columns, Schema, Store};
use crate::{Config, Error};

/// A membership has room for these, and for ages besides.
const MAX_ATTRIBUTES: i64 = 24;

pub(super) const SCHEMA: Schema =
    Schema { part: "enrolment", steps: &[include_str!("schema/enrolment-1.sql")] };

/// The invitations that have not expired.
pub struct Invitations {
    store: Store,
    /// Each names the authority and its root, so that a new wallet knows whom to trust.
    url: ServerUrl,
    root: Certificate,
    lifetime: Duration,
    /// Whether there is an issuer beside it.
    states_attributes: bool,
    names_a_bank: bool,
}

impl Invitations {
    pub(super) fn new(
        config: &Config,
        settings: &AuthorityConfig,
        root: Certificate,
        store: Store,
    ) -> Self {
        Self {
            store,
            url: config.url.clone(),
            root,
            lifetime: days(settings.invitation_days.get()),
            states_attributes: config.issuer.is_some(),
            names_a_bank: settings.bank.is_some(),
        }
    }

    /// Whether a wallet that enrols is told which bank to use.
    pub fn names_a_bank(&self) -> bool {
        self.names_a_bank
    }

    /// Does one round, for a registrar or else for the operator. A first round ends any invitation
    /// for the name that is still unused.
    pub async fn provision(
        &self,
        request: &ProvisionRequest,
        registrar: Option<&ServerName>,
        now: Time,
    ) -> Result<Provisioned, Error> {
        let ProvisionRequest { name, attributes, step, more } = request;
        self.check_attributes(attributes)?;
        let mut transaction = self.store.write().await?;
        if let Some(registrar) = registrar {
            registrars::check_not_revoked(&mut transaction, registrar, now).await?;
        }
        let registrar = registrar.map_or("", ServerName::as_str);
        let code = matches!(step, Step::Invite).then(Secret::generate);
        let begun = match (step, &code) {
            (Step::Answer(public), _) => Some(*public),
            (_, code) => code.as_ref().map(Recipient::of),
        };
        if let Some(id) = &begun {
            let expires = now + self.lifetime;
            begin(&mut transaction, id, name, registrar, expires, now).await?;
        }
        let update = "UPDATE enrolments SET is_ready = $3, attributes = attributes + $4
                      WHERE name = $1 AND registrar = $2 AND is_ready = 0 AND expires > $5 RETURNING *";
        let update = query(update)
            .bind(name.as_str())
            .bind(registrar)
            .bind(i64::from(!more))
            .bind(attributes.len() as i64)
            .bind(now.unix());
        let row = update.fetch_optional(&mut *transaction).await?;
        let row = row.ok_or_else(|| {
            Error::invalid(format_args!("no enrolment of yours for {name} awaits another round"))
        })?;
        let id: Recipient = row.parsed("id")?;
        let count: i64 = row.try_get("attributes")?;
        if count > MAX_ATTRIBUTES {
            return Err(Error::invalid(format_args!(
                "an enrolment takes at most {MAX_ATTRIBUTES} attributes"
            )));
        }
        if !attributes.is_empty() {
            query("INSERT INTO enrolment_rounds VALUES ($1, $2, $3)")
                .bind(id.to_string())
                .bind(count)
                .bind(to_json_text(&ArchiveRound::seal(&id, name, attributes)?))
                .execute(&mut *transaction)
                .await?;
        }
        transaction.commit().await?;
        let invitation = begun.map(|_| Invitation {
            authority: self.url.clone(),
            root_fingerprint: self.root.fingerprint(),
            code,
        });
        Ok(Provisioned { invitation, expires: Time::from_unix(row.try_get("expires")?) })
    }

    /// Deletes the enrolments that have expired, with their archives.
    pub(super) async fn delete_expired(&self, now: Time) -> Result<(), Error> {
        // Looking first spares the write lock, and this runs every second.
        let expired =
            query("SELECT id FROM enrolments WHERE expires <= $1 LIMIT 1").bind(now.unix());
        if expired.fetch_optional(self.store.pool()).await?.is_some() {
            query("DELETE FROM enrolments WHERE expires <= $1")
                .bind(now.unix())
                .execute(self.store.pool())
                .await?;
        }
        Ok(())
    }

    fn check_attributes(&self, attributes: &Claims) -> Result<(), Error> {
        if !attributes.is_empty() && !self.states_attributes {
            return Err(Error::invalid(
                "attributes need an [issuer] section in the authority's configuration",
            ));
        }
        match attributes.iter().find(|(name, _)| name.as_str() == BIRTH_CLAIM) {
            Some((_, day)) if day.as_str().parse::<Date>().is_err() => {
                Err(Error::invalid(format_args!("write {BIRTH_CLAIM} as YYYY-MM-DD")))
            }
            _ => Ok(()),
        }
    }
}

async fn begin(
    database: &mut AnyConnection,
    id: &Recipient,
    name: &Person,
    registrar: &str,
    expires: Time,
    now: Time,
) -> Result<(), Error> {
    if !registrar.is_empty() {
        registrars::check_invitable(database, name, now).await?;
    }
    query("DELETE FROM enrolments WHERE name = $1 AND attempt IS NULL")
        .bind(name.as_str())
        .execute(&mut *database)
        .await?;
    let insert = query(
        "INSERT INTO enrolments (id, name, registrar, expires) VALUES ($1, $2, $3, $4) ON CONFLICT DO NOTHING",
    );
    let insert =
        insert.bind(id.to_string()).bind(name.as_str()).bind(registrar).bind(expires.unix());
    match insert.execute(database).await?.rows_affected() {
        0 => Err(Error::invalid("that request has already been answered")),
        _ => Ok(()),
    }
}

/// Deletes the invitations for a name and those that it made as a registrar, with their archives.
/// Returns how many were unused.
pub(super) async fn withdraw(database: &mut AnyConnection, name: &Name) -> Result<usize, Error> {
    let attempts: Vec<Option<String>> =
        query_scalar("DELETE FROM enrolments WHERE name = $1 OR registrar = $1 RETURNING attempt")
            .bind(name.as_str())
            .fetch_all(database)
            .await?;
    Ok(attempts.iter().filter(|attempt| attempt.is_none()).count())
}
