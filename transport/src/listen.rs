//! The accept loop that the daemon and the proxy share.

use std::io;
use std::net::SocketAddr;
use std::pin::pin;
use std::time::Duration;

use axum::Router;
use http::Request;
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::net::{TcpListener, TcpStream};
use tokio::time::{sleep, timeout};
use tokio_rustls::server::TlsStream;
use tokio_util::either::Either;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;
use tower_service::Service;

use crate::tls::ServerTls;

/// How long requests under way may take once the server is told to stop.
const DRAIN_TIMEOUT: Duration = Duration::from_secs(10);
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);
/// Bounds a request's headers, and what is buffered for a client that reads slowly.
const BUFFER_BYTES: usize = 256 << 10;

/// The client's address, which every request carries as an extension.
#[derive(Clone, Copy, Debug)]
pub struct Peer(pub SocketAddr);

/// A bound port that is ready to serve HTTP.
pub struct Listener {
    tcp: TcpListener,
    address: SocketAddr,
    keep_header_case: bool,
}

impl Listener {
    /// Binds the address.
    pub async fn bind(address: SocketAddr) -> io::Result<Self> {
        let tcp = TcpListener::bind(address).await?;
        Ok(Self { address: tcp.local_addr()?, tcp, keep_header_case: false })
    }

    /// Remembers how each header's name was spelt, for a proxy to pass it on unchanged.
    pub fn keeping_header_case(self) -> Self {
        Self { keep_header_case: true, ..self }
    }

    /// The address, with the port that was chosen if zero was asked for.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Serves until `stop` is cancelled, and then lets the requests under way finish.
    pub async fn serve(
        self,
        service: Router,
        tls: Option<ServerTls>,
        header_timeout: Duration,
        stop: CancellationToken,
    ) {
        let (connections, abort) = (TaskTracker::new(), CancellationToken::new());
        let keep_header_case = self.keep_header_case;
        let _abort_on_drop = abort.clone().drop_guard();
        while let Some(accepted) = stop.run_until_cancelled(self.tcp.accept()).await {
            let (tcp, peer) = match accepted {
                Ok(accepted) => accepted,
                Err(error) => {
                    tracing::warn!(%error, "a connection could not be accepted");
                    sleep(ACCEPT_PAUSE).await;
                    continue;
                }
            };
            let (service, tls, stop) = (service.clone(), tls.clone(), stop.clone());
            let answer = service_fn(move |mut request: Request<Incoming>| {
                request.extensions_mut().insert(Peer(peer));
                service.clone().call(request)
            });
            connections.spawn(abort.clone().run_until_cancelled_owned(async move {
                let Ok(Ok(stream)) = timeout(header_timeout, secure(tcp, tls)).await else {
                    return;
                };
                let mut builder = http1::Builder::new();
                builder.preserve_header_case(keep_header_case);
                builder
                    .timer(TokioTimer::new())
                    .header_read_timeout(header_timeout)
                    .max_buf_size(BUFFER_BYTES);
                let mut connection =
                    pin!(builder.serve_connection(TokioIo::new(stream), answer).with_upgrades());
                // How a connection ends is the client's affair, so its result is not looked at.
                if stop.run_until_cancelled(connection.as_mut()).await.is_none() {
                    connection.as_mut().graceful_shutdown();
                    drop(connection.await);
                }
            }));
        }
        drop(self.tcp);
        connections.close();
        if timeout(DRAIN_TIMEOUT, connections.wait()).await.is_err() {
            tracing::warn!(
                connections = connections.len(),
                "stopping with requests still under way"
            );
        }
    }
}

async fn secure(
    tcp: TcpStream,
    tls: Option<ServerTls>,
) -> io::Result<Either<TlsStream<TcpStream>, TcpStream>> {
    tcp.set_nodelay(true)?;
    Ok(match tls {
        Some(tls) => Either::Left(tls.acceptor().accept(tcp).await?),
        None => Either::Right(tcp),
    })
}
