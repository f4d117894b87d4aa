//! Judging each column by its heading and its cells. One that could change what a row means is
//! either used or asked about.

use obol_protocol::money::Currency;

use super::amounts::currency_named;
use super::columns::{self, Positions};
use super::profile::Profile;
use super::survey::Survey;
use super::vocabulary::{Topic, Word};
use crate::table::{Table, TableError};

const DIRECTIONS: &[Word] = &[Word::In, Word::Out];
const STATES: &[Word] = &[Word::Booked, Word::NotBooked, Word::Reversal];
/// Where signs give the direction, a column with more values is not taken for one of states.
const MAX_STATES: usize = 5;

const WHICH_WAY: &str = "may say which way the money went";
const WHICH_CURRENCY: &str = "may say which currency the money is in";
const WHETHER_MOVED: &str = "may say whether the money moved";

/// What the columns beyond the plain ones are used for.
#[derive(Default)]
pub(super) struct Meaning {
    pub(super) directions: Vec<usize>,
    pub(super) states: Vec<usize>,
    pub(super) currency: Option<usize>,
    /// Whether anything in the file tells money out from money in.
    pub(super) shows_direction: bool,
    pub(super) notes: Vec<String>,
}

struct Candidate<'a> {
    position: usize,
    heading: &'a str,
    topic: Topic,
    profile: &'a Profile,
}

pub(super) struct Evidence<'a> {
    pub(super) table: &'a Table,
    pub(super) at: &'a Positions,
    pub(super) survey: &'a Survey,
    pub(super) ours: &'a Currency,
    /// Whether the heading of the amounts says which currency they are in.
    pub(super) has_unit: bool,
}

impl Evidence<'_> {
    pub(super) fn meaning(&self) -> Result<Meaning, TableError> {
        let Self { table, at, survey, .. } = self;
        let is_credit = at.amount.is_some_and(|amount| columns::is_credit(table.heading(amount)));
        let is_signed = survey.has_negative || at.debit.is_some() || is_credit;
        let mut meaning = Meaning { currency: at.currency, ..Meaning::default() };
        let mut rest = Vec::new();
        for column in self.candidates() {
            if !self.put_to_use(&column, is_signed, &mut meaning)? {
                rest.push(column);
            }
        }
        meaning.shows_direction = is_signed || !meaning.directions.is_empty();
        for column in rest {
            let is_bank_written = matches!(column.topic, Topic::Kind | Topic::Unknown);
            if table.is_filtered(column.position) {
                meaning
                    .directions
                    .extend((is_bank_written && !is_signed).then_some(column.position));
            } else if let Some(doubt) = self.doubt(&column, meaning.shows_direction) {
                return Err(self.ask(&column, doubt));
            }
            meaning.states.extend(is_bank_written.then_some(column.position));
            let is_charged = |fee: &String| fee.contains(|c| ('1'..='9').contains(&c));
            if column.topic == Topic::Fee && column.profile.positive.seen().iter().any(is_charged) {
                let heading = column.heading;
                meaning
                    .notes
                    .push(format!("the fees under {heading:?} are not taken off the amounts"));
            }
        }
        Ok(meaning)
    }

    fn candidates(&self) -> impl Iterator<Item = Candidate<'_>> {
        let profiles = self.survey.profiles.iter().enumerate();
        let filled = profiles.filter(|(at, it)| it.all.filled() > 0 && !self.table.is_ignored(*at));
        filled.map(|(position, profile)| {
            let heading = self.table.heading(position);
            let topic =
                if self.at.text == Some(position) { Topic::Text } else { Topic::of(heading) };
            Candidate { position, heading, topic, profile }
        })
    }

    /// Uses a column of directions, states or currencies, and says whether it was one.
    fn put_to_use(
        &self,
        column: &Candidate<'_>,
        is_signed: bool,
        meaning: &mut Meaning,
    ) -> Result<bool, TableError> {
        let Profile { all, positive, says_out, .. } = column.profile;
        let position = Some(column.position);
        let is_open = !self.table.is_filtered(column.position) && self.survey.positive > 0;
        let has_blanks = positive.filled() < self.survey.positive;
        let is_only = |words| positive.filled() == 0 || positive.are_among(words);
        let is_free_text = matches!(column.topic, Topic::Text | Topic::Detail);
        let is_dashes = all.are_all(|value| value == "-");

        let is_direction = self.at.direction == position;
        if is_direction || all.are_among(DIRECTIONS) && !is_free_text && !is_dashes {
            // Where amounts have signs, a positive one that is marked as a debit is a contradiction.
            let is_clear = match is_signed {
                true => {
                    is_direction && is_only(DIRECTIONS)
                        || !is_direction && !says_out && !positive.has(Word::Out)
                }
                false => is_only(DIRECTIONS) && !has_blanks,
            };
            if is_open && !is_clear {
                return Err(self.ask(column, WHICH_WAY));
            }
            meaning.directions.push(column.position);
        } else if self.at.state == position || all.are_among(STATES) && !is_free_text {
            if is_open && (!is_only(STATES) || has_blanks && all.has(Word::Booked)) {
                return Err(self.ask(column, WHETHER_MOVED));
            }
            meaning.states.push(column.position);
        } else if !is_free_text && self.has_currencies(column) {
            let is_own = |code: &str| currency_named(code, self.ours).as_ref() == Some(self.ours);
            let is_ours = all.are_all(is_own);
            if is_ours || column.topic == Topic::Original {
                return Ok(true);
            }
            if self.has_unit || meaning.currency.is_some() {
                let is_harmless = !is_open || positive.filled() == 0 || positive.are_all(is_own);
                return if is_harmless { Ok(true) } else { Err(self.ask(column, WHICH_CURRENCY)) };
            }
            meaning.currency = position;
        } else {
            return Ok(false);
        }
        if ![self.at.direction, self.at.state].contains(&position) {
            let place = self.table.place(column.position).to_string();
            meaning
                .notes
                .push(format!("column {place:?} was used, for its values {:?}", all.seen()));
        }
        Ok(true)
    }

    /// Some of its values may be codes that ISO 4217 does not have.
    fn has_currencies(&self, column: &Candidate<'_>) -> bool {
        let values = column.profile.all.seen();
        // Bob and Ron are not BOB and RON.
        let is_name = |it: &str| it.contains(char::is_uppercase) && it.contains(char::is_lowercase);
        let known =
            values.iter().filter(|it| !is_name(it) && currency_named(it, self.ours).is_some());
        known.count() * 2 >= values.len() && values.iter().all(|value| value.chars().count() <= 12)
    }

    /// What a column that is not understood could change about money that seems to come in.
    fn doubt(&self, column: &Candidate<'_>, shows_direction: bool) -> Option<&'static str> {
        let profile = column.profile;
        let values = &profile.positive;
        if matches!(column.topic, Topic::Text | Topic::Detail) {
            // A payer's words must not stop an import, unless they are all that the column has.
            if !shows_direction && profile.says_out {
                return Some(WHICH_WAY);
            }
            let has_states = profile.says_not_booked && profile.all.are_among(STATES);
            return has_states.then_some(WHETHER_MOVED);
        }
        let is_half_of_pair = (1..self.survey.positive).contains(&profile.repeats_amount)
            || profile.repeats_amount > 0 && column.heading.is_empty();
        let is_original = column.topic == Topic::Original;
        if profile.says_out
            || !shows_direction && (profile.negates_amount || is_half_of_pair && !is_original)
        {
            return Some(WHICH_WAY);
        }
        let is_flagged = match Word::of(column.heading) {
            Some(Word::NotBooked | Word::Reversal) if values.are_among(&[Word::No]) => return None,
            Some(Word::NotBooked | Word::Reversal) => values.filled() > 0,
            Some(Word::Booked) => values.has(Word::No),
            _ => false,
        };
        if is_flagged || profile.says_not_booked && !profile.all.are_among(STATES) {
            return Some(WHETHER_MOVED);
        }
        let count = values.seen().len() + usize::from(values.filled() < self.survey.positive);
        let is_digit = |value: &str| value.parse::<i8>().is_ok_and(|it| (-1..10).contains(&it));
        let has_markers = values.are_all(is_marker) || count == 2 && values.are_all(is_digit);
        match column.topic {
            Topic::Kind | Topic::Unknown if !shows_direction => {
                // A file that names the accounts to credit was made to list deposits.
                let varies = count > 1 || self.at.account.is_none();
                let has_kinds = column.topic == Topic::Kind && values.filled() > 0;
                (varies && (has_markers || has_kinds)).then_some(WHICH_WAY)
            }
            Topic::Unknown if has_markers && (2..=MAX_STATES).contains(&count) => {
                let repeats = values.filled() > values.seen().len() as u64;
                let has_one_word = values.seen().iter().any(|value| !value.contains(' '));
                (repeats || has_one_word).then_some(WHETHER_MOVED)
            }
            _ => None,
        }
    }

    fn ask(&self, column: &Candidate<'_>, doubt: &'static str) -> TableError {
        let mut values = column.profile.all.seen().to_vec();
        values.truncate(6);
        TableError::DoubtfulColumn { place: self.table.place(column.position), values, doubt }
    }
}

/// A sign, or a few words with no number or address among them.
fn is_marker(value: &str) -> bool {
    value.split_whitespace().count() <= 3
        && !value.contains(|c: char| c.is_ascii_digit() || c == '@')
}
