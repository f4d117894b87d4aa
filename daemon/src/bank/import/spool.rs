//! A statement's entries, kept in a temporary file between reading and booking them. So a statement
//! of any length takes little memory, and what was checked is what is booked.

use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter, Seek, Write};

use serde::{Deserialize, Serialize};

use super::record::Entry;

/// An entry, with what tells it from every other.
#[derive(Serialize, Deserialize)]
pub(super) struct Identified {
    pub(super) entry: Entry,
    pub(super) identity: String,
    /// The line of the same file's first entry that is just like it.
    pub(super) repeats_line: Option<u64>,
}

pub(super) struct Spool(BufWriter<File>);

impl Spool {
    pub(super) fn new() -> io::Result<Self> {
        Ok(Self(BufWriter::new(tempfile::tempfile()?)))
    }

    pub(super) fn push(&mut self, entry: &Identified) -> io::Result<()> {
        serde_json::to_writer(&mut self.0, entry)?;
        self.0.write_all(b"\n")
    }

    /// Reads it from the start.
    pub(super) fn entries(
        &mut self,
    ) -> io::Result<impl Iterator<Item = io::Result<Identified>> + use<>> {
        self.0.rewind()?;
        let lines = BufReader::new(self.0.get_ref().try_clone()?).lines();
        Ok(lines.map(|line| Ok(serde_json::from_str(&line?)?)))
    }
}
