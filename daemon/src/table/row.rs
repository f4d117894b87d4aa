//! One row of a table, whatever kind of file it came from.

use obol_protocol::encoding::Invalid;

use super::error::{Fault, quoted};

/// Every row of a file that is not blank, the header and titles included.
pub(super) type Rows<'a> = Box<dyn Iterator<Item = Result<Row, Fault>> + Send + 'a>;

/// A kind of file that can be read as rows.
pub(super) trait Source: Send {
    /// From the top each time. Their lines must rise, and only a header may be on line 0.
    fn all_rows(&mut self) -> Result<Rows<'_>, Fault>;

    /// Whether the file was read as Windows-1252 only because it is not UTF-8.
    fn assumed_code_page(&self) -> bool {
        false
    }

    /// Whether its rows are the people of a directory.
    fn is_directory(&self) -> bool {
        false
    }

    /// Whether a date that is a number counts its days from 1904.
    fn counts_from_1904(&self) -> bool {
        false
    }
}

/// The most text in one row. It stops an unclosed quote from taking in the rest of the file.
pub(super) const MAX_ROW_BYTES: usize = 1 << 20;

/// One row that is not blank.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Row {
    /// The line on which it begins, or its number in the sheet. The first is 1.
    pub line: u64,
    pub(super) cells: Vec<String>,
    /// The first cell that holds something and has no heading.
    pub(super) stray: Option<usize>,
    pub(super) is_left_out: bool,
}

impl Row {
    /// A row with its cells trimmed, unless nothing is left of them.
    pub(super) fn new(line: u64, mut cells: Vec<String>) -> Option<Self> {
        let is_padding = |c: char| c.is_whitespace() || "\u{200b}\u{feff}\u{1a}".contains(c);
        for cell in &mut cells {
            let trimmed = cell.trim_matches(is_padding);
            if trimmed.len() < cell.len() {
                *cell = trimmed.into();
            }
        }
        cells.truncate(cells.iter().rposition(|cell| !cell.is_empty())? + 1);
        Some(Self::headings(line, cells))
    }

    /// A row with its cells as they are given.
    pub(super) fn headings(line: u64, cells: Vec<String>) -> Self {
        Self { line, cells, stray: None, is_left_out: false }
    }

    /// The cells, up to the last that holds something.
    pub(crate) fn cells(&self) -> &[String] {
        &self.cells
    }

    /// Whether a filter leaves it out.
    pub(crate) fn is_left_out(&self) -> bool {
        self.is_left_out
    }

    /// The trimmed text at a position. It is empty where the row or the file has no such column.
    ///
    /// A workbook's dates come as `YYYY-MM-DD`, and its numbers with a decimal point.
    pub(crate) fn cell(&self, position: impl Into<Option<usize>>) -> &str {
        position.into().and_then(|at| self.cells.get(at)).map_or("", String::as_str)
    }

    /// Refuses a row with a value under no heading, which is how an unquoted separator shows.
    pub(crate) fn check_width(&self) -> Result<(), Invalid> {
        let Some(at) = self.stray else { return Ok(()) };
        Err(Invalid(format!(
            "column {} holds {} but has no heading; name the column, or quote a value that holds the separator",
            at + 1,
            quoted(self.cell(at))
        )))
    }
}
