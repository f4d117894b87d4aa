//! `obol issuer import`.

use std::path::PathBuf;

use anyhow::Result;
use clap::Args;
use obol_daemon::issuer::import::{RosterChanges, RosterImport};
use obol_protocol::name::Group;
use obol_protocol::text::Text;

use super::TableFlags;
use crate::terminal::{self, tell};

#[derive(Args)]
pub(crate) struct Arguments {
    /// The issuer's configuration
    config: PathBuf,
    /// A spreadsheet with the columns member, group, until and accounts, or a directory in LDIF
    file: PathBuf,
    /// The group of everyone in a file that has no column of groups
    #[arg(long)]
    group: Option<Group>,
    /// The column of first days; a row whose day is still to come is left out
    #[arg(long, value_name = "HEADING")]
    start_column: Option<String>,
    /// Check the file and count the changes, but make none
    #[arg(long)]
    dry_run: bool,
    /// Also remove every entry that the file does not have
    #[arg(long)]
    replace: bool,
    /// Keep a column as a claim and nothing more, whatever it looks like; repeat for several
    #[arg(long = "claim-column", value_name = "HEADING")]
    claim_columns: Vec<String>,
    /// Keep no claims but those named with --claim-column
    #[arg(long)]
    only_named_claims: bool,
    /// Leave a column out; repeat for several
    #[arg(long = "skip-column", value_name = "HEADING")]
    skip_columns: Vec<String>,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    table_flags: TableFlags,
}

impl Arguments {
    pub(super) async fn run(self) -> Result<()> {
        let import = RosterImport {
            table: self.table_flags.into(),
            group: self.group,
            start_column: self.start_column,
            claim_columns: self.claim_columns,
            only_named_claims: self.only_named_claims,
            skip_columns: self.skip_columns,
            replace: self.replace,
            dry_run: self.dry_run,
        };
        let summary = import.run(&super::open(&self.config).await?, &self.file).await?;
        if summary.assumed_code_page {
            tell(
                "The file is not UTF-8, so it was read as Windows-1252. --encoding names another.",
            );
        }
        if self.dry_run {
            tell("This is a dry run: the roster is as it was.");
        }
        if self.json { terminal::print_json(&summary) } else { terminal::print(describe(&summary)) }
    }
}

fn describe(summary: &RosterChanges) -> String {
    let RosterChanges { added, changed, unchanged, removed, repeated, claims, .. } = summary;
    let mut line =
        format!("{added} added, {changed} changed, {unchanged} unchanged, {removed} removed");
    if *repeated > 0 {
        line += &format!(", {repeated} repeated in the file");
    }
    for (count, why) in [
        (summary.disabled, "as disabled"),
        (summary.not_begun, "as not yet begun"),
        (summary.incomplete, "for want of an address or a group"),
    ] {
        if count > 0 {
            line += &format!(", {count} left out {why}");
        }
    }
    if !summary.secrets.is_empty() {
        let headings = Text::new(&summary.secrets.join(", "));
        line += &format!("; secrets, not stored: {headings}");
    }
    if !claims.is_empty() {
        line += &format!("; claims: {}", claims.join(", "));
    }
    line
}
