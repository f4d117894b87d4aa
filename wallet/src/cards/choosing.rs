//! From a candidate that the owner has chosen to a request that shows it.

use obol_protocol::address::ServerUrl;
use obol_protocol::card::{Candidate, Card, KnownCard, Verdict};
use obol_protocol::credential::Claims;
use obol_protocol::encoding::Invalid;
use obol_protocol::name::Group;

use super::matching::Policy;
use crate::{Error, Presentation, Request, Wallet};

/// A candidate, and her answers to what it leaves open.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Choice {
    /// The candidate's id, or a card's.
    pub id: String,
    /// The values that a personal card lacks.
    pub values: Claims,
    /// The issuer, if the merchant takes many.
    pub issuer: Option<ServerUrl>,
    /// The group, likewise.
    pub group: Option<Group>,
    /// Her answer to a local policy that asks.
    pub agrees: bool,
    /// Whether to save the card once the merchant has counted it. That is the default.
    pub keep: bool,
}

impl Choice {
    /// The choice of this candidate, with no answers.
    pub fn of(id: &str) -> Self {
        Self {
            id: id.into(),
            values: Claims::new(),
            issuer: None,
            group: None,
            agrees: false,
            keep: true,
        }
    }
}

impl Wallet {
    /// Makes sure that the card meets its rule, and only then adds it to the request. This is when
    /// its issuer is first contacted.
    pub async fn choose(&self, choice: Choice, request: &mut Request) -> Result<(), Error> {
        let policy = self.latest_policy(&request.item).await?;
        let merchant = request.item.merchant.name();
        let candidate = Candidate::find(self.match_cards(&policy, request).await?, &choice.id);
        let mut candidate = candidate.ok_or_else(|| {
            unfit(Invalid::value(
                &choice.id,
                "a card for this item",
                "obol wallet match lists them",
            ))
        })?;
        if candidate.is_personal() && (choice.issuer.is_some() || choice.group.is_some()) {
            return Err(unfit("a personal card has no issuer and no group"));
        }
        if !candidate.is_personal() && !choice.values.is_empty() {
            return Err(unfit("this card takes no values, since its issuer gives them"));
        }
        let card =
            if candidate.is_personal() {
                permit(&candidate, choice.agrees)?;
                let (label, claims) = candidate
                    .complete_personal(choice.values, &format!("for {merchant}"), &policy.offer)
                    .map_err(unfit)?;
                request.asserted.extend(claims.clone());
                Card::Personal { label, claims }
            } else {
                let membership = candidate
                    .complete(choice.issuer, choice.group, &policy.offer, &self.local_policies()?)
                    .map_err(unfit)?;
                permit(&candidate, choice.agrees)?;
                let chosen = Presentation {
                    membership,
                    kind: candidate.kind.clone(),
                    claims: candidate.discloses.clone(),
                };
                self.try_out(&chosen, &candidate, &policy, request).await?;
                let card = chosen.to_card();
                match request.show.iter_mut().find(|shown| {
                    shown.membership.is(&chosen.membership) && shown.kind == chosen.kind
                }) {
                    Some(shown) => shown.claims.extend(chosen.claims),
                    None => request.show.push(chosen),
                }
                card
            };
        request.keep = (choice.keep && candidate.is_virtual).then_some(card);
        Ok(())
    }

    async fn try_out(
        &self,
        chosen: &Presentation,
        candidate: &Candidate,
        policy: &Policy,
        request: &Request,
    ) -> Result<(), Error> {
        let membership = &chosen.membership;
        let account = &self.account_or_default(request.account.as_ref()).await;
        // The roster may have changed since a credential that fell short.
        let held = if candidate.is_virtual {
            self.fetch_credential(chosen, account).await
        } else {
            self.obtain(chosen, account).await
        };
        let held = match held {
            Err(Error::Call(error)) => {
                return Err(unfit(self.explain_missing(membership, "", &error)));
            }
            held => held?,
        };
        let missing: Vec<_> = chosen
            .claims
            .iter()
            .filter(|claim| !held.claims().contains_key(*claim))
            .map(|claim| format!("\"{claim}\""))
            .collect();
        if !missing.is_empty() {
            return Err(unfit(format_args!(
                "{} cannot give the claim {} for \"{}\"",
                membership.issuer.name(),
                missing.join(" or "),
                membership.group
            )));
        }
        let offer = &policy.offer;
        let known =
            KnownCard { card: chosen.to_card(), credential: Some(self.facts(&held, policy)) };
        let standing = known.facts(held.kind(), held.claims());
        let obstacle = match offer.rules_for(&standing).contains(&candidate.rule) {
            true => offer.obstacle(&offer.members()[candidate.rule], &standing),
            false => Some("its issuer is not under that CA".into()),
        };
        obstacle.map_or(Ok(()), |why| {
            Err(unfit(format_args!(
                "{membership} does not meet the rule \"{}\": {why}",
                candidate.requires
            )))
        })
    }
}

fn permit(candidate: &Candidate, agrees: bool) -> Result<(), Error> {
    match &candidate.verdict {
        Verdict::Blocked(rule) => {
            Err(unfit(format_args!("a local policy blocks this card: {rule}")))
        }
        Verdict::Ask(rule) if !agrees => Err(Error::NeedsConsent { rule: rule.clone() }),
        Verdict::Allowed | Verdict::Ask(_) => Ok(()),
    }
}

fn unfit(why: impl ToString) -> Error {
    Error::Card(why.to_string())
}
