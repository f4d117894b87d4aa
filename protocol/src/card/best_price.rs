//! The lowest price that the cards she already holds can earn.

use super::{Candidate, Lack};
use crate::money::Money;

/// How her cards stand to one item.
#[derive(Clone, Debug, Default)]
pub struct Matches {
    /// What would beat her quote, if anything that she holds would.
    pub best: Option<BestPrice>,
    /// Every other candidate that would beat her quote, whether or not she holds it.
    pub others: Vec<Candidate>,
}

/// Cards of hers to show together. There are several only where discounts add up.
#[derive(Clone, Debug)]
pub struct BestPrice {
    /// In the order in which to choose them. Each lowers the price further.
    pub cards: Vec<Candidate>,
    /// What the merchant's policy says that they earn.
    pub price: Money,
}

impl Candidate {
    /// Whether she holds this card, and could show it with nothing to fill in. Its issuer may have
    /// yet to confirm a claim, or its CA.
    pub fn is_ready(&self) -> bool {
        self.base.is_some()
            && !self.is_blocked()
            && self.lacks.iter().all(|lack| *lack == Lack::Authority)
            && (!self.is_personal() || self.missing.is_empty())
    }

    /// Whether these ids name it, or the card that it comes from.
    pub fn is_among(&self, ids: &[String]) -> bool {
        ids.contains(&self.id) || self.base.as_ref().is_some_and(|card| ids.contains(&card.id()))
    }

    /// Whether it is cheaper than a quote. With none she is not admitted, and any price is.
    pub fn beats(&self, quoted: Option<Money>) -> bool {
        quoted.is_none_or(|quoted| self.price < quoted)
    }

    /// The cheapest comes first. Of equals, one that is certain, and then the one that tells least.
    pub fn preference(&self) -> impl Ord + use<> {
        (self.price, self.is_virtual, self.discloses.len())
    }
}
