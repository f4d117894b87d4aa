//! What a merchant sells, and at what price to whom.

mod pattern;
mod pricing;

use std::collections::BTreeSet;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

pub use pattern::{GroupPatterns, PathPattern};
pub use pricing::Priced;

use crate::address::Product;
use crate::encoding::{Invalid, serde_as_text};
use crate::money::{Money, Percent};
use crate::name::{ClaimName, ServerName};
use crate::text::Text;

/// One `[[merchant.offer]]`.
#[derive(Clone, Debug, Deserialize)]
#[serde(try_from = "OfferTable")]
#[non_exhaustive]
pub struct Offer {
    /// The paths that it covers.
    pub path: PathPattern,
    /// Whether anyone may fetch it over plain HTTP.
    pub public: bool,
    /// The price with no membership.
    pub list_price: Money,
    /// The lowest bid that is taken. With none, no bid is.
    pub floor: Option<Money>,
    /// What the buyer is told she is buying. The default is the file's name.
    pub description: Option<Text>,
    /// How several memberships add up.
    pub combine: Combine,
    /// Whether a buyer needs a matching membership to get a quote at all.
    pub members_only: bool,
    /// Whether a purchase lasts.
    pub charge: Charge,
    /// Whether even a price of zero goes through the bank, for a receipt.
    pub receipt: bool,
    /// The member rules.
    pub members: Vec<MemberRule>,
}

impl Offer {
    /// What the buyer is told she is buying.
    pub fn describe(&self, product: &Product) -> Text {
        self.description.clone().unwrap_or_else(|| Text::new(product.file_name()))
    }
}

/// How the rules that match are combined.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Combine {
    /// The one that gives the lowest price.
    #[default]
    Best,
    /// Each takes its reduction off the list price.
    Sum,
}

/// What a second request for the same product costs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Charge {
    /// Nothing: the buyer owns it, and her wallet opens its own copy.
    #[default]
    Once,
    /// The price again: every request is a new purchase.
    Each,
}

/// One `[[merchant.offer.member]]`.
#[derive(Clone, Debug, Deserialize)]
#[serde(try_from = "MemberTable")]
#[non_exhaustive]
pub struct MemberRule {
    /// The groups that match.
    pub groups: GroupPatterns,
    /// The issuer whose word counts.
    pub issuer: ServerName,
    /// The claims that must be disclosed.
    pub claims: BTreeSet<ClaimName>,
    /// What a match earns. With nothing, it only admits.
    pub benefit: Option<Benefit>,
}

/// What a membership earns.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Benefit {
    /// This much off.
    Discount(Discount),
    /// This price.
    Price(Money),
}

/// A reduction: `"40%"` or `"0.10"`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Discount {
    /// A share of the list price.
    Share(Percent),
    /// A fixed amount.
    Amount(Money),
}

serde_as_text!(Discount, "a discount in quotes, such as \"40%\"");

impl FromStr for Discount {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        if text.contains('%') {
            text.parse().map(Self::Share)
        } else {
            text.parse().map(Self::Amount)
        }
    }
}

impl std::fmt::Display for Discount {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Share(share) => share.fmt(out),
            Self::Amount(amount) => amount.fmt(out),
        }
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct OfferTable {
    path: PathPattern,
    #[serde(default)]
    public: bool,
    price: Option<Money>,
    floor: Option<Money>,
    description: Option<Text>,
    #[serde(default)]
    combine: Combine,
    #[serde(default)]
    members_only: bool,
    #[serde(default)]
    charge: Charge,
    #[serde(default)]
    receipt: bool,
    #[serde(default)]
    member: Vec<MemberRule>,
}

impl TryFrom<OfferTable> for Offer {
    type Error = Invalid;

    fn try_from(table: OfferTable) -> Result<Self, Invalid> {
        let OfferTable {
            path,
            public,
            price,
            floor,
            description,
            combine,
            members_only,
            charge,
            receipt,
            member,
        } = table;
        let fault = |why: &str| Err(Invalid(format!("the offer for \"{path}\" {why}")));
        let list_price = price.unwrap_or_default();
        if public
            && (price.is_some() || floor.is_some() || members_only || receipt || !member.is_empty())
        {
            return fault("is public, so it can have no price, floor, receipt or member rule");
        }
        if !public && price.is_none() {
            return fault("needs a price, or public = true");
        }
        if members_only && member.is_empty() {
            return fault("is for members only, but has no member rule");
        }
        if floor > Some(list_price) {
            return fault("has a floor above its price");
        }
        for rule in &member {
            match rule.benefit {
                None if !members_only => {
                    return fault("has a member rule with no discount and no price");
                }
                Some(Benefit::Price(amount) | Benefit::Discount(Discount::Amount(amount)))
                    if amount > list_price =>
                {
                    return fault(
                        "has a member's price or discount above its own price; is a % missing?",
                    );
                }
                _ => {}
            }
        }
        let charge = if public { Charge::Each } else { charge };
        Ok(Self {
            path,
            public,
            list_price,
            floor,
            description,
            combine,
            members_only,
            charge,
            receipt,
            members: member,
        })
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct MemberTable {
    group: GroupPatterns,
    issuer: ServerName,
    discount: Option<Discount>,
    price: Option<Money>,
    #[serde(default)]
    claims: BTreeSet<ClaimName>,
}

impl TryFrom<MemberTable> for MemberRule {
    type Error = Invalid;

    fn try_from(table: MemberTable) -> Result<Self, Invalid> {
        let benefit = match (table.discount, table.price) {
            (Some(_), Some(_)) => {
                return Err(Invalid::new("give a member rule a discount or a price, not both"));
            }
            (discount, price) => discount.map(Benefit::Discount).or(price.map(Benefit::Price)),
        };
        Ok(Self { groups: table.group, issuer: table.issuer, claims: table.claims, benefit })
    }
}

#[cfg(test)]
mod tests;
