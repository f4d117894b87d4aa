//! Who owns which item.

use std::sync::Arc;

use obol_protocol::crypto::Digest;
use obol_protocol::name::Name;
use obol_protocol::offer::ItemName;
use obol_protocol::payment::OrderId;
use obol_protocol::time::Time;
use sqlx::{query, query_scalar};

use super::cache::SiteCache;
use crate::Error;
use crate::merchant::refunded_orders::is_refunded;
use crate::store::{Store, Transaction};

pub(in crate::merchant) struct Entitlements {
    store: Store,
    cache: Arc<SiteCache>,
}

impl Entitlements {
    pub(super) fn new(store: Store, cache: Arc<SiteCache>) -> Self {
        Self { store, cache }
    }

    /// Whether she owns any of the items.
    pub(in crate::merchant) async fn owns(
        &self,
        buyer: &Name,
        items: &[ItemName],
        now: Time,
    ) -> Result<bool, Error> {
        let digests: Vec<_> = items.iter().map(|item| digest(buyer, item)).collect();
        if digests.iter().any(|digest| self.cache.has_entitlement(digest, now)) {
            return Ok(true);
        }
        for digest in digests {
            let generation = self.cache.generation();
            if !self.orders_behind(&digest).await?.is_empty() {
                self.cache.remember_entitlement(generation, digest);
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
        let select = query("SELECT 1 FROM site_entitlements WHERE buyer = $1 AND order_id = $2")
            .bind(buyer.as_str())
            .bind(order.to_string());
        let pool = self.store.pool();
        Ok(select.fetch_optional(pool).await?.is_some() || is_refunded(pool, buyer, order).await?)
    }

    /// Records a paid order, unless it has been refunded.
    pub(in crate::merchant) async fn record(
        &self,
        buyer: &Name,
        order: OrderId,
        item: &ItemName,
    ) -> Result<(), Error> {
        let mut transaction = self.store.write().await?;
        if is_refunded(&mut *transaction, buyer, order).await? {
            return Ok(());
        }
        query("INSERT INTO site_entitlements VALUES ($1, $2, $3, $4) ON CONFLICT DO NOTHING")
            .bind(buyer.as_str())
            .bind(order.to_string())
            .bind(item.as_str())
            .bind(digest(buyer, item).to_string())
            .execute(&mut *transaction)
            .await?;
        Ok(transaction.commit().await?)
    }

    async fn orders_behind(&self, digest: &Digest) -> Result<Vec<String>, Error> {
        let select = query_scalar("SELECT order_id FROM site_entitlements WHERE digest = $1");
        Ok(select.bind(digest.to_string()).fetch_all(self.store.pool()).await?)
    }
}

/// Ends the order's entitlement, and returns the digest under which nodes may remember it.
pub(super) async fn end(
    transaction: &mut Transaction,
    buyer: &Name,
    order: OrderId,
) -> Result<Option<Digest>, Error> {
    let delete = query_scalar(
        "DELETE FROM site_entitlements WHERE buyer = $1 AND order_id = $2 RETURNING digest",
    )
    .bind(buyer.as_str())
    .bind(order.to_string());
    let digest: Option<String> = delete.fetch_optional(&mut **transaction).await?;
    Ok(digest.map(|digest| digest.parse()).transpose()?)
}

/// Neither holds a line feed.
fn digest(buyer: &Name, item: &ItemName) -> Digest {
    Digest::of_parts(&[buyer.as_str().as_bytes(), b"\n", item.as_str().as_bytes()])
}
