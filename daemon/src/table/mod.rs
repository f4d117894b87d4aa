//! Tables as spreadsheets save them: CSV, TSV, xlsx and ods, read one row at a time.
//!
//! `Table::open` works out the format, the encoding, the separator and the sheet, and finds the
//! header below any title rows. Where a file can be read in two ways, the error is a
//! [`TableError`], and a field of [`Options`] settles it.
//!
//! ```ignore
//! const COLUMNS: &[Column] =
//!     &[Column::required("amount", &["credit"]), Column::optional("date", &["booking date"])];
//!
//! let mut table = Table::open(path, &options, COLUMNS)?;
//! let amount = table.position("amount");
//! let date = table.position("date");
//! let dates = table.dates(date)?; // The order of day and month, from the whole column.
//! let mut bad = BadRows::default();
//! for row in table.rows()? {
//!     let row = row?;
//!     let parsed = dates.parse(row.cell(date));
//!     match parsed {
//!         Ok(day) => record(day, row.cell(amount)),
//!         Err(cause) => bad.add(row.line, cause),
//!     }
//! }
//! bad.finish(path)?;
//! ```

mod archive;
mod bad_rows;
mod contents;
mod date_order;
mod dates;
mod delimited;
mod encoding;
mod error;
mod header;
mod headings;
mod ldif;
mod mapping;
mod ods;
mod options;
mod place;
mod row;
mod selection;
mod sheets;
#[cfg(test)]
mod tests;
mod workbook;
mod xlsx;

use std::fs::File;
use std::io::{self, Read, Seek};
use std::path::{Path, PathBuf};

use obol_transport::files::InFile;

pub use self::bad_rows::BadRows;
pub(crate) use self::contents::{Contents, yes_or_no};
pub use self::date_order::DateOrder;
pub use self::dates::Dates;
pub(crate) use self::dates::is_date;
use self::delimited::Delimited;
pub use self::encoding::Encoding;
pub(crate) use self::error::Fault;
pub use self::error::TableError;
pub use self::header::Column;
use self::header::HeaderRow;
pub(crate) use self::headings::{bare_letters, currency_in, letters};
use self::ldif::Ldif;
pub use self::ldif::count_ldif_rows;
pub use self::options::{Filter, Heading, Options, Separator};
pub use self::place::Place;
pub use self::row::Row;
use self::row::Source;
use self::selection::Selection;
use crate::Error;

/// An open file whose header has been found. Reading it blocks.
pub struct Table {
    path: PathBuf,
    source: Box<dyn Source>,
    header: HeaderRow,
    selection: Selection,
    date_order: Option<DateOrder>,
}

impl Table {
    /// Opens a file and finds the first row that has every required column.
    pub(crate) fn open(path: &Path, options: &Options, columns: &[Column]) -> Result<Self, Error> {
        let (source, header) = open_source(path, options, columns).in_file(path)?;
        let selection = Selection::new(options, &header.row).in_file(path)?;
        if let Some(mapping) = &options.save_mapping {
            options.save(mapping)?;
        }
        Ok(Self { path: path.into(), source, header, selection, date_order: options.date_order })
    }

    /// Where the [`Column`] of this name is, if the file has it.
    pub(crate) fn position(&self, name: &str) -> Option<usize> {
        self.header.position(name)
    }

    /// The position and heading of each column that has a heading, and was neither asked for nor
    /// ignored. A note in square brackets, as in `Status [READ ONLY]`, is left off.
    pub(crate) fn other_columns(&self) -> impl Iterator<Item = (usize, &str)> {
        self.header.others().filter(|(at, _)| !self.is_ignored(*at))
    }

    /// The headings as they are written. They are empty in a file with no header.
    pub(crate) fn headings(&self) -> &[String] {
        self.header.row.cells()
    }

    /// The heading at a position, as it is written.
    pub(crate) fn heading(&self, position: usize) -> &str {
        self.header.row.cell(position)
    }

    /// The rows above the header.
    pub(crate) fn titles(&mut self) -> Result<Vec<Row>, Error> {
        let header_line = self.header.row.line;
        let rows = self.source.all_rows().in_file(&self.path)?;
        let above = rows.take_while(|row| !row.as_ref().is_ok_and(|row| row.line >= header_line));
        Ok(above.collect::<Result<_, _>>().in_file(&self.path)?)
    }

    /// What to call a column in the options: its heading if that is its alone, or else its number.
    pub(crate) fn place(&self, position: usize) -> Place {
        let heading = self.header.row.cell(position);
        let is_plain = !heading.contains(|c: char| c.is_control() || "=#\"$`\\".contains(c));
        let place = Place::Heading(heading.into());
        if is_plain && place.among(self.headings()) == [position] {
            return place;
        }
        Place::Number(position + 1)
    }

    /// Whether the options say that this column means nothing.
    pub(crate) fn is_ignored(&self, position: usize) -> bool {
        self.selection.ignores(position)
    }

    /// Whether a filter looks at this column, which shows that the operator has considered it.
    pub(crate) fn is_filtered(&self, position: usize) -> bool {
        self.selection.filters_by(position)
    }

    /// Whether a filter asks by name for the rows that have this value in this column.
    pub(crate) fn is_asked_for(&self, position: usize, value: &str) -> bool {
        self.selection.asks_for(position, value)
    }

    /// The line of the header, or 0 if there is none.
    pub(crate) fn header_line(&self) -> u64 {
        self.header.row.line
    }

    /// Whether the file was read as Windows-1252 only because it is not UTF-8.
    pub(crate) fn assumed_code_page(&self) -> bool {
        self.source.assumed_code_page()
    }

    /// Whether the rows are a directory's people, whose attributes nobody picked as columns.
    pub(crate) fn is_directory(&self) -> bool {
        self.source.is_directory()
    }

    /// Reads ahead to learn how a column writes its dates, and refuses one that is ambiguous.
    pub(crate) fn dates(&mut self, position: Option<usize>) -> Result<Dates, Error> {
        let inference = self.observe_dates(position)?;
        Ok(inference.finish(self.source.counts_from_1904()).in_file(&self.path)?)
    }

    /// The same for a bank's export, in which a date with dots has its day first unless the column
    /// shows otherwise. It also says whether that had to be assumed.
    pub(crate) fn bank_dates(&mut self, position: Option<usize>) -> Result<(Dates, bool), Error> {
        let mut inference = self.observe_dates(position)?;
        let is_assumed = inference.assume_day_first_with_dots();
        Ok((inference.finish(self.source.counts_from_1904()).in_file(&self.path)?, is_assumed))
    }

    fn observe_dates(&mut self, position: Option<usize>) -> Result<dates::Inference, Error> {
        let mut inference = dates::Inference::new(self.date_order);
        if position.is_some() && !inference.is_settled() {
            for row in self.rows()? {
                let row = row?;
                inference.observe(row.line, row.cell(position));
                if inference.is_settled() {
                    break;
                }
            }
        }
        Ok(inference)
    }

    /// The rows below the header that pass the filters, from the top each time. Stop at the first
    /// error.
    pub(crate) fn rows(
        &mut self,
    ) -> Result<impl Iterator<Item = Result<Row, Error>> + Send, Error> {
        Ok(self.unfiltered_rows()?.filter(|row| !row.as_ref().is_ok_and(Row::is_left_out)))
    }

    /// The same, with the rows that a filter leaves out among them.
    pub(crate) fn unfiltered_rows(
        &mut self,
    ) -> Result<impl Iterator<Item = Result<Row, Error>> + Send, Error> {
        let path = &self.path;
        let header = &self.header;
        let selection = &self.selection;
        let all_rows = self.source.all_rows().in_file(path)?;
        let below =
            all_rows.skip_while(|row| row.as_ref().is_ok_and(|row| row.line <= header.row.line));
        let is_known = move |at: usize| {
            !header.row.cell(at).is_empty()
                || header.row.line == 0 && at < header.row.cells.len()
                || header.is_found(at)
                || selection.ignores(at)
                || selection.filters_by(at)
        };
        Ok(below.map(move |row| {
            let mut row = row.in_file(path)?;
            row.stray = (0..row.cells.len()).find(|at| !row.cell(*at).is_empty() && !is_known(*at));
            row.is_left_out = !selection.takes(&row);
            Ok(row)
        }))
    }
}

/// Tells the kind of file by its first bytes, and finds its header.
fn open_source(
    path: &Path,
    options: &Options,
    columns: &[Column],
) -> Result<(Box<dyn Source>, HeaderRow), Fault> {
    let wanted = header::Wanted::new(columns, options)?;
    let mut file = open_within(path, options.max_bytes)?;
    let mut start = Vec::new();
    (&file).take(512).read_to_end(&mut start)?;
    file.rewind()?;
    match start[..] {
        [b'P', b'K', 3, 4, ..] => workbook::open(file, options, &wanted),
        [0xd0, 0xcf, 0x11, 0xe0, ..] => {
            Err("it is an old .xls workbook or has a password; save it as xlsx or CSV".into())
        }
        _ if options.sheet.is_some() => Err(TableError::NotAWorkbook.into()),
        _ if Ldif::is_in(&file)? => {
            let (directory, header) = Ldif::open(file, &start, options, &wanted)?;
            Ok((Box::new(directory), header))
        }
        _ => {
            let (text, header) = Delimited::open(file, &start, options, &wanted)?;
            Ok((Box::new(text), header))
        }
    }
}

/// A table is read more than once, so a pipe is first copied to a file with no name.
fn open_within(path: &Path, max_bytes: u64) -> Result<File, Fault> {
    let mut file = File::open(path)?;
    if !file.metadata()?.is_file() {
        let mut copy = tempfile::tempfile()?;
        io::copy(&mut file.take(max_bytes.saturating_add(1)), &mut copy)?;
        copy.rewind()?;
        file = copy;
    }
    if file.metadata()?.len() > max_bytes {
        return Err(TableError::TooLarge { max_bytes }.into());
    }
    Ok(file)
}
