//! Finding the candidates. Only the first few pairs of a card and a rule become one.

use std::cmp::Reverse;
use std::collections::BTreeSet;

use super::candidate::CandidateSource;
use super::ranking::{membership, nearest_first};
use super::{Candidate, KnownCard, Policies};
use crate::address::ServerUrl;
use crate::credential::Claims;
use crate::money::Money;
use crate::offer::{Affiliation, Combine, CredentialFacts, Issuers, MemberRule, Offer};

/// Of each sort: from her cards, from the policy alone, and blocked.
const MAX_CANDIDATES: usize = 20;
/// With more issuers or groups than this in a rule, she names her own.
const MAX_SPELT_OUT: usize = 4;

struct Search<'a> {
    offer: &'a Offer,
    policies: &'a Policies,
    shown: &'a [CredentialFacts<'a>],
    /// The rules that need no virtual card, and the most that one of them takes off.
    met: BTreeSet<usize>,
    best: Option<Money>,
    usable: Vec<Candidate>,
    blocked: Vec<Candidate>,
}

impl Offer {
    /// Her cards that meet a rule; then the virtual cards that would do better than those and than
    /// what is `shown` already, the nearest first; and last whatever the local policies block.
    pub fn candidates(
        &self,
        cards: &[KnownCard],
        shown: &[CredentialFacts<'_>],
        policies: &Policies,
    ) -> Vec<Candidate> {
        let mut search = Search {
            offer: self,
            policies,
            shown,
            met: Default::default(),
            best: None,
            usable: Default::default(),
            blocked: Default::default(),
        };
        shown
            .iter()
            .flat_map(|facts| self.rules_met(facts))
            .for_each(|rule| search.count_as_met(rule));
        search.add_from_cards(cards);
        search.add_from_policy(cards);
        search.usable.extend(search.blocked);
        search.usable
    }
}

impl Search<'_> {
    fn add_from_cards(&mut self, cards: &[KnownCard]) {
        let mut pairs = nearest_first(self.offer, cards);
        while let Some((distance, card, rule)) =
            pairs.next().filter(|_| self.usable.len() < MAX_CANDIDATES)
        {
            let known = &cards[card];
            let membership = membership(&cards[card]);
            if (distance == 0 || self.is_worthwhile(rule))
                && !is_known_to_fail(known, &self.offer.members()[rule])
            {
                let (issuer, group) = membership.map(|held| (&held.issuer, &held.group)).unzip();
                self.add(
                    &CandidateSource {
                        base: Some(known),
                        is_personal: membership.is_none(),
                        issuer,
                        group,
                    },
                    rule,
                );
            }
        }
    }

    fn add_from_policy(&mut self, cards: &[KnownCard]) {
        let offer = self.offer;
        let most = self.usable.len() + MAX_CANDIDATES;
        let mut positions: Vec<_> =
            (0..offer.members().len()).filter(|at| self.is_worthwhile(*at)).collect();
        positions.sort_by_key(|at| (offer.members()[*at].claims.len(), Reverse(self.off(*at))));
        for at in positions {
            if self.usable.len() >= most {
                return;
            }
            let rule = &offer.members()[at];
            let issuers = match &rule.issuers {
                Issuers::Named(named) if named.len() <= MAX_SPELT_OUT => {
                    named.iter().map(|url| Some(as_known(url, cards))).collect()
                }
                _ => vec![None],
            };
            for issuer in issuers {
                let groups = Some(offer.groups_for(rule, issuer.map(ServerUrl::name)))
                    .filter(|groups| groups.len() <= MAX_SPELT_OUT);
                for group in groups.unwrap_or(vec![None]) {
                    self.add(
                        &CandidateSource {
                            base: None,
                            is_personal: false,
                            issuer,
                            group: group.as_ref(),
                        },
                        at,
                    );
                }
            }
            if rule.self_asserted {
                self.add(
                    &CandidateSource { base: None, is_personal: true, issuer: None, group: None },
                    at,
                );
            }
        }
    }

    fn add(&mut self, source: &CandidateSource<'_>, rule: usize) {
        let mut candidate =
            Candidate::new(source, rule, &self.offer.members()[rule], self.policies);
        let is_listed =
            self.usable.iter().chain(&self.blocked).any(|other| other.id == candidate.id);
        if is_listed || candidate.is_blocked() && self.blocked.len() >= MAX_CANDIDATES {
            return;
        }
        candidate.price = self.price_with(&candidate, source.base);
        if candidate.is_blocked() {
            return self.blocked.push(candidate);
        }
        if !candidate.is_virtual {
            self.count_as_met(rule);
        }
        self.usable.push(candidate);
    }

    /// A value that is not known yet is taken to meet the candidate's own rule, and no other's condition.
    fn price_with(&self, candidate: &Candidate, base: Option<&KnownCard>) -> Money {
        let value = |name: &_| candidate.values.get(name).cloned().unwrap_or_default();
        let claims: Claims =
            candidate.discloses.iter().map(|name| (name.clone(), value(name))).collect();
        let stated =
            candidate.issuer.as_ref().zip(candidate.group.as_ref()).map(|(issuer, group)| {
                Affiliation {
                    issuer: issuer.name(),
                    is_named: true,
                    authorities: base
                        .and_then(|known| known.credential.as_ref())
                        .map_or(&[], |(_, above)| above),
                    group,
                    kind: &candidate.kind,
                }
            });
        let own = (stated.is_some() || candidate.is_personal()).then_some(CredentialFacts {
            affiliation: stated,
            claims: &claims,
            is_bound: false,
        });
        let all_facts: Vec<_> = self.shown.iter().copied().chain(own).collect();
        let list_price = self.offer.list_price;
        let off = self.off(candidate.rule);
        match (self.offer.estimate(&all_facts, None), self.offer.combine) {
            (Ok(priced), Combine::Sum)
                if priced.rules.iter().all(|(rule, _)| *rule != candidate.rule) =>
            {
                priced.price.saturating_sub(off)
            }
            (priced, _) => {
                priced.map_or(list_price, |priced| priced.price).min(list_price.saturating_sub(off))
            }
        }
    }

    fn count_as_met(&mut self, rule: usize) {
        self.met.insert(rule);
        self.best = self.best.max(Some(self.off(rule)));
    }

    /// Whether meeting the rule would admit her, or lower her price.
    fn is_worthwhile(&self, rule: usize) -> bool {
        let off = self.off(rule);
        let best = self.best.unwrap_or_default();
        self.offer.members_only && self.met.is_empty()
            || match self.offer.combine {
                Combine::Best => off > best,
                Combine::Sum => {
                    !off.is_zero() && best < self.offer.list_price && !self.met.contains(&rule)
                }
            }
    }

    fn off(&self, rule: usize) -> Money {
        self.offer.members()[rule].reduction(self.offer.list_price)
    }
}

fn is_known_to_fail(known: &KnownCard, rule: &MemberRule) -> bool {
    let value = |name| known.values()?.get(name);
    rule.conditions
        .iter()
        .any(|(name, condition)| value(name).is_some_and(|value| !condition.holds_for(value)))
}

/// The wallet knows better than a merchant where her own issuer is reached.
fn as_known<'a>(named: &'a ServerUrl, cards: &'a [KnownCard]) -> &'a ServerUrl {
    let mut issuers = cards.iter().filter_map(membership).map(|held| &held.issuer);
    issuers.find(|issuer| issuer.name() == named.name()).unwrap_or(named)
}
