//! From a URL to a connection.

use std::io;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::{Arc, OnceLock};
use std::task::{Context, Poll};
use std::time::Duration;

use futures_util::future::BoxFuture;
use http::Uri;
use hyper_util::client::legacy::connect::{Connected, Connection};
use hyper_util::rt::TokioIo;
use obol_protocol::name::ServerName;
use obol_protocol::trust::Trust;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpStream, lookup_host};
use tokio::sync::OnceCell;
use tokio::time::timeout;
use tokio_rustls::TlsConnector;

use crate::cause;
use crate::discovery::{Discovery, name_not_found};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);

/// Connects to each address of `host` in turn. Names under `localhost` never go to DNS.
pub async fn connect_tcp(host: &str, port: u16) -> io::Result<TcpStream> {
    if is_loopback(host) {
        return connect_first(vec![
            (Ipv4Addr::LOCALHOST, port).into(),
            (Ipv6Addr::LOCALHOST, port).into(),
        ])
        .await;
    }
    let found = lookup_host((host.trim_matches(['[', ']']), port)).await;
    connect_first(found.map_err(name_not_found)?.collect()).await
}

fn is_loopback(host: &str) -> bool {
    host.parse().is_ok_and(|name: ServerName| name.is_loopback())
}

async fn connect_first(addresses: Vec<SocketAddr>) -> io::Result<TcpStream> {
    let mut first_error = None;
    for address in addresses {
        match timeout(CONNECT_TIMEOUT, TcpStream::connect(address))
            .await
            .unwrap_or_else(|late| Err(late.into()))
        {
            Ok(stream) => return stream.set_nodelay(true).map(|()| stream),
            Err(error) => first_error = first_error.or(Some(error)),
        }
    }
    let error = first_error.unwrap_or_else(|| io::Error::other("the name has no address"));
    Err(io::Error::new(error.kind(), cause::of_connection(&error)))
}

#[derive(Clone)]
pub(crate) struct Connector {
    trust: Arc<Trust>,
    /// Built on first use, because reading the system's roots takes longer than a purchase.
    tls: Arc<OnceLock<TlsConnector>>,
    /// Only for Obol's own servers, and built on first use too.
    discovery: Option<Arc<OnceCell<Discovery>>>,
}

impl Connector {
    pub(crate) fn new(trust: Arc<Trust>) -> Self {
        Self { trust, tls: Arc::default(), discovery: None }
    }

    /// Looks for SRV records whenever a URL has no port of its own.
    pub(crate) fn with_discovery(self) -> Self {
        Self { discovery: Some(Arc::default()), ..self }
    }

    pub(crate) fn with_tls(self, tls: TlsConnector) -> Self {
        Self { tls: Arc::new(tls.into()), ..self }
    }

    pub(crate) async fn connect(self, uri: Uri) -> io::Result<Box<dyn Stream>> {
        let host = uri.host().unwrap_or_default();
        let https = uri.scheme_str() == Some("https");
        let mut first_error = None;
        if let Some(discovery) = self.discovery(host).await?.filter(|_| uri.port().is_none()) {
            for target in discovery.targets(host).await? {
                match self.open(&target.host, target.port, https.then_some(host)).await {
                    Ok(stream) => return Ok(stream),
                    Err(error) => first_error = first_error.or(Some(error)),
                }
            }
        }
        let own = self.open(
            host,
            uri.port_u16().unwrap_or(if https { 443 } else { 80 }),
            https.then_some(host),
        );
        own.await.map_err(|error| first_error.unwrap_or(error))
    }

    async fn open(
        &self,
        host: &str,
        port: u16,
        tls_name: Option<&str>,
    ) -> io::Result<Box<dyn Stream>> {
        let tcp = match self.discovery(host).await? {
            Some(discovery) if let Some(addresses) = discovery.addresses(host, port).await => {
                connect_first(addresses?).await?
            }
            _ => connect_tcp(host, port).await?,
        };
        let Some(name) = tls_name else { return Ok(Box::new(tcp)) };
        let name = name.trim_matches(['[', ']']).to_owned().try_into().map_err(io::Error::other)?;
        let tls = self.tls.get_or_init(|| crate::tls::connector(&self.trust));
        Ok(Box::new(timeout(CONNECT_TIMEOUT, tls.connect(name, tcp)).await??))
    }

    async fn discovery(&self, host: &str) -> io::Result<Option<&Discovery>> {
        match &self.discovery {
            Some(cell) if !is_loopback(host) => {
                cell.get_or_try_init(async || Discovery::from_environment()).await.map(Some)
            }
            _ => Ok(None),
        }
    }
}

impl tower_service::Service<Uri> for Connector {
    type Response = TokioIo<Box<dyn Stream>>;
    type Error = io::Error;
    type Future = BoxFuture<'static, io::Result<Self::Response>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, uri: Uri) -> Self::Future {
        let connecting = self.clone().connect(uri);
        Box::pin(async { connecting.await.map(TokioIo::new) })
    }
}

/// A connection, with or without TLS.
pub(crate) trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin> Stream for T {}

impl Connection for Box<dyn Stream> {
    fn connected(&self) -> Connected {
        Connected::new()
    }
}
