//! The fields that the bank reads of Stripe's objects. It keeps nothing about a card or its holder.

use obol_protocol::payment::SecureUrl;
use serde::Deserialize;

/// One page of a list, the newest first.
#[derive(Deserialize)]
pub(super) struct Page<T> {
    pub(super) data: Vec<Listed<T>>,
    pub(super) has_more: bool,
}

#[derive(Deserialize)]
pub(super) struct Listed<T> {
    pub(super) id: String,
    #[serde(flatten)]
    pub(super) fields: T,
}

/// A Checkout Session that has just been made.
#[derive(Deserialize)]
pub(super) struct NewSession {
    pub(super) id: String,
    pub(super) url: SecureUrl,
}

/// A Checkout Session, with its PaymentIntent expanded.
#[derive(Deserialize)]
pub(super) struct Session {
    pub(super) client_reference_id: Option<String>,
    pub(super) livemode: bool,
    pub(super) amount_total: Option<i64>,
    pub(super) currency: Option<String>,
    pub(super) status: Option<String>,
    pub(super) payment_status: String,
    pub(super) payment_intent: Option<PaymentIntent>,
}

#[derive(Deserialize)]
pub(super) struct PaymentIntent {
    pub(super) id: String,
    pub(super) status: String,
}

/// A Refund or a Dispute.
#[derive(Deserialize)]
pub(super) struct Claim {
    pub(super) amount: i64,
    pub(super) currency: String,
    pub(super) status: Option<String>,
}

#[derive(Deserialize)]
pub(super) struct Event {
    pub(super) livemode: bool,
    data: EventData,
}

#[derive(Deserialize)]
struct EventData {
    object: serde_json::Value,
}

impl Event {
    /// The id of the session or of the payment that it is about.
    pub(super) fn subject(&self) -> Option<&str> {
        let object = &self.data.object;
        let field = if object["object"] == "checkout.session" { "id" } else { "payment_intent" };
        object[field].as_str()
    }
}

#[derive(Deserialize)]
pub(super) struct Balance {
    pub(super) available: Vec<Funds>,
    pub(super) pending: Vec<Funds>,
}

#[derive(Deserialize)]
pub(super) struct Funds {
    pub(super) amount: i64,
    pub(super) currency: String,
}

#[derive(Deserialize)]
pub(super) struct BalanceTransaction {
    #[serde(rename = "type")]
    pub(super) kind: String,
    pub(super) amount: i64,
    pub(super) fee: i64,
    pub(super) currency: String,
}
