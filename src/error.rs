use std::fmt;

use crate::{ErrorKind, Invalid, Notice};

/// A failure, with a message for a person and a [kind](Self::kind) for a program.
#[derive(Debug)]
pub struct Error {
    kind: ErrorKind,
    inner: Box<dyn std::error::Error + Send + Sync>,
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
        Self { kind: error.kind(), inner: error.into(), notices: Vec::new() }
    }

    pub(crate) fn other(cause: impl std::error::Error + Send + Sync + 'static) -> Self {
        Self { kind: ErrorKind::Other, inner: cause.into(), notices: Vec::new() }
    }

    pub(crate) fn noting(self, notices: &[Notice]) -> Self {
        Self { notices: notices.to_vec(), ..self }
    }
}

impl From<Invalid> for Error {
    fn from(cause: Invalid) -> Self {
        Self::other(cause)
    }
}

impl fmt::Display for Error {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.inner.fmt(out)
    }
}

impl std::error::Error for Error {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        // `inner` has given this error its message, so the source is whatever lies beneath that.
        self.inner.source()
    }
}
