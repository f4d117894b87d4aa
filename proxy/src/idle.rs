//! Telling when the wallet has been left alone.

use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use obol_protocol::time::Time;
use obol_transport::Clock;

/// The uses that are under way, and when the last one ended.
pub(crate) struct Activity(Arc<(Clock, Mutex<(usize, Time)>)>);

/// One use. The wallet does not lock beneath it.
pub(crate) struct Busy(Activity);

impl Activity {
    pub(crate) fn new(clock: Clock) -> Self {
        let state = Mutex::new((0, clock.now()));
        Self(Arc::new((clock, state)))
    }

    pub(crate) fn begin(&self) -> Busy {
        self.0.1.lock().unwrap_or_else(PoisonError::into_inner).0 += 1;
        Busy(Self(self.0.clone()))
    }

    /// No use can begin while `act` runs.
    pub(crate) fn if_idle_for(&self, span: Duration, act: impl FnOnce()) {
        let (clock, state) = &*self.0;
        let state = state.lock().unwrap_or_else(PoisonError::into_inner);
        if state.0 == 0 && state.1.distance(clock.now()) >= span {
            act();
        }
    }
}

impl Drop for Busy {
    fn drop(&mut self) {
        let (clock, state) = &*self.0.0;
        let mut state = state.lock().unwrap_or_else(PoisonError::into_inner);
        *state = (state.0 - 1, clock.now());
    }
}
