//! Finding the row that names the columns.

use super::error::{Fault, TableError, quoted};
use super::options::Heading;
use super::row::{Row, Rows};

/// How many rows of titles may stand above the header.
const MAX_TITLE_ROWS: usize = 100;

/// A column to look for. Letter case and the marks between words are ignored.
#[derive(Clone, Copy, Debug)]
pub struct Column {
    name: &'static str,
    aliases: &'static [&'static str],
    required: bool,
}

impl Column {
    /// A column that the header must have. Its name is preferred, then each alias in turn.
    pub(crate) const fn required(name: &'static str, aliases: &'static [&'static str]) -> Self {
        Self { name, aliases, required: true }
    }

    /// A column that a file may lack.
    pub(crate) const fn optional(name: &'static str, aliases: &'static [&'static str]) -> Self {
        Self { name, aliases, required: false }
    }
}

/// The columns to look for, each with the headings that it may have.
pub(super) struct Wanted(Vec<(Column, Vec<String>)>);

/// A row seen as a header. It is the header if it lacks nothing.
pub(super) struct HeaderRow {
    pub(super) row: Row,
    found: Vec<(&'static str, usize)>,
    lacks: Option<&'static str>,
    repeats: Option<usize>,
}

/// The kind of file that a header was looked for in.
#[derive(PartialEq)]
pub(super) enum FileKind {
    Text,
    Workbook,
}

impl Wanted {
    pub(super) fn new(columns: &[Column], headings: &[Heading]) -> Result<Self, Fault> {
        let spellings = |column: &Column| {
            [column.name].iter().chain(column.aliases).map(|name| letters(name)).collect()
        };
        let mut wanted: Vec<(_, Vec<_>)> =
            columns.iter().map(|column| (*column, spellings(column))).collect();
        for Heading { column: name, heading } in headings {
            let Some((column, spellings)) = wanted.iter_mut().find(|(it, _)| it.name == name)
            else {
                let known = columns.iter().map(|column| column.name).collect();
                return Err(TableError::UnknownColumn { name: name.clone(), known }.into());
            };
            column.required = true;
            *spellings = vec![letters(heading)];
        }
        Ok(Self(wanted))
    }

    /// The header or, failing that, the row most like one. With no rows there is neither.
    pub(super) fn search(&self, rows: Rows<'_>) -> Result<Option<HeaderRow>, Fault> {
        let mut closest: Option<HeaderRow> = None;
        for row in rows.take(MAX_TITLE_ROWS + 1) {
            let header = self.compare(row?);
            if header.is_complete() {
                return Ok(Some(header));
            }
            if closest.as_ref().is_none_or(|closest| header.likeness() > closest.likeness()) {
                closest = Some(header);
            }
        }
        Ok(closest)
    }

    fn compare(&self, row: Row) -> HeaderRow {
        let headings: Vec<_> = row.cells.iter().map(|cell| letters(cell)).collect();
        let mut header = HeaderRow { row, found: Vec::new(), lacks: None, repeats: None };
        for (column, spellings) in &self.0 {
            let position = |spelling: &String| headings.iter().position(|it| it == spelling);
            match spellings.iter().filter(|it| !it.is_empty()).find_map(position) {
                Some(at) => {
                    header.found.push((column.name, at));
                    if headings[at + 1..].contains(&headings[at]) {
                        header.repeats = Some(at);
                    }
                }
                None if column.required => header.lacks = header.lacks.or(Some(column.name)),
                None => {}
            }
        }
        header
    }
}

impl HeaderRow {
    /// Takes the best row that a search found, or says why it is no header.
    pub(super) fn accept(best: Option<Self>, kind: FileKind) -> Result<Self, Fault> {
        let header = best.ok_or("it is empty")?;
        let Row { line, cells, .. } = &header.row;
        if let Some(name) = header.lacks {
            let cells = cells.iter().take(12).cloned().collect();
            let is_text = kind == FileKind::Text;
            return Err(TableError::MissingColumn { name, line: *line, cells, is_text }.into());
        }
        match header.repeats {
            Some(at) => Err(format!("line {line} has two columns {}", quoted(&cells[at])).into()),
            None => Ok(header),
        }
    }

    pub(super) fn is_complete(&self) -> bool {
        self.lacks.is_none()
    }

    /// Greater for a row that is more like the header.
    pub(super) fn likeness(&self) -> (bool, usize, usize) {
        (self.is_complete(), self.found.len(), self.row.cells.len())
    }

    pub(super) fn position(&self, name: &str) -> Option<usize> {
        self.found.iter().find(|(found, _)| *found == name).map(|(_, at)| *at)
    }

    pub(super) fn others(&self) -> impl Iterator<Item = (usize, &str)> {
        let headings = self.row.cells.iter().map(String::as_str).enumerate();
        headings.filter(|(at, heading)| {
            !heading.is_empty() && self.found.iter().all(|(_, found)| found != at)
        })
    }
}

/// Other marks stay, so that `Member #` is not taken for `member`.
fn letters(heading: &str) -> String {
    let is_filler = |c: char| c.is_whitespace() || "_-.:*".contains(c);
    heading.chars().filter(|c| !is_filler(*c)).flat_map(char::to_lowercase).collect()
}
