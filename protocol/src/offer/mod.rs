//! What a merchant sells, and at what price to whom.

mod bundle;
mod condition;
mod index;
mod item;
mod matching;
mod path_pattern;
mod pattern;
mod policy;
mod pricing;
mod rule;
mod service;

use std::collections::BTreeSet;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

pub use bundle::Bundle;
pub use condition::Condition;
pub use index::GroupNames;
pub use item::ItemName;
pub use matching::{Affiliation, CredentialFacts};
pub use path_pattern::PathPattern;
pub use pattern::GroupPatterns;
pub use policy::{PolicyPage, PolicyRequest};
pub use pricing::Priced;
pub use rule::{Benefit, Discount, Issuers, MemberRule};
pub use service::{Grant, Method, Post, Service};

use self::index::RuleIndex;
use crate::address::Product;
use crate::encoding::Invalid;
use crate::money::Money;
use crate::name::Group;
use crate::text::Text;
use crate::trust::Certificate;

/// One `[[merchant.offer]]`.
#[derive(Clone, Debug, Deserialize)]
#[serde(try_from = "OfferTable")]
#[non_exhaustive]
pub struct Offer {
    /// The paths that it covers.
    pub path: PathPattern,
    /// The methods that it sells.
    pub methods: BTreeSet<Method>,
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
    /// Whether a wallet is to show the goods and offer no plain export.
    pub view_only: bool,
    /// The membership that every purchase gives.
    pub grant: Option<Grant>,
    /// The groups that the upstream may grant in its answers.
    pub upstream_grants: BTreeSet<Group>,
    /// The folders that are each sold as one item.
    pub bundle: Option<Bundle>,
    /// The parameters that name an item, if not all do.
    pub query: Option<BTreeSet<String>>,
    members: Vec<MemberRule>,
    index: RuleIndex,
    group_names: Arc<GroupNames>,
}

impl Offer {
    /// The rules for members, in the order of the configuration.
    pub fn members(&self) -> &[MemberRule] {
        &self.members
    }

    /// Gives the rules what lies outside the offer: issuers' names for groups, and each `under` file.
    pub fn complete<E>(
        mut self,
        group_names: Arc<GroupNames>,
        mut read: impl FnMut(&str) -> Result<Vec<Certificate>, E>,
    ) -> Result<Self, E> {
        for rule in &mut self.members {
            if let Issuers::Under { file, authorities } = &mut rule.issuers {
                *authorities = read(file)?;
            }
        }
        Ok(Self { index: RuleIndex::of(&self.members), group_names, ..self })
    }

    /// What the buyer is told she is buying.
    pub fn describe(&self, product: &Product) -> Text {
        self.description.clone().unwrap_or_else(|| Text::new(product.file_name()))
    }

    /// Whether it has one description for many items, as `/papers/**` has and `/papers/a.*` has not.
    pub fn shares_description(&self) -> bool {
        self.description.is_some() && self.path.as_str().trim_end_matches(".*").contains('*')
    }
}

/// How the rules that match are combined.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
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

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct OfferTable {
    path: PathPattern,
    methods: Option<BTreeSet<Method>>,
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
    view_only: bool,
    grant: Option<Grant>,
    #[serde(default)]
    upstream_grants: BTreeSet<Group>,
    bundle: Option<Bundle>,
    query: Option<BTreeSet<String>>,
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
            view_only,
            methods,
            grant,
            upstream_grants,
            bundle,
            query,
            member,
        } = table;
        let fault = |why: &str| Err(Invalid(format!("the offer for \"{path}\" {why}")));
        let list_price = price.unwrap_or_default();
        if public
            && (price.is_some() || floor.is_some() || members_only || receipt || !member.is_empty())
        {
            return fault("is public, so it can have no price, floor, receipt or member rule");
        }
        if public && (grant.is_some() || !upstream_grants.is_empty()) {
            return fault("is public, so it has no buyer to grant to; give it price = \"0\"");
        }
        if public && view_only {
            return fault("is public, so no wallet stands between it and a download");
        }
        if public && (bundle.is_some() || query.is_some()) {
            return fault("is public, so it sells no item for bundle or query to describe");
        }
        let may_grant = grant.is_some() || !upstream_grants.is_empty();
        if bundle.is_some() && (charge == Charge::Each || may_grant || receipt || view_only) {
            return fault(
                "has a bundle, so it cannot have charge = \"each\", a grant, receipt or view_only",
            );
        }
        let methods = methods.unwrap_or([Method::Get].into());
        if methods.is_empty() {
            return fault("has an empty list of methods");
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
            view_only,
            methods,
            grant,
            upstream_grants,
            bundle,
            query,
            index: RuleIndex::of(&member),
            members: member,
            group_names: Arc::default(),
        })
    }
}

#[cfg(test)]
mod tests;
