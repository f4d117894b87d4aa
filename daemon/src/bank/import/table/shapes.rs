//! Telling a payment's row from the footers, sums and continuation lines around it.

use obol_protocol::banking::PaymentReference;

use super::columns::Positions;
use super::vocabulary::{Word, mentions_sum};
use crate::table::{Row, is_date};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Shape {
    /// Also whatever is not plainly something else, so that a damaged payment is reported.
    Payment,
    /// More text for the payment above.
    Continuation,
    ClosingBalance,
    /// A sum, a footer, or the header again.
    Remark,
}

impl Shape {
    pub(super) fn of(row: &Row, at: &Positions, headings: &[String]) -> Self {
        let has = |position: Option<usize>| !row.cell(position).is_empty();
        let has_amount =
            [at.amount, at.debit].iter().any(|it| row.cell(*it).contains(char::is_numeric));
        let is_named = has(at.id) || has(at.account) && has(at.reference);
        let date = row.cell(at.date);
        if row.cells() == headings {
            return Self::Remark;
        }
        if is_named && has_amount {
            return Self::Payment;
        }
        let has_reference = || !PaymentReference::find_in(&row.cells().join(" ")).is_empty();
        let summary =
            row.cells().iter().filter_map(|cell| Word::of(cell)).find_map(|word| match word {
                Word::Summary => Some(Self::Remark),
                Word::ClosingBalance => Some(Self::ClosingBalance),
                _ => None,
            });
        if let Some(summary) = summary.filter(|_| !has(at.party) && !has_reference()) {
            return summary;
        }
        if date.starts_with(|c: char| c.is_ascii_digit()) && has_amount || is_date(date) {
            return Self::Payment;
        }
        // A label comes first in its row, where a payer's words do not.
        let label = row.cells().iter().find(|cell| !cell.is_empty()).map_or("", String::as_str);
        if !has_amount && at.date.is_some() && date.is_empty() && !is_named {
            let is_sum = mentions_sum(label) && !has_reference();
            return if is_sum { Self::Remark } else { Self::Continuation };
        }
        if Word::of(date) == Some(Word::NotBooked) && has_amount || has_reference() {
            return Self::Payment;
        }
        let is_sentence = row.cells().len() == 1 && label.contains(' ');
        let is_footer = date.starts_with(char::is_alphabetic) || is_sentence;
        if mentions_sum(label) || is_footer && !has_amount { Self::Remark } else { Self::Payment }
    }
}

/// A cell for an amount, unless it is blank or has only a dash.
pub(super) fn figure(row: &Row, position: Option<usize>) -> Option<&str> {
    Some(row.cell(position)).filter(|cell| !["", "-", "–", "—"].contains(cell))
}
