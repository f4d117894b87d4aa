//! The orders that the wallet has signed. Each is on disk before it is sent, and stays for good.

use obol_protocol::address::ItemUrl;
use obol_protocol::encoding::{to_json_text, to_word};
use obol_protocol::name::ServerName;
use obol_protocol::offer::ItemName;
use obol_protocol::payment::OrderId;

use crate::database::Sql;
use crate::parcel::Parcel;
use crate::{Error, OrderRecord, Page, Spender, Wallet};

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

    /// There is never more than one, because the next is not signed until this one is closed.
    pub(crate) async fn open_order_for(
        &self,
        item: &ItemUrl,
    ) -> Result<Option<OrderRecord>, Error> {
        let is_for_item = |order: &OrderRecord| {
            let ItemUrl { merchant, product } = &order.listing.url;
            merchant.name() == item.merchant.name()
                && product.without_tracking() == item.product.without_tracking()
        };
        Ok(self.open_orders().await?.into_iter().find(is_for_item))
    }
}

impl OrderRecord {
    /// Returns `false`, and stores nothing, if this merchant has used the id before.
    pub(crate) fn insert(&self, sql: Sql<'_>, parcel: Option<&Parcel>) -> Result<bool, Error> {
        let insert = "INSERT INTO orders
            (merchant, id, state, price, spender, time, record, parcel, item, request_key)
            VALUES (?1, ?2, 'open', ?3, ?4, ?5, ?6, ?7, ?8, ?9)
            ON CONFLICT (merchant, id) DO NOTHING";
        let merchant = self.merchant().as_str();
        let id = self.id.to_string();
        let spender = self.spender.as_ref().map(Spender::key);
        let price = self.price.millionths();
        let parcel = parcel.map(|parcel| &parcel.0);
        let item = self.listing.item.as_ref().map(ItemName::as_str);
        let key = self.key.map(|key| key.key.to_string());
        let row =
            (merchant, id, price, spender, self.time.unix(), to_json_text(self), parcel, item, key);
        Ok(sql.execute(insert, row)? == 1)
    }

    pub(crate) fn parcel(&self, sql: Sql<'_>) -> Result<Option<Parcel>, Error> {
        let select =
            "SELECT parcel FROM orders WHERE merchant = ?1 AND id = ?2 AND parcel IS NOT NULL";
        Ok(sql.value(select, (self.merchant().as_str(), self.id.to_string()))?.map(Parcel))
    }

    /// For an order that is closed, so its parcel goes.
    pub(crate) fn update(&self, sql: Sql<'_>) -> Result<(), Error> {
        let update = "UPDATE orders SET state = ?3, record = ?4, parcel = NULL
            WHERE merchant = ?1 AND id = ?2";
        let merchant = self.merchant().as_str();
        let id = self.id.to_string();
        sql.execute(update, (merchant, id, to_word(&self.state), to_json_text(self))).map(drop)
    }
}
