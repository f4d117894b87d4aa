//! What a merchant honours, matched here so that neither it nor an issuer learns what she holds.

use std::collections::{BTreeMap, BTreeSet};

use obol_protocol::credential::{Claims, HeldCredential};
use obol_protocol::crypto::Digest;
use obol_protocol::encoding::Invalid;
use obol_protocol::money::Money;
use obol_protocol::offer::{HonoursRequest, Offer, Standing};
use obol_protocol::purchase_url::Membership;
use obol_transport::Failure;

use crate::{Error, Presentation, Request, Wallet};

/// Room for some 50,000 rules.
const MAX_PAGES: usize = 64;
/// Each CA costs a path validation for each credential.
const MAX_AUTHORITIES: usize = 256;

/// A membership that would admit her, or lower her price, if she showed it.
#[derive(Clone, Debug)]
pub struct Prospect {
    /// The membership, with only the claims that the price needs.
    pub presentation: Presentation,
    /// The price, with what she already shows.
    pub price: Money,
}

/// A membership, and what the last credential for it said.
struct Known {
    membership: Membership,
    claims: Claims,
    authorities: Vec<Digest>,
}

impl Wallet {
    /// Which of her known memberships would do better than what the request shows, the best first.
    ///
    /// The merchant is asked the same whatever she holds, and no issuer is asked anything. So a rule
    /// with claims or a CA is matched only if the wallet has had a credential for the membership.
    pub async fn prospects(&self, request: &Request) -> Result<Vec<Prospect>, Error> {
        let offer = self.honoured(request).await?;
        let known = self.known_memberships(request, &offer).await?;
        let shown: Vec<(&Known, Claims)> = known
            .iter()
            .filter_map(|known| {
                let shown =
                    request.show.iter().find(|shown| shown.membership.is(&known.membership))?;
                let mut claims = known.claims.clone();
                claims.retain(|name, _| shown.claims.contains(name));
                Some((known, claims))
            })
            .collect();
        let mut standings: Vec<_> =
            shown.iter().map(|(known, claims)| known.standing(claims)).collect();
        let present = offer.estimate(&standings, None).ok().map(|priced| priced.price);
        let mut prospects = Vec::new();
        for candidate in &known {
            standings.push(candidate.standing(&candidate.claims));
            if let Ok(priced) = offer.estimate(&standings, None)
                && present.is_none_or(|present| priced.price < present)
            {
                let own = priced.rules.iter().filter(|(_, credential)| *credential == shown.len());
                let mut claims: BTreeSet<_> =
                    own.flat_map(|(rule, _)| offer.members()[*rule].claims.clone()).collect();
                let already =
                    shown.iter().filter(|(known, _)| known.membership.is(&candidate.membership));
                claims.extend(already.flat_map(|(_, claims)| claims.keys().cloned()));
                let presentation =
                    Presentation { membership: candidate.membership.clone(), claims };
                prospects.push(Prospect { presentation, price: priced.price });
            }
            standings.pop();
        }
        prospects.sort_by_key(|prospect| prospect.price);
        Ok(prospects)
    }

    async fn honoured(&self, request: &Request) -> Result<Offer, Error> {
        let (client, merchant, mut pages) = (self.client()?, &request.item.merchant, Vec::new());
        for page in 0..MAX_PAGES {
            let product = request.item.product.clone();
            pages.push(client.call(merchant, &HonoursRequest { product, page }).await?);
            if !pages[page].more {
                return Ok(Offer::from_published(pages)?);
            }
        }
        let excess = Invalid(format!("its rules fill more than {MAX_PAGES} pages"));
        Err(Failure::from(excess).at(merchant).into())
    }

    async fn known_memberships(
        &self,
        request: &Request,
        offer: &Offer,
    ) -> Result<Vec<Known>, Error> {
        let listed = offer.members().iter().flat_map(|rule| rule.issuers.authorities());
        let authorities: BTreeMap<_, _> =
            listed.filter_map(|ca| Some((ca.key_id().ok()?, ca))).collect();
        let account = request.account.as_ref().unwrap_or(self.default_account());
        let associated = self.associations().await?.into_iter().map(|other| other.presentation);
        let (mut known, now) = (Vec::<Known>::new(), self.clock.now());
        for Presentation { membership, .. } in request.show.clone().into_iter().chain(associated) {
            if known.iter().any(|known| known.membership.is(&membership)) {
                continue;
            }
            let held = self.held_credential(&membership, account).await?;
            let above = authorities
                .iter()
                .take(MAX_AUTHORITIES)
                .filter(|(_, ca)| held.as_ref().is_some_and(|held| held.is_under(ca, now)));
            known.push(Known {
                authorities: above.map(|(key, _)| *key).collect(),
                claims: held.as_ref().map(HeldCredential::claims).cloned().unwrap_or_default(),
                membership,
            });
        }
        Ok(known)
    }
}

impl Known {
    fn standing<'a>(&'a self, claims: &'a Claims) -> Standing<'a> {
        let (Membership { issuer, group }, authorities) = (&self.membership, &self.authorities);
        Standing {
            issuer: issuer.name(),
            is_named: true,
            authorities,
            group,
            claims,
            is_bound: false,
        }
    }
}
