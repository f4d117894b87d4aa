//! HTTP/2, where one connection carries many requests.

use std::convert::Infallible;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use axum::body::Body;
use bytes::Bytes;
use http::header::COOKIE;
use http::{HeaderMap, HeaderValue, Method, Request, Response};
use hyper::body::{Body as HttpBody, Frame, Incoming, SizeHint};
use hyper::server::conn::http2;
use hyper::service::service_fn;
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, watch};
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;

/// RFC 9113 section 6.5.2 advises no fewer.
const MAX_STREAMS: u32 = 100;
const MAX_HEADER_BYTES: u32 = 64 << 10;
const PING_INTERVAL: Duration = Duration::from_secs(60);
/// As many as a browser opens connections in HTTP/1.1.
const OWN_PLACES: usize = 6;

/// The bound on requests under way. Each connection has places that no other can take, and further
/// requests take turns at those that all connections share.
#[derive(Clone)]
pub(super) struct Streams {
    shared_places: Arc<Semaphore>,
}

impl Streams {
    pub(super) fn new(shared_places: usize) -> Self {
        Self { shared_places: Arc::new(Semaphore::new(shared_places)) }
    }

    pub(super) async fn serve<F: Future<Output = Response<Body>> + Send + 'static>(
        self,
        stream: impl AsyncRead + AsyncWrite + Send + Unpin + 'static,
        respond: impl Fn(Request<Incoming>) -> F + Clone + Send + 'static,
        idle_limit: Duration,
        stop: CancellationToken,
    ) {
        let own_place = Arc::new(Semaphore::new(OWN_PLACES));
        let (activity, watcher) = watch::channel(0);
        let answer = service_fn(move |mut request: Request<Incoming>| {
            let own = own_place.clone().acquire_owned();
            let shared = self.shared_places.clone().acquire_owned();
            let respond = respond.clone();
            let _under_way = ActiveRequest::begin(&activity);
            async move {
                let place =
                    tokio::select! { biased; place = own => place, place = shared => place };
                let _place = place.expect("neither is ever closed");
                join_cookies(request.headers_mut());
                let is_head = request.method() == Method::HEAD;
                let mut response = respond(request).await;
                // hyper does this itself only in HTTP/1.1.
                if is_head {
                    *response.body_mut() = Body::empty();
                }
                Ok::<_, Infallible>(response.map(|body| CountedBody { body, _place, _under_way }))
            }
        });
        let mut builder = http2::Builder::new(TokioExecutor::new());
        builder
            .timer(TokioTimer::new())
            .keep_alive_interval(PING_INTERVAL)
            .max_concurrent_streams(MAX_STREAMS)
            .max_header_list_size(MAX_HEADER_BYTES)
            .max_send_buf_size(super::slots::BUFFER_BYTES);
        let mut connection = pin!(builder.serve_connection(TokioIo::new(stream), answer));
        tokio::select! {
            _ = connection.as_mut() => return,
            () = stop.cancelled() => {}
            () = idle_for(idle_limit, watcher.clone()) => {}
        }
        connection.as_mut().graceful_shutdown();
        // A client may never answer the farewell.
        tokio::select! { _ = connection => {}, () = idle_for(idle_limit, watcher) => {} }
    }
}

/// Ends once no request has been under way for that long.
async fn idle_for(limit: Duration, mut requests: watch::Receiver<usize>) {
    while requests.wait_for(|count| *count == 0).await.is_ok() {
        if timeout(limit, requests.changed()).await.is_err() {
            return;
        }
    }
}

/// Counts a request for as long as it is held.
struct ActiveRequest(watch::Sender<usize>);

impl ActiveRequest {
    fn begin(requests: &watch::Sender<usize>) -> Self {
        requests.send_modify(|count| *count += 1);
        Self(requests.clone())
    }
}

impl Drop for ActiveRequest {
    fn drop(&mut self) {
        self.0.send_modify(|count| *count -= 1);
    }
}

/// RFC 9113 section 8.2.3: a browser may send each cookie in a field of its own.
fn join_cookies(headers: &mut HeaderMap) {
    let crumbs: Vec<_> = headers.get_all(COOKIE).iter().map(HeaderValue::as_bytes).collect();
    if crumbs.len() > 1
        && let Ok(joined) = HeaderValue::from_bytes(&crumbs.join(&b"; "[..]))
    {
        headers.insert(COOKIE, joined);
    }
}

/// A body that keeps its request's place until it has been sent.
struct CountedBody {
    body: Body,
    _place: OwnedSemaphorePermit,
    _under_way: ActiveRequest,
}

impl HttpBody for CountedBody {
    type Data = Bytes;
    type Error = axum::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, axum::Error>>> {
        Pin::new(&mut self.body).poll_frame(context)
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}
