//! Matching her cards against a merchant's policy, and showing the one that she chooses.
//!
//! The matching is done here, so that neither the merchant nor an issuer learns what she holds.

use std::sync::Arc;

use obol_protocol::address::ServerUrl;
use obol_protocol::card::{BestPrice, Candidate, Card, KnownCard, Matches, Verdict};
use obol_protocol::credential::Claims;
use obol_protocol::encoding::Invalid;
use obol_protocol::limits::Limits;
use obol_protocol::money::Money;
use obol_protocol::name::Group;
use obol_protocol::offer::CredentialFacts;
use obol_transport::Clock;

use super::merchant_policies::{MerchantPolicies, MerchantPolicy};
use super::saved::Cards;
use crate::accounts::Accounts;
use crate::credentials::Credentials;
use crate::error::{CardError, Error};
use crate::local_policies::LocalPolicies;
use crate::records::Presentation;
use crate::request::Request;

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

/// Finds the cards that would lower a price, and adds the chosen one to a request.
pub struct CardSelector {
    accounts: Arc<Accounts>,
    cards: Arc<Cards>,
    credentials: Arc<Credentials>,
    local_policies: Arc<LocalPolicies>,
    merchant_policies: Arc<MerchantPolicies>,
    clock: Clock,
}

impl CardSelector {
    pub(crate) fn new(
        accounts: &Arc<Accounts>,
        cards: &Arc<Cards>,
        credentials: &Arc<Credentials>,
        local_policies: &Arc<LocalPolicies>,
        merchant_policies: &Arc<MerchantPolicies>,
        clock: &Clock,
    ) -> Arc<Self> {
        Arc::new(Self {
            accounts: accounts.clone(),
            cards: cards.clone(),
            credentials: credentials.clone(),
            local_policies: local_policies.clone(),
            merchant_policies: merchant_policies.clone(),
            clock: clock.clone(),
        })
    }

    /// The cards, real and virtual, that would meet the merchant's policy for the item.
    ///
    /// The merchant is told her name and asked the same whatever she holds. No issuer is contacted.
    pub async fn candidates(&self, request: &Request) -> Result<Vec<Candidate>, Error> {
        self.match_cards(&*self.merchant_policies.fetch(&request.item).await?, request).await
    }

    /// The candidates that would beat the `quoted` price, and the best that her own cards can do.
    /// It asks as [`candidates`](Self::candidates) does.
    ///
    /// `failed` has the ids of candidates, or of whole cards, that have just proved of no use.
    pub async fn matches(
        &self,
        request: &Request,
        quoted: Option<Money>,
        failed: &[String],
    ) -> Result<Matches, Error> {
        let policy = self.merchant_policies.fetch(&request.item).await?;
        let mut request = request.clone();
        request.show.retain(|shown| !failed.contains(&Card::id_for(&shown.membership)));
        let mut others = self.match_cards(&policy, &request).await?;
        let best = self.best_price(&policy, request, quoted, failed).await?;
        let chosen = best.as_ref().map_or(&[][..], |best| &best.cards);
        others.retain(|other| other.beats(quoted) && chosen.iter().all(|card| card.id != other.id));
        Ok(Matches { best, others })
    }

    /// Adds the cheapest card to the request, for as long as one lowers the price.
    async fn best_price(
        &self,
        policy: &MerchantPolicy,
        mut request: Request,
        quoted: Option<Money>,
        failed: &[String],
    ) -> Result<Option<BestPrice>, Error> {
        let mut cards = Vec::new();
        let mut price = quoted;
        // One place is left for her own word.
        while request.show.len() + 1 < Limits::default().max_credentials {
            let mut usable = Vec::new();
            for candidate in self.match_cards(policy, &request).await? {
                if candidate.is_ready()
                    && candidate.beats(price)
                    && !candidate.is_among(failed)
                    && !is_shown(&candidate, &request)
                    && !self.is_known_to_lack_a_claim(&candidate, policy, &request)?
                {
                    usable.push(candidate);
                }
            }
            let Some(next) = usable.into_iter().min_by_key(Candidate::preference) else { break };
            match presentation(&next) {
                Some(chosen) => add_to(&mut request, chosen),
                None => request.asserted.extend(next.values.clone()),
            }
            price = Some(next.price);
            cards.push(next);
        }
        Ok(price.filter(|_| !cards.is_empty()).map(|price| BestPrice { cards, price }))
    }

    fn is_known_to_lack_a_claim(
        &self,
        candidate: &Candidate,
        policy: &MerchantPolicy,
        request: &Request,
    ) -> Result<bool, Error> {
        let Some(card) = candidate.base.clone() else { return Ok(false) };
        let credential = self.known(card, policy, request)?.credential;
        Ok(credential.is_some_and(|(given, _)| {
            candidate.missing.iter().any(|claim| !given.contains_key(claim))
        }))
    }

    /// Makes sure that the card meets its rule, and only then adds it to the request. This is when
    /// its issuer is first contacted.
    pub async fn choose(&self, choice: Choice, request: &mut Request) -> Result<(), Error> {
        let policy = self.merchant_policies.latest(&request.item).await?;
        let candidates = self.match_cards(&policy, request).await?;
        let Some(mut candidate) = Candidate::find(candidates, &choice.id) else {
            let advice = "obol wallet match lists them";
            return Err(bad_choice(Invalid::value(&choice.id, "a card for this item", advice)));
        };
        let is_kept = choice.keep;
        let card = if candidate.is_personal() {
            choose_personal(choice, &mut candidate, &policy, request)?
        } else {
            self.choose_managed(choice, &mut candidate, &policy, request).await?
        };
        request.keep = (is_kept && candidate.is_virtual).then_some(card);
        Ok(())
    }

    async fn choose_managed(
        &self,
        choice: Choice,
        candidate: &mut Candidate,
        policy: &MerchantPolicy,
        request: &mut Request,
    ) -> Result<Card, Error> {
        if !choice.values.is_empty() {
            return Err(bad_choice("this card takes no values, since its issuer gives them"));
        }
        let membership = candidate
            .complete(choice.issuer, choice.group, &policy.offer, &self.local_policies.read()?)
            .map_err(bad_choice)?;
        // Only now is the issuer known, on which a local policy may turn.
        permit(candidate, choice.agrees)?;
        let chosen = Presentation {
            membership,
            kind: candidate.kind.clone(),
            claims: candidate.discloses.clone(),
        };
        self.try_out(&chosen, candidate, policy, request).await?;
        let card = chosen.to_card();
        add_to(request, chosen);
        Ok(card)
    }

    /// Gets the credential, and checks it against the rule as the merchant will.
    async fn try_out(
        &self,
        chosen: &Presentation,
        candidate: &Candidate,
        policy: &MerchantPolicy,
        request: &Request,
    ) -> Result<(), Error> {
        let membership = &chosen.membership;
        let account = &self.accounts.named_or_default(request.account.as_ref()).await;
        // The roster may have changed since a credential that fell short.
        let held = if candidate.is_virtual {
            self.credentials.fetch(chosen, account).await
        } else {
            self.credentials.obtain(chosen, account).await
        };
        let held = match held {
            Err(Error::Call(error)) => {
                return Err(
                    CardError::NotIssued(self.credentials.not_issued(membership, error)).into()
                );
            }
            held => held?,
        };
        let missing: Vec<_> = chosen
            .claims
            .iter()
            .filter(|claim| !held.claims().contains_key(*claim))
            .cloned()
            .collect();
        if !missing.is_empty() {
            let membership = membership.clone();
            return Err(CardError::ClaimsMissing { membership, claims: missing }.into());
        }
        let offer = &policy.offer;
        let known = KnownCard {
            card: chosen.to_card(),
            credential: Some(policy.examine(&held, self.clock.now())),
        };
        let standing = known.facts(held.kind(), held.claims());
        let obstacle = match offer.rules_for(&standing).contains(&candidate.rule) {
            true => offer.obstacle(&offer.members()[candidate.rule], &standing),
            false => Some("its issuer is not under that CA".into()),
        };
        let Some(obstacle) = obstacle else { return Ok(()) };
        let rule = candidate.requires.to_string();
        Err(CardError::RuleNotMet { membership: membership.clone(), rule, obstacle }.into())
    }

    async fn match_cards(
        &self,
        policy: &MerchantPolicy,
        request: &Request,
    ) -> Result<Vec<Candidate>, Error> {
        let known = |card| self.known(card, policy, request);
        let cards =
            self.cards.list().await?.into_iter().map(known).collect::<Result<Vec<_>, _>>()?;
        // What the request shows already counts toward a rule too.
        let mut shown = Vec::new();
        for presentation @ Presentation { membership, kind, claims } in &request.show {
            if self.local_policies.forbids(Some(membership), kind, claims)?.is_none() {
                let known = known(presentation.to_card())?;
                let value = |name| {
                    known.credential.as_ref().and_then(|(values, _)| values.get(name)).cloned()
                };
                let claims: Claims = claims
                    .iter()
                    .map(|name| (name.clone(), value(name).unwrap_or_default()))
                    .collect();
                shown.push((known, kind, claims));
            }
        }
        let own = CredentialFacts { affiliation: None, claims: &request.asserted, is_bound: false };
        let shown: Vec<_> = shown
            .iter()
            .map(|(known, kind, claims)| known.facts(kind, claims))
            .chain([own])
            .collect();
        Ok(policy.offer.candidates(&cards, &shown, &self.local_policies.read()?))
    }

    /// A card, with what the credential that the wallet holds for it says.
    fn known(
        &self,
        card: Card,
        policy: &MerchantPolicy,
        request: &Request,
    ) -> Result<KnownCard, Error> {
        let account = request.account.as_ref().unwrap_or(self.accounts.default_account());
        let mut held = None;
        if let Card::Managed { membership, types, .. } = &card {
            for kind in types {
                held = held.or(self
                    .credentials
                    .held(membership, kind, account)?
                    .filter(|held| self.clock.now() < held.expires()));
            }
        }
        Ok(KnownCard { card, credential: held.map(|held| policy.examine(&held, self.clock.now())) })
    }
}

/// What a managed candidate would show, if it leaves nothing open.
fn presentation(candidate: &Candidate) -> Option<Presentation> {
    let membership = candidate.membership()?;
    Some(Presentation {
        membership,
        kind: candidate.kind.clone(),
        claims: candidate.discloses.clone(),
    })
}

/// One credential carries all the claims that are chosen of it.
fn add_to(request: &mut Request, chosen: Presentation) {
    match request.show.iter_mut().find(|shown| is_same_credential(shown, &chosen)) {
        Some(shown) => shown.claims.extend(chosen.claims),
        None => request.show.push(chosen),
    }
}

/// Whether the request already shows all that the candidate would.
fn is_shown(candidate: &Candidate, request: &Request) -> bool {
    match presentation(candidate) {
        Some(chosen) => request.show.iter().any(|shown| {
            is_same_credential(shown, &chosen) && shown.claims.is_superset(&chosen.claims)
        }),
        None => candidate.discloses.iter().all(|claim| request.asserted.contains_key(claim)),
    }
}

fn is_same_credential(one: &Presentation, other: &Presentation) -> bool {
    one.membership.is(&other.membership) && one.kind == other.kind
}

fn choose_personal(
    choice: Choice,
    candidate: &mut Candidate,
    policy: &MerchantPolicy,
    request: &mut Request,
) -> Result<Card, Error> {
    if choice.issuer.is_some() || choice.group.is_some() {
        return Err(bad_choice("a personal card has no issuer and no group"));
    }
    permit(candidate, choice.agrees)?;
    let label = format!("for {}", request.item.merchant.name());
    let (label, claims) =
        candidate.complete_personal(choice.values, &label, &policy.offer).map_err(bad_choice)?;
    request.asserted.extend(claims.clone());
    Ok(Card::Personal { label, claims })
}

fn permit(candidate: &Candidate, agrees: bool) -> Result<(), Error> {
    match &candidate.verdict {
        Verdict::Blocked(rule) => Err(CardError::Blocked { rule: rule.clone() }.into()),
        Verdict::Ask(rule) if !agrees => Err(Error::NeedsConsent { rule: rule.clone() }),
        Verdict::Allowed | Verdict::Ask(_) => Ok(()),
    }
}

fn bad_choice(why: impl std::fmt::Display) -> Error {
    CardError::BadChoice(Invalid::new(why)).into()
}
