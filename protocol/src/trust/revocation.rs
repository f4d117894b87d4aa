//! CRLs (RFC 5280 sections 5 and 6.3). New paths and live tickets are judged by the same code.

use std::sync::{Arc, OnceLock};

use rustls_pki_types::SubjectPublicKeyInfoDer;
use serde::{Deserialize, Serialize};
use webpki::{CertRevocationList, OwnedCertRevocationList, RawPublicKeyEntity};
use x509_parser::extensions::{DistributionPointName, GeneralName, ParsedExtension};
use x509_parser::num_bigint::BigUint;
use x509_parser::oid_registry::OID_X509_EXT_ISSUER_DISTRIBUTION_POINT;
use x509_parser::prelude::{CertificateRevocationList, FromDer};

use super::ber::{Element, damaged};
use super::error::describe;
use super::{Certificate, CertificateId, TrustError, pem};
use crate::crypto::Digest;
use crate::encoding::{Blob, Invalid};
use crate::text::Text;
use crate::time::Time;

/// A CRL. It counts for a certificate only if the key that signed the one signed the other.
#[derive(Clone)]
pub struct RevocationList {
    source_name: Text,
    issuer: Digest,
    scope: Scope,
    number: Option<BigUint>,
    this_update: Time,
    next_update: Time,
    entry_count: usize,
    body: Arc<Body>,
}

struct Body {
    der: Vec<u8>,
    entries: CertRevocationList<'static>,
    /// The key that its signature was found to hold under.
    signer: OnceLock<Vec<u8>>,
}

/// Which of its issuer's certificates a CRL speaks for.
#[derive(Clone, Default)]
struct Scope {
    only_leaves: bool,
    only_authorities: bool,
    only_points: Option<Vec<Digest>>,
}

/// What it takes to find a certificate's CRL, and to know that CRL for genuine.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct CrlLookup {
    id: CertificateId,
    distribution_points: Vec<Digest>,
    issuer_key: Blob,
    issuer_signs_crls: bool,
}

impl RevocationList {
    /// Reads every CRL in a PEM or DER file. Messages call it `source_name`.
    pub fn read_all(file: &[u8], source_name: &str) -> Result<Vec<Self>, Invalid> {
        let blocks = pem::read(file, &["X509 CRL"], "CRL")?;
        blocks.iter().map(|block| Self::from_der(&block.der, source_name)).collect()
    }

    fn from_der(der: &[u8], source_name: &str) -> Result<Self, Invalid> {
        let (_, details) = CertificateRevocationList::from_der(der)
            .map_err(|_| Invalid::new("it is not a valid CRL"))?;
        if details.version().is_none() {
            return Err(Invalid::new("version 1 CRLs are unsupported; give the CRL a number"));
        }
        let entries = OwnedCertRevocationList::from_der(der)
            .map_err(|error| Invalid(format!("the CRL cannot be used: {}", describe(&error))))?;
        let next_update =
            details.next_update().ok_or_else(|| Invalid::new("the CRL has no next update"))?;
        let body = Body { der: der.into(), entries: entries.into(), signer: OnceLock::new() };
        Ok(Self {
            source_name: Text::new(source_name),
            issuer: Digest::of(details.issuer().as_raw()),
            scope: Scope::of(&details)?,
            number: details.crl_number().cloned(),
            this_update: details.last_update().timestamp().into(),
            next_update: next_update.timestamp().into(),
            entry_count: details.iter_revoked_certificates().count(),
            body: Arc::new(body),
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

    /// How many certificates it lists.
    pub fn entry_count(&self) -> usize {
        self.entry_count
    }

    /// Whether this CA signed it.
    pub fn is_from(&self, authority: &Certificate) -> bool {
        authority.parse().is_ok_and(|parsed| {
            self.issuer == Digest::of(parsed.subject().as_raw())
                && self.is_signed_by(parsed.public_key().raw)
        })
    }

    /// Whether it claims to be from one of these CAs, and none of them signed it.
    pub fn is_forged(&self, authorities: &[Certificate]) -> bool {
        let is_named = |authority: &Certificate| {
            authority
                .parse()
                .is_ok_and(|parsed| self.issuer == Digest::of(parsed.subject().as_raw()))
        };
        authorities.iter().any(is_named)
            && !authorities.iter().any(|authority| self.is_from(authority))
    }

    /// Whether its issuer has since made that one.
    pub fn is_older_than(&self, other: &Self) -> bool {
        self.issuer == other.issuer && self.recency() < other.recency()
    }

    pub(super) fn recency(&self) -> (Time, Option<BigUint>) {
        (self.this_update, self.number.clone())
    }

    fn is_signed_by(&self, key: &[u8]) -> bool {
        let Body { der, signer, .. } = &*self.body;
        if signer.get().is_some_and(|known| known == key) {
            return true;
        }
        let holds = signature_holds(der, key).unwrap_or(false);
        if holds {
            signer.get_or_init(|| key.into());
        }
        holds
    }

    fn lists(&self, id: &CertificateId) -> bool {
        !matches!(self.body.entries.find_serial(&id.serial.0), Ok(None))
    }
}

impl Scope {
    fn of(crl: &CertificateRevocationList<'_>) -> Result<Self, Invalid> {
        let extension = crl
            .extensions()
            .iter()
            .find(|found| found.oid == OID_X509_EXT_ISSUER_DISTRIBUTION_POINT);
        match extension.map(|extension| extension.parsed_extension()) {
            None => Ok(Self::default()),
            Some(ParsedExtension::IssuingDistributionPoint(point)) => Ok(Self {
                only_leaves: point.only_contains_user_certs,
                only_authorities: point.only_contains_ca_certs,
                only_points: point.distribution_point.as_ref().map(uris),
            }),
            Some(_) => Err(damaged()),
        }
    }

    fn covers(&self, lookup: &CrlLookup, is_leaf: bool) -> bool {
        let is_named = |point| lookup.distribution_points.contains(point);
        !(if is_leaf { self.only_authorities } else { self.only_leaves })
            && self.only_points.as_ref().is_none_or(|points| points.iter().any(is_named))
    }
}

impl CrlLookup {
    pub(super) fn new(certificate: &Certificate, issuer: &Certificate) -> Result<Self, Invalid> {
        let mut distribution_points = Vec::new();
        for extension in certificate.parse()?.extensions() {
            if let ParsedExtension::CRLDistributionPoints(points) = extension.parsed_extension() {
                let whole =
                    points.iter().filter(|at| at.reasons.is_none() && at.crl_issuer.is_none());
                distribution_points
                    .extend(whole.flat_map(|at| &at.distribution_point).flat_map(uris));
            }
        }
        Ok(Self {
            id: certificate.id()?,
            distribution_points,
            issuer_key: Blob(issuer.parse()?.public_key().raw.into()),
            issuer_signs_crls: issuer.allows(|usage| usage.crl_sign()),
        })
    }

    /// Returns when the newest CRL that clears the certificate ends.
    fn check(
        &self,
        crls: &[RevocationList],
        is_leaf: bool,
        subject: impl Fn() -> Text,
        now: Time,
    ) -> Result<Time, TrustError> {
        let unusable =
            |cause: &str| TrustError::Unusable { subject: subject(), cause: Text::new(cause) };
        let (genuine, forged): (Vec<_>, Vec<_>) = crls
            .iter()
            .filter(|crl| crl.issuer == self.id.issuer_name_digest)
            .partition(|crl| crl.is_signed_by(&self.issuer_key.0));
        if genuine.iter().any(|crl| crl.lists(&self.id)) {
            return Err(TrustError::Revoked { subject: subject() });
        }
        match (genuine.iter().find(|crl| crl.scope.covers(self, is_leaf)), forged.first()) {
            (None, None) => Err(TrustError::NoCrl { subject: subject() }),
            (None, Some(crl)) => Err(unusable(&format!(
                "the signature on the CRL {} is not its CA's; \
                 CRLs signed with a separate key or with SHA-1 are unsupported",
                crl.source_name
            ))),
            _ if !self.issuer_signs_crls => {
                Err(unusable("its CA's key usage does not allow signing CRLs"))
            }
            (Some(crl), _) if crl.next_update <= now => Err(TrustError::StaleCrl {
                source_name: crl.source_name.clone(),
                next_update: crl.next_update,
                now,
            }),
            (Some(crl), _) => Ok(crl.next_update),
        }
    }
}

/// Looks a path, leaf first, up in CRLs that are newest first, and returns when the first of those
/// that clear it ends. `subject` names the certificate at a depth.
pub(super) fn check(
    crls: &[RevocationList],
    path: &[CrlLookup],
    subject: impl Fn(usize) -> Text,
    now: Time,
) -> Result<Time, TrustError> {
    let mut holds_until = Time::NEVER;
    // From the top, since the CRL of a revoked CA is beside the point.
    for (depth, lookup) in path.iter().enumerate().rev().filter(|_| !crls.is_empty()) {
        holds_until = holds_until.min(lookup.check(crls, depth == 0, || subject(depth), now)?);
    }
    Ok(holds_until)
}

/// Takes the same algorithms as webpki takes for certificates.
fn signature_holds(crl: &[u8], key: &[u8]) -> Result<bool, Invalid> {
    let [signed, algorithm, signature] = Element::read(crl)?.fields()?;
    let signature = signature.content.strip_prefix(&[0]).ok_or_else(damaged)?;
    let key = SubjectPublicKeyInfoDer::from(key);
    let key = RawPublicKeyEntity::try_from(&key).map_err(Invalid::new)?;
    Ok(webpki::ALL_VERIFICATION_ALGS
        .iter()
        .filter(|known| known.signature_alg_id().as_ref() == algorithm.content)
        .any(|known| key.verify_signature(*known, signed.whole, signature).is_ok()))
}

fn uris(point: &DistributionPointName<'_>) -> Vec<Digest> {
    let DistributionPointName::FullName(names) = point else { return Vec::new() };
    let uri = |name: &GeneralName<'_>| match name {
        GeneralName::URI(uri) => Some(Digest::of(uri.as_bytes())),
        _ => None,
    };
    names.iter().filter_map(uri).collect()
}
