use std::fmt;

use crate::{ErrorKind, Invalid, Notice};

/// A failure, with a message for a person and a [kind](Self::kind) for a program.
///
/// After a failed purchase nothing was charged, unless the kind is [`ErrorKind::OutcomeUnknown`].
///
/// # Examples
///
/// ```
/// # mod setup { include!(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/doctests/setup.rs")); }
/// # #[tokio::main]
/// # async fn main() -> anyhow::Result<()> {
/// # let folder = setup::wallet(None).await?;
/// use std::error::Error as _;
/// use std::io;
///
/// use obol::{ErrorKind, Wallet};
///
/// std::fs::remove_file(folder.path().join("trust.pem"))?;
/// let error = Wallet::open(&folder).await.err().expect("a file is missing");
/// assert_eq!(error.kind(), ErrorKind::Other);
/// assert!(error.to_string().contains("trust.pem"));
///
/// // The source is the failure beneath it.
/// let source = error.source().and_then(|source| source.downcast_ref::<io::Error>());
/// assert_eq!(source.map(io::Error::kind), Some(io::ErrorKind::NotFound));
/// # Ok(())
/// # }
/// ```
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
