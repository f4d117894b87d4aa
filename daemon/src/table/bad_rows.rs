//! Reporting every bad row of a file at once.

use std::fmt::{Display, Write};
use std::path::Path;

use obol_transport::files::InFile;

use crate::Error;

const MAX_SHOWN: usize = 50;

/// Counts bad rows, and keeps the causes of the first 50.
#[derive(Debug, Default)]
pub struct BadRows {
    shown: Vec<(u64, String)>,
    count: usize,
}

impl BadRows {
    /// Records what is wrong with the row on `line`.
    pub(crate) fn add(&mut self, line: u64, cause: impl Display) {
        self.count += 1;
        let place = self.shown.partition_point(|(earlier, _)| *earlier <= line);
        if place < MAX_SHOWN {
            self.shown.insert(place, (line, cause.to_string()));
            self.shown.truncate(MAX_SHOWN);
        }
    }

    /// Fails with a list of the bad rows, if there were any.
    pub(crate) fn finish(self, path: &Path) -> Result<(), Error> {
        let mut message = match self.count {
            0 => return Ok(()),
            1 => "1 row is bad, so nothing was imported".to_owned(),
            count => format!("{count} rows are bad, so nothing was imported"),
        };
        for (line, cause) in &self.shown {
            let _ = write!(message, "\n  line {line}: {cause}");
        }
        if self.count > MAX_SHOWN {
            let _ = write!(message, "\n  and {} more", self.count - MAX_SHOWN);
        }
        Ok(Err(message).in_file(path)?)
    }
}
