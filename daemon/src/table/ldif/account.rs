//! How directories say that an account is disabled, or when it expires.

use jiff::Timestamp;
use jiff::civil::{Date, DateTime};
use jiff::tz::TimeZone;

use super::entries::Entry;
use crate::table::error::Fault;

type Reading<T> = (&'static str, fn(&str) -> Option<T>);

const LOCKS: [Reading<bool>; 4] = [
    ("userAccountControl", |flags| flags.parse().ok().map(|flags: i64| flags & 2 != 0)),
    ("nsAccountLock", |value| value.to_ascii_lowercase().parse().ok()),
    ("pwdAccountLockedTime", |_| Some(true)),
    ("sambaAcctFlags", |flags| Some(flags.contains('D'))),
];

/// Each gives the moment of expiry in Unix seconds.
const ENDS: [Reading<i64>; 5] = [
    ("accountExpires", windows_time),
    ("shadowExpire", shadow_days),
    ("pwdEndTime", generalized_time),
    ("krbPrincipalExpiration", generalized_time),
    ("schacExpiryDate", generalized_time),
];

const NEVER: i64 = i64::MAX;
const DAY_SECONDS: i64 = 86_400;

/// Whether the attribute is one that this module reads.
pub(super) fn reads(attribute: &str) -> bool {
    let mut names = LOCKS.iter().map(|(name, _)| name).chain(ENDS.iter().map(|(name, _)| name));
    names.any(|name| name.eq_ignore_ascii_case(attribute))
}

pub(super) fn is_disabled(entry: &Entry) -> Result<bool, Fault> {
    Ok(read(entry, &LOCKS)?.contains(&true))
}

/// The day that ends nearest to the earliest expiry. A directory stores the local midnight in UTC,
/// so this is the day that the administrator chose.
pub(super) fn last_day(entry: &Entry) -> Result<Option<Date>, Fault> {
    let end = read(entry, &ENDS)?.into_iter().min().unwrap_or(NEVER);
    Ok(day_of(end.max(0) - DAY_SECONDS / 2))
}

/// The day of a time such as `20300630120000Z`.
pub(super) fn day_of_time(text: &str) -> Option<Date> {
    day_of(generalized_time(text)?)
}

fn day_of(seconds: i64) -> Option<Date> {
    Some(TimeZone::UTC.to_datetime(Timestamp::from_second(seconds).ok()?).date())
}

fn read<T>(entry: &Entry, readings: &[Reading<T>]) -> Result<Vec<T>, Fault> {
    let mut found = Vec::new();
    for (name, parse) in readings {
        for value in entry.values(name)? {
            let malformed = || format!("line {}: this entry's {name} cannot be read", entry.line);
            found.push(parse(value).ok_or_else(malformed)?);
        }
    }
    Ok(found)
}

/// Tenths of a microsecond since 1601.
fn windows_time(text: &str) -> Option<i64> {
    match text.parse::<i64>().ok()? {
        ..=0 | i64::MAX => Some(NEVER),
        ticks => Some(ticks / 10_000_000 - 11_644_473_600),
    }
}

fn shadow_days(text: &str) -> Option<i64> {
    match text.parse::<i64>().ok()? {
        ..0 => Some(NEVER),
        days => Some(days.saturating_mul(DAY_SECONDS)),
    }
}

/// RFC 4517 3.3.13, to the hour. An offset is dropped, which leaves the local day.
fn generalized_time(text: &str) -> Option<i64> {
    let hour = text.get(..10).filter(|hour| hour.bytes().all(|byte| byte.is_ascii_digit()))?;
    if !text.ends_with('Z') && !text.contains(['+', '-']) {
        return None;
    }
    let part = |at: usize| hour[at..at + 2].parse::<i8>().ok();
    let time =
        DateTime::new(hour[..4].parse().ok()?, part(4)?, part(6)?, part(8)?, 0, 0, 0).ok()?;
    Some(TimeZone::UTC.to_timestamp(time).map_or(NEVER, Timestamp::as_second))
}
