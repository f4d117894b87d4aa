//! Which rules a membership meets. The cost follows the rules for its own issuer, not all of them.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use serde::Deserialize;

use super::{GroupPatterns, MemberRule, Offer};
use crate::credential::{Claims, VerifiedCredential};
use crate::crypto::Digest;
use crate::name::{Group, ServerName};

/// `[merchant.groups]`: for each issuer, which of its own groups count as each common one.
#[derive(Clone, Debug, Default, Deserialize)]
pub struct GroupNames(pub(super) BTreeMap<ServerName, BTreeMap<Group, GroupPatterns>>);

/// A membership as rules see it. Anyone can make one, so it gives estimates and never a quote.
#[derive(Clone, Copy, Debug)]
pub struct Standing<'a> {
    /// Who states it.
    pub issuer: &'a ServerName,
    /// Whether the trust settings accept the issuer by that name.
    pub is_named: bool,
    /// The key ids of the CAs under which it is certified as an issuer.
    pub authorities: &'a [Digest],
    /// The issuer's own name for the group.
    pub group: &'a Group,
    /// The claims that are disclosed.
    pub claims: &'a Claims,
    /// Whether it is limited to an account.
    pub is_bound: bool,
}

/// The positions of an offer's rules, by whose word they take.
#[derive(Clone, Debug, Default)]
pub(super) struct Index {
    by_name: HashMap<ServerName, Vec<usize>>,
    by_authority: HashMap<Digest, Vec<usize>>,
}

impl Index {
    pub(super) fn of(rules: &[MemberRule]) -> Self {
        let mut index = Self::default();
        for (at, rule) in rules.iter().enumerate() {
            for name in rule.issuers.names() {
                index.by_name.entry(name.clone()).or_default().push(at);
            }
            for key in rule.issuers.authorities().iter().filter_map(|ca| ca.key_id().ok()) {
                index.by_authority.entry(key).or_default().push(at);
            }
        }
        index
    }
}

impl Offer {
    /// The positions of the rules that take this issuer's word.
    pub fn rules_for(&self, standing: &Standing<'_>) -> BTreeSet<usize> {
        let named = self.index.by_name.get(standing.issuer).filter(|_| standing.is_named);
        let under = standing.authorities.iter().filter_map(|key| self.index.by_authority.get(key));
        named.into_iter().chain(under).flatten().copied().collect()
    }

    /// What keeps a membership from meeting one of the rules that take its issuer's word.
    pub fn obstacle(&self, rule: &MemberRule, standing: &Standing<'_>) -> Option<String> {
        if !self.has_group(rule, standing) {
            return Some("it is for another group".into());
        }
        rule.unmet_claim(standing.claims).map(|claim| match standing.claims.get(claim) {
            Some(value) => format!("{claim} is {value}"),
            None => format!("{claim} is not disclosed"),
        })
    }

    pub(super) fn rules_met(&self, standing: &Standing<'_>) -> impl Iterator<Item = usize> {
        self.rules_for(standing).into_iter().filter(move |at| {
            let rule = &self.members[*at];
            self.has_group(rule, standing) && rule.unmet_claim(standing.claims).is_none()
        })
    }

    fn has_group(&self, rule: &MemberRule, standing: &Standing<'_>) -> bool {
        let mut mapped = self.group_names.0.get(standing.issuer).into_iter().flatten();
        rule.groups.matches(standing.group)
            || mapped
                .any(|(common, own)| own.matches(standing.group) && rule.groups.matches(common))
    }
}

impl<'a> From<&'a VerifiedCredential> for Standing<'a> {
    fn from(credential: &'a VerifiedCredential) -> Self {
        Self {
            issuer: credential.issuer(),
            is_named: credential.is_named(),
            authorities: credential.authorities(),
            group: credential.group(),
            claims: credential.claims(),
            is_bound: credential.account_binding().is_some(),
        }
    }
}
