//! Checking that a statement's entries lead from its opening balance to its closing one.

use obol_protocol::money::Money;

use crate::bank::import::record::Record;

/// A note, if they do not. All three are in millionths.
///
/// Banks filter their exports, and an entry that is missing can be imported later. So this is no
/// reason to refuse a statement that has its proper end.
pub(super) fn gap(line: u64, opening: i64, entries: i128, closing: i64) -> Option<Record> {
    let gap = i128::from(closing) - i128::from(opening) - entries;
    if gap == 0 {
        return None;
    }
    let size = i64::try_from(gap.abs()).ok().and_then(Money::from_millionths).unwrap_or(Money::MAX);
    let side = if gap > 0 { "more" } else { "less" };
    Some(Record::Note(format!(
        "line {line}: the closing balance is {size} {side} than the opening balance and the entries \
         come to, so entries are missing or were changed"
    )))
}
