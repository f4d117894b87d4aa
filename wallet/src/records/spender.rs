//! Whom a budget is for.

use obol_protocol::encoding::Invalid;
use obol_protocol::name::ServerName;
use serde::{Deserialize, Serialize};

/// Who may spend a budget.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Spender {
    /// The owner's own purchases at this merchant.
    Merchant(ServerName),
    /// The program that holds the token with this name, at any merchant.
    Token(String),
}

impl std::fmt::Display for Spender {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.pad(&self.key())
    }
}

impl Spender {
    /// How the tables name it.
    pub(crate) fn key(&self) -> String {
        match self {
            Self::Merchant(name) => format!("merchant {name}"),
            Self::Token(name) => format!("token {name}"),
        }
    }

    pub(crate) fn from_key(key: &str) -> Result<Self, Invalid> {
        match key.split_once(' ') {
            Some(("token", name)) => Ok(Self::Token(name.into())),
            Some(("merchant", name)) => name.parse().map(Self::Merchant),
            _ => Err(Invalid::value(key, "a budget's name", "the wallet is damaged")),
        }
    }
}
