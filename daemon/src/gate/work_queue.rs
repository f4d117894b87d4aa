//! The bound on how many threads do public-key work for callers at one time.

use std::num::NonZeroUsize;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread::available_parallelism;

use obol_protocol::credential::{CredentialError, CredentialVerifier, VerifiedCredential};
use obol_protocol::limits::Limits;
use obol_protocol::pkda::Caller;
use obol_protocol::time::Time;
use tokio::sync::Semaphore;

/// After this many jobs, whatever else is ready goes first, so even a single thread is shared.
/// Giving way before each one would wake another thread for nothing.
const JOBS_IN_A_ROW: usize = 8;

/// Costly work takes turns here, in order of arrival. `max_connections` bounds the requests
/// under way, and so the queue.
pub(crate) struct WorkQueue {
    turns: Semaphore,
    jobs: AtomicUsize,
}

impl WorkQueue {
    /// Checks a credential, and takes a turn only if its signatures are not known.
    pub(crate) async fn verify(
        &self,
        verifier: &CredentialVerifier,
        shown: &str,
        caller: &Caller,
        now: Time,
    ) -> Result<VerifiedCredential, CredentialError> {
        match verifier.verify_if_known(shown, caller, now) {
            Some(outcome) => outcome,
            None => self.run(|| verifier.verify(shown, caller, now)).await,
        }
    }

    pub(crate) fn new(limits: &Limits) -> Self {
        let half = || available_parallelism().map_or(1, |cores| cores.get().div_ceil(2));
        let threads = limits.max_verifying_threads.map(NonZeroUsize::from);
        Self { turns: Semaphore::new(threads.map_or_else(half, NonZeroUsize::get)), jobs: 0.into() }
    }

    pub(crate) async fn run<T>(&self, work: impl FnOnce() -> T) -> T {
        let _turn = self.turns.acquire().await.expect("it is never closed");
        if self.jobs.fetch_add(1, Ordering::Relaxed).is_multiple_of(JOBS_IN_A_ROW) {
            tokio::task::yield_now().await;
        }
        work()
    }
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;

    use futures_util::future::join_all;

    use super::*;

    #[tokio::test]
    async fn other_work_does_not_wait_for_the_queue() {
        let mut limits = Limits::default();
        limits.max_verifying_threads = 1.try_into().ok();
        let queue = WorkQueue::new(&limits);
        let done = Cell::new(0);
        let flood = join_all((0..25).map(|_| queue.run(|| done.set(done.get() + 1))));
        let bystander = async {
            let mut longest_wait = 0;
            for _ in 0..100 {
                let before = done.get();
                tokio::task::yield_now().await;
                longest_wait = longest_wait.max(done.get() - before);
            }
            (longest_wait, done.get())
        };
        let (_, (longest_wait, watched)) = tokio::join!(biased; flood, bystander);
        assert!(longest_wait <= JOBS_IN_A_ROW && watched == 25, "{longest_wait} {watched}");
    }
}
