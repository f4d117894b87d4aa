//! The wallet's face to a browser: purchase URLs, its own pages, a forward proxy and a small API.
//!
//! Any web page can send requests to `localhost`, so `access` decides who is asking before anything
//! here touches the wallet. `docs/wallet.md` gives the rules.

mod access;
mod api;
mod context;
mod fault;
mod form;
mod forward;
mod goods;
mod pages;
mod range;
mod route;
mod shop;

use std::io;
use std::net::{Ipv4Addr, Ipv6Addr};
use std::sync::Arc;
use std::time::Duration;

use obol_protocol::address::ServerUrl;
use obol_protocol::crypto::Secret;
use obol_protocol::limits::Limits;
use obol_transport::Listener;
use obol_transport::files::FileError;
use obol_wallet::Wallet;
use tokio_util::sync::DropGuard;
use zeroize::Zeroizing;

use self::context::Context;

const RECOVERY_INTERVAL: Duration = Duration::from_secs(5);

/// Why the proxy cannot start.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The port is taken, or may not be used.
    #[error(
        "cannot listen on localhost:{port}: {cause}\n  stop the program that has the port, or choose another with --port"
    )]
    Port { port: u16, cause: io::Error },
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

    /// Its number.
    pub fn number(&self) -> u16 {
        self.listeners[0].address().port()
    }
}

/// A running proxy. Dropping it tells it to stop, and [`Proxy::stop`] also waits for that.
pub struct Proxy {
    context: Arc<Context>,
    stop: DropGuard,
}

impl Proxy {
    /// Serves an unlocked wallet, and settles its open orders in the background.
    pub fn start(wallet: Arc<Wallet>, port: Port) -> Result<Self, Error> {
        let context = Arc::new(Context::new(wallet.clone(), port.number())?);
        let (router, timeout) =
            (route::router(context.clone()), Limits::default().header_timeout());
        for listener in port.listeners {
            context.tasks.spawn(listener.keeping_header_case().serve(
                router.clone(),
                None,
                timeout,
                context.stop.clone(),
            ));
        }
        context.spawn(recover(wallet));
        Ok(Self { stop: context.stop.clone().drop_guard(), context })
    }

    /// The link that gives a browser access to the wallet, and then leads to `shop` if there is one.
    pub fn link(&self, shop: Option<&ServerUrl>) -> Zeroizing<String> {
        self.link_with(self.context.keys.secret(), shop)
    }

    /// The same, good for one use. Give a browser this one, since others can read its arguments.
    pub fn one_time_link(&self, shop: Option<&ServerUrl>) -> Zeroizing<String> {
        self.link_with(&self.context.keys.new_one_time_code(), shop)
    }

    /// Stops. A purchase that is cut off is settled or cancelled when the wallet next runs.
    pub async fn stop(self) {
        drop(self.stop);
        self.context.tasks.close();
        self.context.tasks.wait().await;
    }

    fn link_with(&self, secret: &Secret, shop: Option<&ServerUrl>) -> Zeroizing<String> {
        let next = shop.map(|shop| format!("&next={}", shop.short())).unwrap_or_default();
        format!(
            "{}{}?secret={}{next}",
            self.context.origin,
            access::UNLOCK_PATH,
            *secret.expose_base64url()
        )
        .into()
    }
}

async fn recover(wallet: Arc<Wallet>) {
    loop {
        // An order that stays open is shown on the wallet's front page, and needs no log line.
        if let Err(error) = wallet.recover().await {
            tracing::warn!(%error, "open orders could not be looked at");
        }
        tokio::time::sleep(RECOVERY_INTERVAL).await;
    }
}
