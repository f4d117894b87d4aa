//! Which rules a membership meets. The cost follows the rules for its own issuer, not all of them.

use std::collections::BTreeSet;

use super::{GroupPatterns, MemberRule, Offer};
use crate::credential::{Claims, VerifiedCredential};
use crate::crypto::KeyId;
use crate::name::{CredentialType, Group, ServerName};

/// A credential as rules see it. Anyone can make one, so it gives estimates and never a quote.
#[derive(Clone, Copy, Debug)]
pub struct CredentialFacts<'a> {
    /// What an issuer states. With none, the claims are the buyer's own word.
    pub affiliation: Option<Affiliation<'a>>,
    /// The claims that are disclosed.
    pub claims: &'a Claims,
    /// Whether it is limited to an account.
    pub is_bound: bool,
}

/// A membership, apart from its claims.
#[derive(Clone, Copy, Debug)]
pub struct Affiliation<'a> {
    /// The issuer that signed the credential.
    pub issuer: &'a ServerName,
    /// Whether the trust settings accept the issuer by that name.
    pub is_named: bool,
    /// The key ids of the CAs under which it is certified as an issuer.
    pub authorities: &'a [KeyId],
    /// The issuer's own name for the group.
    pub group: &'a Group,
    /// The credential's type.
    pub kind: &'a CredentialType,
}

impl<'a> From<&'a VerifiedCredential> for CredentialFacts<'a> {
    fn from(credential: &'a VerifiedCredential) -> Self {
        let affiliation = || {
            Some(Affiliation {
                issuer: credential.issuer()?,
                is_named: credential.is_named(),
                authorities: credential.authorities(),
                group: credential.group()?,
                kind: credential.kind()?,
            })
        };
        Self {
            affiliation: affiliation(),
            claims: credential.claims(),
            is_bound: credential.account_binding().is_some(),
        }
    }
}

impl Offer {
    /// The positions of the rules that take this credential's word.
    pub fn rules_for(&self, facts: &CredentialFacts<'_>) -> Vec<usize> {
        let Some(stated) = facts.affiliation else {
            return self.index.self_asserted.clone();
        };
        let named = self.index.by_name.get(stated.issuer).filter(|_| stated.is_named);
        let under = stated.authorities.iter().filter_map(|key| self.index.by_authority.get(key));
        let mut rules: Vec<_> = named.into_iter().chain(under).flatten().copied().collect();
        rules.sort_unstable();
        rules.dedup();
        rules
    }

    /// What keeps a credential from meeting one of the rules that take its word.
    pub fn obstacle(&self, rule: &MemberRule, facts: &CredentialFacts<'_>) -> Option<String> {
        match facts.affiliation {
            Some(stated) if !self.has_group(rule, stated.issuer, stated.group) => {
                Some("it is for another group".into())
            }
            Some(stated) if !rule.types.contains(stated.kind) => {
                Some(format!("it has the type {}", stated.kind))
            }
            _ => rule.unmet_claim(facts.claims).map(|claim| match facts.claims.get(claim) {
                Some(value) => format!("{claim} is {value}"),
                None => format!("{claim} is not disclosed"),
            }),
        }
    }

    pub(crate) fn rules_met(&self, facts: &CredentialFacts<'_>) -> impl Iterator<Item = usize> {
        self.rules_for(facts).into_iter().filter(move |at| {
            let rule = &self.members[*at];
            let fits = |stated: Affiliation<'_>| {
                self.has_group(rule, stated.issuer, stated.group)
                    && rule.types.contains(stated.kind)
            };
            facts.affiliation.is_none_or(fits) && rule.unmet_claim(facts.claims).is_none()
        })
    }

    pub(crate) fn has_group(&self, rule: &MemberRule, issuer: &ServerName, group: &Group) -> bool {
        rule.groups.matches(group) || self.own_names(rule, issuer).any(|own| own.matches(group))
    }

    /// The groups of an issuer that a rule spells out, and `None` if a pattern covers others too.
    pub(crate) fn groups_for(
        &self,
        rule: &MemberRule,
        issuer: Option<&ServerName>,
    ) -> Vec<Option<Group>> {
        let own = issuer.into_iter().flat_map(|issuer| self.own_names(rule, issuer));
        let patterns = own.chain([&rule.groups]).flat_map(GroupPatterns::patterns);
        let mut seen = BTreeSet::new();
        patterns
            .map(|pattern| pattern.parse().ok())
            .filter(|group| seen.insert(group.clone()))
            .collect()
    }

    fn own_names(
        &self,
        rule: &MemberRule,
        issuer: &ServerName,
    ) -> impl Iterator<Item = &GroupPatterns> {
        let mapped = self.group_names.0.get(issuer).into_iter().flatten();
        mapped.filter(|(common, _)| rule.groups.matches(common)).map(|(_, own)| own)
    }
}
