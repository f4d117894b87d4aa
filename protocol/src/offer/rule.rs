//! Member rules: whose word counts, for which groups, and what it earns.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::str::FromStr;

use serde::Deserialize;

use super::pattern::OneOrMany;
use super::{Condition, GroupPatterns};
use crate::credential::Claims;
use crate::encoding::{Invalid, serde_as_text};
use crate::money::{Money, Percent};
use crate::name::{ClaimName, ServerName};
use crate::trust::Certificate;

/// How many of a rule's issuers are named when it is put in words.
const ISSUERS_NAMED: usize = 3;

/// One `[[merchant.offer.member]]`.
#[derive(Clone, Debug, Deserialize)]
#[serde(try_from = "MemberTable")]
#[non_exhaustive]
pub struct MemberRule {
    /// The groups that match.
    pub groups: GroupPatterns,
    /// The issuers whose word counts.
    pub issuers: Issuers,
    /// The claims that must be disclosed, those with a condition among them.
    pub claims: BTreeSet<ClaimName>,
    /// What the values of some of them must be.
    pub conditions: BTreeMap<ClaimName, Condition>,
    /// What a match earns. With nothing, it only admits.
    pub benefit: Option<Benefit>,
}

/// Whose word a rule takes.
#[derive(Clone, Debug)]
pub enum Issuers {
    /// These, if the trust settings accept them by name.
    Named(Vec<ServerName>),
    /// Any server that is certified as an issuer below a CA.
    Under {
        /// The CA's file, as the configuration names it.
        file: String,
        /// The certificates in it. Until they are loaded, the rule matches nobody.
        authorities: Vec<Certificate>,
    },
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

impl MemberRule {
    /// What a buyer must show, in words.
    pub fn requirement(&self) -> String {
        let describe = |claim: &ClaimName| match self.conditions.get(claim) {
            Some(condition) => format!("{claim} {condition}"),
            None => claim.to_string(),
        };
        let claims: Vec<_> = self.claims.iter().map(describe).collect();
        let with = if claims.is_empty() { "" } else { " with " };
        format!("{} from {}{with}{}", self.groups, self.issuers, claims.join(", "))
    }

    /// What the rule takes off the list price.
    pub fn reduction(&self, list_price: Money) -> Money {
        match self.benefit {
            None => Money::ZERO,
            Some(Benefit::Price(price)) => list_price.saturating_sub(price),
            Some(Benefit::Discount(Discount::Amount(amount))) => amount,
            Some(Benefit::Discount(Discount::Share(share))) => share.of(list_price),
        }
    }

    /// The first claim that is missing from these, or does not meet its condition.
    pub(super) fn unmet_claim(&self, shown: &Claims) -> Option<&ClaimName> {
        self.claims.iter().find(|name| {
            !shown.get(*name).is_some_and(|value| {
                self.conditions.get(*name).is_none_or(|condition| condition.holds_for(value))
            })
        })
    }
}

impl Issuers {
    /// The CAs of an `under` rule.
    pub fn authorities(&self) -> &[Certificate] {
        match self {
            Self::Named(_) => &[],
            Self::Under { authorities, .. } => authorities,
        }
    }

    pub(super) fn names(&self) -> &[ServerName] {
        match self {
            Self::Named(names) => names,
            Self::Under { .. } => &[],
        }
    }
}

impl fmt::Display for Issuers {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let under = |ca: &Certificate| format!("any issuer under {}", ca.subject());
        let named = self.names().iter().map(ServerName::to_string);
        let mut all = named.chain(self.authorities().iter().map(under));
        out.write_str(&all.by_ref().take(ISSUERS_NAMED).collect::<Vec<_>>().join(" or "))?;
        all.next().map_or(Ok(()), |_| out.write_str(" or others"))
    }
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

impl fmt::Display for Discount {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Share(share) => share.fmt(out),
            Self::Amount(amount) => amount.fmt(out),
        }
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct MemberTable {
    group: GroupPatterns,
    issuer: Option<OneOrMany>,
    under: Option<String>,
    discount: Option<Discount>,
    price: Option<Money>,
    #[serde(default)]
    claims: BTreeSet<ClaimName>,
    #[serde(default, rename = "where")]
    conditions: BTreeMap<ClaimName, Condition>,
}

impl TryFrom<MemberTable> for MemberRule {
    type Error = Invalid;

    fn try_from(table: MemberTable) -> Result<Self, Invalid> {
        let MemberTable { group, issuer, under, discount, price, mut claims, conditions } = table;
        if discount.is_some() && price.is_some() {
            return Err(Invalid::new("give a member rule a discount or a price, not both"));
        }
        let issuers = match (issuer, under) {
            (Some(OneOrMany(names)), None) => {
                Issuers::Named(names.iter().map(|name| name.parse()).collect::<Result<_, _>>()?)
            }
            (None, Some(file)) => Issuers::Under { file, authorities: Vec::new() },
            _ => return Err(Invalid::new("give a member rule either issuer or under")),
        };
        claims.extend(conditions.keys().cloned());
        let benefit = discount.map(Benefit::Discount).or(price.map(Benefit::Price));
        Ok(Self { groups: group, issuers, claims, conditions, benefit })
    }
}
