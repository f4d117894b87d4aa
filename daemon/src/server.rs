//! A daemon's life: start, serve, stop.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::extract::Request;
use obol_transport::{Clock, Listener, ServerTls};
use tokio_util::sync::{CancellationToken, DropGuard};
use tokio_util::task::TaskTracker;

use crate::node::Node;
use crate::store::Store;
use crate::{Config, Error};

const MAINTENANCE_INTERVAL: Duration = Duration::from_secs(5);

/// A running daemon. Dropping it tells it to stop, and [`Daemon::stop`] also waits for that.
pub struct Daemon {
    address: SocketAddr,
    store: Store,
    tasks: TaskTracker,
    stop: DropGuard,
}

impl Daemon {
    /// Opens everything that the configuration names, and then listens.
    pub async fn start(config: &Config, clock: Clock) -> Result<Self, Error> {
        let listener = Listener::bind(config.listen).await.map_err(|error| {
            let (address, file) = (config.listen, config.path.display());
            Error::invalid(format_args!(
                "cannot listen on {address}: {error}\n  change listen in {file}"
            ))
        })?;
        Self::start_on(listener, config, clock).await
    }

    /// The same on a port that is already bound, in place of the configuration's `listen`.
    pub async fn start_on(
        listener: Listener,
        config: &Config,
        clock: Clock,
    ) -> Result<Self, Error> {
        let store = Store::open(config).await?;
        let node = Arc::new(Node::open(config, &store, clock).await?);
        let tls = config.speaks_tls().then(|| ServerTls::new(node.gate.identity())).transpose()?;
        let (address, tasks, stop) =
            (listener.address(), TaskTracker::new(), CancellationToken::new());
        tasks.spawn(stop.clone().run_until_cancelled_owned(maintain(node.clone())));
        let router =
            Router::new().fallback(async move |request: Request| node.respond(request).await);
        tasks.spawn(listener.serve(router, tls, config.limits.header_timeout(), stop.clone()));
        tasks.close();
        tracing::info!(url = %config.url, %address, "listening");
        Ok(Self { address, store, tasks, stop: stop.drop_guard() })
    }

    /// Checks a configuration and the files that it names, and changes nothing.
    pub fn check(config: &Config, clock: &Clock) -> Result<(), Error> {
        let identity = config.load_identity()?;
        config.load_trust()?;
        if identity.not_after() <= clock.now() {
            let (file, end) = (config.resolve(&config.certificate), identity.not_after());
            return Err(Error::invalid(format_args!(
                "{}: the certificate expired at {end}",
                file.display()
            )));
        }
        if let Some(merchant) = &config.merchant {
            merchant.check(config)?;
        }
        Ok(())
    }

    /// Where it listens.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Stops accepting, lets the requests under way finish, and closes the database.
    pub async fn stop(self) {
        drop(self.stop);
        self.tasks.wait().await;
        self.store.close().await;
    }
}

async fn maintain(node: Arc<Node>) {
    loop {
        if let Err(error) = node.maintain().await {
            tracing::error!(%error, "maintenance failed");
        }
        tokio::time::sleep(MAINTENANCE_INTERVAL).await;
    }
}
