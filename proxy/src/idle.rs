//! Telling when the wallet has been left alone.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use obol_protocol::time::Time;
use obol_transport::Clock;

/// How the wallet is being used. Its clones share one count.
#[derive(Clone)]
pub(crate) struct Activity {
    clock: Clock,
    uses: Arc<Mutex<Uses>>,
}

struct Uses {
    under_way: usize,
    last_ended: Time,
}

/// One use. The wallet does not lock beneath it.
pub(crate) struct Busy(Activity);

impl Activity {
    pub(crate) fn new(clock: Clock) -> Self {
        let uses = Uses { under_way: 0, last_ended: clock.now() };
        Self { clock, uses: Arc::new(uses.into()) }
    }

    pub(crate) fn begin(&self) -> Busy {
        self.uses().under_way += 1;
        Busy(self.clone())
    }

    /// No use can begin while `act` runs.
    pub(crate) fn if_idle_for(&self, span: Duration, act: impl FnOnce()) {
        let uses = self.uses();
        if uses.under_way == 0 && uses.last_ended.distance(self.clock.now()) >= span {
            act();
        }
    }

    fn uses(&self) -> MutexGuard<'_, Uses> {
        self.uses.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Drop for Busy {
    fn drop(&mut self) {
        let mut uses = self.0.uses();
        uses.under_way -= 1;
        uses.last_ended = self.0.clock.now();
    }
}
