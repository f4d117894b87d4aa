//! What must happen once an order is paid: its grants, its entitlement, and the upstream's notice.
//!
//! Such a sale is written down before its order goes to the bank, and deleted only when all of it
//! is done. So neither a crash nor a lost answer drops it. Plain sales write nothing.

use std::num::NonZeroU32;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use obol_protocol::Jws;
use obol_protocol::address::Product;
use obol_protocol::encoding::to_json_text;
use obol_protocol::name::Name;
use obol_protocol::offer::{Grant, ItemName};
use obol_protocol::payment::{Order, OrderId, Outcome, Receipt, Sale};
use obol_protocol::refusal::{Code, Refusal};
use obol_protocol::time::Time;
use obol_transport::Clock;
use serde::{Deserialize, Serialize};
use sqlx::any::AnyRow;
use sqlx::{Row, query};

use super::banking::Banking;
use super::grants::Grants;
use super::inventory::Inventory;
use super::refusals::already_owned;
use super::site::Site;
use super::unpaid::commit_within_limit;
use crate::Error;
use crate::config::MerchantConfig;
use crate::store::{Columns, Schema, Store};

pub(super) const SCHEMA: Schema = Schema {
    part: "merchant follow-ups",
    steps: &["CREATE TABLE merchant_follow_ups (
        digest TEXT PRIMARY KEY,
        buyer TEXT NOT NULL,
        task TEXT NOT NULL,
        receipt TEXT,
        due BIGINT NOT NULL,
        attempts BIGINT NOT NULL
    );
    CREATE INDEX merchant_follow_ups_by_due ON merchant_follow_ups (due);
    CREATE INDEX merchant_follow_ups_by_buyer ON merchant_follow_ups (buyer);
    CREATE TABLE merchant_unpaid_posts (
        buyer TEXT NOT NULL,
        order_id TEXT NOT NULL,
        expires BIGINT NOT NULL,
        PRIMARY KEY (buyer, order_id)
    )"],
};

/// How long an order is left to the request that is submitting it.
const SUBMISSION_TIME: Duration = Duration::from_secs(30);
const NOTICE_PATIENCE: Duration = Duration::from_secs(10);
const LONGEST_PAUSE: Duration = Duration::from_secs(3600);
/// How many follow-ups one round of maintenance takes on.
const BATCH: i64 = 256;

/// What one sale needs once it is paid. It is stored as JSON, in the column `task`.
#[derive(Serialize, Deserialize)]
pub(super) struct FollowUp {
    order: Jws,
    grants: Vec<Grant>,
    /// Whether the upstream is to be told, as it is of a POST.
    notify: bool,
    /// What she comes to own on a site.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    item: Option<ItemName>,
}

/// The sales that are written down, and what finishing them needs.
pub(super) struct FollowUps {
    store: Store,
    banking: Arc<Banking>,
    grants: Arc<Grants>,
    site: Option<Arc<Site>>,
    /// For its upstream, which is told at `paid_path`.
    inventory: Arc<Inventory>,
    paid_path: Product,
    max_unpaid: NonZeroU32,
    clock: Clock,
}

impl FollowUps {
    pub(super) fn new(
        settings: &MerchantConfig,
        store: Store,
        banking: Arc<Banking>,
        grants: Arc<Grants>,
        site: Option<Arc<Site>>,
        inventory: Arc<Inventory>,
        clock: Clock,
    ) -> Self {
        let paid_path = settings.paid_path.clone();
        Self {
            store,
            banking,
            grants,
            site,
            inventory,
            paid_path,
            max_unpaid: settings.max_unpaid,
            clock,
        }
    }

    /// Writes down what the sale needs if it is paid, unless that is nothing.
    pub(super) async fn plan(
        &self,
        sale: Sale,
        order: &Jws,
        now: Time,
    ) -> Result<Option<FollowUp>, Refusal> {
        let follow_up = FollowUp {
            order: order.clone(),
            grants: sale.service.grants,
            notify: sale.service.post_digest.is_some(),
            item: sale.quote.item.filter(|_| sale.service.entitles),
        };
        if follow_up.grants.is_empty() && !follow_up.notify && follow_up.item.is_none() {
            return Ok(None);
        }
        let write_down = || self.write_down(&follow_up, &sale.buyer, now);
        let rivals = Box::pin(self.making_room(&sale.buyer, now, write_down)).await?;
        // If this refuses, the follow-up stays until the bank has cancelled its order.
        Box::pin(self.refuse_second_payment(&follow_up, &sale.buyer, sale.quote.order, &rivals))
            .await?;
        Ok(Some(follow_up))
    }

    /// Returns her earlier orders for the same item that the bank has not been heard to decide.
    async fn write_down(
        &self,
        follow_up: &FollowUp,
        buyer: &Name,
        now: Time,
    ) -> Result<Vec<FollowUp>, Refusal> {
        let record = async {
            let mut transaction = self.store.write().await?;
            query("INSERT INTO merchant_follow_ups VALUES ($1, $2, $3, NULL, $4, 0) ON CONFLICT DO NOTHING")
                .bind(follow_up.key())
                .bind(buyer.as_str())
                .bind(to_json_text(follow_up))
                .bind((now + SUBMISSION_TIME).unix())
                .execute(&mut *transaction)
                .await?;
            let rows =
                query("SELECT task FROM merchant_follow_ups WHERE buyer = $1 AND receipt IS NULL")
                    .bind(buyer.as_str())
                    .fetch_all(&mut *transaction)
                    .await?;
            let undecided: Result<Vec<FollowUp>, _> =
                rows.iter().map(|row| row.json("task")).collect();
            Ok::<_, Error>((transaction, undecided?))
        };
        let (transaction, mut undecided) = record.await?;
        commit_within_limit(transaction, undecided.len() as i64, self.max_unpaid).await?;
        undecided.retain(|other| {
            follow_up.item.is_some()
                && other.item == follow_up.item
                && other.key() != follow_up.key()
        });
        Ok(undecided)
    }

    /// Two of her devices may pay for one item at once. The earlier order is settled or cancelled
    /// at the bank first, so at most one of them is ever paid.
    async fn refuse_second_payment(
        &self,
        follow_up: &FollowUp,
        buyer: &Name,
        order: OrderId,
        rivals: &[FollowUp],
    ) -> Result<(), Refusal> {
        let Some((site, item)) = self.site.as_ref().zip(follow_up.item.as_ref()) else {
            return Ok(());
        };
        for rival in rivals {
            let (receipt, signed) = self.banking.settle(&rival.order).await?;
            self.conclude(rival, &receipt, &signed).await?;
        }
        if site.entitlements.owns_apart_from(buyer, item, order).await? {
            return Err(already_owned());
        }
        Ok(())
    }

    /// Acts on the bank's answer. The grants are made at once, and the notice is left due.
    pub(super) async fn conclude(
        &self,
        follow_up: &FollowUp,
        receipt: &Receipt,
        signed: &Jws,
    ) -> Result<(), Error> {
        if receipt.outcome != Outcome::Paid
            || receipt.order_digest != follow_up.order.order_digest()
        {
            return self.delete(follow_up).await;
        }
        self.grants.grant_for(receipt, &follow_up.grants).await?;
        if let Some((site, item)) = self.site.as_ref().zip(follow_up.item.as_ref()) {
            site.entitlements.record(&receipt.buyer, receipt.id, item).await?;
        }
        if !follow_up.notify {
            return self.delete(follow_up).await;
        }
        let mut transaction = self.store.write().await?;
        query(
            "UPDATE merchant_follow_ups SET receipt = $2, due = $3, attempts = 0 WHERE digest = $1",
        )
        .bind(follow_up.key())
        .bind(signed.as_str())
        .bind(self.clock.now().unix())
        .execute(&mut *transaction)
        .await?;
        query("DELETE FROM merchant_unpaid_posts WHERE buyer = $1 AND order_id = $2")
            .bind(receipt.buyer.as_str())
            .bind(receipt.id.to_string())
            .execute(&mut *transaction)
            .await?;
        Ok(transaction.commit().await?)
    }

    /// Runs `insert`, which adds an unpaid row of hers. If she has too many, it asks the bank
    /// about her undecided orders and tries again: after an outage, their next attempt may be an
    /// hour away.
    pub(super) async fn making_room<T, F: Future<Output = Result<T, Refusal>>>(
        &self,
        buyer: &Name,
        now: Time,
        insert: impl Fn() -> F,
    ) -> Result<T, Refusal> {
        match insert().await {
            Err(refusal) if refusal.code == Code::Busy => {}
            taken => return taken,
        }
        for follow_up in self.overdue(buyer, now).await? {
            match self.banking.settle(&follow_up.order).await {
                Ok((receipt, signed)) => self.conclude(&follow_up, &receipt, &signed).await?,
                Err(refusal) => {
                    tracing::warn!(%buyer, %refusal, "a buyer's undecided orders fill max_unpaid");
                    break;
                }
            }
        }
        insert().await
    }

    /// Leaves out the orders that may still be on their way to the bank, which settling would cancel.
    async fn overdue(&self, buyer: &Name, now: Time) -> Result<Vec<FollowUp>, Error> {
        let rows = query(
            "SELECT task FROM merchant_follow_ups
             WHERE buyer = $1 AND receipt IS NULL AND (attempts > 0 OR due <= $2)",
        )
        .bind(buyer.as_str())
        .bind(now.unix())
        .fetch_all(self.store.pool())
        .await?;
        rows.iter().map(|row| row.json("task")).collect()
    }

    /// Takes each follow-up that is due one step further.
    pub(super) async fn pursue_due(&self) -> Result<(), Error> {
        let due = query("SELECT * FROM merchant_follow_ups WHERE due <= $1 ORDER BY due LIMIT $2")
            .bind(self.clock.now().unix())
            .bind(BATCH)
            .fetch_all(self.store.pool())
            .await?;
        join_all(due.iter().map(|row| self.pursue(row))).await.into_iter().collect()
    }

    async fn pursue(&self, row: &AnyRow) -> Result<(), Error> {
        let follow_up: FollowUp = row.json("task")?;
        let attempts: i64 = row.try_get("attempts")?;
        let receipt = row.try_get::<Option<String>, _>("receipt")?.map(Jws::new);
        let pause = Duration::from_secs(2 << attempts.clamp(0, 16)).min(LONGEST_PAUSE);
        // The next attempt is set first, which also keeps other nodes from making this one.
        let postpone = query(
            "UPDATE merchant_follow_ups SET due = $3, attempts = attempts + 1
             WHERE digest = $1 AND attempts = $2",
        )
        .bind(follow_up.key())
        .bind(attempts)
        .bind((self.clock.now() + pause).unix());
        if postpone.execute(self.store.pool()).await?.rows_affected() == 0 {
            return Ok(());
        }
        let order = Order::read_unverified(&follow_up.order)?;
        let obstacle = match (receipt, self.inventory.upstream()) {
            (None, _) => match self.banking.settle(&follow_up.order).await {
                Ok((receipt, signed)) => return self.conclude(&follow_up, &receipt, &signed).await,
                Err(refusal) => refusal.to_string(),
            },
            (Some(receipt), Some(upstream)) => {
                match upstream.notify(&self.paid_path, &order, &receipt, NOTICE_PATIENCE).await {
                    Ok(()) => return self.delete(&follow_up).await,
                    Err(refusal) => refusal.to_string(),
                }
            }
            (Some(_), None) => "there is no upstream to tell".into(),
        };
        tracing::warn!(order = %order.id, cause = obstacle, ?pause, "a sale's follow-up will be tried again");
        Ok(())
    }

    async fn delete(&self, follow_up: &FollowUp) -> Result<(), Error> {
        let delete =
            query("DELETE FROM merchant_follow_ups WHERE digest = $1").bind(follow_up.key());
        delete.execute(self.store.pool()).await?;
        Ok(())
    }
}

impl FollowUp {
    fn key(&self) -> String {
        self.order.order_digest().to_string()
    }
}
