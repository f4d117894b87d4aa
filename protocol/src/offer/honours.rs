//! What a merchant honours for one product, published so that a wallet can match it at home.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::matching::Index;
use super::{
    Benefit, Charge, Combine, Condition, Discount, GroupNames, GroupPatterns, Issuers, MemberRule,
    Offer,
};
use crate::address::Product;
use crate::encoding::{Blob, Invalid, to_json};
use crate::money::Money;
use crate::name::{ClaimName, Group, ServerName};
use crate::pkda::Call;
use crate::trust::Certificate;

/// Half of the default limit on a message.
const PAGE_BYTES: usize = 128 << 10;
/// A rule with more issuers than this is published in parts.
const ISSUERS_PER_ENTRY: usize = 256;

/// Asks what is honoured. It says nothing of what the caller holds.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct HonoursRequest {
    /// For which product.
    pub product: Product,
    /// Which page, from zero.
    pub page: usize,
}

impl Call for HonoursRequest {
    const OPERATION: &'static str = "merchant.honours";
    type Reply = Honours;
}

/// One page of an offer's rules. The floor for bids is not among them.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Honours {
    /// Whether another page follows.
    pub more: bool,
    list_price: Money,
    combine: Combine,
    members_only: bool,
    entries: Vec<Entry>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Entry {
    Rule(Rule),
    Groups { issuer: ServerName, names: BTreeMap<Group, GroupPatterns> },
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Rule {
    number: usize,
    group: GroupPatterns,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    issuer: Vec<ServerName>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    under: Vec<Blob>,
    #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
    claims: BTreeSet<ClaimName>,
    #[serde(default, rename = "where", skip_serializing_if = "BTreeMap::is_empty")]
    conditions: BTreeMap<ClaimName, Condition>,
    off: Money,
}

impl Offer {
    /// The rules as they are published: at least one page, each of which fits in a message.
    pub fn publish(&self) -> Vec<Honours> {
        let rules = (0..self.members.len()).flat_map(|at| self.parts(at)).map(Entry::Rule);
        let groups = self
            .group_names
            .0
            .iter()
            .map(|(issuer, names)| Entry::Groups { issuer: issuer.clone(), names: names.clone() });
        let Self { list_price, combine, members_only, .. } = *self;
        let page = |entries, more| Honours { more, list_price, combine, members_only, entries };
        let (mut pages, mut entries, mut bytes) = (Vec::new(), Vec::new(), 0);
        for entry in rules.chain(groups) {
            let size = to_json(&entry).len() + 1;
            if bytes + size > PAGE_BYTES {
                pages.push(page(std::mem::take(&mut entries), true));
                bytes = 0;
            }
            bytes += size;
            entries.push(entry);
        }
        pages.push(page(entries, false));
        pages
    }

    /// The offer that published pages describe, as far as a buyer can know it.
    pub fn from_published(pages: Vec<Honours>) -> Result<Self, Invalid> {
        let Honours { list_price, combine, members_only, .. } =
            *pages.first().ok_or_else(|| Invalid::new("nothing was published"))?;
        let (mut rules, mut group_names) = (BTreeMap::<_, Rule>::new(), GroupNames::default());
        for entry in pages.into_iter().flat_map(|page| page.entries) {
            match entry {
                Entry::Groups { issuer, names } => drop(group_names.0.insert(issuer, names)),
                Entry::Rule(part) => match rules.get_mut(&part.number) {
                    Some(begun) => begun.issuer.extend(part.issuer),
                    None => drop(rules.insert(part.number, part)),
                },
            }
        }
        let members: Vec<_> = rules.into_values().map(MemberRule::from).collect();
        Ok(Self {
            path: "/**".parse()?,
            methods: BTreeSet::new(),
            public: false,
            list_price,
            floor: None,
            description: None,
            combine,
            members_only,
            charge: Charge::Once,
            receipt: false,
            grant: None,
            upstream_grants: BTreeSet::new(),
            index: Index::of(&members),
            members,
            group_names: Arc::new(group_names),
        })
    }

    fn parts(&self, number: usize) -> Vec<Rule> {
        let rule = &self.members[number];
        let part = |names: &[ServerName]| Rule {
            number,
            group: rule.groups.clone(),
            issuer: names.to_vec(),
            under: rule.issuers.authorities().iter().map(|ca| Blob(ca.der().to_vec())).collect(),
            claims: rule.claims.clone(),
            conditions: rule.conditions.clone(),
            off: rule.reduction(self.list_price),
        };
        match &rule.issuers {
            Issuers::Named(names) => names.chunks(ISSUERS_PER_ENTRY).map(part).collect(),
            Issuers::Under { .. } => vec![part(&[])],
        }
    }
}

impl From<Rule> for MemberRule {
    fn from(Rule { group, issuer, under, claims, conditions, off, .. }: Rule) -> Self {
        let issuers = if under.is_empty() {
            Issuers::Named(issuer)
        } else {
            let authorities = under.into_iter().map(|der| Certificate::from_der(der.0)).collect();
            Issuers::Under { file: String::new(), authorities }
        };
        let benefit = Some(Benefit::Discount(Discount::Amount(off)));
        Self { groups: group, issuers, claims, conditions, benefit }
    }
}
