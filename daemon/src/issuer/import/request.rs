//! What an operator says about an import.

use obol_protocol::name::Group;

use crate::table;

/// How to import a file.
#[derive(Clone, Debug, Default)]
pub struct RosterImport {
    /// Its encoding, separator and headings.
    pub table: table::Options,
    /// The group of everyone in a file that has no column of groups.
    pub group: Option<Group>,
    /// The heading of the first days. A row whose first day is still to come is left out.
    pub start_column: Option<String>,
    /// Headings that are only claims, whatever they look like.
    pub claim_columns: Vec<String>,
    /// Whether to keep no claims but those. That is always so for a directory in LDIF.
    pub only_named_claims: bool,
    /// Headings to leave out.
    pub skip_columns: Vec<String>,
    /// Whether to remove the entries that the file does not have.
    pub replace: bool,
    /// Whether only to check and count.
    pub dry_run: bool,
}
