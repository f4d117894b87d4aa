//! Why a roster file cannot be imported as it was asked to be.

use obol_protocol::encoding::Invalid;

/// A fault that a field of [`RosterImport`](super::RosterImport) can cure, so that a front end can
/// say how.
#[derive(Debug, thiserror::Error)]
pub enum RosterError {
    /// A column would be read as a claim, and was probably meant to limit the memberships.
    #[error("line {line}: the column {heading:?} looks like \"{column}\"")]
    LooksLikeLimit {
        /// The line of the header.
        line: u64,
        /// The heading in the file.
        heading: String,
        /// `until` or `accounts`.
        column: &'static str,
    },
    /// A column would be read as a claim, and its heading cannot be a claim's name.
    #[error("line {line}: {source}")]
    BadClaimName {
        /// The line of the header.
        line: u64,
        /// What is wrong with the heading.
        source: Invalid,
    },
    /// The file was to replace the roster, and has no rows.
    #[error("it has no members, so replacing the roster with it would empty that")]
    WouldEmptyRoster,
    /// The header is wrong in some other way.
    #[error(transparent)]
    Invalid(#[from] Invalid),
}
