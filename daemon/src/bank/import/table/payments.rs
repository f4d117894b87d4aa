//! Reading one row as a payment.

use jiff::civil::Date;
use obol_protocol::encoding::Invalid;
use obol_protocol::money::{Currency, Money};

use super::super::record::{ClosingBalance, Direction, Entry};
use super::amounts::{WrittenAmount, currency_beside, currency_named};
use super::layout::{Layout, TextUse};
use super::shapes::figure;
use super::vocabulary::Word;
use crate::table::{Fault, Row, TableError, letters};

/// What banks write where they have no id.
const NO_ID: [&str; 6] = ["", "0", "n/a", "nonref", "notprovided", "null"];
/// Under the heading "id", anything shorter may be the number of a row.
const MIN_ID_BYTES: usize = 8;

impl Layout {
    /// The row's entry, unless it moves no money.
    pub(super) fn entry(&self, row: &Row) -> Result<Option<Entry>, Fault> {
        let at = &self.at;
        self.check_width(row)?;
        let says = |columns: &[usize], word| {
            columns.iter().any(|it| Word::of(row.cell(*it)) == Some(word))
        };
        let date = row.cell(at.date);
        if says(&self.meaning.states, Word::NotBooked) || Word::of(date) == Some(Word::NotBooked) {
            return Ok(None);
        }
        let mut is_reversal = says(&self.meaning.states, Word::Reversal);
        // Money out needs a date to be booked at all.
        let is_paid_out = figure(row, at.amount).is_none() && figure(row, at.debit).is_some();
        if at.date.is_none() && is_paid_out && !is_reversal {
            return Ok(None);
        }
        let currency = self.currency(row)?;
        let written = |position: Option<usize>| -> Result<_, TableError> {
            let Some((position, text)) = Option::zip(position, figure(row, position)) else {
                return Ok(None);
            };
            let amount = WrittenAmount::parse(text, &currency);
            let amount = amount.map_err(|cause| self.unclear(row, position, cause))?;
            Ok(Some(amount).filter(|amount| !amount.is_zero()))
        };
        let is_marked_out = says(&self.meaning.directions, Word::Out)
            || self.marks_only_credits && !row.cell(at.amount).to_ascii_uppercase().ends_with("CR");
        let (amount, is_out) = match (written(at.amount)?, written(at.debit)?) {
            (None, None) if figure(row, at.amount).or(figure(row, at.debit)).is_some() => {
                return Ok(None);
            }
            (None, None) if is_marked_out => return Ok(None),
            (None, None) => return Err(TableError::NoAmount.into()),
            (Some(amount), None) => {
                let is_out = amount.is_debit || is_marked_out;
                (amount, is_out)
            }
            (Some(amount), Some(debit)) if amount.has_size_of(&debit) => (amount, true),
            (Some(_), Some(_)) => return Err("it has both money in and money out".into()),
            // A debit with the other sign than the rest gives money back.
            (None, Some(debit)) => {
                let is_out = debit.is_debit == self.debits_are_negative;
                is_reversal |= !is_out;
                (debit, is_out)
            }
        };
        if at.date.is_none() && is_out && !is_reversal {
            return Ok(None);
        }
        let cell = |position| Some(row.cell(position).to_owned()).filter(|cell| !cell.is_empty());
        let day = self.day(row)?;
        Ok(Some(Entry {
            line: row.line,
            direction: if is_out { Direction::Out } else { Direction::In },
            amount: amount.value(self.mark)?,
            currency,
            day,
            id: cell(at.id).filter(|id| self.is_id(id, day)),
            reference: cell(at.reference),
            text: self.text(row),
            party: cell(at.party),
            account: cell(at.account),
            is_reversal,
        }))
    }

    /// In millionths, if the row has one that can be read.
    pub(super) fn balance(&self, row: &Row, currency: &Currency) -> Option<i64> {
        self.signed(row.cell(self.at.balance), currency)
    }

    /// The balance on a row that is labelled as the closing one, if its day and sign are plain.
    pub(super) fn closing_balance(&self, row: &Row) -> Option<ClosingBalance> {
        let currency = self.currency(row).ok()?;
        let stated = || {
            let size = self.signed(row.cell(self.at.amount), &currency)?;
            let mut marks = self.meaning.directions.iter().map(|at| Word::of(row.cell(*at)));
            Some(if marks.any(|mark| mark == Some(Word::Out)) { -size.abs() } else { size })
        };
        Some(ClosingBalance {
            real_account: self.real_account.clone(),
            day: self.dates.parse(row.cell(self.at.date)).ok()?,
            millionths: self.balance(row, &currency).or_else(stated)?,
            currency,
        })
    }

    /// The cells of a continuation line that may hold a payer's words.
    pub(super) fn further_text(&self, row: &Row) -> String {
        self.join(row, |position, _, usage| {
            usage != TextUse::Never || [self.at.reference, self.at.party].contains(&Some(position))
        })
    }

    fn text(&self, row: &Row) -> String {
        self.join(row, |_, cell, usage| match usage {
            TextUse::Always => true,
            TextUse::IfWords => {
                cell.contains(char::is_alphabetic)
                    && Word::of(cell).is_none()
                    && currency_named(cell, &self.ours).is_none()
            }
            TextUse::Never | TextUse::Stray => false,
        })
    }

    fn join(&self, row: &Row, takes: impl Fn(usize, &str, TextUse) -> bool) -> String {
        let cells = row.cells().iter().enumerate();
        let taken =
            cells.filter(|(at, cell)| !cell.is_empty() && takes(*at, cell, self.usage(*at)));
        Vec::from_iter(taken.map(|(_, cell)| cell.as_str())).join(" ")
    }

    fn usage(&self, position: usize) -> TextUse {
        self.columns.get(position).map_or(TextUse::Stray, |(_, usage)| *usage)
    }

    fn check_width(&self, row: &Row) -> Result<(), TableError> {
        let is_stray = |at: &usize| !row.cell(*at).is_empty() && self.usage(*at) == TextUse::Stray;
        match (self.headings.len()..row.cells().len()).find(is_stray) {
            Some(at) => Err(TableError::StrayCell { number: at + 1, text: row.cell(at).into() }),
            None => Ok(()),
        }
    }

    /// Where the file names two currencies for one amount, it is not taken for the bank's.
    fn currency(&self, row: &Row) -> Result<Currency, Invalid> {
        let in_column = match row.cell(self.meaning.currency) {
            "" => None,
            cell => Some(currency_named(cell, &self.ours).map_or_else(|| cell.parse(), Ok)?),
        };
        let amount = figure(row, self.at.amount).or(figure(row, self.at.debit));
        let named = [amount.and_then(currency_beside), in_column, self.unit.clone()];
        let foreign = named.iter().flatten().find(|currency| **currency != self.ours);
        Ok(foreign.or(named.iter().flatten().next()).unwrap_or(&self.usual_currency).clone())
    }

    fn day(&self, row: &Row) -> Result<Option<Date>, TableError> {
        let Some(position) = self.at.date else { return Ok(None) };
        let text = row.cell(position);
        let has = |position: Option<usize>| !row.cell(position).is_empty();
        if text.is_empty() && has(self.at.account) && (has(self.at.reference) || has(self.at.id)) {
            return Ok(None);
        }
        match self.dates.parse(text) {
            Err(TableError::Invalid(cause)) => Err(self.unclear(row, position, cause)),
            parsed => parsed.map(Some),
        }
    }

    fn unclear(&self, row: &Row, position: usize, cause: Invalid) -> TableError {
        TableError::UnclearRow {
            place: self.place(position),
            text: row.cell(position).into(),
            cause,
        }
    }

    fn is_id(&self, id: &str, day: Option<Date>) -> bool {
        let may_count_rows = self.ids_may_count_rows && id.len() < MIN_ID_BYTES;
        match day {
            // Deposits with no date have always been known by their reference, if there is one.
            None => self.at.reference.is_none() && !may_count_rows,
            Some(_) => !may_count_rows && !NO_ID.contains(&letters(id).as_str()),
        }
    }

    fn signed(&self, text: &str, currency: &Currency) -> Option<i64> {
        let written = WrittenAmount::parse(text, currency).ok()?;
        let size = written.value(self.mark).map(Money::millionths).ok()?;
        Some(if written.is_debit { -size } else { size })
    }
}
