//! What each row of a roster file means.

use jiff::civil::Date;
use obol_protocol::credential::Claims;
use obol_protocol::encoding::Invalid;
use obol_protocol::name::{Group, Person};
use obol_protocol::text::Text;

use super::extras::{Extras, one_line};
use super::request::RosterImport;
use crate::Error;
use crate::issuer::RosterEntry;
use crate::table::{Column, Dates, Row, Table, TableError};

/// How membership programs write that there is no last day.
const NO_END: [&str; 5] = ["never", "lifetime", "unlimited", "0000-00-00", "0000-00-00 00:00:00"];

pub(super) fn columns(import: &RosterImport) -> [Column; 4] {
    let group = if import.group.is_some() { Column::optional } else { Column::required };
    [
        Column::required("member", &[]),
        group("group", &[]),
        Column::optional("until", &[]),
        Column::optional("accounts", &[]),
    ]
}

/// What a row comes to.
pub(super) enum Reading {
    Entry(RosterEntry),
    /// The account is out of use. This is the membership that it had, if the row still says.
    Disabled(Option<(Person, Group)>),
    NotBegun,
    /// A directory has people with no address, and people in no group.
    Incomplete,
}

pub(super) struct Layout {
    member: Option<usize>,
    group: Option<usize>,
    until: Option<usize>,
    accounts: Option<usize>,
    pub(super) extras: Extras,
    one_group: Option<Group>,
    last_days: Dates,
    first_days: Dates,
    width: usize,
    is_directory: bool,
    today: Date,
}

impl Layout {
    pub(super) fn of(
        table: &mut Table,
        extras: Extras,
        one_group: Option<Group>,
        today: Date,
    ) -> Result<Self, Error> {
        let until = table.position("until");
        Ok(Self {
            member: table.position("member"),
            group: table.position("group"),
            until,
            accounts: table.position("accounts"),
            last_days: table.dates(until)?,
            first_days: table.dates(extras.start)?,
            width: table.headings().len(),
            is_directory: table.is_directory(),
            extras,
            one_group,
            today,
        })
    }

    pub(super) fn read(&self, row: &Row) -> Result<Reading, TableError> {
        // An error quotes its cell, which may be a password that has slipped out of its column.
        let has_slipped = !self.is_directory && row.cells().len() != self.width;
        self.read_aloud(row).map_err(|cause| {
            if !(has_slipped && self.extras.may_have_secrets) {
                return cause;
            }
            Invalid::new(
                "its member, group, dates or number of cells is wrong; \
                 it is not shown, because it may hold a secret",
            )
            .into()
        })
    }

    fn read_aloud(&self, row: &Row) -> Result<Reading, TableError> {
        row.check_width()?;
        if self.extras.switches.iter().any(|(at, switch)| switch.is_off(row.cell(*at))) {
            return Ok(Reading::Disabled(self.member(row).ok().zip(self.group(row).ok())));
        }
        let has_group = self.one_group.is_some() || !row.cell(self.group).is_empty();
        if self.is_directory && (row.cell(self.member).is_empty() || !has_group) {
            return Ok(Reading::Incomplete);
        }
        let start = row.cell(self.extras.start);
        if !start.is_empty() && self.first_days.parse(start)? > self.today {
            return Ok(Reading::NotBegun);
        }
        self.entry(row).map(Reading::Entry)
    }

    fn entry(&self, row: &Row) -> Result<RosterEntry, TableError> {
        let is_open = |text: &str| NO_END.iter().any(|word| word.eq_ignore_ascii_case(text));
        let until = Some(row.cell(self.until)).filter(|text| !text.is_empty() && !is_open(text));
        let accounts =
            row.cell(self.accounts).split(|c: char| c.is_whitespace() || ",;|".contains(c));
        let entry = RosterEntry {
            member: self.member(row)?,
            group: self.group(row)?,
            until: until.map(|text| self.last_days.parse(text)).transpose()?,
            accounts: accounts
                .filter(|account| !account.is_empty())
                .map(str::parse)
                .collect::<Result<_, _>>()?,
            claims: self.claims(row)?,
        };
        entry.check()?;
        Ok(entry)
    }

    fn member(&self, row: &Row) -> Result<Person, Invalid> {
        match row.cell(self.member) {
            "" => Err(Invalid::new("the member is missing")),
            text => text.parse(),
        }
    }

    fn group(&self, row: &Row) -> Result<Group, Invalid> {
        match (&self.one_group, row.cell(self.group)) {
            (Some(group), _) => Ok(group.clone()),
            (None, "") => Err(Invalid::new("the group is missing")),
            (None, text) => one_line(text).parse(),
        }
    }

    fn claims(&self, row: &Row) -> Result<Claims, Invalid> {
        let mut claims = Claims::new();
        for (at, name) in &self.extras.claims {
            let value = row.cell(*at);
            if value.chars().count() > Text::MAX_CHARS {
                let most = Text::MAX_CHARS;
                return Err(Invalid(format!("\"{name}\" has more than {most} characters")));
            }
            if !value.is_empty() {
                claims.insert(name.clone(), Text::new(value));
            }
        }
        Ok(claims)
    }
}
