//! Work that would hold up the other tasks.

use obol_protocol::encoding::Invalid;

use crate::error::Error;

/// Runs work that takes a core for a moment, such as stretching a password.
pub(crate) async fn off_thread<T: Send + 'static>(
    work: impl FnOnce() -> Result<T, Error> + Send + 'static,
) -> Result<T, Error> {
    tokio::task::spawn_blocking(work).await.map_err(Invalid::new)?
}
