//! Path validation (RFC 5280 section 6): webpki, and the checks that webpki leaves to its caller.

use std::cell::RefCell;
use std::time::Duration;

use rustls_pki_types::UnixTime;
use webpki::{
    EndEntityCert, Error, ExpirationPolicy, ExtendedKeyUsageValidator, KeyPurposeIdIter,
    RevocationOptionsBuilder, VerifiedPath,
};

use super::{Anchor, Certificate, CertificateId, TrustError, names, revocation};
use crate::crypto::{Digest, count_public_key_operation};
use crate::name::Name;
use crate::time::Time;

const SERVER_AUTH: &[usize] = &[1, 3, 6, 1, 5, 5, 7, 3, 1];
const ANY_PURPOSE: &[usize] = &[2, 5, 29, 37, 0];
/// TLS client, e-mail protection, PKINIT client and smart-card logon.
const PERSON_PURPOSES: [&[usize]; 4] = [
    &[1, 3, 6, 1, 5, 5, 7, 3, 2],
    &[1, 3, 6, 1, 5, 5, 7, 3, 4],
    &[1, 3, 6, 1, 5, 2, 3, 4],
    &[1, 3, 6, 1, 4, 1, 311, 20, 2, 2],
];

/// A valid path from a leaf up to an anchor.
pub(super) struct Path {
    /// The leaf and the intermediates that were used.
    pub(super) certificates: Vec<CertificateId>,
    /// The key ids of the CAs on it, the anchor included.
    pub(super) authorities: Vec<Digest>,
    pub(super) not_before: Time,
    pub(super) not_after: Time,
    pub(super) crls_expire: Time,
}

/// Finds a valid path. With a `name`, the path must also be fit for that kind of holder.
pub(super) fn validate(
    leaf: &Certificate,
    intermediates: &[Certificate],
    anchor: &Anchor,
    name: Option<&Name>,
    now: Time,
) -> Result<Path, TrustError> {
    count_public_key_operation();
    let explain = |error: Error| explain(&error, leaf, intermediates, anchor, now);
    let end_entity = EndEntityCert::try_from(leaf.der()).map_err(explain)?;
    let pool: Vec<_> = intermediates.iter().map(|link| link.der().as_ref().into()).collect();
    let crls: Vec<_> = anchor.crls().iter().map(|crl| crl.parsed()).collect();
    let revocation = RevocationOptionsBuilder::new(&crls)
        .map(|options| options.with_expiration_policy(ExpirationPolicy::Enforce).build());

    // A path that fails our own checks is handed back to webpki, which then tries the others.
    let inspected = RefCell::new(None);
    let inspect_candidate = |candidate: &VerifiedPath<'_>| {
        let used = candidate.intermediate_certificates();
        let used: Vec<_> = used.map(|link| Certificate::from_der(link.der().to_vec())).collect();
        let outcome = inspect(leaf, &used, anchor, name, now);
        let verdict = outcome.as_ref().map(drop).map_err(|_| Error::UnknownIssuer);
        inspected.replace(Some(outcome));
        verdict
    };
    let roots = std::slice::from_ref(anchor.root());
    let outcome = end_entity.verify_for_usage(
        webpki::ALL_VERIFICATION_ALGS,
        roots,
        &pool,
        UnixTime::since_unix_epoch(Duration::from_secs(now.unix().unsigned_abs())),
        Purpose(name),
        revocation.ok(),
        Some(&inspect_candidate),
    );
    match (outcome.map(drop), inspected.take()) {
        (Ok(()), Some(Ok(path))) => Ok(path),
        (_, Some(Err(fault))) => Err(fault),
        (outcome, _) => Err(explain(outcome.err().unwrap_or(Error::UnknownIssuer))),
    }
}

/// Checks what webpki does not: key usage, the anchor's dates, and constraints on people's names.
fn inspect(
    leaf: &Certificate,
    intermediates: &[Certificate],
    anchor: &Anchor,
    name: Option<&Name>,
    now: Time,
) -> Result<Path, TrustError> {
    let below_anchor = || std::iter::once(leaf).chain(intermediates);
    let (mut begins, mut ends) = (Time::from_unix(0), Time::NEVER);
    for link in below_anchor().chain([anchor.certificate()]) {
        let (not_before, not_after) = link.validity().map_err(|cause| link.unusable(cause))?;
        if now > not_after {
            return Err(TrustError::Expired { subject: link.subject(), not_after, now });
        }
        if now < not_before {
            return Err(TrustError::NotYetValid { subject: link.subject(), not_before, now });
        }
        (begins, ends) = (begins.max(not_before), ends.min(not_after));
    }
    let mut authorities = Vec::new();
    for authority in intermediates.iter().chain([anchor.certificate()]) {
        authorities.push(authority.key_id().map_err(|cause| authority.unusable(cause))?);
        if !allows(authority, |usage| usage.key_cert_sign()) {
            return Err(authority.unusable("its key usage does not allow signing certificates"));
        }
        if let Some(Name::Person(person)) = name {
            names::check_mailbox_constraints(authority, person)?;
        }
    }
    let certificates: Result<Vec<_>, _> = below_anchor().map(Certificate::id).collect();
    let certificates = certificates.map_err(|cause| leaf.unusable(cause))?;
    let mut crls_expire = Time::NEVER;
    if let Some(name) = name {
        if !allows(leaf, |usage| usage.digital_signature()) {
            return Err(leaf.unusable("its key usage does not allow signatures"));
        }
        crls_expire = revocation::recheck(anchor.crls(), &certificates, name, now)?;
    }
    Ok(Path { certificates, authorities, not_before: begins, not_after: ends, crls_expire })
}

/// A certificate with no key usage allows everything.
fn allows(
    certificate: &Certificate,
    wanted: fn(&x509_parser::extensions::KeyUsage) -> bool,
) -> bool {
    certificate.parse().is_ok_and(|parsed| {
        parsed.key_usage().is_ok_and(|usage| usage.is_none_or(|usage| wanted(usage.value)))
    })
}

struct Purpose<'a>(Option<&'a Name>);

impl ExtendedKeyUsageValidator for Purpose<'_> {
    fn validate(&self, listed: KeyPurposeIdIter<'_, '_>) -> Result<(), Error> {
        let listed: Vec<_> =
            listed.map(|id| Ok(id?.to_decoded_oid())).collect::<Result<_, Error>>()?;
        let fits = |purpose: &Vec<usize>| match self.0 {
            _ if purpose == ANY_PURPOSE => true,
            Some(Name::Server(_)) => purpose == SERVER_AUTH,
            Some(Name::Person(_)) => PERSON_PURPOSES.contains(&purpose.as_slice()),
            None => true,
        };
        // webpki's own error for this case cannot be built outside it.
        if listed.is_empty() || listed.iter().any(fits) {
            Ok(())
        } else {
            Err(Error::EmptyEkuExtension)
        }
    }
}

/// webpki says what is wrong and not where, so find the certificate or CRL that it means.
fn explain(
    error: &Error,
    leaf: &Certificate,
    intermediates: &[Certificate],
    anchor: &Anchor,
    now: Time,
) -> TrustError {
    let time = |unix: &UnixTime| Time::from_unix(unix.as_secs().try_into().unwrap_or(i64::MAX));
    let culprit = |guilty: &dyn Fn(&Certificate) -> bool| {
        std::iter::once(leaf)
            .chain(intermediates)
            .find(|link| guilty(link))
            .unwrap_or(leaf)
            .subject()
    };
    match error {
        Error::UnknownIssuer => TrustError::UnknownIssuer { subject: leaf.subject() },
        Error::CertExpired { not_after, .. } => {
            let not_after = time(not_after);
            let subject = culprit(&|link| link.validity().is_ok_and(|(_, end)| end == not_after));
            TrustError::Expired { subject, not_after, now }
        }
        Error::CertNotValidYet { not_before, .. } => {
            let not_before = time(not_before);
            let subject =
                culprit(&|link| link.validity().is_ok_and(|(start, _)| start == not_before));
            TrustError::NotYetValid { subject, not_before, now }
        }
        Error::CertRevoked => {
            let listed = |id: CertificateId| anchor.crls().iter().any(|crl| crl.revokes(&id));
            TrustError::Revoked { subject: culprit(&|link| link.id().is_ok_and(listed)) }
        }
        Error::UnknownRevocationStatus => TrustError::NoCrl { subject: leaf.subject() },
        Error::CrlExpired { next_update, .. } => {
            match anchor.crls().iter().find(|crl| crl.next_update() == time(next_update)) {
                Some(crl) => crl.stale(now),
                None => leaf.unusable("a CRL has expired"),
            }
        }
        other => leaf.unusable(describe(other)),
    }
}

pub(super) fn describe(error: &Error) -> String {
    let plain = match error {
        Error::BadDer | Error::BadDerTime | Error::TrailingData(_) => "it is not valid DER",
        Error::CaUsedAsEndEntity => "it is a CA's certificate",
        Error::EndEntityUsedAsCa => "it was issued by a certificate that is not a CA",
        Error::EmptyEkuExtension => "the chain's extended key usage does not allow this use",
        Error::InvalidSignatureForPublicKey => "a signature in its chain is wrong",
        Error::InvalidCrlSignatureForPublicKey => "the signature on a CRL is wrong",
        Error::IssuerNotCrlSigner => "a CA's key usage does not allow signing CRLs",
        Error::NameConstraintViolation => "a CA's name constraints do not allow its names",
        Error::PathLenConstraintViolated => "its chain is longer than a CA allows",
        Error::UnsupportedCriticalExtension => "it has an unsupported critical extension",
        Error::UnsupportedSignatureAlgorithmContext(_)
        | Error::UnsupportedSignatureAlgorithmForPublicKeyContext(_) => {
            "its chain uses an unsupported signature algorithm, such as DSA or SHA-1"
        }
        other => return other.to_string(),
    };
    plain.into()
}
