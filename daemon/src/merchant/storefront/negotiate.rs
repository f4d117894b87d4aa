//! `Negotiate` (RFC 4559): goods that cost the holder of a ticket nothing.

use std::future::pending;

use axum::body::Body;
use axum::extract::Request;
use axum::response::{IntoResponse, Response};
use http::header::{UPGRADE, WWW_AUTHENTICATE};
use obol_protocol::money::Money;
use obol_protocol::pkda::Negotiated;
use obol_protocol::refusal::{Code, Refusal};

use super::caching::make_private;
use super::demand::Problem;
use super::{Visit, sells};
use crate::gate::negotiate_proof;
use crate::merchant::Merchant;
use crate::merchant::upstream::{describe_memberships, identity_headers};

impl Visit<'_> {
    /// A token is not bound to its request, so it never has an effect: no POST, receipt or grant.
    pub(super) fn takes_tickets(&self) -> bool {
        self.is_confidential
            && self.is_reading()
            && sells(self.offer, &self.head.method)
            && self.offer.takes_passes()
    }
}

impl Merchant {
    /// Whether some ticket would make it free. A browser would answer a 401 with a password box.
    pub(super) fn invites_ticket(&self, visit: &Visit<'_>) -> bool {
        let offer = visit.offer;
        let is_paying = visit.head.headers.contains_key("accept-payment");
        let may_be_free = match self.plan.settings.embed_credentials {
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
        let priced = self.demand(visit, Problem::UNAUTHORIZED, detail).await?;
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
        let now = self.gate.clock().now();
        let mut shown = Vec::new();
        for credential in self.credentials.embedded(&caller, now) {
            // Only the bank can check a membership that is limited to an account.
            if credential.account_binding().is_none()
                && !self.is_taken_back(caller.name(), &credential, now).await?
            {
                shown.push(credential);
            }
        }
        let priced = match visit.offer.price(&shown, None) {
            Ok(priced) if priced.price.is_zero() => priced,
            _ => {
                return self
                    .demand(&visit, Problem::PAYMENT_REQUIRED, "this ticket does not make it free")
                    .await;
            }
        };
        let memberships = match visit.goods {
            Some(_) => String::new(),
            None => describe_memberships(&shown, &priced.counted)?,
        };
        let identity = identity_headers(caller.name(), &memberships, Money::ZERO)?;
        let Visit { source, goods, mut head, .. } = visit;
        // Nothing would end a WebSocket when the ticket does.
        head.headers.remove(UPGRADE);
        let request = Request::from_parts(head, Body::empty());
        let mut response = self.hand_out(&source, goods, request, &identity, pending()).await?;
        make_private(response.headers_mut());
        Ok((negotiate_proof(&reply), response).into_response())
    }
}
