//! Importing a roster from a spreadsheet or a directory's export, all at once or not at all.

mod changes;
mod error;
mod extras;
mod layout;
mod misspelling;
mod request;
mod staging;
mod verdict;
mod vocabulary;

use std::path::Path;

use obol_transport::files::InFile;

pub use self::changes::RosterChanges;
pub use self::error::{Doubt, RosterError};
use self::extras::{Extra, Extras};
use self::layout::{Layout, Reading};
pub use self::request::RosterImport;
use self::staging::Staging;
use super::roster::Roster;
use crate::Error;
use crate::table::{BadRows, Table};

impl RosterImport {
    /// Checks every row of the file at `path`, and only then changes the roster, in one commit.
    ///
    /// It blocks while it reads the file, so it is for a command and not for a daemon's runtime.
    pub async fn run(&self, roster: &Roster, path: &Path) -> Result<RosterChanges, Error> {
        let mut table = Table::open(path, &self.table, &layout::columns(self))?;
        if self.group.is_some() && table.position("group").is_some() && !table.is_directory() {
            return Err(RosterError::HasGroups).in_file(path)?;
        }
        let today = roster.today();
        let columns = Extra::survey(&mut table)?;
        let extras = Extras::decide(&columns, &table, self, today).in_file(path)?;
        let layout = Layout::of(&mut table, extras, self.group.clone(), today)?;

        let mut changes = RosterChanges::default();
        let mut staging = Staging::begin(roster.store()).await?;
        let mut bad = BadRows::default();
        for row in table.rows()? {
            let row = row?;
            match layout.read(&row) {
                Ok(Reading::Entry(entry)) => staging.add(row.line, entry).await?,
                Ok(Reading::Disabled(membership)) => {
                    changes.disabled += 1;
                    if let Some((member, group)) = membership {
                        staging.bar(&member, &group).await?;
                    }
                }
                Ok(Reading::NotBegun) => changes.not_begun += 1,
                Ok(Reading::Incomplete) => changes.incomplete += 1,
                Err(cause) => bad.add(row.line, cause),
            }
        }
        changes.repeated = staging.settle_repeats(&mut bad).await?;
        bad.finish(path)?;
        staging.compare(self.replace, &mut changes).await?;
        if self.replace && changes.added + changes.changed + changes.unchanged == 0 {
            return Err(RosterError::WouldEmptyRoster).in_file(path)?;
        }
        if !self.dry_run {
            staging.apply(self.replace).await?;
        }
        changes.claims = layout.extras.claims.iter().map(|(_, name)| name.to_string()).collect();
        changes.secrets = layout.extras.secrets;
        changes.assumed_code_page = table.assumed_code_page();
        Ok(changes)
    }
}
