//! What is to be shown to a merchant, and what was.

use std::collections::BTreeSet;

use obol_protocol::card::Card;
use obol_protocol::credential::Claims;
use obol_protocol::name::{ClaimName, CredentialType};
use obol_protocol::purchase_url::Membership;
use serde::{Deserialize, Serialize};

/// A membership, and the claims of it to disclose.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Presentation {
    /// The group and its issuer.
    #[serde(flatten)]
    pub membership: Membership,
    /// In which type of credential.
    #[serde(default, rename = "type", skip_serializing_if = "CredentialType::is_default")]
    pub kind: CredentialType,
    /// Which claims. The rest stay hidden.
    pub claims: BTreeSet<ClaimName>,
}

impl Presentation {
    /// These claims, in the usual type of credential.
    pub fn new(membership: Membership, claims: impl IntoIterator<Item = ClaimName>) -> Self {
        Self { membership, kind: CredentialType::default(), claims: claims.into_iter().collect() }
    }

    /// The card that gives just this.
    pub(crate) fn to_card(&self) -> Card {
        let Self { membership, kind, claims } = self.clone();
        Card::Managed { membership, types: [kind].into(), claims }
    }
}

impl From<Membership> for Presentation {
    fn from(membership: Membership) -> Self {
        Self::new(membership, [])
    }
}

/// Exactly what a merchant was shown of one card.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Shown {
    /// The membership, unless the claims are her own word.
    #[serde(flatten)]
    pub membership: Option<Membership>,
    /// The credential's type.
    #[serde(default, rename = "type", skip_serializing_if = "CredentialType::is_default")]
    pub kind: CredentialType,
    /// The claims, with their values.
    pub claims: Claims,
}

impl std::fmt::Display for Shown {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match &self.membership {
            Some(membership) => membership.fmt(out),
            None => out.write_str("your own word"),
        }
    }
}
