//! An order that the wallet has signed.

use obol_protocol::Jws;
use obol_protocol::money::{Currency, Money};
use obol_protocol::name::{Account, ServerName};
use obol_protocol::payment::{Decline, OrderId};
use obol_protocol::time::Time;
use serde::{Deserialize, Serialize};

use super::{ItemId, Listing, Spender};
use crate::RequestKey;

/// An order and what became of it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct OrderRecord {
    /// Its id.
    pub id: OrderId,
    /// What it is for.
    pub listing: Listing,
    /// For how much.
    pub price: Money,
    /// In what.
    pub currency: Currency,
    /// From which account.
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
    pub(crate) file: ItemId,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) key: Option<RequestKey>,
    /// Whether its request would have taken a copy that she had, as `--again` would not.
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
