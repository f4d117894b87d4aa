//! Why a certificate or a key file is not accepted.

use webpki::Error;

use crate::encoding::Invalid;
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
    ChainTooLong {
        /// How many certificates are allowed.
        limit: usize,
    },
    /// No path leads to an anchor.
    #[error("the certificate of {subject} does not lead to a trusted anchor")]
    UnknownIssuer {
        /// The certificate's subject.
        subject: Text,
    },
    /// The anchor is trusted, but not for this name.
    #[error("the anchor \"{anchor}\" may not vouch for {name}")]
    OutOfScope {
        /// The anchor's subject.
        anchor: Text,
        /// The name that the certificate was shown for.
        name: Name,
    },
    /// The certificate is someone else's.
    #[error("the certificate is for {found}, not for {wanted}")]
    WrongName {
        /// The name that the certificate was shown for.
        wanted: Name,
        /// What the certificate says.
        found: Text,
    },
    /// A certificate of the path has ended.
    #[error("the certificate of {subject} expired at {not_after}; the time is {now}")]
    Expired {
        /// The certificate's subject.
        subject: Text,
        /// When it ended.
        not_after: Time,
        /// The time of the check.
        now: Time,
    },
    /// A certificate of the path has not begun.
    #[error("the certificate of {subject} is not valid until {not_before}; the time is {now}")]
    NotYetValid {
        /// The certificate's subject.
        subject: Text,
        /// When it begins.
        not_before: Time,
        /// The time of the check.
        now: Time,
    },
    /// A certificate of the path is on a CRL.
    #[error("the certificate of {subject} is revoked")]
    Revoked {
        /// The certificate's subject.
        subject: Text,
    },
    /// A CRL is past its next update.
    #[error(
        "the CRL {source_name} expired at {next_update}; the time is {now}; its authority must publish a new one"
    )]
    StaleCrl {
        /// The CRL's file or URL.
        source_name: Text,
        /// When it ended.
        next_update: Time,
        /// The time of the check.
        now: Time,
    },
    /// The anchor has CRLs, and none covers a certificate of the path.
    #[error("no configured CRL covers the chain of {subject}")]
    NoCrl {
        /// The certificate's subject.
        subject: Text,
    },
    /// Any other fault.
    #[error("the certificate of {subject} cannot be used: {cause}")]
    Unusable {
        /// The certificate's subject.
        subject: Text,
        /// What is wrong with it, in plain words.
        cause: Text,
    },
}

/// Why a key file gives no key.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum KeyFileError {
    /// The key is encrypted, and no password was given.
    #[error("the key is encrypted and needs its password")]
    PasswordNeeded,
    /// The password does not decrypt it.
    #[error("the password is wrong")]
    WrongPassword,
    /// There is no usable key.
    #[error(transparent)]
    Invalid(#[from] Invalid),
}

/// webpki's error in plain words.
pub(super) fn describe(error: &Error) -> String {
    let plain = match error {
        Error::BadDer | Error::BadDerTime | Error::TrailingData(_) => "it is not valid DER",
        Error::CaUsedAsEndEntity => "it is a CA's certificate",
        Error::EndEntityUsedAsCa => "it was issued by a certificate that is not a CA",
        Error::EmptyEkuExtension => "the chain's extended key usage does not allow this use",
        Error::InvalidSignatureForPublicKey => "a signature in its chain is wrong",
        Error::NameConstraintViolation => "a CA's name constraints do not allow its names",
        Error::PathLenConstraintViolated => "its chain is longer than a CA allows",
        Error::UnsupportedCertVersion => "certificates before version 3 are unsupported",
        Error::UnsupportedCrlIssuingDistributionPoint => {
            "limited CRLs that name no distribution point are unsupported"
        }
        Error::UnsupportedDeltaCrl => "delta CRLs are unsupported",
        Error::UnsupportedIndirectCrl => "indirect CRLs are unsupported",
        Error::UnsupportedRevocationReasonsPartitioning => "CRLs split by reason are unsupported",
        Error::UnsupportedCriticalExtension => "it has an unsupported critical extension",
        Error::UnsupportedSignatureAlgorithmContext(_)
        | Error::UnsupportedSignatureAlgorithmForPublicKeyContext(_) => {
            "its chain uses an unsupported signature algorithm, such as DSA or SHA-1"
        }
        other => return other.to_string(),
    };
    plain.into()
}
