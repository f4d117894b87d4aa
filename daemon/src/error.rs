use std::fmt;

use obol_protocol::encoding::Invalid;
use obol_protocol::refusal::{Code, Refusal};
use obol_transport::files::FileError;

/// Why a daemon cannot start, or an operator's command cannot be carried out.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A file is missing or wrong.
    #[error(transparent)]
    File(#[from] FileError),
    /// The database failed.
    #[error("the database failed: {0}")]
    Database(sqlx::Error),
    /// What was asked is not possible. Nothing was changed.
    #[error(transparent)]
    Invalid(#[from] Invalid),
}

impl Error {
    pub(crate) fn invalid(cause: impl fmt::Display) -> Self {
        Self::Invalid(Invalid::new(cause))
    }

    /// For work that an operator's command and a call share: the caller too is told what is not possible.
    pub(crate) fn into_refusal(self) -> Refusal {
        match self {
            Self::Invalid(why) => Refusal::new(Code::Forbidden, why),
            fault => fault.into(),
        }
    }
}

impl From<sqlx::Error> for Error {
    fn from(error: sqlx::Error) -> Self {
        Self::Database(error)
    }
}

/// A daemon's own faults go to its log. The caller learns only that there was one.
impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        tracing::error!(%error, "a request failed");
        Self::new(Code::Unavailable, "the server failed; its log has the cause")
    }
}
