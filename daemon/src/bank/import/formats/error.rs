//! Why a whole statement is refused.

use std::{fmt, io};

#[derive(Debug, thiserror::Error)]
pub(crate) enum FormatError {
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error("line {line}: it has a DTD or an entity, which no statement needs")]
    Entities { line: u64 },
    #[error("line {line}: it is past the limit of {most} {what}")]
    PastLimit { line: u64, most: usize, what: &'static str },
    #[error("it was cut short: it ends before {missing}; download it again")]
    CutShort { missing: &'static str },
    #[error("line {line}: {cause}")]
    Malformed { line: u64, cause: String },
    #[error("it holds no statement: {0}")]
    NoStatement(&'static str),
}

impl FormatError {
    pub(super) fn malformed(line: u64, cause: impl fmt::Display) -> Self {
        Self::Malformed { line, cause: cause.to_string().chars().take(300).collect() }
    }
}
