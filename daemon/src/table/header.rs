//! Finding the row that names the columns.

use super::error::{Fault, TableError};
use super::headings::{bare_letters, letters, without_note};
use super::options::{Heading, Options};
use super::place::Place;
use super::row::{Row, Rows};

/// How many rows of titles may stand above the header.
const MAX_TITLE_ROWS: usize = 100;

/// A column to look for. Letter case and the marks between words are ignored.
#[derive(Clone, Copy, Debug)]
pub struct Column {
    name: &'static str,
    aliases: &'static [&'static str],
    required: bool,
    may_repeat: bool,
}

impl Column {
    /// A column that the header must have. Its name is preferred, then each alias in turn.
    pub(crate) const fn required(name: &'static str, aliases: &'static [&'static str]) -> Self {
        Self { name, aliases, required: true, may_repeat: false }
    }

    /// A column that a file may lack.
    pub(crate) const fn optional(name: &'static str, aliases: &'static [&'static str]) -> Self {
        Self { name, aliases, required: false, may_repeat: false }
    }

    /// The same column, of which a file may have several. The first is the one that is found.
    pub(crate) const fn repeatable(self) -> Self {
        Self { may_repeat: true, ..self }
    }
}

/// The columns to look for.
pub(super) struct Wanted {
    /// Those that the options place come first, and no other can then take their places.
    columns: Vec<(Column, Sought)>,
    ignored: Vec<Place>,
    header_line: Option<u64>,
}

enum Sought {
    Given(Place),
    Spelled(Vec<String>),
}

/// A row seen as a header. It is the header if it lacks nothing.
pub(super) struct HeaderRow {
    /// In a file with no header, it is on line 0 and its cells are empty.
    pub(super) row: Row,
    found: Vec<(&'static str, usize)>,
    found_by_heading: usize,
    lacks: Option<&'static str>,
    repeats: Option<(&'static str, [usize; 2])>,
}

/// The kind of file that a header was looked for in.
#[derive(PartialEq)]
pub(super) enum FileKind {
    Text,
    Workbook,
}

impl Wanted {
    pub(super) fn new(columns: &[Column], options: &Options) -> Result<Self, Fault> {
        let spellings = |column: &Column| {
            [column.name].iter().chain(column.aliases).map(|name| letters(name)).collect()
        };
        let mut wanted: Vec<_> =
            columns.iter().map(|column| (*column, Sought::Spelled(spellings(column)))).collect();
        for Heading { column: name, place } in &options.headings {
            let Some((column, sought)) = wanted.iter_mut().find(|(it, _)| it.name == name) else {
                let known = columns.iter().map(|column| column.name).collect();
                return Err(TableError::UnknownColumn { name: name.clone(), known }.into());
            };
            column.required = true;
            *sought = Sought::Given(place.clone());
        }
        wanted.sort_by_key(|(_, sought)| matches!(sought, Sought::Spelled(_)));
        let ignored = options.ignored.clone();
        Ok(Self { columns: wanted, ignored, header_line: options.header_line })
    }

    /// The header or, failing that, the row most like one. With no rows there is neither.
    pub(super) fn search(&self, rows: Rows<'_>) -> Result<Option<HeaderRow>, Fault> {
        let is_numbered = self.columns.iter().all(|(column, sought)| {
            !column.required || matches!(sought, Sought::Given(Place::Number(_)))
        });
        let mut closest: Option<HeaderRow> = None;
        let mut widths = Vec::new();
        for row in rows.take(MAX_TITLE_ROWS + 1) {
            let row = row?;
            widths.push(row.cells.len());
            if self.header_line.is_some_and(|line| line != row.line) {
                continue;
            }
            let header = self.compare(row);
            // Any row has numbered columns, so it takes more to show that one is the header.
            if is_numbered && self.header_line.is_none() && !header.is_plainly_headings() {
                continue;
            }
            if header.is_complete() {
                return Ok(Some(header));
            }
            if closest.as_ref().is_none_or(|closest| header.likeness() > closest.likeness()) {
                closest = Some(header);
            }
        }
        match self.header_line {
            _ if widths.is_empty() || closest.is_some() => Ok(closest),
            None | Some(0) => {
                widths.sort_unstable();
                let cells = vec![String::new(); widths[widths.len() / 2]];
                Ok(Some(self.compare(Row::headings(0, cells))))
            }
            Some(line) => Err(format!("line {line} is blank, or too far down for a header").into()),
        }
    }

    fn compare(&self, row: Row) -> HeaderRow {
        let mut taken: Vec<_> =
            self.ignored.iter().flat_map(|place| place.among(&row.cells)).collect();
        let exact: Vec<_> = row.cells.iter().map(|cell| letters(cell)).collect();
        let bare: Vec<_> = row.cells.iter().map(|cell| bare_letters(cell)).collect();
        let mut header =
            HeaderRow { row, found: Vec::new(), found_by_heading: 0, lacks: None, repeats: None };
        for (column, sought) in &self.columns {
            let positions = match sought {
                Sought::Given(place) => place.among(&header.row.cells),
                Sought::Spelled(spellings) => spelled(spellings, &exact, &taken)
                    .or_else(|| spelled(spellings, &bare, &taken))
                    .unwrap_or_default(),
            };
            let Some(&at) = positions.first() else {
                header.lacks = header.lacks.or(column.required.then_some(column.name));
                continue;
            };
            header.found.push((column.name, at));
            taken.push(at);
            if !matches!(sought, Sought::Given(Place::Number(_))) {
                header.found_by_heading += 1;
            }
            if let Some(&again) = positions.get(1).filter(|_| !column.may_repeat) {
                header.repeats = Some((column.name, [at, again]));
            }
        }
        header
    }
}

/// The free positions of the first spelling that has any.
fn spelled(spellings: &[String], headings: &[String], taken: &[usize]) -> Option<Vec<usize>> {
    spellings.iter().find_map(|spelling| {
        let fits = |at: &usize| headings[*at] == *spelling && !taken.contains(at);
        Some(Vec::from_iter((0..headings.len()).filter(fits))).filter(|found| !found.is_empty())
    })
}

impl HeaderRow {
    /// Takes the best row that a search found, or says why it is no header.
    pub(super) fn accept(best: Option<Self>, kind: FileKind) -> Result<Self, Fault> {
        let header = best.ok_or("it is empty")?;
        let line = header.row.line;
        if let Some(name) = header.lacks {
            let cells = header.row.cells.iter().take(12).cloned().collect();
            let is_text = kind == FileKind::Text;
            return Err(TableError::MissingColumn { name, line, cells, is_text }.into());
        }
        let Some((name, positions)) = header.repeats else { return Ok(header) };
        let heading = header.row.cell(positions[0]).into();
        let numbers = positions.map(|at| at + 1);
        Err(TableError::RepeatedColumn { name, line, heading, numbers }.into())
    }

    pub(super) fn is_complete(&self) -> bool {
        self.lacks.is_none()
    }

    /// Greater for a row that is more like the header.
    pub(super) fn likeness(&self) -> (bool, usize, usize) {
        (self.is_complete(), self.found_by_heading, self.row.cells.len())
    }

    /// Whether the headings themselves show that the file was split rightly.
    pub(super) fn has_known_headings(&self) -> bool {
        self.found_by_heading > 0
    }

    pub(super) fn position(&self, name: &str) -> Option<usize> {
        self.found.iter().find(|(found, _)| *found == name).map(|(_, at)| *at)
    }

    pub(super) fn is_found(&self, position: usize) -> bool {
        self.found.iter().any(|(_, at)| *at == position)
    }

    pub(super) fn others(&self) -> impl Iterator<Item = (usize, &str)> {
        let headings = self.row.cells.iter().map(|cell| without_note(cell)).enumerate();
        headings.filter(|(at, heading)| !heading.is_empty() && !self.is_found(*at))
    }

    fn is_plainly_headings(&self) -> bool {
        let is_figure = |cell: &String| {
            cell.contains(|c: char| c.is_ascii_digit()) && !cell.contains(char::is_alphabetic)
        };
        self.found_by_heading > 1 && !self.row.cells.iter().any(is_figure)
    }
}
