use std::fmt;

use crate::{ErrorKind, Invalid, Notice};

/// A failure, with a message for a person and a [kind](Self::kind) for a program.
#[derive(Debug)]
pub struct Error {
    kind: ErrorKind,
    cause: Box<dyn std::error::Error + Send + Sync>,
    notices: Vec<Notice>,
}

impl Error {
    /// What it means for the buyer.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// What arose before the failure, such as a membership that could not be shown.
    pub fn notices(&self) -> &[Notice] {
        &self.notices
    }

    pub(crate) fn of_wallet(error: obol_wallet::Error) -> Self {
        Self { kind: error.kind(), cause: error.into(), notices: Vec::new() }
    }

    pub(crate) fn other(cause: impl std::error::Error + Send + Sync + 'static) -> Self {
        Self { kind: ErrorKind::Other, cause: cause.into(), notices: Vec::new() }
    }

    pub(crate) fn noting(self, notices: Vec<Notice>) -> Self {
        Self { notices, ..self }
    }
}

impl From<Invalid> for Error {
    fn from(cause: Invalid) -> Self {
        Self::other(cause)
    }
}

impl fmt::Display for Error {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.cause.fmt(out)
    }
}

impl std::error::Error for Error {}
