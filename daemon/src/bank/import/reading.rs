//! Telling a statement's format by its content, and handing it to that format's reader.

use std::path::Path;

use obol_protocol::money::Currency;

use super::record::Record;
use super::table::{self, DecimalMark};
use crate::Error;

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
        table::read(self.path, self.table, self.decimal, self.currency, emit)?;
        Ok("table")
    }
}
