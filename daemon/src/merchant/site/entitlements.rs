//! Who owns which item.

use std::sync::Arc;

use obol_protocol::crypto::Digest;
use obol_protocol::name::{Account, Name, ServerName};
use obol_protocol::offer::ItemName;
use obol_protocol::payment::{OrderId, RefundedOrder, RefundsPage};
use obol_protocol::time::Time;
use sqlx::{query, query_scalar};

use super::recall::Recall;
use crate::Error;
use crate::store::Store;

pub(in crate::merchant) struct Entitlements {
    store: Store,
    recall: Arc<Recall>,
}

impl Entitlements {
    pub(super) fn new(store: Store, recall: Arc<Recall>) -> Self {
        Self { store, recall }
    }

    /// Whether she owns any of the items.
    pub(in crate::merchant) async fn owns(
        &self,
        buyer: &Name,
        items: &[ItemName],
        now: Time,
    ) -> Result<bool, Error> {
        let digests: Vec<_> = items.iter().map(|item| digest(buyer, item)).collect();
        if digests.iter().any(|digest| self.recall.has_entitlement(digest, now)) {
            return Ok(true);
        }
        for digest in digests {
            let generation = self.recall.generation();
            if !self.orders_behind(&digest).await?.is_empty() {
                self.recall.remember_entitlement(generation, digest);
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Whether an order other than this one has made the item hers.
    pub(in crate::merchant) async fn owns_apart_from(
        &self,
        buyer: &Name,
        item: &ItemName,
        order: OrderId,
    ) -> Result<bool, Error> {
        let orders = self.orders_behind(&digest(buyer, item)).await?;
        Ok(!orders.is_empty() && !orders.contains(&order.to_string()))
    }

    /// Whether the order is on record, as an entitlement or as refunded.
    pub(in crate::merchant) async fn knows(
        &self,
        buyer: &Name,
        order: OrderId,
    ) -> Result<bool, Error> {
        let select = query(
            "SELECT buyer FROM site_entitlements WHERE buyer = $1 AND order_id = $2
             UNION ALL SELECT buyer FROM site_refunds WHERE buyer = $1 AND order_id = $2",
        );
        let select = select.bind(buyer.as_str()).bind(order.to_string());
        Ok(select.fetch_optional(self.store.pool()).await?.is_some())
    }

    /// Records a paid order, unless it has been refunded.
    pub(in crate::merchant) async fn record(
        &self,
        buyer: &Name,
        order: OrderId,
        item: &ItemName,
    ) -> Result<(), Error> {
        let mut transaction = self.store.write().await?;
        query(
            "INSERT INTO site_entitlements SELECT $1, $2, $3, $4
             WHERE NOT EXISTS (SELECT 1 FROM site_refunds WHERE buyer = $1 AND order_id = $2)
             ON CONFLICT DO NOTHING",
        )
        .bind(buyer.as_str())
        .bind(order.to_string())
        .bind(item.as_str())
        .bind(digest(buyer, item).to_string())
        .execute(&mut *transaction)
        .await?;
        Ok(transaction.commit().await?)
    }

    /// How far the account's refunds have been read.
    pub(in crate::merchant) async fn refunds_read(
        &self,
        bank: &ServerName,
        account: &Account,
    ) -> Result<i64, Error> {
        let select = query_scalar(
            "SELECT through FROM site_refund_cursors WHERE bank = $1 AND account = $2",
        );
        let select = select.bind(bank.as_str()).bind(account.as_str());
        Ok(select.fetch_optional(self.store.pool()).await?.unwrap_or(0))
    }

    /// Ends the entitlements of the orders on a page. Doing so again changes nothing.
    pub(in crate::merchant) async fn end_refunded(
        &self,
        bank: &ServerName,
        account: &Account,
        page: &RefundsPage,
        now: Time,
    ) -> Result<(), Error> {
        let mut transaction = self.store.write().await?;
        let mut ended = Vec::new();
        for RefundedOrder { buyer, order } in &page.orders {
            query("INSERT INTO site_refunds VALUES ($1, $2) ON CONFLICT DO NOTHING")
                .bind(buyer.as_str())
                .bind(order.to_string())
                .execute(&mut *transaction)
                .await?;
            let delete = query_scalar(
                "DELETE FROM site_entitlements WHERE buyer = $1 AND order_id = $2 RETURNING digest",
            );
            let delete = delete.bind(buyer.as_str()).bind(order.to_string());
            let digests: Vec<String> = delete.fetch_all(&mut *transaction).await?;
            for digest in digests {
                ended.push(digest.parse()?);
            }
        }
        query(
            "INSERT INTO site_refund_cursors VALUES ($1, $2, $3)
             ON CONFLICT (bank, account) DO UPDATE SET through = $3",
        )
        .bind(bank.as_str())
        .bind(account.as_str())
        .bind(page.through)
        .execute(&mut *transaction)
        .await?;
        self.recall.commit(transaction, &ended, now).await
    }

    async fn orders_behind(&self, digest: &Digest) -> Result<Vec<String>, Error> {
        let select = query_scalar("SELECT order_id FROM site_entitlements WHERE digest = $1");
        Ok(select.bind(digest.to_string()).fetch_all(self.store.pool()).await?)
    }
}

/// Neither holds a line feed.
fn digest(buyer: &Name, item: &ItemName) -> Digest {
    Digest::of_parts(&[buyer.as_str().as_bytes(), b"\n", item.as_str().as_bytes()])
}
