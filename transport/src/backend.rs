//! Plain HTTP to the one server behind a merchant.
//!
//! A connection is driven by the task that is using it. hyper's own pool gives each a task, so that
//! every request crosses threads twice, and it does not say whether a failed one had been reused.

use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use axum::body::Body;
use bytes::Bytes;
use http::{Request, Response, Uri};
use http_body_util::BodyExt;
use hyper::body::{Body as HttpBody, Frame, Incoming, SizeHint};
use hyper::client::conn::http1::{self, SendRequest};
use hyper::upgrade::{OnUpgrade, Upgraded};
use hyper_util::rt::TokioIo;
use obol_protocol::trust::Trust;
use tokio::time::{Instant, timeout_at};

use crate::connect::Connector;
use crate::error::{ConnectionError, Failure};

/// Shorter than the five seconds after which Apache and Node.js close an idle connection.
const MAX_IDLE_TIME: Duration = Duration::from_secs(4);
const MAX_IDLE_CONNECTIONS: usize = 128;

/// A server, and the idle connections to it.
pub struct Backend {
    address: Uri,
    connector: Connector,
    idle: Arc<Idle>,
}

/// The most recently used is last.
#[derive(Default)]
struct Idle(Mutex<Vec<(Connection, Instant)>>);

struct Connection {
    sender: SendRequest<Body>,
    /// Does the reading and writing when it is polled. It is gone once the connection is.
    driver: Option<Pin<Box<dyn Future<Output = hyper::Result<()>> + Send>>>,
}

/// The body of a server's answer. Once it has been read, its connection is used again.
pub struct BackendBody {
    body: Incoming,
    has_ended: bool,
    connection: Option<Connection>,
    idle: Arc<Idle>,
}

enum SendFailure {
    Broken(hyper::Error),
    Silent,
}

impl Backend {
    /// Only the scheme, host and port of `address` count. For HTTPS it accepts these anchors and
    /// the system's.
    pub fn new(address: Uri, trust: Arc<Trust>) -> Self {
        Self { address, connector: Connector::new(trust), idle: Arc::default() }
    }

    /// Sends a request, which has its own `Host` and a URI that is only a path and query. It fails
    /// if for `silence` nothing is uploaded and no answer begins.
    pub async fn send(
        &self,
        request: Request<Body>,
        silence: Duration,
    ) -> Result<Response<BackendBody>, Failure> {
        let Some(connection) = self.idle.take() else {
            return Box::pin(self.send_afresh(request, silence)).await;
        };
        // RFC 9112 section 9.3.1: the server may have closed the connection just now.
        let can_repeat = request.method().is_idempotent() && request.body().is_end_stream();
        let copy = can_repeat.then(|| copy_head(&request));
        match (self.exchange(connection, request, silence).await, copy) {
            (Err(SendFailure::Broken(_)), Some(copy)) => {
                Box::pin(self.send_afresh(copy, silence)).await
            }
            (outcome, _) => outcome.map_err(|failure| failure.describe(silence)),
        }
    }

    /// Closes the connections that have been idle for too long.
    pub fn sweep(&self) {
        self.idle.lock().retain(|(_, since)| since.elapsed() < MAX_IDLE_TIME);
    }

    async fn send_afresh(
        &self,
        request: Request<Body>,
        silence: Duration,
    ) -> Result<Response<BackendBody>, Failure> {
        let stream = self.connector.clone().connect(self.address.clone()).await;
        let stream = stream.map_err(Failure::from_transport)?;
        let handshake = http1::handshake(TokioIo::new(stream)).await;
        let (sender, driver) = handshake.map_err(Failure::from_transport)?;
        let connection = Connection { sender, driver: Some(Box::pin(driver.with_upgrades())) };
        self.exchange(connection, request, silence)
            .await
            .map_err(|failure| failure.describe(silence))
    }

    async fn exchange(
        &self,
        mut connection: Connection,
        mut request: Request<Body>,
        silence: Duration,
    ) -> Result<Response<BackendBody>, SendFailure> {
        let mut deadline = Instant::now() + silence;
        let last_upload = (!request.body().is_end_stream()).then(|| watch_upload(&mut request));
        let mut answer = pin!(connection.sender.send_request(request));
        let response = loop {
            let answering = poll_fn(|context| {
                connection.drive(context);
                answer.as_mut().poll(context)
            });
            if let Ok(response) = timeout_at(deadline, answering).await {
                break response.map_err(SendFailure::Broken)?;
            }
            match last_upload.as_ref().map(|last| *lock(last) + silence) {
                Some(later) if later > deadline => deadline = later,
                _ => return Err(SendFailure::Silent),
            }
        };
        let idle = self.idle.clone();
        Ok(response.map(|body| BackendBody {
            body,
            has_ended: false,
            connection: Some(connection),
            idle,
        }))
    }
}

fn copy_head(request: &Request<Body>) -> Request<Body> {
    let mut copy = Request::new(Body::empty());
    *copy.method_mut() = request.method().clone();
    *copy.uri_mut() = request.uri().clone();
    *copy.headers_mut() = request.headers().clone();
    copy
}

/// Returns the time at which a piece of the request's body last went out.
fn watch_upload(request: &mut Request<Body>) -> Arc<Mutex<Instant>> {
    let last_upload = Arc::new(Mutex::new(Instant::now()));
    let noted = last_upload.clone();
    let body = std::mem::take(request.body_mut());
    *request.body_mut() = Body::new(body.inspect_frame(move |_| *lock(&noted) = Instant::now()));
    last_upload
}

fn lock<T>(shared: &Mutex<T>) -> MutexGuard<'_, T> {
    shared.lock().unwrap_or_else(PoisonError::into_inner)
}

impl SendFailure {
    fn describe(self, silence: Duration) -> Failure {
        match self {
            Self::Broken(error) => Failure::from_transport(error),
            Self::Silent => ConnectionError::Silent(silence).into(),
        }
    }
}

impl Idle {
    fn take(&self) -> Option<Connection> {
        loop {
            let (mut connection, since) = self.lock().pop()?;
            if since.elapsed() < MAX_IDLE_TIME && connection.is_ready() {
                return Some(connection);
            }
        }
    }

    fn lock(&self) -> MutexGuard<'_, Vec<(Connection, Instant)>> {
        lock(&self.0)
    }
}

impl Connection {
    /// An error reaches whoever is waiting for the answer or reading its body.
    fn drive(&mut self, context: &mut Context<'_>) {
        if self.driver.as_mut().is_some_and(|driver| driver.as_mut().poll(context).is_ready()) {
            self.driver = None;
        }
    }

    /// Whether it is open and has no request under way.
    fn is_ready(&mut self) -> bool {
        self.drive(&mut Context::from_waker(Waker::noop()));
        self.driver.is_some() && self.sender.is_ready()
    }
}

impl BackendBody {
    /// The connection, after an answer of 101.
    pub async fn upgraded(mut self, mut upgrade: OnUpgrade) -> hyper::Result<Upgraded> {
        poll_fn(|context| {
            self.drive(context);
            Pin::new(&mut upgrade).poll(context)
        })
        .await
    }

    fn drive(&mut self, context: &mut Context<'_>) {
        if let Some(connection) = &mut self.connection {
            connection.drive(context);
        }
    }
}

impl HttpBody for BackendBody {
    type Data = Bytes;
    type Error = hyper::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<hyper::Result<Frame<Bytes>>>> {
        let mut polled = Pin::new(&mut self.body).poll_frame(context);
        if polled.is_pending() {
            self.drive(context);
            polled = Pin::new(&mut self.body).poll_frame(context);
        }
        self.has_ended = matches!(polled, Poll::Ready(None));
        polled
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}

impl Drop for BackendBody {
    fn drop(&mut self) {
        if (self.has_ended || self.body.is_end_stream())
            && let Some(mut connection) = self.connection.take()
            && connection.is_ready()
        {
            let mut idle = self.idle.lock();
            if idle.len() < MAX_IDLE_CONNECTIONS {
                idle.push((connection, Instant::now()));
            }
        }
    }
}
