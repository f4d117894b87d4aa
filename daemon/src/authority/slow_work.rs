//! The bound on Argon2, which takes 64 MiB and a core for a fifth of a second.

use obol_protocol::refusal::{Code, Refusal};
use tokio::sync::{Semaphore, SemaphorePermit};

use crate::Error;

const MAX_WAITING: usize = 8;

/// One for the process, so that a reload does not double it.
pub(super) static ARGON2: SlowWork = SlowWork::new();

/// One job at a time, on a thread that serves no requests, with a short queue.
pub(super) struct SlowWork {
    places: Semaphore,
    turn: Semaphore,
}

/// A place in the queue.
pub(super) struct Reservation(&'static SlowWork, SemaphorePermit<'static>);

impl SlowWork {
    const fn new() -> Self {
        Self { places: Semaphore::const_new(MAX_WAITING), turn: Semaphore::const_new(1) }
    }

    pub(super) fn queue(&'static self) -> Result<Reservation, Refusal> {
        let reservation = self.places.try_acquire().map(|permit| Reservation(self, permit));
        reservation.map_err(|_| {
            Refusal::new(Code::Busy, "too many people are enrolling at once; try again in a moment")
        })
    }
}

impl Reservation {
    /// The job holds its turn, so a caller who hangs up does not let the next one start beside it.
    pub(super) async fn run<T: Send + 'static>(
        self,
        job: impl FnOnce() -> T + Send + 'static,
    ) -> Result<T, Error> {
        let held = (self.0.turn.acquire().await.expect("it is never closed"), self.1);
        tokio::task::spawn_blocking(move || (job(), held).0).await.map_err(Error::Task)
    }
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc;

    use futures_util::FutureExt;

    use super::*;

    #[tokio::test]
    async fn a_job_blocks_no_task_keeps_its_turn_when_abandoned_and_bounds_the_queue() {
        static WORK: SlowWork = SlowWork::new();
        let (release, released) = mpsc::channel();
        let mut abandoned = Box::pin(WORK.queue().unwrap().run(move || released.recv().unwrap()));
        assert!((&mut abandoned).now_or_never().is_none());
        drop(abandoned);

        let mut waiting: Vec<_> =
            (1..MAX_WAITING).map(|at| Box::pin(WORK.queue().unwrap().run(move || at))).collect();
        assert!((&mut waiting[0]).now_or_never().is_none() && WORK.turn.available_permits() == 0);
        assert_eq!(WORK.queue().err().map(|refusal| refusal.code), Some(Code::Busy));
        release.send(()).unwrap();
        for (at, job) in (1..).zip(waiting) {
            assert_eq!(job.await.unwrap(), at);
        }
        assert!(WORK.queue().is_ok());
    }
}
