//! The table of every certificate that the authority has issued.

use obol_protocol::crypto::KeyId;
use obol_protocol::encoding::{from_base64url, to_base64url};
use obol_protocol::name::Person;
use obol_protocol::trust::Certificate;
use sqlx::{AnyConnection, query, query_scalar};

use crate::Error;
use crate::store::Schema;

pub(super) const SCHEMA: Schema = Schema {
    part: "authority",
    steps: &["CREATE TABLE certificates (
        serial TEXT PRIMARY KEY,
        name TEXT NOT NULL,
        role TEXT NOT NULL,
        not_after BIGINT NOT NULL,
        revoked BIGINT,
        key_id TEXT NOT NULL,
        der TEXT NOT NULL
    );
    CREATE INDEX certificates_by_name ON certificates (name);
    CREATE INDEX revoked_keys ON certificates (key_id) WHERE revoked IS NOT NULL;
    CREATE TABLE crl_numbers (latest BIGINT NOT NULL);
    INSERT INTO crl_numbers VALUES (0)"],
};

/// The role under which the certificate of someone who enrolled is recorded. Only these renew by themselves.
pub(super) const ENROLLED: &str = "enrolled";

pub(super) async fn record(
    database: &mut AnyConnection,
    certificate: &Certificate,
    name: &str,
    role: &str,
) -> Result<(), Error> {
    query("INSERT INTO certificates (serial, name, role, not_after, key_id, der) VALUES ($1, $2, $3, $4, $5, $6)")
        .bind(to_base64url(&certificate.id()?.serial.0))
        .bind(name)
        .bind(role)
        .bind(certificate.validity()?.1.unix())
        .bind(certificate.key_id()?.to_string())
        .bind(to_base64url(certificate.der()))
        .execute(database)
        .await?;
    Ok(())
}

pub(super) async fn is_revoked(database: &mut AnyConnection, key_id: KeyId) -> Result<bool, Error> {
    let revoked =
        query("SELECT key_id FROM certificates WHERE key_id = $1 AND revoked IS NOT NULL");
    Ok(revoked.bind(key_id.to_string()).fetch_optional(database).await?.is_some())
}

/// Her latest certificate for a key that she enrolled, unless that was revoked.
pub(super) async fn latest_enrolled(
    database: &mut AnyConnection,
    name: &Person,
    key: KeyId,
) -> Result<Option<Certificate>, Error> {
    let select = "SELECT der FROM certificates WHERE name = $1 AND key_id = $2 AND role = $3 AND revoked IS NULL ORDER BY not_after DESC LIMIT 1";
    let select = query_scalar(select).bind(name.as_str()).bind(key.to_string()).bind(ENROLLED);
    let der: Option<String> = select.fetch_optional(database).await?;
    Ok(der.as_deref().map(from_base64url).transpose()?.map(Certificate::from_der))
}
