//! Cards: what a buyer could show, and which of that would meet a merchant's policy.
//!
//! All of it is worked out in the wallet, so a merchant cannot tell a card that she lacks from one
//! that she keeps back.

mod best_price;
mod candidate;
mod local;
mod ranking;
mod search;
#[cfg(test)]
mod tests;

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

pub use best_price::{BestPrice, Matches};
pub use candidate::{Candidate, Lack};
pub use local::{LocalPolicy, Policies, Showing, Verdict};

use crate::credential::Claims;
use crate::crypto::{Digest, KeyId};
use crate::encoding::to_json;
use crate::name::{ClaimName, CredentialType};
use crate::purchase_url::Membership;
use crate::text::Text;

/// Something that the owner can show.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "lowercase")]
pub enum Card {
    /// A membership that an issuer vouches for.
    Managed {
        /// The issuer and the group.
        #[serde(flatten)]
        membership: Membership,
        /// The types of credential that it is known to give.
        types: BTreeSet<CredentialType>,
        /// The claims that it is known to give.
        claims: BTreeSet<ClaimName>,
    },
    /// What she says of herself.
    Personal {
        /// Her own name for the card. It is never shown.
        label: Text,
        /// The value of each claim, by its name.
        claims: Claims,
    },
}

/// A card, and what the last credential for it said.
#[derive(Clone, Debug)]
pub struct KnownCard {
    /// The card as the wallet stores it.
    pub card: Card,
    /// That credential's claims, and the key ids of the policy's CAs that lie above its issuer.
    pub credential: Option<(Claims, Vec<KeyId>)>,
}

impl Card {
    /// There is one card for each issuer and group, and one for each label.
    pub fn id(&self) -> String {
        match self {
            Self::Managed { membership, .. } => Self::id_for(membership),
            Self::Personal { label, .. } => short_digest(label),
        }
    }

    /// The id of a membership's card.
    pub fn id_for(membership: &Membership) -> String {
        short_digest(&(membership.issuer.name(), &membership.group))
    }

    /// Whether it is known to give this claim.
    pub(crate) fn gives(&self, claim: &ClaimName) -> bool {
        match self {
            Self::Managed { claims, .. } => claims.contains(claim),
            Self::Personal { claims, .. } => claims.contains_key(claim),
        }
    }

    /// This card, with whatever else its earlier self gave.
    pub fn after(mut self, earlier: Self) -> Self {
        match (&mut self, earlier) {
            (
                Self::Managed { types, claims, .. },
                Self::Managed { types: more_types, claims: more, .. },
            ) => {
                types.extend(more_types);
                claims.extend(more);
            }
            (Self::Personal { claims, .. }, Self::Personal { claims: mut all, .. }) => {
                all.append(claims);
                *claims = all;
            }
            _ => {}
        }
        self
    }
}

impl KnownCard {
    fn values(&self) -> Option<&Claims> {
        match &self.card {
            Card::Managed { .. } => self.credential.as_ref().map(|(claims, _)| claims),
            Card::Personal { claims, .. } => Some(claims),
        }
    }
}

fn short_digest(value: &impl Serialize) -> String {
    hex::encode(&Digest::of(&to_json(value)).0[..8])
}
