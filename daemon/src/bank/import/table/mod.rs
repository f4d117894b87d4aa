//! A statement that is a table. It is read once to learn what its columns mean, and again to
//! give its entries, so that no more than a row is held at a time.

mod amounts;
mod balances;
mod columns;
mod layout;
mod meaning;
mod payments;
mod profile;
mod shapes;
mod survey;
#[cfg(test)]
mod tests;
mod vocabulary;

use std::path::Path;

use obol_protocol::money::Currency;
use obol_transport::files::InFile;

pub use self::amounts::{AmountError, DecimalMark};
use self::balances::RunningBalance;
use self::layout::Layout;
use self::shapes::Shape;
use self::vocabulary::mentions_not_booked;
use super::record::{Entry, Record};
use crate::Error;
use crate::table::{Options, Row, Table, TableError};

/// Past this, continuation lines are refused.
const MAX_TEXT_BYTES: usize = 1 << 20;

pub(super) fn read(
    path: &Path,
    options: &Options,
    decimal: Option<DecimalMark>,
    ours: &Currency,
    emit: &mut dyn FnMut(Record),
) -> Result<(), Error> {
    let mut table = Table::open(path, options, &columns::wanted())?;
    let mut layout = Layout::of(&mut table, path, options, decimal, ours)?;
    for note in layout.meaning.notes.drain(..) {
        emit(Record::Note(note));
    }
    let mut reader = Reader {
        layout,
        emit,
        open: None,
        is_under_pending_title: false,
        running: RunningBalance::default(),
    };
    for row in table.unfiltered_rows()? {
        reader.take(&row?).in_file(path)?;
    }
    reader.close_entry();
    if let Some(balance) = reader.running.closing(reader.layout.real_account) {
        (reader.emit)(Record::Balance(balance));
    }
    Ok(())
}

struct Reader<'a> {
    layout: Layout,
    emit: &'a mut dyn FnMut(Record),
    /// The last entry, to which a continuation line may yet add.
    open: Option<Entry>,
    /// Whether the last title among the rows was one such as `Pending transactions`.
    is_under_pending_title: bool,
    running: RunningBalance,
}

impl Reader<'_> {
    fn take(&mut self, row: &Row) -> Result<(), TableError> {
        let shape = Shape::of(row, &self.layout.at, &self.layout.headings);
        if shape != Shape::Continuation {
            self.close_entry();
        }
        let line = row.line;
        let remark = || Record::Note(format!("line {line} is not a payment, and was left out"));
        let record = match shape {
            Shape::Continuation => self.continue_entry(row),
            Shape::Remark => {
                if let [title] = row.cells() {
                    self.is_under_pending_title = mentions_not_booked(title);
                }
                Some(remark())
            }
            Shape::ClosingBalance => {
                Some(self.layout.closing_balance(row).map_or_else(remark, Record::Balance))
            }
            Shape::Payment if row.is_left_out() => {
                self.running.interrupt();
                Some(Record::Skipped)
            }
            Shape::Payment => match self.layout.entry(row) {
                Ok(Some(_)) if self.is_under_pending_title => {
                    let cause =
                        "the title above it says that it is not booked; export only booked rows";
                    Some(Record::Bad { line, cause: cause.into() })
                }
                Ok(Some(entry)) => return self.open_entry(entry, row),
                Ok(None) => {
                    if !row.cell(self.layout.at.balance).is_empty() {
                        self.running.interrupt();
                    }
                    Some(Record::Skipped)
                }
                Err(cause) => Some(Record::Bad { line, cause }),
            },
        };
        if let Some(record) = record {
            (self.emit)(record);
        }
        Ok(())
    }

    fn open_entry(&mut self, entry: Entry, row: &Row) -> Result<(), TableError> {
        if let Some(position) = self.layout.at.balance {
            let balance = self.layout.balance(row, &entry.currency);
            // Balances can agree with a wrong sign by chance, so signs in the file come first.
            if self.running.add(&entry, balance).is_err() && !self.layout.meaning.shows_direction {
                let place = self.layout.place(position);
                return Err(TableError::FallingBalance { place, line: row.line });
            }
        }
        self.open = Some(entry);
        Ok(())
    }

    fn continue_entry(&mut self, row: &Row) -> Option<Record> {
        let entry = self.open.as_mut()?;
        entry.text.push(' ');
        entry.text.push_str(&self.layout.further_text(row));
        if entry.text.len() <= MAX_TEXT_BYTES {
            return None;
        }
        let cause = "its text and that of the lines below it is longer than 1 MiB".into();
        Some(Record::Bad { line: self.open.take()?.line, cause })
    }

    fn close_entry(&mut self) {
        if let Some(entry) = self.open.take() {
            (self.emit)(Record::Entry(entry));
        }
    }
}
