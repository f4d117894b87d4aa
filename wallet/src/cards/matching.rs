//! Matching a merchant's policy here, so that neither it nor an issuer learns what she holds.

use std::collections::{BTreeMap, VecDeque};
use std::sync::{Arc, Mutex, PoisonError};

use obol_protocol::address::ItemUrl;
use obol_protocol::card::{Candidate, Card, KnownCard};
use obol_protocol::credential::{Claims, HeldCredential};
use obol_protocol::crypto::KeyId;
use obol_protocol::encoding::Invalid;
use obol_protocol::offer::{CredentialFacts, Offer, PolicyRequest};
use obol_protocol::trust::Certificate;
use obol_transport::Failure;

use crate::{Error, Presentation, Request, Wallet};

/// Room for some 30,000 rules.
const MAX_PAGES: usize = 64;
/// Each CA costs a path validation for each credential.
const MAX_AUTHORITIES: usize = 256;
const REMEMBERED: usize = 16;

/// The latest policies. Choosing uses these, since asking again would tell the merchant that she
/// is trying a card.
#[derive(Default)]
pub(crate) struct PoliciesRead(Mutex<VecDeque<(ItemUrl, Arc<Policy>)>>);

pub(super) struct Policy {
    pub(super) offer: Offer,
    authorities: BTreeMap<KeyId, Certificate>,
}

impl Wallet {
    /// The cards, real and virtual, that would meet the merchant's policy for the item.
    ///
    /// The merchant is told her name and asked the same whatever she holds. No issuer is contacted.
    pub async fn candidates(&self, request: &Request) -> Result<Vec<Candidate>, Error> {
        self.match_cards(&*self.fetch_policy(&request.item).await?, request).await
    }

    pub(super) async fn latest_policy(&self, item: &ItemUrl) -> Result<Arc<Policy>, Error> {
        let read = self
            .policies_read
            .0
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .iter()
            .find(|(other, _)| other == item)
            .cloned();
        match read {
            Some((_, policy)) => Ok(policy),
            None => self.fetch_policy(item).await,
        }
    }

    pub(super) async fn match_cards(
        &self,
        policy: &Policy,
        request: &Request,
    ) -> Result<Vec<Candidate>, Error> {
        let known = |card| self.known(card, policy, request);
        let cards = self.cards().await?.into_iter().map(known).collect::<Result<Vec<_>, _>>()?;
        let mut shown = Vec::new();
        for presentation @ Presentation { membership, kind, claims } in &request.show {
            if self.forbids(Some(membership), kind, claims)?.is_none() {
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
        Ok(policy.offer.candidates(&cards, &shown, &self.local_policies()?))
    }

    fn known(&self, card: Card, policy: &Policy, request: &Request) -> Result<KnownCard, Error> {
        let account = request.account.as_ref().unwrap_or(self.default_account());
        let mut held = None;
        if let Card::Managed { membership, types, .. } = &card {
            for kind in types {
                held = held.or(self
                    .held_credential(membership, kind, account)?
                    .filter(|held| self.clock.now() < held.expires()));
            }
        }
        Ok(KnownCard { card, credential: held.map(|held| self.facts(&held, policy)) })
    }

    /// What a credential says, and which of the policy's CAs are above its issuer.
    pub(super) fn facts(&self, held: &HeldCredential, policy: &Policy) -> (Claims, Vec<KeyId>) {
        let above = policy.authorities.iter().filter(|(_, ca)| held.is_under(ca, self.clock.now()));
        (held.claims().clone(), above.map(|(key, _)| *key).collect())
    }

    async fn fetch_policy(&self, item: &ItemUrl) -> Result<Arc<Policy>, Error> {
        let client = self.client()?;
        let merchant = &item.merchant;
        let mut pages = Vec::new();
        let refuse = |why: String| {
            Failure::from(Invalid(format!("its policy was refused: {why}"))).at(merchant)
        };
        client.session(merchant).await?;
        self.log_disclosure(merchant.name(), &[]).await?;
        for page in 0.. {
            if page == MAX_PAGES {
                return Err(refuse(format!("it fills more than {MAX_PAGES} pages")).into());
            }
            let answer =
                client.call(merchant, &PolicyRequest { product: item.product.clone(), page }).await;
            pages.push(answer.map_err(|error| match &error.failure {
                Failure::BadReply(cause) => refuse(cause.to_string()),
                _ => error,
            })?);
            if !pages[page].more {
                break;
            }
        }
        let offer = Offer::from_published(pages).map_err(|cause| refuse(cause.0))?;
        let listed = offer.members().iter().flat_map(|rule| rule.issuers.authorities());
        let authorities: BTreeMap<_, _> =
            listed.filter_map(|ca| Some((ca.key_id().ok()?, ca.clone()))).collect();
        if authorities.len() > MAX_AUTHORITIES {
            return Err(refuse(format!("it lists more than {MAX_AUTHORITIES} CAs")).into());
        }
        let policy = Arc::new(Policy { offer, authorities });
        let mut read = self.policies_read.0.lock().unwrap_or_else(PoisonError::into_inner);
        read.push_front((item.clone(), policy.clone()));
        read.truncate(REMEMBERED);
        Ok(policy)
    }
}
