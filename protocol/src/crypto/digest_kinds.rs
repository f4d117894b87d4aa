//! A type for each kind of digest, so that one cannot be passed or compared as another.
//!
//! Each is written and read exactly as the [`Digest`] inside it.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use super::Digest;
use crate::encoding::Invalid;

macro_rules! digest_kinds {
    ($($(#[$doc:meta])* $visibility:vis struct $name:ident;)*) => {$(
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
        #[serde(transparent)]
        $visibility struct $name(pub(crate) Digest);

        impl $name {
            /// The 32 bytes of the digest.
            $visibility fn as_bytes(&self) -> &[u8; 32] {
                &self.0.0
            }
        }

        impl FromStr for $name {
            type Err = Invalid;

            fn from_str(text: &str) -> Result<Self, Invalid> {
                text.parse().map(Self)
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.0.fmt(out)
            }
        }
    )*};
}

digest_kinds! {
    /// The digest of a call's plaintext. An order holds that of the buyer's price request.
    pub struct RequestDigest;
    /// The digest of the body and media type of a priced POST.
    pub struct PostDigest;
    /// The BLAKE3 digest of encrypted goods.
    pub struct CiphertextDigest;
    /// The digest that stands for a [`crate::goods::GoodsKey`] in orders and receipts.
    pub struct GoodsKeyDigest;
    /// The digest of a signed order, without its signature.
    pub struct OrderDigest;
    /// H(account, nonce), which limits a membership to an account without naming the account.
    pub struct AccountBinding;
    /// The digest of a public key. A renewed certificate for the same key has the same id.
    pub struct KeyId;
    /// The digest of one certificate's DER bytes.
    pub struct CertificateFingerprint;
    /// What an authority knows one owner's machine by.
    pub struct MachineTag;
    /// The digest of the key to which a client seals its ticket request.
    pub struct SealingKeyId;
    /// The digest of a credential's signed part, signature included.
    pub struct CredentialDigest;
    /// The digest of the CAs under which a verifier checks credentials.
    pub struct SettingsDigest;
}
