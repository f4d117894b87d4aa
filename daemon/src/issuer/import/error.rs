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
    /// A column may change what a row means, and the file does not say how.
    #[error("the column {heading:?} {doubt}")]
    Unexplained {
        /// The heading in the file.
        heading: String,
        /// What it may mean.
        doubt: Doubt,
    },
    /// A column that holds secrets was to be stored.
    #[error("the column {heading:?} holds passwords or keys, which are never stored")]
    Secret {
        /// The heading in the file.
        heading: String,
    },
    /// One group was given for everyone, and the file has groups of its own.
    #[error("it has a column of groups")]
    HasGroups,
    /// More than one column is at fault. Each is listed, so that one more try can cure them all.
    #[error("{}", Vec::from_iter(.0.iter().map(Self::to_string)).join("\n"))]
    Several(Vec<RosterError>),
    /// The file was to replace the roster, and has no rows.
    #[error("it has no members, so replacing the roster with it would empty that")]
    WouldEmptyRoster,
    /// The header is wrong in some other way.
    #[error(transparent)]
    Invalid(#[from] Invalid),
}

/// Why a column is not simply a claim.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Doubt {
    /// It holds dates, under a heading that does not show them to be harmless.
    #[error("holds dates, which may say when a membership ends or begins")]
    Dates,
    /// It holds first days, of which some are still to come.
    #[error("has days still to come, so some memberships may not have begun")]
    Start,
    /// It holds markers or states. These are its values, if they are few.
    #[error("may say who is no longer a member{}", listed(.0))]
    State(Vec<String>),
    /// It holds what look like passwords or tokens.
    #[error("may hold secrets")]
    Secret,
}

fn listed(values: &[String]) -> String {
    let quoted = Vec::from_iter(values.iter().map(|value| format!("{value:?}")));
    if quoted.is_empty() { String::new() } else { format!(": it holds {}", quoted.join(", ")) }
}
