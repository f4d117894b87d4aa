use crate::name::Name;
use crate::text::Text;
use crate::time::Time;

/// Why a certificate is not accepted.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum TrustError {
    /// There was no certificate.
    #[error("no certificate was sent")]
    EmptyChain,
    /// There were too many.
    #[error("the chain has more than {limit} certificates (max_chain_certificates)")]
    ChainTooLong { limit: usize },
    /// No path leads to an anchor.
    #[error("the certificate of {subject} does not lead to a trusted anchor")]
    UnknownIssuer { subject: Text },
    /// The anchor is trusted, but not for this name.
    #[error("the anchor \"{anchor}\" may not vouch for {name}")]
    OutOfScope { anchor: Text, name: Name },
    /// The certificate is someone else's.
    #[error("the certificate is for {found}, not for {wanted}")]
    WrongName { wanted: Name, found: Text },
    /// A certificate of the path has ended.
    #[error("the certificate of {subject} expired at {not_after}; the time is {now}")]
    Expired { subject: Text, not_after: Time, now: Time },
    /// A certificate of the path has not begun.
    #[error("the certificate of {subject} is not valid until {not_before}; the time is {now}")]
    NotYetValid { subject: Text, not_before: Time, now: Time },
    /// A certificate of the path is on a CRL.
    #[error("the certificate of {subject} is revoked")]
    Revoked { subject: Text },
    /// A CRL is past its next update.
    #[error(
        "the CRL {source_name} expired at {next_update}; the time is {now}; its authority must publish a new one"
    )]
    StaleCrl { source_name: Text, next_update: Time, now: Time },
    /// The anchor has CRLs, and none covers a certificate of the path.
    #[error("no configured CRL covers the chain of {subject}")]
    NoCrl { subject: Text },
    /// Any other fault.
    #[error("the certificate of {subject} cannot be used: {cause}")]
    Unusable { subject: Text, cause: Text },
}
