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
use tokio::time::timeout;
use tokio_rustls::TlsConnector;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);

/// Connects to each address of `host` in turn. Names under `localhost` never go to DNS.
pub async fn connect_tcp(host: &str, port: u16) -> io::Result<TcpStream> {
    let addresses: Vec<SocketAddr> =
        if host.parse().is_ok_and(|name: ServerName| name.is_loopback()) {
            vec![(Ipv4Addr::LOCALHOST, port).into(), (Ipv6Addr::LOCALHOST, port).into()]
        } else {
            lookup_host((host.trim_matches(['[', ']']), port)).await?.collect()
        };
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
    Err(first_error.unwrap_or_else(|| io::Error::other("the name has no address")))
}

#[derive(Clone)]
pub(crate) struct Connector {
    trust: Arc<Trust>,
    /// Built on first use, because reading the system's roots takes longer than a purchase.
    tls: Arc<OnceLock<TlsConnector>>,
}

impl Connector {
    pub(crate) fn new(trust: Arc<Trust>) -> Self {
        Self { trust, tls: Arc::default() }
    }

    async fn connect(self, uri: Uri) -> io::Result<Box<dyn Stream>> {
        let (host, https) = (uri.host().unwrap_or_default(), uri.scheme_str() == Some("https"));
        let tcp = connect_tcp(host, uri.port_u16().unwrap_or(if https { 443 } else { 80 })).await?;
        if !https {
            return Ok(Box::new(tcp));
        }
        let name = host.to_owned().try_into().map_err(io::Error::other)?;
        let tls = self.tls.get_or_init(|| crate::tls::connector(&self.trust));
        Ok(Box::new(timeout(CONNECT_TIMEOUT, tls.connect(name, tcp)).await??))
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
