//! What a registrar may do. It can give out a name that was never certified, and no other: accounts
//! and passports go with a name, and they outlast its certificates.

use obol_protocol::crypto::KeyId;
use obol_protocol::encoding::from_base64url;
use obol_protocol::enrolment::is_due_for_renewal;
use obol_protocol::name::{Person, ServerName};
use obol_protocol::time::Time;
use obol_protocol::trust::Certificate;
use sqlx::{AnyConnection, query, query_scalar};

use super::recovery;
use crate::Error;
use crate::config::RegistrarConfig;

/// The servers that the configuration lets invite people.
#[derive(Clone)]
pub(super) struct Registrars(pub(super) Vec<RegistrarConfig>);

impl Registrars {
    /// The registrar of that name, if the configuration lets it invite this person.
    pub(super) fn find(&self, registrar: &str, person: &Person) -> Option<&ServerName> {
        let may_invite = |configured: &&RegistrarConfig| {
            configured.name.as_str() == registrar
                && configured.realms.iter().any(|pattern| pattern.matches(person.realm()))
        };
        self.0.iter().find(may_invite).map(|configured| &configured.name)
    }
}

/// Refuses a revoked registrar. The gate does so only once it has read the new CRL, and an
/// invitation made until then would outlive the revocation.
pub(super) async fn check_not_revoked(
    database: &mut AnyConnection,
    registrar: &ServerName,
    now: Time,
) -> Result<(), Error> {
    let revocations: Vec<Option<i64>> =
        query_scalar("SELECT revoked FROM certificates WHERE name = $1 AND not_after > $2")
            .bind(registrar.as_str())
            .bind(now.unix())
            .fetch_all(database)
            .await?;
    if !revocations.is_empty() && revocations.iter().all(Option::is_some) {
        return Err(Error::invalid(format_args!("this authority has revoked {registrar}")));
    }
    Ok(())
}

/// Refuses an invitation that could neither enrol the name, nor renew it, nor recover it.
pub(super) async fn check_invitable(
    database: &mut AnyConnection,
    name: &Person,
    now: Time,
) -> Result<(), Error> {
    if !was_certified(database, name).await? || recovery::find(database, name).await?.is_some() {
        return Ok(());
    }
    let certificates: Vec<String> =
        query_scalar("SELECT der FROM certificates WHERE name = $1 AND revoked IS NULL")
            .bind(name.as_str())
            .fetch_all(database)
            .await?;
    if certificates.is_empty() {
        return Err(Error::invalid(format_args!(
            "{name} was revoked, so only the authority's operator can invite that name again"
        )));
    }
    for der in certificates {
        let (begins, ends) = Certificate::from_der(from_base64url(&der)?).validity()?;
        if is_due_for_renewal(begins, ends, now) {
            return Ok(());
        }
    }
    Err(Error::invalid(format_args!(
        "{name} already has a certificate, which is not due for renewal; for a new key, ask the authority's operator"
    )))
}

/// Whether a registrar's invitation may certify this key: the name is new, or the key is its own.
pub(super) async fn may_certify(
    database: &mut AnyConnection,
    name: &Person,
    key: KeyId,
) -> Result<bool, Error> {
    let own =
        query("SELECT name FROM certificates WHERE name = $1 AND key_id = $2 AND revoked IS NULL")
            .bind(name.as_str())
            .bind(key.to_string())
            .fetch_optional(&mut *database)
            .await?;
    Ok(own.is_some() || !was_certified(database, name).await?)
}

/// Expired and revoked certificates count too.
async fn was_certified(database: &mut AnyConnection, name: &Person) -> Result<bool, Error> {
    let any = query("SELECT name FROM certificates WHERE name = $1 LIMIT 1").bind(name.as_str());
    Ok(any.fetch_optional(database).await?.is_some())
}
