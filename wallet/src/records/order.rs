//! An order that the wallet has signed.

use obol_protocol::Jws;
use obol_protocol::money::{Currency, Money};
use obol_protocol::name::{Account, ServerName};
use obol_protocol::offer::Charge;
use obol_protocol::payment::{Decline, OrderId};
use obol_protocol::time::Time;
use serde::{Deserialize, Serialize};

use super::item::{ItemId, Listing};
use super::request_key::RequestKey;
use super::spender::Spender;

/// An order and what became of it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct OrderRecord {
    /// The id that the merchant gave it in the quote.
    pub id: OrderId,
    /// The goods that it buys.
    pub listing: Listing,
    /// The price that she signed for.
    pub price: Money,
    /// The currency of the price.
    pub currency: Currency,
    /// The account that pays.
    pub account: Account,
    /// The budget that paid, if the owner was not asked.
    pub spender: Option<Spender>,
    /// When it was signed.
    pub time: Time,
    /// Where it stands.
    pub state: OrderState,
    /// Why it was declined.
    pub reason: Option<Decline>,
    /// The goods, once it is paid.
    pub item: Option<ItemId>,
    /// The order as it was signed.
    pub signed: Jws,
    /// The bank's receipt, once it is closed.
    pub receipt: Option<Jws>,
    /// The name of the ciphertext that it pays for.
    pub(crate) file: ItemId,
    /// The idempotency key of its request.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) key: Option<RequestKey>,
    /// Whether its request would have taken a copy that she had, as one to buy again would not.
    #[serde(default)]
    pub(crate) is_content_with_a_copy: bool,
}

/// Where an order stands. Only a receipt from the bank moves it on from `Open`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum OrderState {
    /// Its outcome is not known.
    Open,
    /// It was paid, and the goods are in the library.
    Paid,
    /// The bank would not pay it.
    Declined,
    /// It was closed unpaid.
    Cancelled,
}

impl OrderRecord {
    /// The merchant's name.
    pub fn merchant(&self) -> &ServerName {
        self.listing.url.merchant.name()
    }

    /// Whether money moved, so that there is something to dispute.
    pub fn paid_money(&self) -> bool {
        self.state == OrderState::Paid && !self.price.is_zero()
    }

    /// Whether a repeat of its request would find neither a key nor a copy that serves, and so
    /// would pay a second time.
    pub(crate) fn would_be_paid_again(&self) -> bool {
        let is_by_request = self.listing.charge == Charge::Each || self.listing.posted.is_some();
        self.key.is_none() && (is_by_request || !self.is_content_with_a_copy)
    }

    /// The order as the command line and the proxy's API print it.
    pub fn to_json(&self) -> serde_json::Value {
        serde_json::json!({
            "order": self.id,
            "url": self.listing.url,
            "description": self.listing.description,
            "price": self.price,
            "currency": self.currency,
            "account": self.account,
            "time": self.time.to_string(),
            "state": self.state,
            "reason": self.reason,
            "item": self.item,
            "receipt": self.receipt,
        })
    }
}
