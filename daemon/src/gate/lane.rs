//! The bound on how many threads do public-key work for callers at one time.

use std::num::NonZeroUsize;
use std::thread::available_parallelism;

use obol_protocol::limits::Limits;
use tokio::sync::Semaphore;

/// Costly work takes turns here, in order of arrival. A connection has one request at a time, so
/// `max_connections` bounds the queue.
pub(crate) struct Lane(Semaphore);

impl Lane {
    pub(crate) fn new(limits: &Limits) -> Self {
        let half = || available_parallelism().map_or(1, |cores| cores.get().div_ceil(2));
        let threads = limits.max_verifying_threads.map(NonZeroUsize::from);
        Self(Semaphore::new(threads.map_or_else(half, NonZeroUsize::get)))
    }

    pub(crate) async fn run<T>(&self, work: impl FnOnce() -> T) -> T {
        let _turn = self.0.acquire().await.expect("it is never closed");
        // Whatever else is ready goes first, so even a single thread is shared.
        tokio::task::yield_now().await;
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
        let (lane, done) = (Lane::new(&limits), Cell::new(0));
        let flood = join_all((0..20).map(|_| lane.run(|| done.set(done.get() + 1))));
        let bystander = async {
            tokio::task::yield_now().await;
            done.get()
        };
        let (_, done_before) = tokio::join!(flood, bystander);
        assert!(done_before <= 1 && done.get() == 20, "{done_before}");
    }
}
