//! Saying what something costs: as a page for a browser, and as RFC 9457 for a program.

use std::sync::Arc;

use axum::Json;
use axum::response::{IntoResponse, Response};
use http::StatusCode;
use http::header::{CACHE_CONTROL, CONTENT_TYPE, VARY, WWW_AUTHENTICATE};
use obol_protocol::offer::MemberRule;
use obol_protocol::payment::scheme::Challenge;
use obol_protocol::purchase_url::MERCHANT_HEADER;
use obol_protocol::refusal::Refusal;
use serde_json::{Value, json};

use super::paywall::{Paywall, RULES_SHOWN};
use super::visit::{Visit, sells};
use crate::gate::Gate;
use crate::merchant::banking::Banking;

/// A status, a title, and one of the problem types of the `Payment` scheme if any fits.
#[derive(Clone, Copy)]
pub(super) struct Problem(u16, &'static str, Option<&'static str>);

impl Problem {
    pub(super) const PAYMENT_REQUIRED: Self =
        Self(402, "Payment Required", Some("payment-required"));
    pub(super) const MALFORMED: Self =
        Self(402, "Malformed Credential", Some("malformed-credential"));
    pub(super) const NOT_VERIFIED: Self =
        Self(402, "Verification Failed", Some("verification-failed"));
    pub(super) const OTHER_METHOD: Self =
        Self(400, "Method Unsupported", Some("method-unsupported"));
    pub(super) const UNAUTHORIZED: Self = Self(401, "Unauthorized", None);
    // Money has moved, or may have. A 402 would have the client pay again.
    pub(super) const SPENT: Self = Self(409, "Invalid Challenge", Some("invalid-challenge"));
    pub(super) const EXPIRED: Self = Self(409, "Payment Expired", Some("payment-expired"));
    pub(super) const UNKNOWN: Self = Self(503, "Service Unavailable", None);

    /// The problem alone, with no price and no challenge.
    pub(super) fn respond(self, detail: &str) -> Response {
        self.respond_with(detail, json!({}))
    }

    fn respond_with(self, detail: &str, mut body: Value) -> Response {
        let Self(status, title, kind) = self;
        let kind = kind.map_or("about:blank".into(), |kind| {
            format!("https://paymentauth.org/problems/{kind}")
        });
        body["type"] = kind.into();
        body["title"] = title.into();
        body["status"] = status.into();
        body["detail"] = detail.into();
        (
            self.status(),
            [(CONTENT_TYPE, "application/problem+json"), (CACHE_CONTROL, "no-store")],
            Json(body),
        )
            .into_response()
    }

    fn status(self) -> StatusCode {
        StatusCode::from_u16(self.0).expect("each is a status")
    }
}

/// Answers a visit with the price of what it asks for.
pub(super) struct PaymentDemands {
    paywall: Paywall,
    banking: Arc<Banking>,
    /// For the key that a challenge is sealed with.
    gate: Arc<Gate>,
}

impl PaymentDemands {
    pub(super) fn new(paywall: Paywall, banking: Arc<Banking>, gate: Arc<Gate>) -> Self {
        Self { paywall, banking, gate }
    }

    /// The price, with a fresh challenge wherever one can be answered safely.
    pub(super) async fn demand(
        &self,
        visit: &Visit<'_>,
        problem: Problem,
        detail: &str,
    ) -> Result<Response, Refusal> {
        let Visit { offer, item, .. } = visit;
        let currency = self.banking.known_currency();
        let description = offer.describe(&item.product);
        let now = self.gate.clock().now();
        let mut response = if visit.is_navigation() {
            (problem.status(), [(CACHE_CONTROL, "no-store")], self.paywall.render(visit))
                .into_response()
        } else {
            let member_price = |rule: &MemberRule| json!({ "membership": rule.requirement(), "price": offer.list_price.saturating_sub(rule.reduction(offer.list_price)) });
            let members: Vec<_> =
                offer.members().iter().take(RULES_SHOWN).map(member_price).collect();
            let terms = json!({
                "description": description, "price": offer.list_price, "currency": currency,
                "members_only": offer.members_only, "member_prices": members, "link": self.paywall.purchase_link(visit),
            });
            problem.respond_with(detail, terms)
        };
        let mut headers = vec![
            (VARY, "Accept".into()),
            (MERCHANT_HEADER.parse().expect("it is a name"), item.merchant.to_string()),
        ];
        let can_be_answered = visit.is_confidential
            && sells(offer, &visit.head.method)
            && problem.status() == StatusCode::PAYMENT_REQUIRED;
        if let Some(currency) = currency.filter(|_| can_be_answered) {
            let acceptor = self.gate.acceptor(now).await?;
            let bank = self.banking.bank_name();
            let challenge = Challenge::new(
                item,
                description.as_str(),
                offer.list_price,
                &currency,
                bank,
                acceptor.keyring(),
                now,
            );
            headers.push((WWW_AUTHENTICATE, challenge.to_header()));
        }
        for (name, value) in headers {
            response.headers_mut().append(name, value.try_into().expect("it is printable ASCII"));
        }
        Ok(response)
    }
}
