//! What each column of a roster file means.

use obol_protocol::credential::Claims;
use obol_protocol::encoding::Invalid;
use obol_protocol::name::ClaimName;
use obol_protocol::text::Text;

use super::error::RosterError;
use crate::issuer::RosterEntry;
use crate::table::{Column, Dates, Row, Table, TableError};

pub(super) const COLUMNS: &[Column] = &[
    Column::required("member", &[]),
    Column::required("group", &[]),
    Column::optional("until", &[]),
    Column::optional("accounts", &[]),
];

/// The columns that limit a membership, and other headings for them. Were one of these read as a
/// claim, every membership would silently lose its limit.
const LIMITS: [(&str, &str); 2] = [
    (
        "until",
        "untildate validuntil validto expires expiry expiration expirydate expirationdate \
         expireson enddate lastday",
    ),
    ("accounts", ""),
];

pub(super) struct Layout {
    member: Option<usize>,
    group: Option<usize>,
    pub(super) until: Option<usize>,
    accounts: Option<usize>,
    claims: Vec<(usize, ClaimName)>,
}

impl Layout {
    pub(super) fn of(
        table: &Table,
        claim_columns: &[String],
        skip_columns: &[String],
    ) -> Result<Self, RosterError> {
        let line = table.header_line();
        let refuse = |why| Invalid(format!("line {line}: {why}")).into();
        let is_among = |names: &[String], heading| names.iter().any(|name| same(name, heading));
        for name in claim_columns.iter().chain(skip_columns) {
            if !table.other_columns().any(|(_, heading)| same(name, heading)) {
                return Err(refuse(format!("there is no column of claims named {name:?}")));
            }
        }
        let mut claims = Vec::new();
        for (at, heading) in table.other_columns() {
            if is_among(skip_columns, heading) {
                continue;
            }
            if let Some(column) = resembled_limit(table, heading)
                && !is_among(claim_columns, heading)
            {
                return Err(RosterError::LooksLikeLimit { line, heading: heading.into(), column });
            }
            let name: ClaimName = one_line(heading)
                .parse()
                .map_err(|source| RosterError::BadClaimName { line, source })?;
            if claims.iter().any(|(_, earlier)| *earlier == name) {
                return Err(refuse(format!("two columns are named \"{name}\"")));
            }
            claims.push((at, name));
        }
        let [member, group, until, accounts] =
            ["member", "group", "until", "accounts"].map(|name| table.position(name));
        Ok(Self { member, group, until, accounts, claims })
    }

    pub(super) fn entry(&self, row: &Row, dates: &Dates) -> Result<RosterEntry, TableError> {
        row.check_width()?;
        let required = |at, name| match row.cell(at) {
            "" => Err(Invalid(format!("the {name} is missing"))),
            text => Ok(text),
        };
        let until = Some(row.cell(self.until)).filter(|text| !text.is_empty());
        let accounts =
            row.cell(self.accounts).split(|c: char| c.is_whitespace() || ",;|".contains(c));
        let entry = RosterEntry {
            member: required(self.member, "member")?.parse()?,
            group: one_line(required(self.group, "group")?).parse()?,
            until: until.map(|text| dates.parse(text)).transpose()?,
            accounts: accounts
                .filter(|account| !account.is_empty())
                .map(str::parse)
                .collect::<Result<_, _>>()?,
            claims: self.claims(row)?,
        };
        entry.check()?;
        Ok(entry)
    }

    pub(super) fn claim_names(&self) -> Vec<String> {
        self.claims.iter().map(|(_, name)| name.to_string()).collect()
    }

    fn claims(&self, row: &Row) -> Result<Claims, Invalid> {
        let mut claims = Claims::new();
        for (at, name) in &self.claims {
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

/// The limiting column that the file lacks, and that this heading was probably meant for.
fn resembled_limit(table: &Table, heading: &str) -> Option<&'static str> {
    let letters: Vec<_> = heading.to_lowercase().chars().filter(|c| c.is_alphanumeric()).collect();
    let word = String::from_iter(&letters);
    let resembles = |(name, synonyms): &(&str, &str)| {
        within_one_slip(&letters, &Vec::from_iter(name.chars()))
            || synonyms.split_whitespace().any(|synonym| synonym == word)
    };
    let lacking = LIMITS.into_iter().filter(|(name, _)| table.position(name).is_none());
    lacking.filter(resembles).map(|(name, _)| name).next()
}

/// Whether at most one letter was added, dropped, changed, or swapped with its neighbour.
fn within_one_slip(typed: &[char], meant: &[char]) -> bool {
    match (typed, meant) {
        ([a, typed @ ..], [b, meant @ ..]) if a == b => within_one_slip(typed, meant),
        ([a, b, typed @ ..], [c, d, meant @ ..]) if (a, b) == (d, c) && typed == meant => true,
        ([_, after @ ..], [_, rest @ ..]) => after == rest || after == meant || typed == rest,
        _ => typed.len() + meant.len() <= 1,
    }
}

fn same(name: &str, heading: &str) -> bool {
    one_line(name).to_lowercase() == one_line(heading).to_lowercase()
}

/// Wrapped lines, doubled spaces and non-breaking spaces become one space.
fn one_line(text: &str) -> String {
    Vec::from_iter(text.split_whitespace()).join(" ")
}
