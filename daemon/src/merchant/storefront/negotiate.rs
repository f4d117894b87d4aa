//! `Negotiate` (RFC 4559): goods that cost the holder of a ticket nothing.

use std::future::pending;
use std::sync::Arc;

use axum::body::Body;
use axum::extract::Request;
use axum::response::{IntoResponse, Response};
use http::header::{UPGRADE, WWW_AUTHENTICATE};
use obol_protocol::money::Money;
use obol_protocol::pkda::Negotiated;
use obol_protocol::refusal::{Code, Refusal};

use super::caching::make_private;
use super::demand::{PaymentDemands, Problem};
use super::serving::hand_out;
use super::visit::Visit;
use crate::gate::{Gate, negotiate_proof};
use crate::merchant::credentials::Credentials;
use crate::merchant::inventory::Inventory;
use crate::merchant::upstream::{describe_memberships, identity_headers};

/// Serves what a Kerberos ticket makes free.
pub(super) struct TicketAccess {
    gate: Arc<Gate>,
    credentials: Arc<Credentials>,
    inventory: Arc<Inventory>,
    demands: Arc<PaymentDemands>,
    embeds_credentials: bool,
}

impl TicketAccess {
    pub(super) fn new(
        gate: Arc<Gate>,
        credentials: Arc<Credentials>,
        inventory: Arc<Inventory>,
        demands: Arc<PaymentDemands>,
        embeds_credentials: bool,
    ) -> Self {
        Self { gate, credentials, inventory, demands, embeds_credentials }
    }

    /// Whether some ticket would make it free. A browser would answer a 401 with a password box.
    pub(super) fn invites_ticket(&self, visit: &Visit<'_>) -> bool {
        let offer = visit.offer;
        let is_paying = visit.head.headers.contains_key("accept-payment");
        let may_be_free = match self.embeds_credentials {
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
        let priced = self.demands.demand(visit, Problem::UNAUTHORIZED, detail).await?;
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
        let shown = self.credentials.in_ticket(&caller, self.gate.clock().now()).await?;
        let priced = match visit.offer.price(&shown, None) {
            Ok(priced) if priced.price.is_zero() => priced,
            _ => {
                return self
                    .demands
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
        let mut response =
            hand_out(&self.inventory, &source, goods, request, &identity, pending()).await?;
        make_private(response.headers_mut());
        Ok((negotiate_proof(&reply), response).into_response())
    }
}
