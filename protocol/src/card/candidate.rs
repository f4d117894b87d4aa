//! One way to meet one of a merchant's rules.

use std::collections::BTreeSet;
use std::fmt::Display;

use serde::Serialize;

use super::{Card, KnownCard, Policies, Showing, Verdict, short_digest};
use crate::address::ServerUrl;
use crate::credential::Claims;
use crate::encoding::Invalid;
use crate::money::Money;
use crate::name::{ClaimName, CredentialType, Group};
use crate::offer::{Issuers, MemberRule, Offer};
use crate::purchase_url::Membership;
use crate::text::Text;

const NEW: &str = "-new";

/// A card that meets a rule, or a virtual one that would.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Candidate {
    /// Names what it discloses, so a policy that has changed cannot make it disclose more.
    pub id: String,
    /// Whether it is not yet a card of hers, as it stands.
    #[serde(rename = "virtual")]
    pub is_virtual: bool,
    /// The card that it is or would grow from.
    pub base: Option<Card>,
    /// The credential's type.
    #[serde(rename = "type")]
    pub kind: CredentialType,
    /// Who would be asked for it.
    pub issuer: Option<ServerUrl>,
    /// The group that the credential would be for, if that is known yet.
    pub group: Option<Group>,
    /// The claims that it would disclose.
    pub discloses: BTreeSet<ClaimName>,
    /// Their values, as far as they are known.
    pub values: Claims,
    /// Those of them that the base card is not known to give.
    pub missing: BTreeSet<ClaimName>,
    /// What else it lacks.
    pub lacks: Vec<Lack>,
    /// The rule, in words.
    pub requires: String,
    /// The price that it would earn, with what she already shows.
    pub price: Money,
    /// What the local policies say.
    #[serde(flatten)]
    pub verdict: Verdict,
    /// The rule's position in the offer.
    #[serde(skip)]
    pub rule: usize,
}

/// What a candidate lacks besides claims.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Lack {
    /// The card is not known to come in this type.
    Type,
    /// Its issuer is not known to be under the rule's CA.
    Authority,
    /// The rule leaves the issuer open, so she must name it.
    Issuer,
    /// The same for the group.
    Group,
}

/// What a candidate is made from.
pub(super) struct CandidateSource<'a> {
    pub(super) base: Option<&'a KnownCard>,
    pub(super) is_personal: bool,
    pub(super) issuer: Option<&'a ServerUrl>,
    pub(super) group: Option<&'a Group>,
}

impl Candidate {
    /// Takes the rule's type that the policies and the base card suit best.
    pub(super) fn new(
        source: &CandidateSource<'_>,
        at: usize,
        rule: &MemberRule,
        policies: &Policies,
    ) -> Self {
        let CandidateSource { base, is_personal, issuer, group } = *source;
        let card = base.map(|known| &known.card);
        let is_missing = |claim: &&ClaimName| !card.is_some_and(|card| card.gives(claim));
        let missing: BTreeSet<_> = rule.claims.iter().filter(is_missing).cloned().collect();
        let consider = |kind: &CredentialType| {
            let lacks = [
                (
                    Lack::Type,
                    matches!(card, Some(Card::Managed { types, .. }) if !types.contains(kind)),
                ),
                (Lack::Authority, base.is_some_and(|known| lacks_authority(known, rule))),
                (Lack::Issuer, !is_personal && issuer.is_none()),
                (Lack::Group, !is_personal && group.is_none()),
            ];
            let lacks: Vec<_> =
                lacks.into_iter().filter_map(|(lack, holds)| holds.then_some(lack)).collect();
            let is_virtual = base.is_none() || !missing.is_empty() || !lacks.is_empty();
            let showing = Showing {
                issuer: issuer.map(ServerUrl::name),
                kind,
                claims: &rule.claims,
                is_virtual,
                base: card,
            };
            (policies.judge(&showing), is_virtual, lacks, kind.clone())
        };
        let considered = (!is_personal).then(|| {
            rule.types
                .iter()
                .map(consider)
                .min_by_key(|(verdict, _, lacks, _)| (verdict.clone(), lacks.len()))
        });
        let (verdict, is_virtual, lacks, kind) =
            considered.flatten().unwrap_or_else(|| consider(&CredentialType::PERSONAL));

        let known = base.and_then(KnownCard::values).into_iter().flatten();
        let values: Claims = known
            .filter(|(name, _)| rule.claims.contains(*name))
            .map(|(name, value)| (name.clone(), value.clone()))
            .collect();
        let label = card.filter(|_| is_personal).map(Card::id);
        let open = lacks.contains(&Lack::Issuer) || lacks.contains(&Lack::Group);
        let digest = short_digest(&(
            issuer.map(ServerUrl::name),
            group,
            &kind,
            &rule.claims,
            label,
            open.then_some(at),
        ));
        Self {
            id: if base.is_some() { digest } else { digest + NEW },
            is_virtual,
            base: card.cloned(),
            kind,
            issuer: issuer.cloned(),
            group: group.cloned(),
            discloses: rule.claims.clone(),
            values,
            missing,
            lacks,
            requires: rule.requirement(),
            price: Money::ZERO,
            verdict,
            rule: at,
        }
    }

    /// The candidate with this id. One that was new is still found once it has been saved, and a
    /// card's own id finds the best use of it.
    pub fn find(candidates: Vec<Self>, id: &str) -> Option<Self> {
        let id = id.trim().to_ascii_lowercase();
        let likeness = |candidate: &Self| {
            let card = candidate.base.as_ref().map(Card::id);
            [Some(&*candidate.id), Some(&(candidate.id.clone() + NEW)), card.as_deref()]
                .iter()
                .position(|name| *name == Some(&*id))
        };
        candidates
            .into_iter()
            .filter(|candidate| likeness(candidate).is_some())
            .min_by_key(likeness)
    }

    /// Its issuer and group, unless it is her own word or leaves one of them open.
    pub fn membership(&self) -> Option<Membership> {
        Some(Membership { issuer: self.issuer.clone()?, group: self.group.clone()? })
    }

    /// Whether it is her own word.
    pub fn is_personal(&self) -> bool {
        self.kind == CredentialType::PERSONAL
    }

    /// Whether the local policies forbid it.
    pub fn is_blocked(&self) -> bool {
        matches!(self.verdict, Verdict::Blocked(_))
    }

    /// Whose word it is, for a person to read.
    pub fn title(&self) -> String {
        let group = self.group.as_ref().map_or("a group".into(), |group| format!("\"{group}\""));
        match (&self.base, &self.issuer) {
            (Some(Card::Personal { label, .. }), _) => {
                format!("your own word, from the card \"{label}\"")
            }
            _ if self.is_personal() => "your own word".into(),
            (_, Some(issuer)) => format!("{group} from {}", issuer.name()),
            (_, None) => format!("{group} from an issuer that you name"),
        }
    }

    /// How it stands to her cards, for a person to read.
    pub fn sort(&self) -> &'static str {
        match (&self.base, self.is_virtual) {
            (None, _) => "a new card",
            (_, true) => "your card, extended",
            (_, false) => "your card",
        }
    }

    /// The managed card that it would be, with what the rule left open. It contacts nobody, and the
    /// verdict takes the issuer into account.
    pub fn complete(
        &mut self,
        issuer: Option<ServerUrl>,
        group: Option<Group>,
        offer: &Offer,
        policies: &Policies,
    ) -> Result<Membership, Invalid> {
        let rule = &offer.members()[self.rule];
        let unnamed =
            |what| Invalid(format!("name the {what}, since the merchant takes {}", self.requires));
        agree("issuer", self.issuer.as_ref(), issuer.as_ref())?;
        agree("group", self.group.as_ref(), group.as_ref())?;
        let issuer = self.issuer.clone().or(issuer).ok_or_else(|| unnamed("issuer"))?;
        let group = self.group.clone().or(group).ok_or_else(|| unnamed("group"))?;
        let is_listed = matches!(rule.issuers, Issuers::Under { .. })
            || rule.issuers.named().iter().any(|named| named.name() == issuer.name());
        if !is_listed || !offer.has_group(rule, issuer.name(), &group) {
            return Err(Invalid(format!(
                "the merchant takes {}, not \"{group}\" from {}",
                self.requires,
                issuer.name()
            )));
        }
        let kind = &self.kind;
        let claims = &self.discloses;
        let is_virtual = self.is_virtual;
        self.verdict = policies.judge(&Showing {
            issuer: Some(issuer.name()),
            kind,
            claims,
            is_virtual,
            base: self.base.as_ref(),
        });
        Ok(Membership { issuer, group })
    }

    /// The personal card that it would be, with the values that she has given. `label` is for a new one.
    pub fn complete_personal(
        &self,
        mut given: Claims,
        label: &str,
        offer: &Offer,
    ) -> Result<(Text, Claims), Invalid> {
        if let Some(extra) = given.keys().find(|name| !self.missing.contains(*name)) {
            return Err(Invalid(format!("the card needs no value for \"{extra}\"")));
        }
        given.retain(|_, value| !value.as_str().trim().is_empty());
        given.extend(self.values.clone());
        match offer.members()[self.rule].unmet_claim(&given) {
            Some(claim) if given.contains_key(claim) => Err(Invalid(format!(
                "that value of \"{claim}\" does not meet the rule: {}",
                self.requires
            ))),
            Some(claim) => Err(Invalid(format!("the card needs a value for \"{claim}\""))),
            None if let Some(Card::Personal { label, .. }) = &self.base => {
                Ok((label.clone(), given))
            }
            None => Ok((Text::new(label), given)),
        }
    }
}

/// What she names is never passed over for something else.
fn agree<T: Display + PartialEq>(
    what: &str,
    own: Option<&T>,
    named: Option<&T>,
) -> Result<(), Invalid> {
    match own.zip(named) {
        Some((own, named)) if own != named => {
            Err(Invalid(format!("this card's {what} is {own}, not {named}")))
        }
        _ => Ok(()),
    }
}

pub(super) fn lacks_authority(known: &KnownCard, rule: &MemberRule) -> bool {
    matches!(
        (&known.card, &known.credential, &rule.issuers),
        (Card::Managed { .. }, None, Issuers::Under { .. })
    )
}
