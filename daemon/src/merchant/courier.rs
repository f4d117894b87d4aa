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
const GATHERING: Duration = Duration::from_millis(2);
/// A larger order goes alone. So a full batch, and its answer, stay within a message's limit.
const MAX_SHARED_BYTES: usize = 7 << 10;

type Answer = Result<Decision, CallError>;
type Trip = BoxFuture<'static, Arc<[Mutex<Option<Answer>>]>>;
/// The orders of a batch, until it leaves.
type Seats = Arc<Mutex<Option<Vec<Endorsed>>>>;

pub(super) struct Courier {
    client: Arc<Client>,
    bank: ServerUrl,
    under_way: AtomicUsize,
    gathering: Mutex<Option<(Seats, WeakShared<Trip>)>>,
}

impl Courier {
    pub(super) fn new(client: Arc<Client>, bank: ServerUrl) -> Self {
        Self { client, bank, under_way: 0.into(), gathering: Mutex::default() }
    }

    pub(super) async fn submit(&self, endorsed: Endorsed) -> Answer {
        let others = self.under_way.fetch_add(1, Relaxed);
        let _counted = UnderWay(&self.under_way);
        let size_bytes = endorsed.order.as_str().len() + endorsed.endorsement.as_str().len();
        if others < BUSY || size_bytes > MAX_SHARED_BYTES {
            return Box::pin(self.client.call(&self.bank, &endorsed)).await;
        }
        let (trip, seat) = self.board(endorsed);
        lock(&trip.await[seat]).take().expect("each seat has its answer, and takes it once")
    }

    /// Every order in a batch drives its call, so a buyer who hangs up holds up no other.
    fn board(&self, endorsed: Endorsed) -> (Shared<Trip>, usize) {
        let mut gathering = lock(&self.gathering);
        if let Some((seats, trip)) = &*gathering
            && let Some(trip) = trip.upgrade()
            && let Some(orders) = &mut *lock(seats)
            && orders.len() < EndorsedBatch::MAX_ORDERS
        {
            orders.push(endorsed);
            return (trip, orders.len() - 1);
        }
        let seats = Arc::new(Mutex::new(Some(vec![endorsed])));
        let trip = travel(self.client.clone(), self.bank.clone(), seats.clone()).boxed().shared();
        *gathering = trip.downgrade().map(|trip| (seats, trip));
        (trip, 0)
    }
}

async fn travel(
    client: Arc<Client>,
    bank: ServerUrl,
    seats: Seats,
) -> Arc<[Mutex<Option<Answer>>]> {
    tokio::time::sleep(GATHERING).await;
    let batch = EndorsedBatch { orders: lock(&seats).take().unwrap_or_default() };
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

struct UnderWay<'a>(&'a AtomicUsize);

impl Drop for UnderWay<'_> {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Relaxed);
    }
}

fn lock<T>(shared: &Mutex<T>) -> MutexGuard<'_, T> {
    shared.lock().unwrap_or_else(PoisonError::into_inner)
}
