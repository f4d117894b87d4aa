//! The one thread that writes outcomes, between steps 6 and 7 of a purchase. Orders that arrive
//! together share a commit, and so one wait for the disk.

use std::sync::Arc;
use std::time::Duration;

use obol_protocol::payment::EndorsedOrder;
use obol_protocol::refusal::{Code, Refusal};
use obol_protocol::time::Time;
use tokio::runtime::Handle;
use tokio::sync::{mpsc, oneshot};

use super::decision::{self, Cancellation, OrderResult};
use crate::Error;
use crate::config::BankConfig;
use crate::store::Store;

const MAX_BATCH: usize = 256;
const MAX_WAITING: usize = 4096;
/// Longer than any wait for the lock. It ends the wait for a database server that has vanished.
const PATIENCE: Duration = Duration::from_secs(90);

/// What is asked of the ledger about one order.
pub(super) enum Job {
    Decide(Arc<EndorsedOrder>),
    Cancel(Box<Cancellation>),
}

struct Waiting {
    job: Job,
    time: Time,
    answer: oneshot::Sender<OrderResult>,
}

/// Runs apart from any request, so a client that hangs up cannot interrupt a transaction.
pub(super) struct LedgerWriter {
    queue: mpsc::Sender<Waiting>,
}

impl LedgerWriter {
    /// The thread ends when the writer is dropped. It is one of its own, so that each statement's
    /// answer wakes it directly, and no signature is ever ahead of it in a queue.
    pub(super) fn start(store: Store, settings: BankConfig) -> Result<Self, Error> {
        let (queue, mut waiting) = mpsc::channel(MAX_WAITING);
        let runtime = Handle::current();
        let work = move || {
            let mut batch = Vec::new();
            while waiting.blocking_recv_many(&mut batch, MAX_BATCH) > 0 {
                runtime.block_on(answer(&store, &settings, std::mem::take(&mut batch)));
            }
            // The database's pool may need the runtime as it goes.
            runtime.block_on(async { drop(store) });
        };
        std::thread::Builder::new()
            .name("ledger writer".into())
            .spawn(work)
            .map_err(Error::Thread)?;
        Ok(Self { queue })
    }

    /// Returns only once the outcome is durable.
    pub(super) async fn run(&self, job: Job, time: Time) -> OrderResult {
        let (answer, answered) = oneshot::channel();
        let busy = || Refusal::new(Code::Busy, "the bank has too many orders waiting; try later");
        self.queue.try_send(Waiting { job, time, answer }).map_err(|_| busy())?;
        answered.await.map_err(|_| Error::invalid("the ledger's thread has stopped"))?
    }
}

/// Commits a batch, and only then tells each caller. If the commit fails, it fails for all of them.
async fn answer(store: &Store, settings: &BankConfig, mut batch: Vec<Waiting>) {
    // Whatever waits together may be taken in any order, and a sale is better paid than cancelled.
    batch.sort_by_key(|waiting| matches!(waiting.job, Job::Cancel(_)));
    let committed = tokio::time::timeout(PATIENCE, commit(store, settings, &batch)).await;
    // A sender whose caller has gone is not an error: the outcome is kept, and it can ask again.
    match committed.unwrap_or_else(|_| Err(Error::invalid("the database does not answer"))) {
        Ok(results) => batch
            .into_iter()
            .zip(results)
            .for_each(|(waiting, result)| drop(waiting.answer.send(result))),
        Err(error) => {
            let refusal = Refusal::from(error);
            batch.into_iter().for_each(|waiting| drop(waiting.answer.send(Err(refusal.clone()))));
        }
    }
}

/// The batch has its cancellations last.
async fn commit(
    store: &Store,
    settings: &BankConfig,
    batch: &[Waiting],
) -> Result<Vec<OrderResult>, Error> {
    let mut submitted = Vec::new();
    let mut cancellations = Vec::new();
    for Waiting { job, time, .. } in batch {
        match job {
            Job::Decide(endorsed) => submitted.push((&**endorsed, *time)),
            Job::Cancel(cancellation) => cancellations.push((cancellation, *time)),
        }
    }
    let mut transaction = store.write().await?;
    let mut answers = decision::decide(&mut transaction, settings, &submitted).await?;
    for (cancellation, time) in cancellations {
        answers.push(decision::cancel(&mut transaction, settings, cancellation, time).await?);
    }
    transaction.commit().await?;
    Ok(answers)
}
