//! The counts that an import reports.

use serde::Serialize;

/// What an import did, or in a dry run would do.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct RosterChanges {
    /// Entries that are new.
    pub added: u64,
    /// Entries whose last day, accounts or claims differ from the roster's.
    pub changed: u64,
    /// Entries that the roster already had.
    pub unchanged: u64,
    /// Entries that the file replaced with nothing, or says are disabled.
    pub removed: u64,
    /// Rows that only repeat an earlier one.
    pub repeated: u64,
    /// Rows that were left out because the account is disabled, suspended or deleted.
    pub disabled: u64,
    /// Rows that were left out because the membership has not begun.
    pub not_begun: u64,
    /// People in a directory who were left out because they have no address or no group.
    pub incomplete: u64,
    /// The columns that were left out because they hold secrets.
    pub secrets: Vec<String>,
    /// The columns that were read as claims.
    pub claims: Vec<String>,
    /// Whether the file was read as Windows-1252 only because it is not UTF-8.
    pub assumed_code_page: bool,
}
