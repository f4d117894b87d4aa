//! Path validation (RFC 5280 section 6): webpki, and the checks that webpki leaves to its caller.

use std::cell::RefCell;
use std::time::Duration;

use rustls_pki_types::UnixTime;
use webpki::{EndEntityCert, Error, ExtendedKeyUsageValidator, KeyPurposeIdIter, VerifiedPath};

use super::diagnosis::explain;
use super::revocation::{self, CrlLookup};
use super::{Anchor, Certificate, TrustError, constraints};
use crate::crypto::{KeyId, count_public_key_operation};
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
    pub(super) crl_lookups: Vec<CrlLookup>,
    /// The key ids of the CAs on it, the anchor included.
    pub(super) authorities: Vec<KeyId>,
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
    let pool: Vec<_> =
        intermediates.iter().map(|certificate| certificate.der().as_ref().into()).collect();

    // A path that fails our own checks is handed back to webpki, which then tries the others.
    let inspected = RefCell::new(None);
    let inspect_candidate = |candidate: &VerifiedPath<'_>| {
        let used = candidate.intermediate_certificates();
        let used: Vec<_> =
            used.map(|certificate| Certificate::from_der(certificate.der().to_vec())).collect();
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
        PurposeValidator(name),
        None,
        Some(&inspect_candidate),
    );
    match (outcome.map(drop), inspected.take()) {
        (Ok(()), Some(Ok(path))) => Ok(path),
        (_, Some(Err(fault))) => Err(fault),
        (outcome, _) => Err(explain(outcome.err().unwrap_or(Error::UnknownIssuer))),
    }
}

/// Checks what webpki does not: key usage, the anchor's dates, people's names and revocation.
fn inspect(
    leaf: &Certificate,
    intermediates: &[Certificate],
    anchor: &Anchor,
    name: Option<&Name>,
    now: Time,
) -> Result<Path, TrustError> {
    let below_anchor = || std::iter::once(leaf).chain(intermediates);
    let mut begins = Time::from_unix(0);
    let mut ends = Time::NEVER;
    for certificate in below_anchor().chain([anchor.certificate()]) {
        let (not_before, not_after) =
            certificate.validity().map_err(|cause| certificate.unusable(cause))?;
        if now > not_after {
            return Err(TrustError::Expired { subject: certificate.subject(), not_after, now });
        }
        if now < not_before {
            return Err(TrustError::NotYetValid {
                subject: certificate.subject(),
                not_before,
                now,
            });
        }
        begins = begins.max(not_before);
        ends = ends.min(not_after);
    }
    let person = match name {
        Some(Name::Person(person)) => Some(person.clone()),
        Some(Name::Server(_)) => None,
        None => leaf.person().ok(),
    };
    let mut authorities = Vec::new();
    let mut crl_lookups = Vec::new();
    for (issued, authority) in
        below_anchor().zip(intermediates.iter().chain([anchor.certificate()]))
    {
        let unusable = |cause| authority.unusable(cause);
        authorities.push(authority.key_id().map_err(unusable)?);
        crl_lookups.push(CrlLookup::new(issued, authority).map_err(unusable)?);
        if !authority.allows(|usage| usage.key_cert_sign()) {
            return Err(authority.unusable("its key usage does not allow signing certificates"));
        }
        if let Some(person) = &person {
            constraints::check_person(authority, person).map_err(unusable)?;
        }
    }
    if name.is_some() && !leaf.allows(|usage| usage.digital_signature()) {
        return Err(leaf.unusable("its key usage does not allow signatures"));
    }
    let subject = |depth| below_anchor().nth(depth).unwrap_or(leaf).subject();
    let crls_expire = revocation::check(anchor.crls(), &crl_lookups, subject, now)?;
    Ok(Path { crl_lookups, authorities, not_before: begins, not_after: ends, crls_expire })
}

struct PurposeValidator<'a>(Option<&'a Name>);

impl ExtendedKeyUsageValidator for PurposeValidator<'_> {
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
