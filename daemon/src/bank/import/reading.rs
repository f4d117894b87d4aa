//! Telling a statement's format by its content, and handing it to that format's reader.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use obol_protocol::money::Currency;
use obol_transport::files::InFile;

use super::formats::{Format, START_BYTES};
use super::record::Record;
use super::table::{self, DecimalMark};
use crate::Error;
use crate::table::{Options, TableError};

/// In place of a table's default limit, since a million entries of camt take a few gigabytes.
const DEFAULT_MAX_BYTES: u64 = 4 << 30;

/// How a statement is read.
pub(super) struct Reading<'a> {
    pub(super) path: &'a Path,
    /// The bank's currency, which an amount is in unless the file says otherwise.
    pub(super) currency: &'a Currency,
    pub(super) table: &'a crate::table::Options,
    pub(super) decimal: Option<DecimalMark>,
}

impl Reading<'_> {
    /// Gives each record to `emit`, and returns the format's name. It blocks.
    pub(super) fn run(&self, emit: &mut dyn FnMut(Record)) -> Result<&'static str, Error> {
        let mut file = File::open(self.path).in_file(self.path)?;
        let mut start = Vec::new();
        (&mut file).take(START_BYTES).read_to_end(&mut start).in_file(self.path)?;
        let metadata = file.metadata().in_file(self.path)?;
        let Some(format) = Format::of(&start) else {
            match metadata.is_file() {
                true => table::read(self.path, self.table, self.decimal, self.currency, emit)?,
                false => self.read_piped_table(start.as_slice().chain(file), emit)?,
            }
            return Ok("table");
        };
        // To ignore a filter would book what the operator meant to leave out.
        if !self.table.only.is_empty() || !self.table.except.is_empty() {
            return Err("it is not a table, so it has no rows to filter").in_file(self.path)?;
        }
        let max_bytes = match self.table.max_bytes {
            Options::DEFAULT_MAX_BYTES => DEFAULT_MAX_BYTES,
            chosen => chosen,
        };
        // A pipe has no length, so what comes through it is counted.
        let mut rest = file.take(max_bytes.saturating_add(1).saturating_sub(start.len() as u64));
        if metadata.len() <= max_bytes {
            let outcome = format.read(&start, &mut rest, self.currency, emit);
            if rest.limit() > 0 {
                return Ok(outcome.in_file(self.path)?);
            }
        }
        Err(TableError::TooLarge { max_bytes }).in_file(self.path)?
    }

    /// A pipe cannot be opened again at its start, so the table is read from a copy.
    fn read_piped_table(&self, pipe: impl Read, emit: &mut dyn FnMut(Record)) -> Result<(), Error> {
        let folder = std::env::temp_dir();
        let mut copy = tempfile::NamedTempFile::new().in_file(&folder)?;
        let mut pipe = pipe.take(self.table.max_bytes.saturating_add(1));
        io::copy(&mut pipe, &mut copy).in_file(self.path)?;
        let mut outcome = table::read(copy.path(), self.table, self.decimal, self.currency, emit);
        if let Err(Error::File(error)) = &mut outcome {
            error.path = self.path.into();
        }
        outcome
    }
}
