//! `obol issuer import`.

use std::path::PathBuf;

use anyhow::Result;
use clap::Args;
use obol_daemon::issuer::import::{RosterChanges, RosterImport};

use super::TableFlags;
use crate::terminal::{self, tell};

#[derive(Args)]
pub(crate) struct Arguments {
    /// The issuer's configuration
    config: PathBuf,
    /// CSV, TSV or xlsx with the columns member, group, until and accounts; the rest are claims
    file: PathBuf,
    /// Check the file and count the changes, but make none
    #[arg(long)]
    dry_run: bool,
    /// Also remove every entry that the file does not have
    #[arg(long)]
    replace: bool,
    /// Read a column as a claim though it looks like until or accounts; repeat for several
    #[arg(long = "claim-column", value_name = "HEADING")]
    claim_columns: Vec<String>,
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
        let Self { config, file, dry_run, replace, claim_columns, skip_columns, json, table_flags } =
            self;
        let import = RosterImport {
            table: table_flags.into(),
            claim_columns,
            skip_columns,
            replace,
            dry_run,
        };
        let summary = import.run(&super::open(&config).await?, &file).await?;
        if summary.assumed_code_page {
            tell(
                "The file is not UTF-8, so it was read as Windows-1252. --encoding names another.",
            );
        }
        if dry_run {
            tell("This is a dry run: the roster is as it was.");
        }
        if json { terminal::print_json(&summary) } else { terminal::print(describe(&summary)) }
    }
}

fn describe(summary: &RosterChanges) -> String {
    let RosterChanges { added, changed, unchanged, removed, repeated, claims, .. } = summary;
    let mut line =
        format!("{added} added, {changed} changed, {unchanged} unchanged, {removed} removed");
    if *repeated > 0 {
        line += &format!(", {repeated} repeated in the file");
    }
    if !claims.is_empty() {
        line += &format!("; claims: {}", claims.join(", "));
    }
    line
}
