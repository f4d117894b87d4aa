//! What must happen once an order is paid: its grants, its entitlement, and the upstream's notice.
//!
//! Such a sale is written down before its order goes to the bank, and struck out only when all of it
//! is done. So neither a crash nor a lost answer drops it. Plain sales write nothing.

use std::time::Duration;

use futures_util::future::join_all;
use obol_protocol::Jws;
use obol_protocol::encoding::to_json_text;
use obol_protocol::name::Name;
use obol_protocol::offer::{Grant, ItemName};
use obol_protocol::payment::{Order, OrderId, Outcome, Receipt, Sale};
use obol_protocol::refusal::{Code, Refusal};
use obol_protocol::time::Time;
use serde::{Deserialize, Serialize};
use sqlx::any::AnyRow;
use sqlx::{Row, query};

use super::Merchant;
use super::ownership::already_owned;
use super::stock::Stock;
use crate::Error;
use crate::store::{Columns, Schema};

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

#[derive(Serialize, Deserialize)]
pub(super) struct Task {
    pub(super) order: Jws,
    grants: Vec<Grant>,
    notify: bool,
    /// What she comes to own on a site.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    item: Option<ItemName>,
}

impl Merchant {
    /// Writes down what the sale needs if it is paid, unless that is nothing.
    pub(super) async fn plan_follow_up(
        &self,
        sale: Sale,
        order: &Jws,
        now: Time,
    ) -> Result<Option<Task>, Refusal> {
        let task = Task {
            order: order.clone(),
            grants: sale.service.grants,
            notify: sale.service.post_digest.is_some(),
            item: sale.quote.item.filter(|_| sale.service.entitles),
        };
        if task.grants.is_empty() && !task.notify && task.item.is_none() {
            return Ok(None);
        }
        let write_down = || self.write_down(&task, &sale.buyer, now);
        let rivals = Box::pin(self.making_room(&sale.buyer, now, write_down)).await?;
        // If this refuses, the task stays until the bank has cancelled its order.
        Box::pin(self.refuse_second_payment(&task, &sale.buyer, sale.quote.order, &rivals)).await?;
        Ok(Some(task))
    }

    /// Returns her earlier orders for the same item that the bank has not been heard to decide.
    async fn write_down(&self, task: &Task, buyer: &Name, now: Time) -> Result<Vec<Task>, Refusal> {
        let record = async {
            let mut transaction = self.store.write().await?;
            query("INSERT INTO merchant_follow_ups VALUES ($1, $2, $3, NULL, $4, 0) ON CONFLICT DO NOTHING")
                .bind(task.key())
                .bind(buyer.as_str())
                .bind(to_json_text(task))
                .bind((now + SUBMISSION_TIME).unix())
                .execute(&mut *transaction)
                .await?;
            let select =
                query("SELECT task FROM merchant_follow_ups WHERE buyer = $1 AND receipt IS NULL");
            let rows = select.bind(buyer.as_str()).fetch_all(&mut *transaction).await?;
            let undecided: Result<Vec<Task>, _> = rows.iter().map(|row| row.json("task")).collect();
            Ok::<_, Error>((transaction, undecided?))
        };
        let (transaction, mut undecided) = record.await?;
        self.commit_within_limit((transaction, undecided.len() as i64)).await?;
        undecided.retain(|other| {
            task.item.is_some() && other.item == task.item && other.key() != task.key()
        });
        Ok(undecided)
    }

    /// Two of her devices may pay for one item at once. The earlier order is settled or cancelled
    /// at the bank first, so at most one of them is ever paid.
    async fn refuse_second_payment(
        &self,
        task: &Task,
        buyer: &Name,
        order: OrderId,
        rivals: &[Task],
    ) -> Result<(), Refusal> {
        let Some((site, item)) = self.site.as_ref().zip(task.item.as_ref()) else { return Ok(()) };
        for rival in rivals {
            let (receipt, signed) = self.banking.settle(&rival.order, &self.gate).await?;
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
        task: &Task,
        receipt: &Receipt,
        signed: &Jws,
    ) -> Result<(), Error> {
        if receipt.outcome != Outcome::Paid || receipt.order_digest != task.order.order_digest() {
            return self.strike(task).await;
        }
        self.grant_for(receipt, &task.grants).await?;
        if let Some((site, item)) = self.site.as_ref().zip(task.item.as_ref()) {
            site.entitlements.record(&receipt.buyer, receipt.id, item).await?;
        }
        if !task.notify {
            return self.strike(task).await;
        }
        let mut transaction = self.store.write().await?;
        query(
            "UPDATE merchant_follow_ups SET receipt = $2, due = $3, attempts = 0 WHERE digest = $1",
        )
        .bind(task.key())
        .bind(signed.as_str())
        .bind(self.gate.clock().now().unix())
        .execute(&mut *transaction)
        .await?;
        query("DELETE FROM merchant_unpaid_posts WHERE buyer = $1 AND order_id = $2")
            .bind(receipt.buyer.as_str())
            .bind(receipt.id.to_string())
            .execute(&mut *transaction)
            .await?;
        Ok(transaction.commit().await?)
    }

    /// Takes each follow-up that is due one step further.
    pub(super) async fn pursue_follow_ups(&self) -> Result<(), Error> {
        let due = query("SELECT * FROM merchant_follow_ups WHERE due <= $1 ORDER BY due LIMIT $2")
            .bind(self.gate.clock().now().unix())
            .bind(BATCH)
            .fetch_all(self.store.pool())
            .await?;
        join_all(due.iter().map(|row| self.pursue(row))).await.into_iter().collect()
    }

    async fn pursue(&self, row: &AnyRow) -> Result<(), Error> {
        let task: Task = row.json("task")?;
        let attempts: i64 = row.try_get("attempts")?;
        let receipt = row.try_get::<Option<String>, _>("receipt")?.map(Jws::new);
        let pause = Duration::from_secs(2 << attempts.clamp(0, 16)).min(LONGEST_PAUSE);
        // The next attempt is set first, which also keeps other nodes from making this one.
        let claim = query(
            "UPDATE merchant_follow_ups SET due = $3, attempts = attempts + 1
             WHERE digest = $1 AND attempts = $2",
        )
        .bind(task.key())
        .bind(attempts)
        .bind((self.gate.clock().now() + pause).unix());
        if claim.execute(self.store.pool()).await?.rows_affected() == 0 {
            return Ok(());
        }
        let order = Order::read_unverified(&task.order)?;
        let obstacle = match (receipt, &self.stock) {
            (None, _) => match self.banking.settle(&task.order, &self.gate).await {
                Ok((receipt, signed)) => return self.conclude(&task, &receipt, &signed).await,
                Err(refusal) => refusal.to_string(),
            },
            (Some(receipt), Stock::Upstream(upstream)) => {
                let path = &self.plan.settings.paid_path;
                match upstream.notify(path, &order, &receipt, NOTICE_PATIENCE).await {
                    Ok(()) => return self.strike(&task).await,
                    Err(refusal) => refusal.to_string(),
                }
            }
            (Some(_), Stock::Folder(_)) => "there is no upstream to tell".into(),
        };
        tracing::warn!(order = %order.id, cause = obstacle, ?pause, "a sale's follow-up will be tried again");
        Ok(())
    }

    async fn strike(&self, task: &Task) -> Result<(), Error> {
        let delete = query("DELETE FROM merchant_follow_ups WHERE digest = $1").bind(task.key());
        delete.execute(self.store.pool()).await?;
        Ok(())
    }

    pub(super) async fn commit_within_limit(
        &self,
        (transaction, unpaid): (crate::store::Transaction, i64),
    ) -> Result<(), Refusal> {
        let limit = self.plan.settings.max_unpaid;
        if unpaid > limit.get().into() {
            let why =
                format!("you have {limit} unpaid requests here (max_unpaid); try again later");
            return Err(Refusal::new(Code::Busy, why));
        }
        Ok(transaction.commit().await.map_err(Error::from)?)
    }
}

impl Task {
    fn key(&self) -> String {
        self.order.order_digest().to_string()
    }
}
