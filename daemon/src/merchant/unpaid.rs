//! The bound on what one buyer may leave unpaid, `max_unpaid`. It holds separately for the priced
//! deliveries that this node is sending her, her POSTs, and her orders that await the bank.

use std::collections::HashMap;
use std::num::NonZeroU32;
use std::sync::{Arc, Mutex, PoisonError};

use obol_protocol::name::Name;
use obol_protocol::refusal::{Code, Refusal};

use crate::Error;
use crate::store::Transaction;

/// How many priced deliveries each buyer has under way.
///
/// A delivery counts only until its last byte is made. After that it holds nothing here, and it may
/// be paid at another node, so this one could not know when to stop counting it.
#[derive(Clone, Default)]
pub(super) struct UnpaidDeliveries(Arc<Mutex<HashMap<Name, u32>>>);

/// Counts against its buyer until it is dropped.
pub(super) struct OpenDelivery {
    unpaid: UnpaidDeliveries,
    buyer: Name,
}

impl UnpaidDeliveries {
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

/// Commits a transaction that leaves her with this many unpaid rows, unless that is too many.
pub(super) async fn commit_within_limit(
    transaction: Transaction,
    unpaid: i64,
    limit: NonZeroU32,
) -> Result<(), Refusal> {
    if unpaid > limit.get().into() {
        let why = format!("you have {limit} unpaid requests here (max_unpaid); try again later");
        return Err(Refusal::new(Code::Busy, why));
    }
    Ok(transaction.commit().await.map_err(Error::from)?)
}
