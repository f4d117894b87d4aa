//! Points in time, to the second.

use std::fmt;
use std::ops::{Add, Sub};
use std::str::FromStr;
use std::time::Duration;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::encoding::Invalid;

/// 9999-12-30T00:00:00Z, which every date format that Obol writes can hold.
const LATEST: i64 = 253_402_128_000;

/// Whole seconds since 1970 in UTC. It is a number on the wire and RFC 3339 for people.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(from = "i64")]
pub struct Time(i64);

impl Time {
    /// Later than any other time.
    pub const NEVER: Self = Self(LATEST);

    /// The time that many seconds after 1970, held within the years 1970 to 9999.
    pub fn from_unix(seconds: i64) -> Self {
        Self(seconds.clamp(0, LATEST))
    }

    /// Seconds since 1970.
    pub fn unix(self) -> i64 {
        self.0
    }

    /// How far apart two times are, whichever is earlier.
    pub fn distance(self, other: Self) -> Duration {
        Duration::from_secs(self.0.abs_diff(other.0))
    }

    /// The same time for calendar arithmetic.
    pub fn timestamp(self) -> Timestamp {
        Timestamp::from_second(self.0).expect("a Time lies within jiff's range")
    }
}

impl From<i64> for Time {
    fn from(seconds: i64) -> Self {
        Self::from_unix(seconds)
    }
}

impl From<Timestamp> for Time {
    fn from(timestamp: Timestamp) -> Self {
        Self::from_unix(timestamp.as_second())
    }
}

impl Add<Duration> for Time {
    type Output = Self;

    fn add(self, span: Duration) -> Self {
        Self::from_unix(self.0.saturating_add_unsigned(span.as_secs()))
    }
}

impl Sub<Duration> for Time {
    type Output = Self;

    fn sub(self, span: Duration) -> Self {
        Self::from_unix(self.0.saturating_sub_unsigned(span.as_secs()))
    }
}

impl fmt::Display for Time {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.timestamp().fmt(out)
    }
}

impl FromStr for Time {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let parsed = text.trim().parse::<Timestamp>();
        parsed
            .map(Self::from)
            .map_err(|_| Invalid::value(text, "a time", "write 2030-01-31T12:00:00Z"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn extreme_times_saturate_and_print() {
        assert_eq!((Time::from_unix(i64::MAX) + Duration::MAX).to_string(), "9999-12-30T00:00:00Z");
        assert_eq!((Time::from_unix(5) - Duration::MAX).to_string(), "1970-01-01T00:00:00Z");
    }
}
