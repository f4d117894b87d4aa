//! The accept loop that the daemon and the proxy share.

mod framed;
mod http2;
mod repoll;
mod slots;

use std::convert::Infallible;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use axum::Router;
use axum::body::Body;
use futures_util::FutureExt;
use http::{Request, Response};
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use obol_protocol::limits::Limits;
use tokio::net::TcpListener;
use tokio::time::{sleep, timeout};
use tokio_rustls::server::TlsStream;
use tokio_util::either::Either;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;
use tower_service::Service;

use self::http2::Streams;
use self::repoll::repoll_when_self_woken;
use self::slots::{BUFFER_BYTES, ConnectionSlots, ConnectionState, WatchedStream};
use crate::tls::{HTTP2, ServerTls};

/// How long requests under way may take once the server is told to stop.
const DRAIN_TIMEOUT: Duration = Duration::from_secs(10);
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

/// The client's connection, which every request carries as an extension.
#[derive(Clone)]
pub struct Peer {
    /// Where it comes from.
    pub address: SocketAddr,
    state: Arc<ConnectionState>,
}

impl Peer {
    /// Notes that the client has shown a ticket, so that strangers give way before it does.
    pub fn vouch(&self) {
        self.state.has_ticket.store(true, Ordering::Relaxed);
    }

    /// Runs `work` once HTTP has ended on this connection. An upgraded connection then still
    /// counts against `max_connections`, and ends when the server does.
    pub fn after_upgrade(&self, work: impl Future<Output = ()> + Send + 'static) {
        self.state.set_after_upgrade(Box::pin(work));
    }
}

/// A bound port that is ready to serve HTTP.
pub struct Listener {
    tcp: TcpListener,
    address: SocketAddr,
    keep_header_case: bool,
    max_connections: usize,
}

impl Listener {
    /// Binds the address.
    pub async fn bind(address: SocketAddr) -> io::Result<Self> {
        let tcp = TcpListener::bind(address).await?;
        let max_connections = Limits::default().max_connections;
        Ok(Self { address: tcp.local_addr()?, tcp, keep_header_case: false, max_connections })
    }

    /// Keeps at most this many connections open.
    pub fn with_max_connections(self, max_connections: usize) -> Self {
        Self { max_connections, ..self }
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
        let respond = move |request: Request<Body>| {
            service.clone().call(request).map(|Ok(response)| response)
        };
        self.serve_with(respond, tls, header_timeout, stop).await;
    }

    /// The same with one function for every request.
    pub async fn serve_with<F: Future<Output = Response<Body>> + Send + 'static>(
        self,
        respond: impl Fn(Request<Body>) -> F + Clone + Send + 'static,
        tls: Option<ServerTls>,
        header_timeout: Duration,
        stop: CancellationToken,
    ) {
        let keep_header_case = self.keep_header_case;
        let stopping = stop.clone();
        let slots = ConnectionSlots::new(self.max_connections);
        let streams = Streams::new(slots.capacity());
        let serve = move |tcp: WatchedStream, peer: Peer| {
            let respond = respond.clone();
            let tls = tls.clone();
            let stop = stopping.clone();
            let state = peer.state.clone();
            let streams = streams.clone();
            let answer = move |mut request: Request<Incoming>| {
                request.extensions_mut().insert(peer.clone());
                respond(request.map(Body::new))
            };
            async move {
                let Ok(Ok(stream)) = timeout(header_timeout, secure(tcp, tls)).await else {
                    return;
                };
                if speaks_http2(&stream) {
                    return Box::pin(streams.serve(stream, answer, header_timeout, stop)).await;
                }
                let answer = service_fn(move |request| answer(request).map(Ok::<_, Infallible>));
                let mut builder = http1::Builder::new();
                builder.preserve_header_case(keep_header_case);
                builder
                    .timer(TokioTimer::new())
                    .header_read_timeout(header_timeout)
                    .max_buf_size(BUFFER_BYTES);
                let mut connection = Box::pin(
                    builder.serve_connection(TokioIo::new(stream), answer).with_upgrades(),
                );
                // How a connection ends is the client's affair, so its result is not looked at.
                if stop
                    .run_until_cancelled(repoll_when_self_woken(connection.as_mut()))
                    .await
                    .is_none()
                {
                    connection.as_mut().graceful_shutdown();
                    return drop(connection.await);
                }
                // An upgrade that failed is told so when the connection is dropped.
                drop(connection);
                if let Some(after_upgrade) = state.take_after_upgrade() {
                    stop.run_until_cancelled(after_upgrade).await;
                }
            }
        };
        self.accept_each(slots, serve, stop).await;
    }

    async fn accept_each<F: Future<Output = ()> + Send + 'static>(
        self,
        slots: Arc<ConnectionSlots>,
        serve: impl Fn(WatchedStream, Peer) -> F,
        stop: CancellationToken,
    ) {
        let connections = TaskTracker::new();
        let abort = CancellationToken::new();
        let _abort_on_drop = abort.clone().drop_guard();
        while let Some(accepted) = stop.run_until_cancelled(self.tcp.accept()).await {
            let (tcp, address) = match accepted {
                Ok(accepted) => accepted,
                Err(error) => {
                    tracing::warn!(%error, "a connection could not be accepted");
                    // The usual cause is a want of descriptors.
                    slots.make_room();
                    sleep(ACCEPT_PAUSE).await;
                    continue;
                }
            };
            if tcp.set_nodelay(true).is_err() {
                continue;
            }
            let slot = slots.take(abort.child_token()).await;
            let peer = Peer { address, state: slot.state.clone() };
            let close = slot.state.close.clone();
            let serving = Box::pin(serve(slot.watch(tcp), peer));
            connections.spawn(async move {
                close.run_until_cancelled(serving).await;
                drop(slot);
            });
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

fn speaks_http2(stream: &Either<Box<TlsStream<WatchedStream>>, WatchedStream>) -> bool {
    matches!(stream, Either::Left(tls) if tls.get_ref().1.alpn_protocol() == Some(HTTP2))
}

async fn secure(
    tcp: WatchedStream,
    tls: Option<ServerTls>,
) -> io::Result<Either<Box<TlsStream<WatchedStream>>, WatchedStream>> {
    Ok(match tls {
        Some(tls) => Either::Left(Box::pin(tls.acceptor().accept(tcp)).await?.into()),
        None => Either::Right(tcp),
    })
}
