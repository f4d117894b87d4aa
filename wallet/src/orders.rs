//! The orders that the wallet has signed. Each is on disk before it is sent, and stays for good.

use obol_protocol::Jws;
use obol_protocol::address::ItemUrl;
use obol_protocol::encoding::{to_json_text, to_word};
use obol_protocol::money::{Currency, Money};
use obol_protocol::name::{Account, ServerName};
use obol_protocol::payment::{Decline, OrderId};
use obol_protocol::time::Time;
use serde::{Deserialize, Serialize};

use crate::database::Sql;
use crate::{Error, ItemId, Listing, Page, Spender, Wallet};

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

impl Wallet {
    /// Part of the list of orders, the newest first: all of them, or those of one budget.
    pub async fn orders(
        &self,
        spender: Option<&Spender>,
        page: Page,
    ) -> Result<Vec<OrderRecord>, Error> {
        let select = "SELECT record FROM orders WHERE ?1 IS NULL OR spender = ?1
            ORDER BY number DESC LIMIT ?2 OFFSET ?3";
        self.database
            .read(|sql| sql.records(select, (spender.map(Spender::key), page.limit, page.skip)))
    }

    /// The orders whose outcome is not known, the oldest first.
    pub async fn open_orders(&self) -> Result<Vec<OrderRecord>, Error> {
        let select = "SELECT record FROM orders WHERE state = 'open' ORDER BY number";
        self.database.read(|sql| sql.records(select, ()))
    }

    /// One order.
    pub async fn order(
        &self,
        merchant: &ServerName,
        id: OrderId,
    ) -> Result<Option<OrderRecord>, Error> {
        let select = "SELECT record FROM orders WHERE merchant = ?1 AND id = ?2";
        self.database.read(|sql| sql.record(select, (merchant.as_str(), id.to_string())))
    }

    /// There is never more than one, because the next is not signed until this one is closed.
    pub(crate) async fn open_order_for(
        &self,
        item: &ItemUrl,
    ) -> Result<Option<OrderRecord>, Error> {
        let is_for_item = |order: &OrderRecord| {
            let ItemUrl { merchant, product } = &order.listing.url;
            merchant.name() == item.merchant.name() && *product == item.product
        };
        Ok(self.open_orders().await?.into_iter().find(is_for_item))
    }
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

    /// Returns `false`, and stores nothing, if this merchant has used the id before.
    pub(crate) fn insert(&self, sql: Sql<'_>) -> Result<bool, Error> {
        let insert = "INSERT INTO orders (merchant, id, state, price, spender, time, record)
            VALUES (?1, ?2, 'open', ?3, ?4, ?5, ?6) ON CONFLICT (merchant, id) DO NOTHING";
        let (merchant, id, spender) = (
            self.merchant().as_str(),
            self.id.to_string(),
            self.spender.as_ref().map(Spender::key),
        );
        let row =
            (merchant, id, self.price.millionths(), spender, self.time.unix(), to_json_text(self));
        Ok(sql.execute(insert, row)? == 1)
    }

    pub(crate) fn update(&self, sql: Sql<'_>) -> Result<(), Error> {
        let update = "UPDATE orders SET state = ?3, record = ?4 WHERE merchant = ?1 AND id = ?2";
        let (merchant, id) = (self.merchant().as_str(), self.id.to_string());
        sql.execute(update, (merchant, id, to_word(&self.state), to_json_text(self))).map(drop)
    }
}
