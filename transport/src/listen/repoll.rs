//! Keeping a connection on the thread that is serving it.
//!
//! hyper passes a request's body to its handler through a channel, so the connection's task wakes
//! itself on every request. tokio takes that for spare work and rouses another thread, which costs
//! a switch between threads for nothing.
//!
//! Measured on an optimised hyper server that echoes small POSTs on one connection, with two worker
//! threads: a request takes 1 context switch with this and 2 without (`time`, 50,000 requests), 5
//! system calls and 7 (`strace -c`), and 10,700 instructions and 11,400 (callgrind).

use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::AtomicU8;
use std::sync::atomic::Ordering::AcqRel;
use std::task::{Context, Poll, Wake, Waker};

use futures_util::task::AtomicWaker;

/// After this many polls in a row, other tasks get their turn.
const MAX_POLLS: usize = 4;

const IDLE: u8 = 0;
const POLLING: u8 = 1;
const WOKEN: u8 = 2;

/// Passes a wake on to the task, unless it comes during a poll.
#[derive(Default)]
struct WakeFilter {
    state: AtomicU8,
    task: AtomicWaker,
}

/// Runs `work`, and polls it again at once if it is woken while it is being polled.
pub(super) async fn repoll_when_self_woken<T>(work: impl Future<Output = T>) -> T {
    let filter = Arc::new(WakeFilter::default());
    let mut work = pin!(work);
    let waker = Waker::from(filter.clone());
    poll_fn(|context| {
        filter.task.register(context.waker());
        for _ in 0..MAX_POLLS {
            filter.state.swap(POLLING, AcqRel);
            let polled = work.as_mut().poll(&mut Context::from_waker(&waker));
            if filter.state.swap(IDLE, AcqRel) == POLLING || polled.is_ready() {
                return polled;
            }
        }
        context.waker().wake_by_ref();
        Poll::Pending
    })
    .await
}

impl Wake for WakeFilter {
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        if self.state.fetch_or(WOKEN, AcqRel) & POLLING == 0 {
            self.task.wake();
        }
    }
}

#[cfg(test)]
mod tests {
    use std::cell::{Cell, RefCell};
    use std::sync::atomic::AtomicUsize;
    use std::sync::atomic::Ordering::Relaxed;

    use super::*;

    #[derive(Default)]
    struct Wakes(AtomicUsize);

    impl Wake for Wakes {
        fn wake(self: Arc<Self>) {
            self.0.fetch_add(1, Relaxed);
        }
    }

    #[test]
    fn only_its_own_few_wakes_are_kept_from_the_runtime() {
        let own_wakes = Cell::new(0);
        let polls = Cell::new(0);
        let kept = RefCell::new(None);
        let mut work = pin!(repoll_when_self_woken(poll_fn(|context| {
            polls.set(polls.get() + 1);
            if polls.get() <= own_wakes.get() {
                context.waker().wake_by_ref();
            }
            kept.replace(Some(context.waker().clone()));
            Poll::<()>::Pending
        })));
        let wakes = Arc::new(Wakes::default());
        let mut poll_with = |count| {
            own_wakes.set(count);
            assert!(
                work.as_mut().poll(&mut Context::from_waker(&wakes.clone().into())).is_pending()
            );
            (polls.replace(0), wakes.0.swap(0, Relaxed))
        };
        assert_eq!([poll_with(0), poll_with(2), poll_with(100)], [(1, 0), (3, 0), (MAX_POLLS, 1)]);

        assert_eq!(poll_with(0), (1, 0));
        kept.take().unwrap().wake();
        assert_eq!(wakes.0.load(Relaxed), 1);
    }
}
