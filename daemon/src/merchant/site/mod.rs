//! What a merchant with `[merchant.site]` keeps: passes and entitlements.

mod cache;
mod entitlements;
mod passes;

use std::sync::Arc;

use obol_protocol::limits::Limits;
use obol_protocol::payment::RefundedOrder;
use obol_protocol::time::Time;

pub(super) use self::cache::CheckedPass;
use self::cache::SiteCache;
pub(super) use self::entitlements::Entitlements;
pub(super) use self::passes::{Handover, Passes};
use crate::Error;
use crate::config::SiteConfig;
use crate::store::{Schema, Store, Transaction};

const SCHEMA: Schema = Schema { part: "site", steps: &[include_str!("schema/1.sql")] };

pub(super) struct Site {
    pub(super) passes: Passes,
    pub(super) entitlements: Entitlements,
    cache: Arc<SiteCache>,
}

impl Site {
    pub(super) async fn open(
        settings: &SiteConfig,
        limits: &Limits,
        store: Store,
        now: Time,
    ) -> Result<Self, Error> {
        store.migrate(&SCHEMA).await?;
        let cache = Arc::new(SiteCache::new(settings, limits, store.clone()));
        cache.catch_up(now).await?;
        Ok(Self {
            passes: Passes::new(settings, limits, store.clone(), cache.clone()),
            entitlements: Entitlements::new(store, cache.clone()),
            cache,
        })
    }

    /// Ends the orders' entitlements and commits. Every node then checks their buyers' passes
    /// again, since those may rest on a grant that the transaction has taken back.
    pub(super) async fn commit_refunds(
        &self,
        mut transaction: Transaction,
        orders: &[RefundedOrder],
        now: Time,
    ) -> Result<(), Error> {
        let mut changed = Vec::new();
        for RefundedOrder { buyer, order } in orders {
            changed.extend(entitlements::end(&mut transaction, buyer, *order).await?);
            changed.extend(passes::held_by(&mut transaction, buyer).await?);
        }
        self.cache.commit(transaction, &changed, now).await
    }

    /// Forgets the passes and entitlements that have ended at any node.
    pub(super) async fn catch_up(&self, now: Time) -> Result<(), Error> {
        self.cache.catch_up(now).await
    }
}
