//! Taking endorsed orders to the bank. When many are under way, those that come together share a
//! call, which costs both servers less.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::{BoxFuture, Shared, WeakShared, join_all};
use obol_protocol::address::ServerUrl;
use obol_protocol::encoding::Invalid;
use obol_protocol::payment::{BatchAnswer, Decision, Endorsed, EndorsedBatch};
use obol_protocol::refusal::Code;
use obol_transport::{CallError, Client, Failure};

/// With fewer orders than this under way, each goes at once and alone.
const BUSY: usize = 8;
/// How long a batch waits to fill.
const FILL_TIME: Duration = Duration::from_millis(2);
/// A larger order goes alone. So a full batch, and its answer, stay within a message's limit.
const MAX_SHARED_BYTES: usize = 7 << 10;

/// The bank's decision on one order, or why it is not known.
type Submitted = Result<Decision, CallError>;
/// One result for each order of a batch, which that order's request takes out.
type BatchResults = Arc<[Mutex<Option<Submitted>>]>;
/// Waits for a batch to fill, and then makes its call.
type BatchCall = BoxFuture<'static, BatchResults>;
/// The orders of a batch. They are taken out when it is sent, and then no more can join.
type BatchOrders = Arc<Mutex<Option<Vec<Endorsed>>>>;

/// Makes the call of step 6.
pub(super) struct OrderBatcher {
    client: Arc<Client>,
    bank: ServerUrl,
    under_way: AtomicUsize,
    filling: Mutex<Option<FillingBatch>>,
}

/// The newest batch, which further orders may still join.
struct FillingBatch {
    orders: BatchOrders,
    /// Weak, so that the call is dropped if all of its buyers hang up.
    call: WeakShared<BatchCall>,
}

impl OrderBatcher {
    pub(super) fn new(client: Arc<Client>, bank: ServerUrl) -> Self {
        Self { client, bank, under_way: 0.into(), filling: Mutex::default() }
    }

    pub(super) async fn submit(&self, endorsed: Endorsed) -> Submitted {
        let others = self.under_way.fetch_add(1, Relaxed);
        let _counted = UnderWay(&self.under_way);
        let size_bytes = endorsed.order.as_str().len() + endorsed.endorsement.as_str().len();
        if others < BUSY || size_bytes > MAX_SHARED_BYTES {
            return Box::pin(self.client.call(&self.bank, &endorsed)).await;
        }
        let (call, position) = self.join_batch(endorsed);
        lock(&call.await[position]).take().expect("each order has its result, and takes it once")
    }

    /// Returns the batch's call, and the order's position in it. Every order in a batch drives that
    /// call, so a buyer who hangs up holds up no other.
    fn join_batch(&self, endorsed: Endorsed) -> (Shared<BatchCall>, usize) {
        let mut filling = lock(&self.filling);
        if let Some(batch) = &*filling
            && let Some(call) = batch.call.upgrade()
            && let Some(orders) = &mut *lock(&batch.orders)
            && orders.len() < EndorsedBatch::MAX_ORDERS
        {
            orders.push(endorsed);
            return (call, orders.len() - 1);
        }
        let orders = Arc::new(Mutex::new(Some(vec![endorsed])));
        let call =
            send_batch(self.client.clone(), self.bank.clone(), orders.clone()).boxed().shared();
        *filling = call.downgrade().map(|call| FillingBatch { orders, call });
        (call, 0)
    }
}

async fn send_batch(client: Arc<Client>, bank: ServerUrl, orders: BatchOrders) -> BatchResults {
    tokio::time::sleep(FILL_TIME).await;
    let batch = EndorsedBatch { orders: lock(&orders).take().unwrap_or_default() };
    let count = batch.orders.len();
    let failed = |failure: Failure| failure.at(&bank);
    let unpack = |answer| match answer {
        BatchAnswer::Decision(decision) => Ok(decision),
        BatchAnswer::Refusal(refusal) => Err(failed(refusal.into())),
    };
    let answers = match client.call(&bank, &batch).await {
        Ok(answers) if answers.len() == count => answers.into_iter().map(unpack).collect(),
        Ok(_) => vec![Err(failed(Invalid::new("it did not answer every order").into())); count],
        // Either server's limit on a message may be lower than the default. A repeat is harmless.
        Err(error)
            if error.code() == Some(Code::TooLarge)
                || matches!(error.failure, Failure::BadReply(_)) =>
        {
            join_all(batch.orders.iter().map(|endorsed| client.call(&bank, endorsed))).await
        }
        Err(error) => vec![Err(error); count],
    };
    answers.into_iter().map(|answer| Some(answer).into()).collect()
}

/// Counts an order until its request ends or is dropped.
struct UnderWay<'a>(&'a AtomicUsize);

impl Drop for UnderWay<'_> {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Relaxed);
    }
}

fn lock<T>(shared: &Mutex<T>) -> MutexGuard<'_, T> {
    shared.lock().unwrap_or_else(PoisonError::into_inner)
}
