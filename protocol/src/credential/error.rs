use crate::encoding::Invalid;
use crate::jws::JwsError;
use crate::name::Name;
use crate::time::Time;

/// Why a credential does not count.
#[derive(Debug, Clone, thiserror::Error)]
pub enum CredentialError {
    /// It cannot be read.
    #[error("the credential is malformed: {0}")]
    Malformed(#[from] Invalid),
    /// Its issuer's signature or certificate is not accepted.
    #[error("the credential's issuer is not accepted: {0}")]
    Issuer(#[from] JwsError),
    /// It names someone other than the caller.
    #[error("the credential belongs to someone other than {caller}")]
    SomeoneElses {
        /// Who showed it.
        caller: Name,
    },
    /// It has ended.
    #[error("the credential expired at {expired}; the time is {now}")]
    Expired {
        /// When it ended.
        expired: Time,
        /// The time of the check.
        now: Time,
    },
    /// It is dated in the future.
    #[error("the credential is dated {issued}; the time is {now}")]
    NotYetValid {
        /// When it was signed.
        issued: Time,
        /// The time of the check.
        now: Time,
    },
}
