use std::fmt;

use serde::de::Error as _;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use subtle::ConstantTimeEq;
use zeroize::{ZeroizeOnDrop, Zeroizing};

use super::fill_random;
use crate::encoding::{Invalid, from_base64url, to_base64url};

/// 256 secret bits. They are wiped when dropped, compared in constant time and never printed.
#[derive(Clone, ZeroizeOnDrop)]
pub struct Secret([u8; 32]);

impl Secret {
    /// A fresh random secret.
    pub fn generate() -> Self {
        let mut secret = Self([0; 32]);
        fill_random(&mut secret.0);
        secret
    }

    /// A secret read back from storage.
    pub(crate) fn from_bytes(bytes: &[u8]) -> Result<Self, Invalid> {
        bytes.try_into().map(Self).map_err(|_| Invalid::new("a secret is not 32 bytes long"))
    }

    /// A secret in the form that [`Secret::expose_base64url`] writes.
    pub fn from_base64url(text: &str) -> Result<Self, Invalid> {
        Self::from_bytes(&Zeroizing::new(from_base64url(text)?))
    }

    /// The secret's bytes. A copy of them is not wiped.
    pub fn expose(&self) -> &[u8; 32] {
        &self.0
    }

    /// The bytes as text.
    pub fn expose_base64url(&self) -> Zeroizing<String> {
        Zeroizing::new(to_base64url(&self.0))
    }

    /// An independent secret for one purpose: HMAC-SHA-256 of `purpose` under this one.
    pub fn derive(&self, purpose: &str) -> Self {
        let key = aws_lc_rs::hmac::Key::new(aws_lc_rs::hmac::HMAC_SHA256, &self.0);
        let mut derived = Self([0; 32]);
        derived.0.copy_from_slice(aws_lc_rs::hmac::sign(&key, purpose.as_bytes()).as_ref());
        derived
    }
}

impl PartialEq for Secret {
    fn eq(&self, other: &Self) -> bool {
        self.0.ct_eq(&other.0).into()
    }
}

impl Eq for Secret {}

impl fmt::Debug for Secret {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("Secret(..)")
    }
}

impl Serialize for Secret {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&self.expose_base64url())
    }
}

impl<'de> Deserialize<'de> for Secret {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = Zeroizing::new(String::deserialize(deserializer)?);
        Self::from_base64url(&text).map_err(D::Error::custom)
    }
}
