//! From memberships to a price.

use super::{Benefit, Combine, Discount, MemberRule, Offer};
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
}

/// A rule that a credential meets.
struct Match {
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
        let mut matches: Vec<Match> = self
            .members
            .iter()
            .filter_map(|rule| rule.best_match(credentials, self.list_price))
            .collect();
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
        let mut priced = Priced { price: self.list_price, counted: Vec::new() };
        for met in &matches {
            if !priced.price.is_zero() && !met.reduction.is_zero() {
                priced.price = priced.price.saturating_sub(met.reduction);
                priced.counted.push(met.credential);
            }
        }
        if self.members_only && priced.counted.is_empty() {
            priced.counted.extend(matches.first().map(|met| met.credential));
        }
        priced.counted.sort_unstable();
        priced.counted.dedup();
        if let Some(bid) = bid.filter(|bid| self.floor.is_some_and(|floor| floor <= *bid)) {
            priced.price = priced.price.min(bid);
        }
        Ok(priced)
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

impl MemberRule {
    /// What a buyer must show, in words.
    pub fn requirement(&self) -> String {
        let claims: Vec<_> = self.claims.iter().map(|claim| claim.as_str()).collect();
        let with = if claims.is_empty() { "" } else { " with " };
        format!("{} from {}{with}{}", self.groups, self.issuer, claims.join(", "))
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

    fn best_match(&self, credentials: &[VerifiedCredential], list_price: Money) -> Option<Match> {
        let accepted =
            credentials.iter().enumerate().filter(|(_, credential)| self.accepts(credential));
        let bound = accepted.map(|(at, credential)| (credential.account_binding().is_some(), at));
        let (is_bound, credential) = bound.min()?;
        Some(Match { credential, reduction: self.reduction(list_price), is_bound })
    }

    fn accepts(&self, credential: &VerifiedCredential) -> bool {
        *credential.issuer() == self.issuer
            && self.groups.matches(credential.group())
            && self.claims.iter().all(|claim| credential.claims().contains_key(claim))
    }
}
