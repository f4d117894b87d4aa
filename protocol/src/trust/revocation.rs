use std::sync::Arc;

use rustls_pki_types::CertificateRevocationListDer;
use webpki::{CertRevocationList, OwnedCertRevocationList};
use x509_parser::num_bigint::BigUint;
use x509_parser::prelude::{CertificateRevocationList, FromDer};

use super::certificate::read_objects;
use super::{CertificateId, TrustError};
use crate::crypto::Digest;
use crate::encoding::Invalid;
use crate::name::Name;
use crate::text::Text;
use crate::time::Time;

/// A CRL. Its signature is checked whenever a path that it covers is validated.
#[derive(Clone)]
pub struct RevocationList {
    source_name: Text,
    issuer: Digest,
    number: Option<BigUint>,
    this_update: Time,
    next_update: Time,
    parsed: Arc<CertRevocationList<'static>>,
}

impl RevocationList {
    /// Reads every CRL in a PEM or DER file. Messages call it `source_name`.
    pub fn read_all(file: &[u8], source_name: &str) -> Result<Vec<Self>, Invalid> {
        let lists: Vec<CertificateRevocationListDer<'_>> = read_objects(file, "CRL")?;
        lists.iter().map(|der| Self::from_der(der, source_name)).collect()
    }

    fn from_der(der: &[u8], source_name: &str) -> Result<Self, Invalid> {
        let (_, details) = CertificateRevocationList::from_der(der)
            .map_err(|_| Invalid::new("it is not a valid CRL"))?;
        let parsed = OwnedCertRevocationList::from_der(der).map_err(|error| {
            Invalid(format!("the CRL cannot be used: {}", super::path::describe(&error)))
        })?;
        let next_update =
            details.next_update().ok_or(Invalid::new("the CRL has no next update"))?;
        Ok(Self {
            source_name: Text::new(source_name),
            issuer: Digest::of(details.issuer().as_raw()),
            number: details.crl_number().cloned(),
            this_update: details.last_update().timestamp().into(),
            next_update: next_update.timestamp().into(),
            parsed: Arc::new(parsed.into()),
        })
    }

    /// The file or URL that it came from.
    pub fn source_name(&self) -> &Text {
        &self.source_name
    }

    /// When it stops being current.
    pub fn next_update(&self) -> Time {
        self.next_update
    }

    pub(super) fn recency(&self) -> (Time, Option<BigUint>) {
        (self.this_update, self.number.clone())
    }

    pub(super) fn parsed(&self) -> &CertRevocationList<'static> {
        &self.parsed
    }

    pub(super) fn revokes(&self, id: &CertificateId) -> bool {
        self.issuer == id.issuer && !matches!(self.parsed.find_serial(&id.serial.0), Ok(None))
    }

    pub(super) fn stale(&self, now: Time) -> TrustError {
        TrustError::StaleCrl {
            source_name: self.source_name.clone(),
            next_update: self.next_update,
            now,
        }
    }
}

/// Looks a path up in the newest CRL of each of its issuers, and returns when the first of those ends.
pub(super) fn recheck(
    crls: &[RevocationList],
    path: &[CertificateId],
    name: &Name,
    now: Time,
) -> Result<Time, TrustError> {
    let subject = || Text::new(name.as_str());
    let mut holds_until = Time::NEVER;
    for id in path.iter().filter(|_| !crls.is_empty()) {
        let newest = crls.iter().find(|crl| crl.issuer == id.issuer);
        let newest = newest.ok_or_else(|| TrustError::NoCrl { subject: subject() })?;
        if crls.iter().any(|crl| crl.revokes(id)) {
            return Err(TrustError::Revoked { subject: subject() });
        }
        if newest.next_update <= now {
            return Err(newest.stale(now));
        }
        holds_until = holds_until.min(newest.next_update);
    }
    Ok(holds_until)
}
