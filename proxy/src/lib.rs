//! The wallet's face to a browser: purchase URLs, its own pages, a forward proxy and a small API.
//!
//! Any web page can send requests to `localhost`, so `access` decides who is asking before anything
//! here touches the wallet. `docs/wallet.md` gives the rules.
//!
//! This crate is a private part of `obol`, and may change in any release.

mod access;
mod api;
mod context;
mod first_run;
mod form;
mod forward;
mod goods;
mod handovers;
mod idle;
mod jobs;
mod local_server;
mod markup;
mod notices;
mod pages;
mod problem;
mod route;
mod running;
mod selection;
mod shop;
mod state;
mod way_back;

use std::io;
use std::net::{Ipv4Addr, Ipv6Addr};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use obol_protocol::address::ServerUrl;
use obol_protocol::crypto::Secret;
use obol_protocol::limits::Limits;
use obol_transport::files::{self, FileError};
use obol_transport::{Clock, Listener};
use obol_wallet::Wallet;
use tokio_util::sync::DropGuard;
use zeroize::Zeroizing;

use self::local_server::LocalServer;
pub use self::running::RunningProxy;
use self::state::ProxyState;

/// Why the proxy cannot start.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The port is taken, or may not be used.
    #[error("cannot listen on localhost:{port}: {cause}")]
    Port {
        /// The port that was asked for.
        port: u16,
        /// What the system said.
        #[source]
        cause: io::Error,
    },
    /// The wallet's secret could not be read or made.
    #[error(transparent)]
    Secret(#[from] FileError),
}

/// The port of a proxy that has not started yet.
pub struct Port {
    listeners: Vec<Listener>,
}

impl Port {
    /// Binds loopback. Zero picks a free port.
    pub async fn bind(port: u16) -> Result<Self, Error> {
        let first = Listener::bind((Ipv4Addr::LOCALHOST, port).into())
            .await
            .map_err(|cause| Error::Port { port, cause })?;
        let port = first.address().port();
        // A browser may try ::1 first, and whoever listened there would be handed the secret.
        match Listener::bind((Ipv6Addr::LOCALHOST, port).into()).await {
            Ok(second) => Ok(Self { listeners: vec![first, second] }),
            Err(cause) if cause.kind() == io::ErrorKind::AddrInUse => {
                Err(Error::Port { port, cause })
            }
            Err(_) => Ok(Self { listeners: vec![first] }),
        }
    }

    /// The number that was bound, which is news if zero was asked for.
    pub fn number(&self) -> u16 {
        self.listeners[0].address().port()
    }
}

/// A running proxy. Dropping it tells it to stop, and [`Proxy::stop`] also waits for that.
pub struct Proxy {
    state: Arc<ProxyState>,
    stop: DropGuard,
}

impl Proxy {
    /// Serves a wallet, and settles its open orders in the background. If it is locked, the browser
    /// asks for its password.
    pub fn start(wallet: Arc<Wallet>, port: Port) -> Result<Self, Error> {
        let proxy = Self::first_run(wallet.directory(), wallet.clock().clone(), port)?;
        proxy.state.install(wallet);
        Ok(proxy)
    }

    /// Serves a page that makes a wallet in the folder from an invitation, and then that wallet.
    pub fn first_run(directory: &Path, clock: Clock, port: Port) -> Result<Self, Error> {
        files::create_private_directory(directory)?;
        let local = Arc::new(LocalServer::new(directory, port.number())?);
        running::note_port(directory, local.port);
        let state = Arc::new(ProxyState {
            local: local.clone(),
            directory: directory.into(),
            clock,
            lock_after: Default::default(),
            running: Default::default(),
        });
        let timeout = Limits::default().header_timeout();
        for listener in port.listeners {
            // Not an axum router, which would give a relayed answer to HEAD a length of zero.
            let state = state.clone();
            local.tasks.spawn(listener.keeping_header_case().serve_with(
                move |request| route::dispatch(state.clone(), request),
                None,
                timeout,
                local.stop.clone(),
            ));
        }
        Ok(Self { stop: local.stop.clone().drop_guard(), state })
    }

    /// Locks the wallet whenever it has not been used for this long. Only the first call counts.
    pub fn locking_after(self, idle: Duration) -> Self {
        self.state.lock_after.get_or_init(|| idle);
        self
    }

    /// Locks the wallet now if it has been idle for that long. The proxy does this twice a second.
    pub fn lock_if_idle(&self) {
        self.state.lock_if_idle();
    }

    /// The link that gives a browser access to the wallet, and then leads to `shop` if there is one.
    pub fn link(&self, shop: Option<&ServerUrl>) -> Zeroizing<String> {
        let local = &self.state.local;
        access::unlock_link(&local.origin, local.secrets.secret(), shop)
    }

    /// The same, good for one use. Give a browser this one, since others can read its arguments.
    pub fn one_time_link(&self, shop: Option<&ServerUrl>) -> Zeroizing<String> {
        let local = &self.state.local;
        let code = Secret::generate();
        local.secrets.allow_once(code.clone());
        access::unlock_link(&local.origin, &code, shop)
    }

    /// Stops. A purchase that is cut off is settled or cancelled when the wallet next runs.
    pub async fn stop(self) {
        drop(self.stop);
        self.state.local.tasks.close();
        self.state.local.tasks.wait().await;
    }
}
