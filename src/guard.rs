use std::net::SocketAddr;
use std::path::Path;

use axum::Router;
use obol_daemon::{Config, Daemon};
use obol_transport::Clock;

use crate::Error;

/// A server that grants tickets, and passes every other request to your routes. A handler guards
/// itself by taking a [`Visitor`](crate::Visitor). Dropping the guard tells it to stop.
///
/// # Examples
///
/// ```
/// # mod setup { include!(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/doctests/setup.rs")); }
/// # #[tokio::main]
/// # async fn main() -> anyhow::Result<()> {
/// # let folder = setup::guard()?;
/// # let config = folder.path().join("room.toml");
/// # use setup::status;
/// use axum::Router;
/// use axum::routing::get;
/// use obol::{Guard, Visitor};
///
/// async fn reading_room(visitor: Visitor) -> String {
///     format!("Welcome, {}.", visitor.name())
/// }
///
/// let routes = Router::new().route("/", get("Open to all.")).route("/room", get(reading_room));
/// let guard = Guard::start(config, routes).await?;
///
/// // Somebody with no ticket reaches only the route that takes no `Visitor`.
/// assert_eq!(status(guard.address(), "/").await?, 200);
/// assert_eq!(status(guard.address(), "/room").await?, 401);
/// guard.stop().await;
/// # Ok(())
/// # }
/// ```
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
