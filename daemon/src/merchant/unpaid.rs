//! What a buyer may leave unpaid: the priced deliveries that this node is sending her, and the
//! orders of hers that await the bank.
//!
//! A delivery counts only until its last byte is made. After that it holds nothing here, and it may
//! be paid at another node, so this one could not know when to stop counting it.

use std::collections::HashMap;
use std::num::NonZeroU32;
use std::sync::{Arc, Mutex, PoisonError};

use obol_protocol::name::Name;
use obol_protocol::refusal::{Code, Refusal};
use obol_protocol::time::Time;
use sqlx::query;

use super::Merchant;
use super::follow_up::Task;
use crate::Error;
use crate::store::Columns;

#[derive(Clone, Default)]
pub(super) struct Unpaid(Arc<Mutex<HashMap<Name, u32>>>);

/// Counts against its buyer until it is dropped.
pub(super) struct OpenDelivery {
    unpaid: Unpaid,
    buyer: Name,
}

impl Unpaid {
    pub(super) fn open(&self, buyer: &Name, limit: NonZeroU32) -> Result<OpenDelivery, Refusal> {
        let mut counts = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let count = counts.entry(buyer.clone()).or_default();
        if *count >= limit.get() {
            let why = format!("you have {limit} unpaid deliveries under way here (max_unpaid)");
            return Err(Refusal::new(Code::Busy, why));
        }
        *count += 1;
        Ok(OpenDelivery { unpaid: self.clone(), buyer: buyer.clone() })
    }
}

impl Drop for OpenDelivery {
    fn drop(&mut self) {
        let mut counts = self.unpaid.0.lock().unwrap_or_else(PoisonError::into_inner);
        match counts.get_mut(&self.buyer) {
            Some(count) if *count > 1 => *count -= 1,
            _ => drop(counts.remove(&self.buyer)),
        }
    }
}

impl Merchant {
    /// Takes one of a buyer's places in the database. If she has none left, it first asks the bank
    /// about her undecided orders: after an outage their next attempt may be an hour away.
    pub(super) async fn making_room<T, F: Future<Output = Result<T, Refusal>>>(
        &self,
        buyer: &Name,
        now: Time,
        take_place: impl Fn() -> F,
    ) -> Result<T, Refusal> {
        match take_place().await {
            Err(refusal) if refusal.code == Code::Busy => {}
            taken => return taken,
        }
        for task in self.overdue_follow_ups(buyer, now).await? {
            match self.banking.settle(&task.order, &self.gate).await {
                Ok((receipt, signed)) => self.conclude(&task, &receipt, &signed).await?,
                Err(refusal) => {
                    tracing::warn!(%buyer, %refusal, "a buyer's undecided orders fill max_unpaid");
                    break;
                }
            }
        }
        take_place().await
    }

    /// Leaves out the orders that may still be on their way to the bank, which settling would cancel.
    async fn overdue_follow_ups(&self, buyer: &Name, now: Time) -> Result<Vec<Task>, Error> {
        let select = query(
            "SELECT task FROM merchant_follow_ups
             WHERE buyer = $1 AND receipt IS NULL AND (attempts > 0 OR due <= $2)",
        );
        let rows =
            select.bind(buyer.as_str()).bind(now.unix()).fetch_all(self.store.pool()).await?;
        rows.iter().map(|row| row.json("task")).collect()
    }
}
