//! A stand-in for sockets, so that a simulator can carry every message itself.

use std::io;
use std::pin::Pin;
use std::sync::Arc;

use bytes::Bytes;
use futures_util::Stream;
use futures_util::future::BoxFuture;
use http::{Request, Response};

tokio::task_local! {
    static NETWORK: Arc<dyn Network>;
}

/// The body of a reply, as it arrives.
pub type BodyStream = Pin<Box<dyn Stream<Item = io::Result<Bytes>> + Send + Sync>>;

/// Something that carries the protocol's requests to their servers.
pub trait Network: Send + Sync {
    /// Delivers a request, or fails as a connection would.
    fn send(&self, request: Request<Vec<u8>>) -> BoxFuture<'_, io::Result<Response<BodyStream>>>;
}

/// Runs `work` with every [`crate::Client`] in it using `network`. Tasks that it spawns do not.
pub async fn with_network<T>(network: Arc<dyn Network>, work: impl Future<Output = T>) -> T {
    NETWORK.scope(network, work).await
}

pub(crate) fn current() -> Option<Arc<dyn Network>> {
    NETWORK.try_with(Arc::clone).ok()
}
