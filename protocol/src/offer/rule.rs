//! Member rules: whose word counts, for which groups, and what it earns.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::str::FromStr;

use serde::Deserialize;

use super::pattern::OneOrMany;
use super::{Condition, GroupPatterns};
use crate::address::ServerUrl;
use crate::credential::Claims;
use crate::encoding::{Invalid, serde_as_text};
use crate::money::{Money, Percent};
use crate::name::{ClaimName, CredentialType};
use crate::trust::Certificate;

/// How many of a rule's issuers are named when it is put in words.
const ISSUERS_NAMED: usize = 3;
/// As many as a membership can have.
pub(super) const MAX_CLAIMS: usize = 32;

/// One `[[merchant.offer.member]]`.
#[derive(Clone, Debug, Deserialize)]
#[serde(try_from = "MemberTable")]
#[non_exhaustive]
pub struct MemberRule {
    /// The groups that match.
    pub groups: GroupPatterns,
    /// The issuers whose word counts.
    pub issuers: Issuers,
    /// The types of their credentials that count.
    pub types: Vec<CredentialType>,
    /// Whether the buyer's own word for the claims counts too.
    pub self_asserted: bool,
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
    /// These, if the trust settings accept them by name. The rest of a URL is for wallets.
    Named(Vec<ServerUrl>),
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
        let claims = claims.join(", ");
        let issuers = self.issuers.to_string();
        if issuers.is_empty() {
            return format!("your own word for {claims}");
        }
        let types: Vec<_> = self.types.iter().map(CredentialType::as_str).collect();
        let types = if self.types == [CredentialType::MEMBERSHIP] {
            String::new()
        } else {
            format!(" as {}", types.join(" or "))
        };
        let own = if self.self_asserted { ", or your own word for that" } else { "" };
        format!("{} from {issuers}{types}{with}{claims}{own}", self.groups)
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
    pub(crate) fn unmet_claim(&self, shown: &Claims) -> Option<&ClaimName> {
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

    pub(crate) fn named(&self) -> &[ServerUrl] {
        match self {
            Self::Named(names) => names,
            Self::Under { .. } => &[],
        }
    }
}

impl fmt::Display for Issuers {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let under = |ca: &Certificate| format!("any issuer under {}", ca.subject());
        let named = self.named().iter().map(|issuer| issuer.name().to_string());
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
    group: Option<GroupPatterns>,
    #[serde(rename = "type")]
    types: Option<OneOrMany>,
    #[serde(default)]
    self_asserted: bool,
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
        let MemberTable {
            group,
            types,
            self_asserted,
            issuer,
            under,
            discount,
            price,
            mut claims,
            conditions,
        } = table;
        if discount.is_some() && price.is_some() {
            return Err(Invalid::new("give a member rule a discount or a price, not both"));
        }
        let (issuers, groups) = match (issuer, under, group) {
            (Some(names), None, Some(groups)) => (Issuers::Named(names.parse()?), groups),
            (None, Some(file), Some(groups)) => {
                (Issuers::Under { file, authorities: Vec::new() }, groups)
            }
            (None, None, None) if self_asserted && types.is_none() => {
                (Issuers::Named(Vec::new()), GroupPatterns::any())
            }
            (None, None, _) if self_asserted => {
                return Err(Invalid::new(
                    "a buyer's own word has no group or type; name an issuer for those",
                ));
            }
            (_, _, None) => return Err(Invalid::new("give a member rule a group")),
            _ => return Err(Invalid::new("give a member rule either issuer or under")),
        };
        let types = types.map_or(Ok(vec![CredentialType::MEMBERSHIP]), OneOrMany::parse)?;
        claims.extend(conditions.keys().cloned());
        if types.contains(&CredentialType::PERSONAL) || self_asserted && claims.is_empty() {
            return Err(Invalid::new(
                "to take a buyer's own word, write self_asserted = true and list the claims",
            ));
        }
        if claims.len() > MAX_CLAIMS {
            return Err(Invalid(format!("a member rule can ask for at most {MAX_CLAIMS} claims")));
        }
        let benefit = discount.map(Benefit::Discount).or(price.map(Benefit::Price));
        Ok(Self { groups, issuers, types, self_asserted, claims, conditions, benefit })
    }
}
