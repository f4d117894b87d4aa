//! Working out a buyer's price from memberships that an operator describes, with no credentials.

use std::path::PathBuf;

use obol_protocol::credential::Claims;
use obol_protocol::money::Money;
use obol_protocol::name::{CredentialType, Group, ServerName};
use obol_protocol::offer::{Affiliation, CredentialFacts, Offer};
use obol_transport::files::{self, FileError, InFile};
use serde::Serialize;

use crate::Config;

/// A buyer as an operator describes her.
pub struct SupposedBuyer {
    /// The memberships that she shows.
    pub memberships: Vec<SupposedMembership>,
    /// The type of their credentials.
    pub kind: CredentialType,
    /// Files of CAs that their issuers are taken to be certified under.
    pub issuers_under: Vec<PathBuf>,
    /// The claims for which she gives her own word.
    pub asserted: Claims,
}

/// One membership of a [`SupposedBuyer`].
#[derive(Clone)]
pub struct SupposedMembership {
    /// The group, as its issuer names it.
    pub group: Group,
    /// Who vouches for it.
    pub issuer: ServerName,
    /// The claims that she discloses with it.
    pub claims: Claims,
}

/// A price, and how it comes about.
#[non_exhaustive]
pub struct Estimate {
    /// What she would pay. There is none if the offer is for members only, and she is not one.
    pub price: Option<Money>,
    /// One for each membership and each rule that could apply to it.
    pub findings: Vec<RuleFinding>,
}

/// How one membership fares under one rule, or under none.
#[derive(Serialize)]
#[non_exhaustive]
pub struct RuleFinding {
    /// `GROUP@ISSUER`, or `her own word`.
    pub member: String,
    /// The rule's number in the offer, from 1.
    pub rule: Option<usize>,
    /// What that rule requires, in words.
    pub requires: Option<String>,
    /// What it takes off the list price, if it counts.
    pub off: Option<Money>,
    /// Why it does not count, if it does not.
    pub why_not: Option<String>,
}

impl SupposedBuyer {
    /// Her price under one offer of the merchant that `config` describes.
    pub fn estimate(&self, offer: &Offer, config: &Config) -> Result<Estimate, FileError> {
        let mut authorities = Vec::new();
        for file in &self.issuers_under {
            for authority in files::read_certificates(file)? {
                authorities.push(authority.key_id().in_file(file)?);
            }
        }
        let trusted = || config.trust.iter().flat_map(|trust| &trust.servers);
        let mut shown = Vec::new();
        for SupposedMembership { group, issuer, claims } in &self.memberships {
            let is_named = trusted().any(|pattern| pattern.matches(issuer.as_str()));
            let stated = Affiliation {
                issuer,
                is_named,
                authorities: &authorities,
                group,
                kind: &self.kind,
            };
            shown.push(CredentialFacts { affiliation: Some(stated), claims, is_bound: false });
        }
        if !self.asserted.is_empty() {
            shown.push(CredentialFacts {
                affiliation: None,
                claims: &self.asserted,
                is_bound: false,
            });
        }
        let priced = offer.estimate(&shown, None).ok();
        let counted = priced.as_ref().map_or(&[][..], |priced| &priced.rules);
        let findings =
            (0..shown.len()).flat_map(|at| explain(offer, &shown[at], at, counted)).collect();
        Ok(Estimate { price: priced.map(|priced| priced.price), findings })
    }
}

/// `counted` has each rule that counted, with the position of the membership that met it.
fn explain(
    offer: &Offer,
    facts: &CredentialFacts<'_>,
    at: usize,
    counted: &[(usize, usize)],
) -> Vec<RuleFinding> {
    let member = facts
        .affiliation
        .map_or("her own word".into(), |stated| format!("{}@{}", stated.group, stated.issuer));
    let rules = offer.rules_for(facts);
    if rules.is_empty() {
        let why = match facts.affiliation {
            None => "no rule has self_asserted",
            Some(stated) if stated.is_named => "no rule takes this issuer's word",
            Some(_) => "no [[trust]] may name this issuer, and no rule has a CA above it",
        };
        return vec![RuleFinding {
            member,
            rule: None,
            requires: None,
            off: None,
            why_not: Some(why.into()),
        }];
    }
    let finding = |position: usize| {
        let rule = &offer.members()[position];
        let why_not = (!counted.contains(&(position, at))).then(|| {
            offer.obstacle(rule, facts).unwrap_or("it is met, but would not lower the price".into())
        });
        RuleFinding {
            member: member.clone(),
            rule: Some(position + 1),
            requires: Some(rule.requirement()),
            off: why_not.is_none().then(|| rule.reduction(offer.list_price)),
            why_not,
        }
    };
    rules.into_iter().map(finding).collect()
}
