//! From memberships to a price.

use std::collections::BTreeMap;

use super::{Combine, CredentialFacts, MemberRule, Offer};
use crate::credential::VerifiedCredential;
use crate::money::Money;
use crate::refusal::{Code, Refusal};

/// How many rules a refusal lists.
const RULES_NAMED: usize = 5;

/// A price, and the credentials it rests on.
#[derive(Debug, PartialEq, Eq)]
pub struct Priced {
    /// What the buyer pays.
    pub price: Money,
    /// The positions of the credentials that lowered the price or admitted the buyer.
    pub counted: Vec<usize>,
    /// The position of each rule that counted, and of the credential that met it.
    pub rules: Vec<(usize, usize)>,
}

/// A rule that a credential meets.
struct Match {
    rule: usize,
    credential: usize,
    reduction: Money,
    is_bound: bool,
}

impl Offer {
    /// Prices the offer for a buyer who shows these credentials.
    ///
    /// Each rule counts once. No more credentials count than the price needs, and those limited to
    /// an account come last, since each one that counts ties the order to its account.
    pub fn price(
        &self,
        credentials: &[VerifiedCredential],
        bid: Option<Money>,
    ) -> Result<Priced, Refusal> {
        self.estimate(&credentials.iter().map(CredentialFacts::from).collect::<Vec<_>>(), bid)
    }

    /// What [`Offer::price`] would give if these memberships were proven.
    pub fn estimate(
        &self,
        shown: &[CredentialFacts<'_>],
        bid: Option<Money>,
    ) -> Result<Priced, Refusal> {
        let mut matches = self.matches(shown);
        if self.members_only && matches.is_empty() {
            return Err(self.members_only_refusal());
        }
        match self.combine {
            Combine::Best => {
                matches.sort_by_key(|met| (std::cmp::Reverse(met.reduction), met.is_bound));
                matches.truncate(1);
            }
            Combine::Sum => {
                matches.sort_by_key(|met| (met.is_bound, std::cmp::Reverse(met.reduction)))
            }
        }
        let mut priced = Priced { price: self.list_price, counted: Vec::new(), rules: Vec::new() };
        for met in &matches {
            if !priced.price.is_zero() && !met.reduction.is_zero() {
                priced.price = priced.price.saturating_sub(met.reduction);
                priced.rules.push((met.rule, met.credential));
            }
        }
        if self.members_only && priced.rules.is_empty() {
            priced.rules.extend(matches.first().map(|met| (met.rule, met.credential)));
        }
        priced.counted.extend(priced.rules.iter().map(|(_, credential)| *credential));
        priced.counted.sort_unstable();
        priced.counted.dedup();
        if let Some(bid) = bid.filter(|bid| self.floor.is_some_and(|floor| floor <= *bid)) {
            priced.price = priced.price.min(bid);
        }
        Ok(priced)
    }

    /// The price for someone who met every rule.
    pub fn lowest_price(&self) -> Money {
        let reductions = self.members.iter().map(|rule| rule.reduction(self.list_price));
        match self.combine {
            Combine::Best => self.list_price.saturating_sub(reductions.max().unwrap_or_default()),
            Combine::Sum => reductions.fold(self.list_price, Money::saturating_sub),
        }
    }

    /// Each rule that is met, with the first credential that meets it, an unbound one if any does.
    fn matches(&self, shown: &[CredentialFacts<'_>]) -> Vec<Match> {
        let mut best = BTreeMap::new();
        for (credential, facts) in shown.iter().enumerate() {
            let candidate = (facts.is_bound, credential);
            for rule in self.rules_met(facts) {
                let held = best.entry(rule).or_insert(candidate);
                *held = candidate.min(*held);
            }
        }
        let matched = |(rule, (is_bound, credential)): (usize, _)| {
            let reduction = self.members[rule].reduction(self.list_price);
            Match { rule, credential, reduction, is_bound }
        };
        best.into_iter().map(matched).collect()
    }

    fn members_only_refusal(&self) -> Refusal {
        let named: Vec<_> =
            self.members.iter().take(RULES_NAMED).map(MemberRule::requirement).collect();
        let more = if self.members.len() > RULES_NAMED { "; or others" } else { "" };
        Refusal::new(
            Code::MembersOnly,
            format_args!("this is for members only: show {}{more}", named.join("; or ")),
        )
    }
}
