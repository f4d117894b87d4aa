//! What the cells of one column have been, in bounded memory.

use super::vocabulary::Word;

/// A column with more values than this is not one of markers.
const MAX_VALUES: usize = 12;
const MAX_VALUE_CHARS: usize = 60;

/// The different values among some cells.
#[derive(Clone, Default)]
pub(super) struct Values {
    seen: Vec<String>,
    has_more: bool,
    filled: u64,
}

impl Values {
    pub(super) fn add(&mut self, cell: &str) {
        if cell.is_empty() {
            return;
        }
        self.filled += 1;
        if self.has_more || self.seen.iter().any(|value| value.eq_ignore_ascii_case(cell)) {
            return;
        }
        self.has_more = self.seen.len() == MAX_VALUES || cell.chars().count() > MAX_VALUE_CHARS;
        self.seen.push(cell.chars().take(MAX_VALUE_CHARS).collect());
    }

    /// The first of them.
    pub(super) fn seen(&self) -> &[String] {
        &self.seen
    }

    /// How many cells were not blank.
    pub(super) fn filled(&self) -> u64 {
        self.filled
    }

    /// Whether there are some, few enough to have all been kept, and each passes the test.
    pub(super) fn are_all(&self, test: impl Fn(&str) -> bool) -> bool {
        !self.has_more && !self.seen.is_empty() && self.seen.iter().all(|value| test(value))
    }

    pub(super) fn are_among(&self, words: &[Word]) -> bool {
        self.are_all(|value| Word::of(value).is_some_and(|word| words.contains(&word)))
    }

    pub(super) fn has(&self, word: Word) -> bool {
        self.seen.iter().any(|value| Word::of(value) == Some(word))
    }
}

#[derive(Clone, Default)]
pub(super) struct Profile {
    /// In every payment.
    pub(super) all: Values,
    /// In the payments whose amounts alone would make them money in.
    pub(super) positive: Values,
    /// Whether one of those has a word for money out here, however many values there are.
    pub(super) says_out: bool,
    /// The same, for money that has not moved.
    pub(super) says_not_booked: bool,
    /// How many of those have their amount here again.
    pub(super) repeats_amount: u64,
    /// Whether one of those has its amount here as a debit.
    pub(super) negates_amount: bool,
}
