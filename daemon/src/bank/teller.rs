//! The one thread that writes outcomes. Orders that arrive together share a commit.

use std::sync::Arc;
use std::time::Duration;

use obol_protocol::payment::EndorsedOrder;
use obol_protocol::refusal::{Code, Refusal};
use obol_protocol::time::Time;
use tokio::runtime::Handle;
use tokio::sync::{mpsc, oneshot};

use super::BankConfig;
use super::orders::{self, Answer, Cancellation};
use crate::Error;
use crate::store::Store;

const MAX_BATCH: usize = 256;
const MAX_WAITING: usize = 4096;
/// Longer than any wait for the lock. It ends the wait for a database server that has vanished.
const PATIENCE: Duration = Duration::from_secs(90);

pub(super) enum Job {
    Decide(Arc<EndorsedOrder>),
    Cancel(Box<Cancellation>),
}

struct Waiting {
    job: Job,
    time: Time,
    answer: oneshot::Sender<Answer>,
}

/// Runs apart from any request, so a client that hangs up cannot interrupt a transaction.
pub(super) struct Teller {
    queue: mpsc::Sender<Waiting>,
}

impl Teller {
    /// The thread ends when the teller is dropped. It is one of its own, so that each statement's
    /// answer wakes it directly, and no signature is ever ahead of it in a queue.
    pub(super) fn start(store: Store, terms: BankConfig) -> Result<Self, Error> {
        let (queue, mut waiting) = mpsc::channel(MAX_WAITING);
        let runtime = Handle::current();
        let work = move || {
            let mut batch = Vec::new();
            while waiting.blocking_recv_many(&mut batch, MAX_BATCH) > 0 {
                runtime.block_on(answer(&store, &terms, std::mem::take(&mut batch)));
            }
            // The database's pool may need the runtime as it goes.
            runtime.block_on(async { drop(store) });
        };
        std::thread::Builder::new().name("teller".into()).spawn(work).map_err(Error::invalid)?;
        Ok(Self { queue })
    }

    /// Returns only once the outcome is durable.
    pub(super) async fn run(&self, job: Job, time: Time) -> Answer {
        let (answer, answered) = oneshot::channel();
        let busy = || Refusal::new(Code::Busy, "the bank has too many orders waiting; try later");
        self.queue.try_send(Waiting { job, time, answer }).map_err(|_| busy())?;
        answered.await.map_err(|_| Error::invalid("the ledger's thread has stopped"))?
    }
}

async fn answer(store: &Store, terms: &BankConfig, mut batch: Vec<Waiting>) {
    // Whatever waits together may be taken in any order, and a sale is better paid than cancelled.
    batch.sort_by_key(|waiting| matches!(waiting.job, Job::Cancel(_)));
    let committed = tokio::time::timeout(PATIENCE, commit(store, terms, &batch)).await;
    // A sender whose caller has gone is not an error: the outcome is kept, and it can ask again.
    match committed.unwrap_or_else(|_| Err(Error::invalid("the database does not answer"))) {
        Ok(records) => batch
            .into_iter()
            .zip(records)
            .for_each(|(waiting, record)| drop(waiting.answer.send(record))),
        Err(error) => {
            let refusal = Refusal::from(error);
            batch.into_iter().for_each(|waiting| drop(waiting.answer.send(Err(refusal.clone()))));
        }
    }
}

/// The batch has its cancellations last.
async fn commit(
    store: &Store,
    terms: &BankConfig,
    batch: &[Waiting],
) -> Result<Vec<Answer>, Error> {
    let mut submitted = Vec::new();
    let mut cancellations = Vec::new();
    for Waiting { job, time, .. } in batch {
        match job {
            Job::Decide(endorsed) => submitted.push((&**endorsed, *time)),
            Job::Cancel(cancellation) => cancellations.push((cancellation, *time)),
        }
    }
    let mut transaction = store.write().await?;
    let mut answers = orders::decide(&mut transaction, terms, &submitted).await?;
    for (cancellation, time) in cancellations {
        answers.push(orders::cancel(&mut transaction, terms, cancellation, time).await?);
    }
    transaction.commit().await?;
    Ok(answers)
}
