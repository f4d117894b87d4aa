//! What a merchant asks of its bank after a sale.

use serde::{Deserialize, Serialize};

use super::OrderId;
use crate::address::Product;
use crate::call::Call;
use crate::money::{Currency, Money};
use crate::name::{Account, Name};
use crate::text::Text;
use crate::time::Time;

/// Gives back some or all of what was paid for one of the caller's sales.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct RefundRequest {
    /// The id of the paid order to refund.
    pub order: OrderId,
    /// Its buyer, who need be named only if several paid under this id.
    pub buyer: Option<Name>,
    /// How much, if not all that is left.
    pub amount: Option<Money>,
    /// What identifies this refund. The same one again changes nothing.
    pub reference: String,
}

impl Call for RefundRequest {
    const OPERATION: &'static str = "bank.refund";
    type Reply = Refund;
}

/// A refund that has been made.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Refund {
    /// The buyer who gets the money back.
    pub buyer: Name,
    /// How much this refund gave back.
    pub amount: Money,
    /// What is left of the price.
    pub remaining: Money,
    /// The currency of both.
    pub currency: Currency,
    /// `false` if an earlier call had made it.
    pub is_new: bool,
}

/// Asks for one page of the caller's sales.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SalesRequest {
    /// The account that they were paid into.
    pub account: Account,
    /// The earliest time to include.
    pub from: Option<Time>,
    /// The first time to leave out.
    pub before: Option<Time>,
    /// The `next` of the page before this one.
    pub after: Option<i64>,
}

impl Call for SalesRequest {
    const OPERATION: &'static str = "bank.sales";
    type Reply = SalesPage;
}

/// Some sales, the oldest first.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SalesPage {
    /// The currency of them all.
    pub currency: Currency,
    /// The paid orders on this page.
    pub sales: Vec<SaleLine>,
    /// What to ask for next, unless this is the last page.
    pub next: Option<i64>,
}

/// One paid order. It says nothing of the buyer's account.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SaleLine {
    /// When it was paid.
    pub time: Time,
    /// The id of the paid order.
    pub order: OrderId,
    /// The buyer who signed it.
    pub buyer: Name,
    /// The product that she bought.
    pub product: Product,
    /// The price that she paid.
    pub price: Money,
    /// What the bank has kept.
    pub fee: Money,
    /// What the buyer has been given back.
    pub refunded: Money,
    /// When its dispute window ends.
    pub held_until: Option<Time>,
    /// How a dispute ended: `refunded` or `evidence`.
    pub dispute: Option<Text>,
}

impl SaleLine {
    /// What the merchant is left with.
    pub fn net(&self) -> Money {
        self.price.saturating_sub(self.fee).saturating_sub(self.refunded)
    }
}

/// Asks which of the caller's sales have been refunded in full, so that a site can close them.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct RefundsRequest {
    /// The account that they were paid into.
    pub account: Account,
    /// The `through` of the last answer, or zero.
    pub after: i64,
}

impl Call for RefundsRequest {
    const OPERATION: &'static str = "bank.refunds";
    type Reply = RefundsPage;
}

/// Some sales that were refunded in full, by the merchant, the bank or a dispute.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct RefundsPage {
    /// The sales. One may be listed again.
    pub orders: Vec<RefundedOrder>,
    /// How far into the ledger this page reaches.
    pub through: i64,
    /// Whether there are no more for now.
    pub is_last: bool,
}

/// A sale of which nothing is left.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct RefundedOrder {
    /// The buyer of the refunded order.
    pub buyer: Name,
    /// The id of the refunded order.
    pub order: OrderId,
}
