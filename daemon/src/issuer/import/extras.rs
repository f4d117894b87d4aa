//! Deciding what becomes of the columns that are not a membership's own.

use jiff::civil::Date;
use obol_protocol::encoding::Invalid;
use obol_protocol::name::{ClaimName, canonical_label};

use super::error::{Doubt, RosterError};
use super::misspelling::resembled_limit;
use super::request::RosterImport;
use super::verdict::{Setting, Switch, Verdict, may_be_over};
use super::vocabulary::{PASSWORD, Phrase, without_note};
use crate::Error;
use crate::table::{Contents, Table};

/// A column that was not asked for.
pub(super) struct Extra {
    at: usize,
    heading: String,
    contents: Contents,
}

/// The use of each such column, by its position.
#[derive(Default)]
pub(super) struct Extras {
    pub(super) claims: Vec<(usize, ClaimName)>,
    pub(super) switches: Vec<(usize, Switch)>,
    pub(super) start: Option<usize>,
    /// The headings of the columns that hold secrets.
    pub(super) secrets: Vec<String>,
    /// Whether a cell that has slipped out of its column could be a secret.
    pub(super) may_have_secrets: bool,
}

impl Extra {
    /// Reads the whole table, since the one disabled account may be in the last row.
    pub(super) fn survey(table: &mut Table) -> Result<Vec<Self>, Error> {
        let mut extras = Vec::new();
        for (at, heading) in table.other_columns() {
            extras.push(Self { at, heading: one_line(heading), contents: Contents::default() });
        }
        // A file with no header has no claims, but what its columns hold matters all the same.
        if table.header_line() == 0 && !table.is_directory() {
            let is_other =
                |at: &usize| !table.is_ignored(*at) && own_columns(table).all(|own| own != *at);
            for at in (0..table.headings().len()).filter(is_other) {
                let heading = table.place(at).to_string();
                extras.push(Self { at, heading, contents: Contents::default() });
            }
        }
        if !extras.is_empty() {
            for row in table.rows()? {
                let row = row?;
                // A row that is too wide is refused later, and its cells are out of place.
                if row.check_width().is_ok() {
                    extras.iter_mut().for_each(|extra| extra.contents.observe(row.cell(extra.at)));
                }
            }
        }
        Ok(extras)
    }

    fn is_among<'a>(&self, names: impl IntoIterator<Item = &'a String>) -> bool {
        let own = canonical_label(without_note(&self.heading));
        names.into_iter().any(|name| canonical_label(without_note(&one_line(name))) == own)
    }
}

impl Extras {
    pub(super) fn decide(
        columns: &[Extra],
        table: &Table,
        import: &RosterImport,
        today: Date,
    ) -> Result<Self, RosterError> {
        let named = import.claim_columns.iter().chain(&import.skip_columns);
        for name in named.chain(&import.start_column) {
            if !columns.iter().any(|column| column.is_among([name])) {
                return Err(Invalid(format!("there is no column of claims named {name:?}")).into());
            }
        }
        // A directory always has that column, which shows nothing about its other attributes.
        let has_until = table.position("until").is_some() && !table.is_directory();
        let setting = Setting { has_until, today };
        let is_secret = |heading: &&String| Phrase::new(heading).has(PASSWORD);
        if let Some(heading) =
            own_columns(table).filter_map(|at| table.headings().get(at)).find(is_secret)
        {
            return Err(RosterError::Secret { heading: heading.clone() });
        }
        let may_have_secrets = table.headings().iter().any(|heading| is_secret(&heading));
        let mut extras = Self { may_have_secrets, ..Self::default() };
        let mut faults = Vec::new();
        for column in columns {
            let verdict = Verdict::of(&column.heading, &column.contents, setting);
            extras.may_have_secrets |=
                matches!(verdict, Verdict::Secret | Verdict::Ask(Doubt::Secret));
            if !column.is_among(&import.skip_columns) {
                faults.extend(extras.place(column, verdict, table, import).err());
            }
        }
        match faults.len() {
            0 => Ok(extras),
            1 => Err(faults.remove(0)),
            _ => Err(RosterError::Several(faults)),
        }
    }

    fn place(
        &mut self,
        column: &Extra,
        verdict: Verdict,
        table: &Table,
        import: &RosterImport,
    ) -> Result<(), RosterError> {
        let line = table.header_line();
        let heading = column.heading.clone();
        let is_named = column.is_among(&import.claim_columns);
        let is_kept = is_named || !(import.only_named_claims || line == 0);
        let is_asked_for = |value: &str| table.is_asked_for(column.at, value);
        let limit =
            resembled_limit(table, &heading).or((verdict == Verdict::End).then_some("until"));
        // A column that has done its work need not also have a name that suits a claim.
        let mut has_served = true;
        match (verdict, limit) {
            (Verdict::Secret, _) if is_named => return Err(RosterError::Secret { heading }),
            (Verdict::Secret, _) => {
                self.secrets.push(heading);
                return Ok(());
            }
            _ if column.is_among(&import.start_column) => self.start = Some(column.at),
            _ if is_named => has_served = false,
            (Verdict::End, _) if line == 0 => {
                return Err(RosterError::Unexplained { heading, doubt: Doubt::Dates });
            }
            (_, Some(column)) => return Err(RosterError::LooksLikeLimit { line, heading, column }),
            (Verdict::Ask(Doubt::Secret), _) if !is_kept => {}
            (Verdict::Switch(switch), _) => {
                self.switches.push((column.at, switch.except(is_asked_for)))
            }
            (Verdict::Ask(Doubt::State(values)), _)
                if table.is_filtered(column.at)
                    && values.iter().all(|value| is_asked_for(value) || !may_be_over(value)) => {}
            (Verdict::Ask(doubt), _) => return Err(RosterError::Unexplained { heading, doubt }),
            (Verdict::Claim | Verdict::End, _) => has_served = column.contents.is_empty(),
        }
        match without_note(&heading).parse::<ClaimName>() {
            _ if !is_kept => {}
            Ok(name) if self.claims.iter().any(|(_, earlier)| *earlier == name) => {
                return Err(
                    Invalid(format!("line {line}: two columns are named \"{name}\"")).into()
                );
            }
            Ok(name) => self.claims.push((column.at, name)),
            Err(_) if has_served => {}
            Err(source) => return Err(RosterError::BadClaimName { line, source }),
        }
        Ok(())
    }
}

fn own_columns(table: &Table) -> impl Iterator<Item = usize> {
    ["member", "group", "until", "accounts"].into_iter().filter_map(|name| table.position(name))
}

/// Wrapped lines, doubled spaces and non-breaking spaces become one space.
pub(super) fn one_line(text: &str) -> String {
    Vec::from_iter(text.split_whitespace()).join(" ")
}
