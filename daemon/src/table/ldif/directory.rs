//! A directory's people as the rows of a table: one for each address and group.

use std::collections::HashMap;
use std::io::BufRead;

use obol_protocol::name::canonical_label;

use super::account;
use super::entries::{Entries, Entry};
use super::groups::{Groups, short_name};
use crate::table::error::Fault;
use crate::table::row::Row;

const MAX_ATTRIBUTES: usize = 1_000;
const MAX_ADDRESSES: usize = 200;

/// More than a claim may hold, so that a value which is cut here is still refused as one.
const MAX_CELL_CHARS: usize = 2_000;

/// The columns that are worked out. No attribute can be named like the last, which has a space.
const OWN_COLUMNS: [&str; 4] = ["member", "group", "until", "account disabled"];

/// The attributes to read in place of the usual ones.
#[derive(Clone, Default)]
pub(super) struct Sources {
    pub(super) member: Option<String>,
    pub(super) group: Option<String>,
    pub(super) until: Option<String>,
    /// Each attribute and value that a filter names. Those that leave a person out come first.
    pub(super) filtered: Vec<(String, String)>,
}

/// What a first reading of the whole file has shown.
pub(super) struct Directory {
    sources: Sources,
    groups: Groups,
    headings: Vec<String>,
    /// The place of each further attribute in `headings`, by its name in lower case.
    positions: HashMap<String, usize>,
}

impl Directory {
    pub(super) fn survey(text: impl BufRead, sources: Sources) -> Result<Self, Fault> {
        let mut headings = Vec::from(OWN_COLUMNS.map(String::from));
        let mut positions = HashMap::new();
        let mut groups = Groups::default();
        let chosen = [&sources.member, &sources.group, &sources.until];
        let mut is_found = chosen.map(Option::is_none);
        let mut entries = Entries::new(text);
        while let Some(entry) = entries.next_entry()? {
            if Groups::is_group(&entry)? {
                groups.add(&entry)?;
            }
            if !is_person(&entry)? {
                continue;
            }
            for attribute in entry.attributes {
                let key = attribute.name.to_ascii_lowercase();
                if is_about_password(&key) {
                    continue;
                }
                let is_this = |name: &String| name.eq_ignore_ascii_case(&key);
                if let Some(at) = chosen.iter().position(|name| name.as_ref().is_some_and(is_this))
                {
                    is_found[at] = true;
                    headings[at] = attribute.name;
                } else if !account::reads(&key) && !OWN_COLUMNS.contains(&key.as_str()) {
                    positions.entry(key).or_insert_with(|| {
                        // The "pwd" in its name would have it taken for a secret.
                        let is_start = attribute.name.eq_ignore_ascii_case("pwdStartTime");
                        headings.push(if is_start { "start time".into() } else { attribute.name });
                        headings.len() - 1
                    });
                }
                if headings.len() > MAX_ATTRIBUTES {
                    return Err("its people have more than 1,000 different attributes".into());
                }
            }
        }
        if let Some((Some(name), _)) = chosen.iter().zip(is_found).find(|(_, is_found)| !is_found) {
            return Err(format!("nobody in it has an attribute {name:?} that can be read").into());
        }
        Ok(Self { sources, groups, headings, positions })
    }

    /// It stands above the file's first line.
    pub(super) fn header(&self) -> Row {
        Row::headings(0, self.headings.clone())
    }

    pub(super) fn rows<'a>(
        &'a self,
        text: impl BufRead + Send + 'a,
    ) -> impl Iterator<Item = Result<Row, Fault>> + Send + 'a {
        let mut entries = Entries::new(text);
        let people = std::iter::from_fn(move || entries.next_entry().transpose());
        people.flat_map(move |entry| -> Box<dyn Iterator<Item = _> + Send> {
            match entry.and_then(|entry| self.rows_of(&entry)) {
                Ok(rows) => Box::new(rows.map(Ok)),
                Err(fault) => Box::new(std::iter::once(Err(fault))),
            }
        })
    }

    /// A person with no address, or in no group, has a row in which that cell is empty.
    fn rows_of(&self, entry: &Entry) -> Result<impl Iterator<Item = Row> + Send + use<>, Fault> {
        let mut members = Vec::new();
        let mut groups = Vec::new();
        let mut cells = Vec::new();
        if is_person(entry)? {
            members = entry
                .values(self.sources.member.as_deref().unwrap_or("mail"))?
                .into_iter()
                .map(String::from)
                .collect();
            groups = match &self.sources.group {
                Some(attribute) => entry.values(attribute)?.into_iter().map(short_name).collect(),
                None => Vec::from_iter(self.groups.of(entry)?),
            };
            members.resize(members.len().max(1), String::new());
            groups.resize(groups.len().max(1), String::new());
            cells = self.shared_cells(entry)?;
        }
        let line = entry.line;
        if members.len() > MAX_ADDRESSES {
            return Err(format!("line {line}: this person has more than 200 addresses").into());
        }
        Ok((0..members.len() * groups.len()).filter_map(move |at| {
            let mut cells = cells.clone();
            cells[0].clone_from(&members[at / groups.len()]);
            cells[1].clone_from(&groups[at % groups.len()]);
            Row::new(line, cells)
        }))
    }

    fn shared_cells(&self, entry: &Entry) -> Result<Vec<String>, Fault> {
        let mut cells = vec![String::new(); self.headings.len()];
        cells[2] = self.until(entry)?;
        if account::is_disabled(entry)? {
            cells[3] = "true".into();
        }
        for attribute in &entry.attributes {
            let at = self.positions.get(&attribute.name.to_ascii_lowercase());
            let Some((at, text)) = at.zip(attribute.text.as_deref()) else { continue };
            let cell = &mut cells[*at];
            if cell.len() < MAX_CELL_CHARS * 4 {
                *cell += if cell.is_empty() { "" } else { "; " };
                cell.extend(as_shown(text).chars().take(MAX_CELL_CHARS));
            }
        }
        // A filter compares whole cells, so of several values it is shown the one that it names.
        for (name, value) in self.sources.filtered.iter().rev() {
            let Some(at) = self.positions.get(&name.to_ascii_lowercase()) else { continue };
            if entry.values(name)?.iter().any(|own| canonical_label(own) == canonical_label(value))
            {
                cells[*at].clone_from(value);
            }
        }
        Ok(cells)
    }

    /// An account that expires ends the membership, whatever a chosen attribute says.
    fn until(&self, entry: &Entry) -> Result<String, Fault> {
        let expiry = account::last_day(entry)?;
        let chosen = match &self.sources.until {
            Some(attribute) if !account::reads(attribute) => entry.values(attribute)?,
            _ => Vec::new(),
        };
        let unclear = || format!("line {}: this person's last day is unclear", entry.line);
        match (&chosen[..], expiry) {
            ([], _) => Ok(expiry.map(|day| day.to_string()).unwrap_or_default()),
            ([text], None) => Ok(as_shown(text)),
            ([text], Some(expiry)) => {
                Ok(expiry.min(as_shown(text).parse().map_err(|_| unclear())?).to_string())
            }
            _ => Err(unclear().into()),
        }
    }
}

/// An export of chosen attributes has no classes, so an entry without any may be a person.
fn is_person(entry: &Entry) -> Result<bool, Fault> {
    let classes = entry.values("objectClass")?.join(" ").to_ascii_lowercase();
    let is_other = classes.split(' ').any(|class| class == "computer" || class == "contact");
    let is_human = ["person", "user", "account"].iter().any(|word| classes.contains(word));
    Ok((classes.is_empty() || is_human && !is_other) && !Groups::is_group(entry)?)
}

/// Passwords and the rules for changing them never become columns. The exceptions only sound
/// like those.
fn is_about_password(attribute: &str) -> bool {
    let words = ["password", "pwd", "secret", "principalkey", "shadow"];
    words.iter().any(|word| attribute.contains(word))
        && !["pwdstarttime", "shadowexpire", "secretary"].contains(&attribute)
}

/// A time is shown as its day, which is how a table has it.
fn as_shown(text: &str) -> String {
    account::day_of_time(text).map_or_else(|| text.into(), |day| day.to_string())
}
