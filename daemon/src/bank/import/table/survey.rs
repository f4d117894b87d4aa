//! The first reading of a statement, which learns what its columns hold.

use obol_protocol::banking::PaymentReference;
use obol_protocol::money::Currency;

use super::amounts::{DecimalMark, WrittenAmount};
use super::columns::Positions;
use super::profile::{Profile, Values};
use super::shapes::{Shape, figure};
use super::vocabulary::Word;
use crate::Error;
use crate::table::{Row, Table};

#[derive(Default)]
pub(super) struct Survey {
    /// For each column. Those whose meaning is plain stay empty.
    pub(super) profiles: Vec<Profile>,
    pub(super) accounts: Values,
    pub(super) payment_references: Values,
    /// How many payments have an amount that alone would make them money in.
    pub(super) positive: u64,
    pub(super) has_negative: bool,
    /// Whether an amount is followed by `CR`.
    pub(super) has_marked_credit: bool,
    /// How many more of the debit column's amounts are negative than positive.
    pub(super) negative_debits: i64,
    mark_of_credits: Option<DecimalMark>,
    mark_of_others: Option<DecimalMark>,
}

impl Survey {
    pub(super) fn of(table: &mut Table, at: &Positions, ours: &Currency) -> Result<Self, Error> {
        let headings = table.headings().to_vec();
        let mut survey = Self::default();
        for row in table.unfiltered_rows()? {
            let row = row?;
            if Shape::of(&row, at, &headings) == Shape::Payment {
                survey.observe(&row, at, ours);
            }
        }
        Ok(survey)
    }

    /// The decimal mark that the file's amounts show.
    pub(super) fn mark(&self) -> Option<DecimalMark> {
        self.mark_of_credits.or(self.mark_of_others)
    }

    fn observe(&mut self, row: &Row, at: &Positions, ours: &Currency) {
        let written = |position| WrittenAmount::in_any_currency(figure(row, position)?, ours);
        let amount = written(at.amount).filter(|amount| !amount.is_zero());
        let debit = written(at.debit).filter(|debit| !debit.is_zero());
        self.has_negative |= amount.as_ref().is_some_and(|amount| amount.is_debit);
        self.has_marked_credit |= row.cell(at.amount).to_ascii_uppercase().ends_with("CR");
        self.negative_debits += debit.as_ref().map_or(0, |it| if it.is_debit { 1 } else { -1 });
        self.mark_of_others = self.mark_of_others.or_else(|| {
            [at.amount, at.debit, at.balance].into_iter().find_map(|at| written(at)?.proves())
        });
        if row.is_left_out() {
            return;
        }
        let positive = amount.filter(|amount| !amount.is_debit && debit.is_none());
        if let Some(amount) = &positive {
            self.positive += 1;
            self.mark_of_credits = self.mark_of_credits.or(amount.proves());
        }
        self.accounts.add(row.cell(at.account));
        if at.account.is_some() && self.payment_references.seen().len() < 2 {
            for reference in PaymentReference::find_in(&row.cells().join(" ")) {
                self.payment_references.add(reference.as_str());
            }
        }
        self.profiles.resize(self.profiles.len().max(row.cells().len()), Profile::default());
        for (position, cell) in row.cells().iter().enumerate() {
            if cell.is_empty() || at.is_plain(position) {
                continue;
            }
            let profile = &mut self.profiles[position];
            profile.all.add(cell);
            let Some(amount) = &positive else { continue };
            profile.positive.add(cell);
            let word = Word::of(cell);
            // A dash alone mostly stands for an empty cell.
            profile.says_out |= word == Some(Word::Out) && cell != "-";
            profile.says_not_booked |= word == Some(Word::NotBooked);
            match written(Some(position)).filter(|other| other.has_size_of(amount)) {
                Some(other) if other.is_debit => profile.negates_amount = true,
                Some(_) => profile.repeats_amount += 1,
                None => {}
            }
        }
    }
}
