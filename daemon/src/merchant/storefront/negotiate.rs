//! `Negotiate` (RFC 4559): goods that cost the holder of a ticket nothing.

use axum::response::{IntoResponse, Response};
use http::Method;
use http::header::{CACHE_CONTROL, WWW_AUTHENTICATE};
use obol_protocol::money::Money;
use obol_protocol::pkda::Negotiated;
use obol_protocol::refusal::{Code, Refusal};

use super::demand::Problem;
use super::{Visit, serve_file};
use crate::gate::negotiate_proof;
use crate::merchant::Merchant;
use crate::merchant::stock::Stock;
use crate::merchant::upstream::describe_memberships;

impl Visit<'_> {
    /// A token is not bound to its request, so it never has an effect: no POST, receipt or grant.
    pub(super) fn takes_tickets(&self) -> bool {
        let offer = self.offer;
        let has_effect =
            offer.receipt || offer.grant.is_some() || !offer.upstream_grants.is_empty();
        self.is_confidential && self.head.method != Method::POST && !has_effect && !offer.view_only
    }
}

impl Merchant {
    /// Whether some ticket would make it free. A browser would answer a 401 with a password box.
    pub(super) fn invites_ticket(&self, visit: &Visit<'_>) -> bool {
        let (offer, is_paying) = (visit.offer, visit.head.headers.contains_key("accept-payment"));
        let may_be_free = match self.settings.embed_credentials {
            true => offer.lowest_price().is_zero(),
            false => offer.list_price.is_zero() && !offer.members_only,
        };
        may_be_free && visit.takes_tickets() && !visit.is_from_browser() && !is_paying
    }

    pub(super) async fn challenge_for_ticket(
        &self,
        visit: &Visit<'_>,
        detail: &str,
    ) -> Result<Response, Refusal> {
        let priced = self.demand(visit, Problem::TICKET_REQUIRED, detail).await?;
        Ok(([(WWW_AUTHENTICATE, "Negotiate")], priced).into_response())
    }

    pub(super) async fn negotiate(
        &self,
        visit: Visit<'_>,
        token: &str,
    ) -> Result<Response, Refusal> {
        let Negotiated { caller, reply } = match self.gate.negotiate(token).await {
            Ok(negotiated) => negotiated,
            Err(refusal) if matches!(refusal.code, Code::Busy | Code::Unavailable) => {
                return Ok(Problem::UNKNOWN.respond(refusal.message.as_str()));
            }
            Err(refusal) => {
                return self.challenge_for_ticket(&visit, refusal.message.as_str()).await;
            }
        };
        let mut shown = self.credentials.embedded(&caller, self.gate.clock().now());
        // Only the bank can check a membership that is limited to an account.
        shown.retain(|credential| credential.account_binding().is_none());
        let priced = match visit.offer.price(&shown, None) {
            Ok(priced) if priced.price.is_zero() => priced,
            _ => {
                return self
                    .demand(&visit, Problem::PAYMENT_REQUIRED, "this ticket does not make it free")
                    .await;
            }
        };
        let product = visit.item.product.clone();
        let response = match (visit.into_request(), &self.stock) {
            ((Some(goods), request), _) => serve_file(&goods, request).await,
            ((None, request), Stock::Upstream(upstream)) => {
                let buyer = [
                    ("obol-buyer", caller.name().to_string()),
                    ("obol-memberships", describe_memberships(&shown, &priced.counted)?),
                    ("obol-price", Money::ZERO.to_string()),
                ];
                upstream.relay(&self.url, &product, request, &buyer).await?
            }
            ((None, _), Stock::Folder(_)) => unreachable!("a folder's goods were opened"),
        };
        Ok((negotiate_proof(&reply), [(CACHE_CONTROL, "private")], response).into_response())
    }
}
