//! The orders that the wallet has signed. Each is on disk before it is sent, and stays for good.

use std::sync::Arc;

use obol_protocol::address::ItemUrl;
use obol_protocol::encoding::{Invalid, to_json_text, to_word};
use obol_protocol::money::{Currency, Money};
use obol_protocol::name::ServerName;
use obol_protocol::offer::ItemName;
use obol_protocol::payment::OrderId;
use obol_protocol::time::Time;

use crate::database::{Database, ListRange, Sql};
use crate::error::Error;
use crate::library::InlineCiphertext;
use crate::records::{OrderRecord, RequestKey, Spender};

/// The record of her orders. It owns the table `orders`, and contacts nobody.
pub struct Orders {
    database: Arc<Database>,
}

/// What one paid order cost.
pub struct Expense {
    /// When it was signed.
    pub time: Time,
    /// Who was paid.
    pub merchant: ServerName,
    /// The currency of the amount.
    pub currency: Currency,
    /// Its price.
    pub amount: Money,
}

impl Orders {
    pub(crate) fn new(database: &Arc<Database>) -> Arc<Self> {
        Arc::new(Self { database: database.clone() })
    }

    /// Part of the list of orders, the newest first: all of them, or those of one budget.
    pub async fn list(
        &self,
        spender: Option<&Spender>,
        range: ListRange,
    ) -> Result<Vec<OrderRecord>, Error> {
        let select = "SELECT record FROM orders WHERE ?1 IS NULL OR spender = ?1
            ORDER BY number DESC LIMIT ?2 OFFSET ?3";
        self.database
            .read(|sql| sql.records(select, (spender.map(Spender::key), range.limit, range.skip)))
    }

    /// The orders whose outcome is not known, the oldest first.
    pub async fn list_open(&self) -> Result<Vec<OrderRecord>, Error> {
        let select = "SELECT record FROM orders WHERE state = 'open' ORDER BY number";
        self.database.read(|sql| sql.records(select, ()))
    }

    /// What each paid order since a time cost. Those that a dispute refunded are left out.
    pub async fn spent_since(&self, since: Time) -> Result<Vec<Expense>, Error> {
        // A refund takes the item from its order.
        let select = "SELECT time, merchant, record ->> 'currency', price FROM orders
            WHERE state = 'paid' AND price > 0 AND time >= ?1 AND record ->> 'item' IS NOT NULL";
        let rows = self.database.read(|sql| sql.rows(select, [since.unix()]))?;
        let expense = |(time, merchant, currency, price): (i64, String, String, i64)| {
            Ok(Expense {
                time: Time::from_unix(time),
                merchant: merchant.parse()?,
                currency: currency.parse()?,
                amount: Money::from_millionths(price)
                    .ok_or_else(|| Invalid::new("the price of an order is damaged"))?,
            })
        };
        rows.into_iter().map(expense).collect()
    }

    /// The order to which a merchant gave this id.
    pub async fn find(
        &self,
        merchant: &ServerName,
        id: OrderId,
    ) -> Result<Option<OrderRecord>, Error> {
        let select = "SELECT record FROM orders WHERE merchant = ?1 AND id = ?2";
        self.database.read(|sql| sql.record(select, (merchant.as_str(), id.to_string())))
    }

    /// The paid order with this id. An item's id does as well.
    pub async fn find_paid(&self, id: &str) -> Result<OrderRecord, Error> {
        let id = id.parse::<OrderId>().map_or(id.to_ascii_lowercase(), |id| id.to_string());
        let select = "SELECT record FROM orders WHERE state = 'paid' AND ?1 IN (id, record ->> 'file') LIMIT 2";
        let mut found = self.database.read(|sql| sql.records(select, [&id]))?;
        let why = match (found.pop(), found.is_empty()) {
            (Some(order), true) => return Ok(order),
            (Some(_), false) => "two merchants used it; give the item's id from obol library list",
            (None, _) => "obol wallet orders lists them",
        };
        Err(Invalid::value(&id, "the id of one paid order", why).into())
    }

    /// The latest order under an idempotency key. It is an error if that was for another request.
    pub(crate) fn under_key(&self, key: &RequestKey) -> Result<Option<OrderRecord>, Error> {
        let select =
            "SELECT record FROM orders WHERE request_key = ?1 ORDER BY number DESC LIMIT 1";
        let order: Option<OrderRecord> =
            self.database.read(|sql| sql.record(select, [key.key.to_string()]))?;
        match order.as_ref().and_then(|order| order.key) {
            Some(earlier) if earlier.request != key.request => Err(Error::KeyReused),
            _ => Ok(order),
        }
    }

    /// The orders that paid money for an item, the newest first.
    pub(crate) fn payments_for(
        &self,
        merchant: &ServerName,
        item: &ItemName,
    ) -> Result<Vec<OrderRecord>, Error> {
        let select = "SELECT record FROM orders WHERE merchant = ?1 AND item = ?2
            AND state = 'paid' AND price > 0 ORDER BY number DESC";
        self.database.read(|sql| sql.records(select, (merchant.as_str(), item.as_str())))
    }

    /// The open order for a product. There is never more than one, because the next is not signed
    /// until this one is closed.
    pub(crate) async fn open_for(&self, item: &ItemUrl) -> Result<Option<OrderRecord>, Error> {
        let is_for_item = |order: &OrderRecord| {
            let ItemUrl { merchant, product } = &order.listing.url;
            merchant.name() == item.merchant.name()
                && product.without_tracking() == item.product.without_tracking()
        };
        Ok(self.list_open().await?.into_iter().find(is_for_item))
    }
}

/// Stores an order as open. Returns `false`, and stores nothing, if this merchant has used the id
/// before.
pub(crate) fn insert(
    sql: Sql<'_>,
    order: &OrderRecord,
    inline: Option<&InlineCiphertext>,
) -> Result<bool, Error> {
    let insert = "INSERT INTO orders
        (merchant, id, state, price, spender, time, record, parcel, item, request_key)
        VALUES (?1, ?2, 'open', ?3, ?4, ?5, ?6, ?7, ?8, ?9)
        ON CONFLICT (merchant, id) DO NOTHING";
    let merchant = order.merchant().as_str();
    let id = order.id.to_string();
    let spender = order.spender.as_ref().map(Spender::key);
    let price = order.price.millionths();
    let inline = inline.map(|inline| &inline.0);
    let item = order.listing.item.as_ref().map(ItemName::as_str);
    let key = order.key.map(|key| key.key.to_string());
    let row =
        (merchant, id, price, spender, order.time.unix(), to_json_text(order), inline, item, key);
    Ok(sql.execute(insert, row)? == 1)
}

pub(crate) fn inline_ciphertext(
    sql: Sql<'_>,
    order: &OrderRecord,
) -> Result<Option<InlineCiphertext>, Error> {
    let select = "SELECT parcel FROM orders WHERE merchant = ?1 AND id = ?2 AND parcel IS NOT NULL";
    Ok(sql.value(select, (order.merchant().as_str(), order.id.to_string()))?.map(InlineCiphertext))
}

/// For an order that is closed, so its inline ciphertext goes.
pub(crate) fn store_outcome(sql: Sql<'_>, order: &OrderRecord) -> Result<(), Error> {
    let update = "UPDATE orders SET state = ?3, record = ?4, parcel = NULL
        WHERE merchant = ?1 AND id = ?2";
    let merchant = order.merchant().as_str();
    let id = order.id.to_string();
    sql.execute(update, (merchant, id, to_word(&order.state), to_json_text(order))).map(drop)
}
