//! What all the formats' entries have in common.

use jiff::civil::Date;
use obol_protocol::encoding::Invalid;
use obol_protocol::money::{Currency, Money};

use crate::bank::import::record::{Direction, Entry, Record};

const PLACEHOLDERS: [&str; 7] =
    ["NONREF", "NOREF", "NOTPROVIDED", "NOT PROVIDED", "NOTAVAILABLE", "NONE", "N/A"];

/// An entry that says nothing of its purpose yet.
pub(super) fn bare_entry(
    line: u64,
    direction: Direction,
    amount: Money,
    currency: Currency,
    day: Option<Date>,
) -> Entry {
    Entry {
        line,
        direction,
        amount,
        currency,
        day,
        id: None,
        reference: None,
        text: String::new(),
        party: None,
        account: None,
        is_reversal: false,
    }
}

pub(super) fn record(entry: Entry) -> Record {
    if entry.amount.is_zero() { Record::Skipped } else { Record::Entry(entry) }
}

/// An id, unless it only stands where the bank had none.
pub(super) fn identifier(text: &str) -> Option<String> {
    let text = text.trim();
    let is_placeholder = text.chars().all(|c| matches!(c, '0' | '-'))
        || PLACEHOLDERS.iter().any(|word| word.eq_ignore_ascii_case(text));
    (!is_placeholder).then(|| text.into())
}

/// In millionths, and negative for money out.
pub(super) fn signed(direction: Direction, amount: Money) -> i64 {
    match direction {
        Direction::In => amount.millionths(),
        Direction::Out => -amount.millionths(),
    }
}

/// The day with which `20300131…` or `2030-01-31…` begins. That is the day in the bank's own zone,
/// which its other exports give too, so a time and zone after it change nothing.
pub(super) fn day(text: &str) -> Result<Date, Invalid> {
    let length = if text.get(4..5) == Some("-") { 10 } else { 8 };
    let day = text.get(..length).and_then(|day| day.parse::<Date>().ok());
    day.filter(|day| day.year() >= 1900)
        .ok_or_else(|| Invalid::value(text, "a date", "it must begin with a year, month and day"))
}
