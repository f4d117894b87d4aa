//! Putting a refused path into words. Nothing here decides whether a path is accepted.

use rustls_pki_types::UnixTime;
use webpki::Error;
use x509_parser::x509::X509Name;

use super::error::describe;
use super::{Anchor, Certificate, TrustError, constraints};
use crate::time::Time;

/// webpki says what is wrong and not where, so find the certificate that it means.
pub(super) fn explain(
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
            .find(|certificate| guilty(certificate))
            .unwrap_or(leaf)
            .subject()
    };
    match error {
        Error::UnknownIssuer => TrustError::UnknownIssuer { subject: leaf.subject() },
        Error::CertExpired { not_after, .. } => {
            let not_after = time(not_after);
            let subject = culprit(&|certificate| {
                certificate.validity().is_ok_and(|(_, end)| end == not_after)
            });
            TrustError::Expired { subject, not_after, now }
        }
        Error::CertNotValidYet { not_before, .. } => {
            let not_before = time(not_before);
            let subject = culprit(&|certificate| {
                certificate.validity().is_ok_and(|(start, _)| start == not_before)
            });
            TrustError::NotYetValid { subject, not_before, now }
        }
        other => match unsupported_feature(other, leaf, intermediates, anchor) {
            Some(feature) => leaf.unusable(feature),
            None => leaf.unusable(describe(other)),
        },
    }
}

/// Names the feature that a refused chain uses, where webpki's error does not.
fn unsupported_feature(
    error: &Error,
    leaf: &Certificate,
    intermediates: &[Certificate],
    anchor: &Anchor,
) -> Option<String> {
    let has_unique_id = |certificate: &Certificate| {
        certificate
            .parse()
            .is_ok_and(|parsed| parsed.issuer_uid.is_some() || parsed.subject_uid.is_some())
    };
    let has_self_issued = intermediates.iter().any(|certificate| {
        certificate != anchor.certificate() && certificate.names_as_issuer(certificate)
    });
    let constraint = intermediates
        .iter()
        .chain([anchor.certificate()])
        .find_map(constraints::unsupported_form)
        .map(|form| format!("name constraints on {form}"));
    let counting = || "path length limits that leave out self-issued certificates".to_owned();
    let (fault, feature) = match error {
        Error::BadDer | Error::TrailingData(_)
            if intermediates.iter().chain([leaf]).any(has_unique_id) =>
        {
            return Some("unique identifiers of issuers and subjects are unsupported".into());
        }
        Error::NameConstraintViolation => (describe(error), constraint?),
        Error::PathLenConstraintViolated if has_self_issued => (describe(error), counting()),
        // Of two CAs with one name, webpki reports the one whose key does not fit, and so hides
        // why the other was refused.
        Error::InvalidSignatureForPublicKey if has_self_issued => (
            "a signature is wrong or a CA's limit is passed".into(),
            constraint.unwrap_or_else(counting),
        ),
        _ => return None,
    };
    Some(format!("{fault}; {feature} are unsupported"))
}

/// Finds a certificate whose issuer is at hand, but under another spelling of its name.
pub(super) fn misspelt_issuer(chain: &[Certificate], anchors: &[Anchor]) -> Option<TrustError> {
    let candidates = chain.iter().chain(anchors.iter().map(Anchor::certificate));
    let candidates: Vec<_> =
        candidates.filter_map(|certificate| certificate.parse().ok()).collect();
    let subjects: Vec<_> = candidates
        .iter()
        .map(|parsed| (parsed.subject().as_raw(), fold(parsed.subject())))
        .collect();
    let misspelt = chain.iter().find(|certificate| {
        certificate.parse().is_ok_and(|parsed| {
            let exact = parsed.issuer().as_raw();
            let folded = fold(parsed.issuer());
            subjects.iter().all(|subject| subject.0 != exact)
                && subjects.iter().any(|subject| subject.1 == folded)
        })
    })?;
    Some(misspelt.unusable("issuer names that differ in case, spacing or encoding are unsupported"))
}

fn fold(name: &X509Name<'_>) -> String {
    name.to_string().to_lowercase().split_whitespace().collect()
}
