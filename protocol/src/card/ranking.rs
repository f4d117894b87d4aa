//! How far each card is from each rule. There can be a hundred thousand such pairs, so what rules have
//! in common is numbered, and a card is asked about each thing once.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};

use super::candidate::lacks_authority;
use super::{Card, KnownCard};
use crate::credential::Claims;
use crate::name::CredentialType;
use crate::offer::{Affiliation, CredentialFacts, Issuers, MemberRule, Offer};
use crate::purchase_url::Membership;

/// The distance, the card's position and the rule's. Of equal distances, the larger discount is first.
pub(super) fn nearest_first(
    offer: &Offer,
    cards: &[KnownCard],
) -> impl Iterator<Item = (u32, usize, usize)> + use<> {
    let rules = offer.members();
    let mut kinds = BTreeMap::new();
    let mut names = BTreeMap::new();
    let kind_of: Vec<_> = rules
        .iter()
        .map(|rule| number(&mut kinds, (rule.groups.patterns(), &rule.types)))
        .collect();
    let needs: Vec<Vec<_>> = rules
        .iter()
        .map(|rule| rule.claims.iter().map(|name| (number(&mut names, name), name)).collect())
        .collect();
    let offs: Vec<_> = rules.iter().map(|rule| rule.reduction(offer.list_price)).collect();
    let mut sorted = offs.clone();
    sorted.sort_unstable_by_key(|off| Reverse(*off));
    let ranks: Vec<_> =
        offs.iter().map(|off| sorted.partition_point(|larger| larger > off) as u32).collect();
    let under: Vec<_> =
        (0..rules.len()).filter(|at| matches!(rules[*at].issuers, Issuers::Under { .. })).collect();

    let mut fits = vec![None; kinds.len()];
    let mut gives = vec![None; names.len()];
    let mut pairs = Vec::new();
    let any_type = CredentialType::default();
    let no_claims = Claims::new();
    for (position, known) in (0u32..).zip(cards) {
        fits.fill(None);
        gives.fill(None);
        let perhaps = under.iter().copied().filter(|at| lacks_authority(known, &rules[*at]));
        for at in offer.rules_for(&known.facts(&any_type, &no_claims)).into_iter().chain(perhaps) {
            let fit =
                fits[kind_of[at]].get_or_insert_with(|| lacks_type(offer, &known.card, &rules[at]));
            let Some(lacks_type) = *fit else { continue };
            let missing = needs[at]
                .iter()
                .filter(|(claim, name)| {
                    !*gives[*claim].get_or_insert_with(|| known.card.gives(name))
                })
                .count();
            let distance = missing as u32
                + u32::from(lacks_type)
                + u32::from(lacks_authority(known, &rules[at]));
            pairs.push(Reverse((distance, ranks[at], position, at as u32)));
        }
    }
    let mut pairs = BinaryHeap::from(pairs);
    std::iter::from_fn(move || {
        let Reverse((distance, _, card, rule)) = pairs.pop()?;
        Some((distance, card as usize, rule as usize))
    })
}

fn number<T: Ord>(numbers: &mut BTreeMap<T, usize>, thing: T) -> usize {
    let next = numbers.len();
    *numbers.entry(thing).or_insert(next)
}

/// `None` if the card is for another group.
fn lacks_type(offer: &Offer, card: &Card, rule: &MemberRule) -> Option<bool> {
    let Card::Managed { membership, types, .. } = card else { return Some(false) };
    offer
        .has_group(rule, membership.issuer.name(), &membership.group)
        .then(|| !rule.types.iter().any(|kind| types.contains(kind)))
}

pub(super) fn membership(known: &KnownCard) -> Option<&Membership> {
    match &known.card {
        Card::Managed { membership, .. } => Some(membership),
        Card::Personal { .. } => None,
    }
}

impl KnownCard {
    /// The card as rules would see it, in a credential of this type that disclosed these claims.
    pub fn facts<'a>(
        &'a self,
        kind: &'a CredentialType,
        claims: &'a Claims,
    ) -> CredentialFacts<'a> {
        CredentialFacts { affiliation: affiliation(self, kind), claims, is_bound: false }
    }
}

fn affiliation<'a>(known: &'a KnownCard, kind: &'a CredentialType) -> Option<Affiliation<'a>> {
    let authorities = known.credential.as_ref().map_or(&[][..], |(_, above)| above);
    membership(known).map(|held| Affiliation {
        issuer: held.issuer.name(),
        is_named: true,
        authorities,
        group: &held.group,
        kind,
    })
}
