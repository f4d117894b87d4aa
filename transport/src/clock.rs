use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};
use std::time::{SystemTime, UNIX_EPOCH};

use obol_protocol::time::Time;

/// Where a party gets the time: the system's clock, which a test can shift. Clones move together.
#[derive(Clone, Debug, Default)]
pub struct Clock {
    offset_seconds: Arc<AtomicI64>,
    stopped_at: Option<Time>,
}

impl Clock {
    /// The system's clock.
    pub fn system() -> Self {
        Self::default()
    }

    /// A clock that moves only when it is shifted.
    pub fn stopped_at(time: Time) -> Self {
        Self { stopped_at: Some(time), ..Self::default() }
    }

    /// The present time by this clock.
    pub fn now(&self) -> Time {
        let base = self.stopped_at.unwrap_or_else(|| to_time(SystemTime::now())).unix();
        Time::from_unix(base.saturating_add(self.offset_seconds.load(Ordering::Relaxed)))
    }

    /// Moves this clock and its clones forward, or back if `seconds` is negative.
    pub fn shift(&self, seconds: i64) {
        self.offset_seconds.fetch_add(seconds, Ordering::Relaxed);
    }
}

pub(crate) fn to_time(instant: SystemTime) -> Time {
    let seconds = instant.duration_since(UNIX_EPOCH).map_or(0, |since| since.as_secs());
    Time::from_unix(seconds.try_into().unwrap_or(i64::MAX))
}
