use std::net::SocketAddr;
use std::path::Path;

use axum::Router;
use obol_daemon::{Config, Daemon};
use obol_transport::Clock;

use crate::Error;

/// A server that grants tickets, and passes every other request to your routes. A handler guards
/// itself by taking a [`Visitor`](crate::Visitor). Dropping the guard tells it to stop.
pub struct Guard(Daemon);

impl Guard {
    /// Listens as a configuration with a `[guard]` section says, and follows changes to its files.
    pub async fn start(config: impl AsRef<Path>, routes: Router) -> Result<Self, Error> {
        let config = Config::load(config.as_ref()).map_err(Error::other)?;
        Daemon::start_guarding(routes, &config, Clock::system())
            .await
            .map(Self)
            .map_err(Error::other)
    }

    /// Where it listens.
    pub fn address(&self) -> SocketAddr {
        self.0.address()
    }

    /// Stops accepting, and lets the requests under way finish.
    pub async fn stop(self) {
        self.0.stop().await;
    }
}
