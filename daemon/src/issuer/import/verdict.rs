//! Judging, by its heading and its contents, a column that nobody has explained.

use jiff::civil::Date;

use super::error::Doubt;
use super::vocabulary::{
    DESCRIPTION, DISABLED, ENABLED, END, HISTORY, IN_FORCE, KINDS, LEAVING, NUMBER, OVER,
    OWN_STATUS, PASSWORD, PERHAPS_SECRET, PLAIN, Phrase, START, STATUS, UNCERTAIN,
};
use crate::table::{Contents, yes_or_no};

/// What to do with a column.
#[derive(Debug, PartialEq)]
pub(super) enum Verdict {
    Claim,
    /// It is never stored or shown.
    Secret,
    /// It says for certain whose account is out of use.
    Switch(Switch),
    /// It probably holds the last day.
    End,
    Ask(Doubt),
}

/// The values of one column that mean that an account is out of use, in lower case.
#[derive(Debug, PartialEq)]
pub(super) struct Switch(Vec<String>);

/// What a verdict depends on, outside the column.
#[derive(Clone, Copy)]
pub(super) struct Setting {
    pub(super) has_until: bool,
    pub(super) today: Date,
}

impl Verdict {
    pub(super) fn of(heading: &str, contents: &Contents, setting: Setting) -> Self {
        let heading = Phrase::new(heading);
        if heading.has(PASSWORD) || contents.has_hashes() {
            return Self::Secret;
        }
        if contents.is_empty() || heading.is(PLAIN) {
            return Self::Claim;
        }
        if let Some(switch) = Switch::of(&heading, contents) {
            return Self::Switch(switch);
        }
        if heading.has(END) && contents.has_digits() && !contents.is_marker() && !setting.has_until
        {
            return Self::End;
        }
        if contents.has_written_dates() || contents.has_numeric_dates() && !heading.has(NUMBER) {
            return Self::of_dates(&heading, contents.reaches_past(setting.today), setting);
        }
        if contents.has_tokens() || heading.has(PERHAPS_SECRET) && !contents.is_marker() {
            return Self::Ask(Doubt::Secret);
        }
        if may_be_state(&heading, contents) {
            let values = contents.states().into_iter().flatten().cloned().collect();
            return Self::Ask(Doubt::State(values));
        }
        Self::Claim
    }

    fn of_dates(heading: &Phrase, has_future: bool, setting: Setting) -> Self {
        if heading.has(LEAVING) {
            Self::Ask(Doubt::Dates)
        } else if heading.has(START) {
            if has_future { Self::Ask(Doubt::Start) } else { Self::Claim }
        } else if heading.has(END) || heading.has(HISTORY) || setting.has_until && !has_future {
            Self::Claim
        } else {
            Self::Ask(Doubt::Dates)
        }
    }
}

impl Switch {
    pub(super) fn is_off(&self, cell: &str) -> bool {
        !self.0.is_empty() && self.0.contains(&cell.to_lowercase())
    }

    /// The same, but that the rows with some values are wanted.
    pub(super) fn except(mut self, is_wanted: impl Fn(&str) -> bool) -> Self {
        self.0.retain(|value| !is_wanted(value));
        self
    }

    /// There is one only if the heading and every value leave no doubt.
    fn of(heading: &Phrase, contents: &Contents) -> Option<Self> {
        let mut off = Vec::new();
        for value in contents.states()? {
            if !is_on(heading, value)? {
                off.push(value.clone());
            } else if contents.has_blanks() && !heading.is(DISABLED) {
                // Where those in force are marked, a blank may mean either.
                return None;
            }
        }
        Some(Self(off))
    }
}

/// Whether a value is a known word for a membership that has ended, or may have.
pub(super) fn may_be_over(value: &str) -> bool {
    let state = Phrase::new(value);
    state.is(OVER) || state.is(UNCERTAIN)
}

fn is_on(heading: &Phrase, value: &str) -> Option<bool> {
    let state = Phrase::new(value);
    if heading.is(ENABLED) {
        yes_or_no(value)
    } else if heading.is(DISABLED) {
        yes_or_no(value).map(|is_disabled| !is_disabled)
    } else if heading.is(OWN_STATUS) && (state.is(IN_FORCE) || state.is(OVER)) {
        Some(state.is(IN_FORCE))
    } else if heading.joined() == "useraccountcontrol" {
        value.parse().ok().map(|flags: u32| flags & 2 == 0)
    } else {
        None
    }
}

fn may_be_state(heading: &Phrase, contents: &Contents) -> bool {
    let states = Vec::from_iter(contents.states().into_iter().flatten().map(|it| Phrase::new(it)));
    let is_harmless =
        |state: &Phrase| state.is(KINDS) || state.is(IN_FORCE) && !contents.has_blanks();
    if heading.has(LEAVING) || heading.is(DISABLED) || heading.joined() == "useraccountcontrol" {
        true
    } else if heading.has(DESCRIPTION) {
        false
    } else if heading.has(STATUS) || states.iter().any(|state| state.is(IN_FORCE)) {
        states.is_empty() || !states.iter().all(is_harmless)
    } else {
        contents.states().into_iter().flatten().any(|value| may_be_over(value))
            || contents.is_marker() && !heading.has(NUMBER)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A column is written `heading:cell|cell`.
    fn verdict(column: &str) -> Verdict {
        let (heading, cells) = column.split_once(':').unwrap();
        let mut contents = Contents::default();
        cells.split('|').for_each(|cell| contents.observe(cell));
        let setting = Setting { has_until: false, today: jiff::civil::date(2026, 6, 1) };
        Verdict::of(heading, &contents, setting)
    }

    #[test]
    fn plain_claims_raise_no_question() {
        let columns = "department:Physics|History, year:1|0, born:2001-02-03, state:CA|NY, \
            status:full-time|part-time, Marital status:single, zip:47664, student_id:20230115, \
            age_over_18:true|false, Joined:2020-01-01, Last Sign In [READ ONLY]:2026/01/02 10:00:00, \
            Secretary:Ada, passport:X123, team:front end, gender:F|F, country:NO, class:2027";
        for column in columns.split(", ") {
            assert_eq!(verdict(column), Verdict::Claim, "{column}");
        }
    }

    #[test]
    fn what_may_end_a_membership_is_asked_about_in_any_language() {
        let columns = "Lejárat:2020.06.30., Voimassa:30.6.2020, Kedaluwarsa:47664, \
            Felfüggesztve:igen|nem, Kolumn:Active|Vilande, x:ok|suspended, Status:A|I, \
            status:active|cancelled, enabled:x|, UNSUB_TIME:2020-01-01, Start:2026-09-01, \
            userType:Member|Guest, Avain:00112233445566778899aabbccddeeff";
        for column in columns.split(", ") {
            assert!(matches!(verdict(column), Verdict::Ask(_)), "{column}");
        }
    }

    #[test]
    fn a_certain_marker_is_used() {
        for (column, off) in [
            ("accountEnabled:True|False", "false"),
            ("suspended:0|1|", "1"),
            ("status:|tobedeleted", "tobedeleted"),
            ("userAccountControl:512|514", "514"),
        ] {
            assert_eq!(verdict(column), Verdict::Switch(Switch(vec![off.into()])), "{column}");
        }
    }
}
