//! Reporting every bad row of a file at once.

use std::fmt;
use std::path::Path;

use obol_transport::files::InFile;

use super::error::Fault;
use crate::Error;

const MAX_SHOWN: usize = 50;

/// Counts bad rows, and keeps the causes of the first 50.
#[derive(Debug, Default)]
pub struct BadRows {
    shown: Vec<(u64, Fault)>,
    count: usize,
}

impl BadRows {
    /// Records what is wrong with the row on `line`.
    pub(crate) fn add(&mut self, line: u64, cause: impl Into<Fault>) {
        self.count += 1;
        let position = self.shown.partition_point(|(earlier, _)| *earlier <= line);
        if position < MAX_SHOWN {
            self.shown.insert(position, (line, cause.into()));
            self.shown.truncate(MAX_SHOWN);
        }
    }

    /// Fails, with itself as the cause, if there were any bad rows.
    pub(crate) fn finish(self, path: &Path) -> Result<(), Error> {
        if self.count == 0 {
            return Ok(());
        }
        Ok(Err(self).in_file(path)?)
    }

    /// The list of bad rows, with each cause in the words that `describe` gives it.
    pub fn list(&self, describe: impl Fn(&(dyn std::error::Error + 'static)) -> String) -> String {
        let mut list = match self.count {
            1 => "1 row is bad, so nothing was imported".to_owned(),
            count => format!("{count} rows are bad, so nothing was imported"),
        };
        for (line, cause) in &self.shown {
            list += &format!("\n  line {line}: {}", describe(&**cause));
        }
        if self.count > MAX_SHOWN {
            list += &format!("\n  and {} more", self.count - MAX_SHOWN);
        }
        list
    }
}

impl fmt::Display for BadRows {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&self.list(|cause| cause.to_string()))
    }
}

impl std::error::Error for BadRows {}
