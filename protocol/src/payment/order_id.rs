//! The id that a quote gives its order.

use std::fmt;
use std::str::FromStr;

use crate::crypto::random;
use crate::encoding::{Invalid, serde_as_text};
use crate::time::Time;

/// 128 bits that the merchant picks, in hexadecimal.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct OrderId([u8; 16]);

serde_as_text!(OrderId, "an order id");

impl OrderId {
    /// A fresh id: the time, and 96 random bits. New orders then lie together in the bank's index,
    /// however large it grows.
    pub fn generate(now: Time) -> Self {
        let mut id = random::<16>();
        id[..4].copy_from_slice(&now.unix().to_be_bytes()[4..]);
        Self(id)
    }
}

impl FromStr for OrderId {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let id = hex::FromHex::from_hex(text.trim());
        id.map(Self)
            .map_err(|_| Invalid::value(text, "an order id", "it has 32 hexadecimal digits"))
    }
}

impl fmt::Display for OrderId {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(&hex::encode(self.0))
    }
}
