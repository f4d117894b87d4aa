//! The fields that have a fixed layout: balances, and the first line of an entry.

use jiff::civil::Date;
use obol_protocol::encoding::Invalid;
use obol_protocol::money::{Currency, Money};

use super::super::values::{bare_entry, identifier, signed};
use crate::bank::import::record::{Direction, Entry};

/// Each mark, the way that the money went, and whether that undoes an entry.
const MARKS: [(&str, Direction, bool); 4] = [
    ("C", Direction::In, false),
    ("D", Direction::Out, false),
    ("RC", Direction::Out, true),
    ("RD", Direction::In, true),
];

pub(super) struct Balance {
    pub(super) day: Date,
    pub(super) currency: Currency,
    pub(super) millionths: i64,
}

pub(super) fn balance(text: &str) -> Result<Balance, Invalid> {
    let text = text.trim();
    read_balance(text)
        .ok_or_else(|| Invalid::value(text, "a balance", "one looks like C300131EUR1200,50"))
}

pub(super) fn entry(line: u64, text: &str, currency: &Currency) -> Result<Entry, Invalid> {
    read_entry(line, text, currency).ok_or_else(|| {
        Invalid::value(text, "an entry", "one looks like 3001310131C1200,50NTRFNONREF//B17")
    })
}

fn read_balance(text: &str) -> Option<Balance> {
    let direction = match text.get(..1)? {
        "C" => Direction::In,
        "D" => Direction::Out,
        _ => return None,
    };
    let (amount, rest) = amount(text.get(10..)?)?;
    // A message's end may follow on the same line.
    if !rest.is_empty() && !rest.starts_with('-') {
        return None;
    }
    Some(Balance {
        day: date(text.get(1..7)?)?,
        currency: text.get(7..10)?.parse().ok()?,
        millionths: signed(direction, amount),
    })
}

fn read_entry(line: u64, text: &str, currency: &Currency) -> Option<Entry> {
    let (value_day, rest) = text.split_at_checked(6)?;
    let value_day = date(value_day)?;
    let (day, rest) = match rest.split_at_checked(4) {
        Some((booked, rest)) if number(booked).is_some() => (nearest(booked, value_day)?, rest),
        _ => (value_day, rest.trim_start()),
    };
    let (mark, direction, is_reversal) =
        MARKS.into_iter().find(|(mark, ..)| rest.starts_with(mark))?;
    let rest = &rest[mark.len()..];
    // The funds code is the last letter of the currency.
    let rest = rest.strip_prefix(|c: char| c.is_ascii_uppercase()).unwrap_or(rest);
    let (amount, rest) = amount(rest)?;
    // The kind of transaction must follow, or the amount may have been read only in part.
    let (kind, references) = rest.split_at_checked(4).unwrap_or((rest, ""));
    if !kind.starts_with(['N', 'F', 'S']) {
        return None;
    }
    let (reference, id) = references.split_once("//").unwrap_or((references, ""));
    Some(Entry {
        id: identifier(id),
        reference: identifier(reference),
        is_reversal: is_reversal || kind == "NRTI",
        ..bare_entry(line, direction, amount, currency.clone(), Some(day))
    })
}

/// The amount with which `text` begins, and the rest.
fn amount(text: &str) -> Option<(Money, &str)> {
    let length = text.find(|c: char| !c.is_ascii_digit() && c != ',').unwrap_or(text.len());
    let (amount, rest) = text.split_at(length);
    Some((amount.replace(',', ".").parse().ok()?, rest))
}

/// `YYMMDD`
fn date(text: &str) -> Option<Date> {
    let year = number(text.get(..2)?)?;
    in_year(text.get(2..)?, year + if year < 80 { 2000 } else { 1900 })
}

/// An entry's `MMDD` has no year, and may be across New Year from its value date.
fn nearest(month_and_day: &str, value_day: Date) -> Option<Date> {
    let days = (-1..=1).filter_map(|years| in_year(month_and_day, value_day.year() + years));
    days.min_by_key(|day| day.duration_since(value_day).abs())
}

fn in_year(month_and_day: &str, year: i16) -> Option<Date> {
    let digits = number(month_and_day)?;
    let month = Date::new(year, i8::try_from(digits / 100).ok()?, 1).ok()?;
    match i8::try_from(digits % 100).ok()? {
        // Banks that reckon interest in months of 30 days write 30 February.
        day @ (29 | 30) if day > month.days_in_month() => Some(month.last_of_month()),
        day => Date::new(year, month.month(), day).ok(),
    }
}

fn number(digits: &str) -> Option<i16> {
    digits.parse().ok().filter(|_| digits.bytes().all(|byte| byte.is_ascii_digit()))
}
