//! The tables in which an offer looks up a credential's issuer and group.

use std::collections::{BTreeMap, HashMap};

use serde::Deserialize;

use super::{GroupPatterns, MemberRule};
use crate::crypto::KeyId;
use crate::name::{Group, ServerName};

/// `[merchant.groups]`: for each issuer, which of its own groups count as each common one.
#[derive(Clone, Debug, Default, Deserialize)]
pub struct GroupNames(pub(super) BTreeMap<ServerName, BTreeMap<Group, GroupPatterns>>);

/// The positions of an offer's rules, by whose word they take.
#[derive(Clone, Debug, Default)]
pub(super) struct RuleIndex {
    pub(super) by_name: HashMap<ServerName, Vec<usize>>,
    pub(super) by_authority: HashMap<KeyId, Vec<usize>>,
    pub(super) self_asserted: Vec<usize>,
}

impl RuleIndex {
    pub(super) fn of(rules: &[MemberRule]) -> Self {
        let mut index = Self::default();
        for (at, rule) in rules.iter().enumerate() {
            index.self_asserted.extend(rule.self_asserted.then_some(at));
            for issuer in rule.issuers.named() {
                index.by_name.entry(issuer.name().clone()).or_default().push(at);
            }
            for key in rule.issuers.authorities().iter().filter_map(|ca| ca.key_id().ok()) {
                index.by_authority.entry(key).or_default().push(at);
            }
        }
        index
    }
}
