//! A daemon's life: start, serve, keep up, stop.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::extract::Request;
use axum::routing::get;
use http::header::CONTENT_TYPE;
use obol_transport::{Clock, Listener};
use tokio::time::sleep;
use tokio_util::sync::{CancellationToken, DropGuard};
use tokio_util::task::TaskTracker;

use crate::config::crl_urls;
use crate::kdc::Kdc;
use crate::reload::{Live, WatchedFiles};
use crate::store::Store;
use crate::{Config, Error};

const METRICS_CONNECTIONS: usize = 16;
const WATCH_INTERVAL: Duration = Duration::from_millis(500);
const UPKEEP_INTERVAL: Duration = Duration::from_secs(1);
const WARNING_INTERVAL: Duration = Duration::from_secs(3600);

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
        Self::launch(None, None, config, clock).await
    }

    /// The same on a port that is already bound, in place of the configuration's `listen`.
    pub async fn start_on(
        listener: Listener,
        config: &Config,
        clock: Clock,
    ) -> Result<Self, Error> {
        Self::launch(Some(listener), None, config, clock).await
    }

    /// The same as [`Self::start`], with a program's own routes behind the `[guard]` section.
    pub async fn start_guarding(
        routes: Router,
        config: &Config,
        clock: Clock,
    ) -> Result<Self, Error> {
        config.section("guard", &config.guard)?;
        Self::launch(None, Some(routes), config, clock).await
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
        tracing::info!("stopped");
    }

    async fn launch(
        bound: Option<Listener>,
        routes: Option<Router>,
        config: &Config,
        clock: Clock,
    ) -> Result<Self, Error> {
        let store = Store::open(config).await?;
        let (live, watched) = Live::open(config, store.clone(), clock).await?;
        let listener = match bound {
            Some(listener) => listener,
            None => bind(Listener::bind, config.listen, "listen", config).await?,
        };
        let live = Arc::new(live);
        let tasks = TaskTracker::new();
        let stop = CancellationToken::new();
        let address = listener.address();
        let timeout = config.limits.header_timeout();
        if let Some(address) = config.metrics_listen {
            let listener = bind(Listener::bind, address, "metrics_listen", config).await?;
            tasks.spawn(listener.with_max_connections(METRICS_CONNECTIONS).serve(
                metrics(live.clone()),
                None,
                timeout,
                stop.clone(),
            ));
        }
        if let Some(address) = config.kerberos_listen {
            let kdc = bind(Kdc::bind, address, "kerberos_listen", config).await?;
            tasks.spawn(kdc.serve(live.clone(), stop.clone()));
        }
        tasks.spawn(stop.clone().run_until_cancelled_owned(keep_up(live.clone(), watched)));
        let tls = live.tls.clone();
        let respond = move |request: Request| {
            let loaded = live.loaded();
            let routes = routes.clone();
            async move { loaded.node.respond(request, routes).await }
        };
        let listener = listener.with_max_connections(config.limits.max_connections);
        tasks.spawn(listener.serve_with(respond, tls, timeout, stop.clone()));
        tasks.close();
        tracing::info!(url = %config.url, %address, "listening");
        Ok(Self { address, store, tasks, stop: stop.drop_guard() })
    }
}

async fn bind<T>(
    open: impl AsyncFnOnce(SocketAddr) -> std::io::Result<T>,
    address: SocketAddr,
    setting: &'static str,
    config: &Config,
) -> Result<T, Error> {
    open(address).await.map_err(|source| Error::Listen {
        address,
        setting,
        config: config.path.clone(),
        source,
    })
}

fn metrics(live: Arc<Live>) -> Router {
    let page = async move || {
        let node = &live.loaded().node;
        (
            [(CONTENT_TYPE, "text/plain; version=0.0.4")],
            live.lasting.counters.render(
                node.gate.identity(),
                node.gate.trust(),
                node.cache_counts(),
            ),
        )
    };
    Router::new().route("/metrics", get(page))
}

/// The work that no request asks for. Each kind has its own loop, so a slow one delays no other.
async fn keep_up(live: Arc<Live>, mut watched: WatchedFiles) {
    let follow_files = async {
        loop {
            sleep(WATCH_INTERVAL).await;
            live.follow(&mut watched).await;
        }
    };
    let maintain = async {
        loop {
            if let Err(error) = live.loaded().node.maintain().await {
                tracing::error!(%error, "upkeep failed");
            }
            sleep(UPKEEP_INTERVAL).await;
        }
    };
    let follow_up = async {
        loop {
            live.loaded().node.follow_up().await;
            sleep(UPKEEP_INTERVAL).await;
        }
    };
    let follow_cards = async {
        loop {
            live.loaded().node.follow_cards().await;
            sleep(UPKEEP_INTERVAL).await;
        }
    };
    let fetch_crls = async {
        loop {
            let seconds = live.loaded().config.crl_refresh_seconds.max(1);
            sleep(Duration::from_secs(seconds.into())).await;
            crl_urls::fetch_all(&live.loaded().config)
                .await
                .iter()
                .for_each(|error| tracing::warn!(%error, "using the last copy"));
        }
    };
    let warn = async {
        loop {
            live.report_findings();
            sleep(WARNING_INTERVAL).await;
        }
    };
    tokio::join!(follow_files, maintain, follow_up, follow_cards, fetch_crls, warn);
}
