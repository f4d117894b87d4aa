//! Importing a roster from a spreadsheet, all at once or not at all.

mod changes;
mod error;
mod layout;
mod staging;

use std::path::Path;

use obol_transport::files::InFile;

pub use self::changes::RosterChanges;
pub use self::error::RosterError;
use self::layout::Layout;
use self::staging::Staging;
use super::roster::Roster;
use crate::Error;
use crate::table::{self, BadRows, Table};

/// How to import a file.
#[derive(Clone, Debug, Default)]
pub struct RosterImport {
    /// Its encoding, separator and headings.
    pub table: table::Options,
    /// Headings that are claims, though they look like a reserved column.
    pub claim_columns: Vec<String>,
    /// Headings to leave out.
    pub skip_columns: Vec<String>,
    /// Whether to remove the entries that the file does not have.
    pub replace: bool,
    /// Whether only to check and count.
    pub dry_run: bool,
}

impl RosterImport {
    /// Checks every row of the file at `path`, and only then changes the roster, in one commit.
    ///
    /// It blocks while it reads the file, so it is for a command and not for a daemon's runtime.
    pub async fn run(&self, roster: &Roster, path: &Path) -> Result<RosterChanges, Error> {
        let mut table = Table::open(path, &self.table, layout::COLUMNS)?;
        let layout = Layout::of(&table, &self.claim_columns, &self.skip_columns).in_file(path)?;
        let dates = table.dates(layout.until)?;
        let mut staging = Staging::begin(roster.store()).await?;
        let mut bad = BadRows::default();
        for row in table.rows()? {
            let row = row?;
            match layout.entry(&row, &dates) {
                Ok(entry) => staging.add(row.line, entry).await?,
                Err(cause) => bad.add(row.line, cause),
            }
        }
        let repeated = staging.settle_repeats(&mut bad).await?;
        bad.finish(path)?;
        let counts = staging.compare(self.replace).await?;
        if self.replace && counts.added + counts.changed + counts.unchanged == 0 {
            return Err(RosterError::WouldEmptyRoster).in_file(path)?;
        }
        if !self.dry_run {
            staging.apply(self.replace).await?;
        }
        let claims = layout.claim_names();
        let assumed_code_page = table.assumed_code_page();
        Ok(RosterChanges { repeated, claims, assumed_code_page, ..counts })
    }
}
