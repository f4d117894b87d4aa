//! Servers in this process, for tests that move the clock.

use std::collections::HashMap;
use std::io;
use std::sync::atomic::{AtomicBool, Ordering};

use axum::body::Body;
use futures_util::future::BoxFuture;
use futures_util::{TryStreamExt, stream};
use http::{Request, Response};
use obol_daemon::Service;
use obol_transport::{BodyStream, Network};

pub struct Servers {
    by_host: HashMap<String, Service>,
    /// While this is set, banks act and nobody hears their answers.
    pub are_banks_unheard: AtomicBool,
}

impl Servers {
    pub fn new(by_host: HashMap<String, Service>) -> Self {
        Self { by_host, are_banks_unheard: false.into() }
    }
}

impl Network for Servers {
    fn send(&self, request: Request<Vec<u8>>) -> BoxFuture<'_, io::Result<Response<BodyStream>>> {
        Box::pin(async move {
            let host = request.uri().host().unwrap().to_owned();
            let server = self.by_host.get(&host).ok_or(io::ErrorKind::ConnectionRefused)?;
            let (head, body) = server.respond(request.map(Body::from)).await.into_parts();
            let pieces: Vec<_> = body.into_data_stream().try_collect().await.unwrap();
            if host.starts_with("bank") && self.are_banks_unheard.load(Ordering::SeqCst) {
                return Err(io::ErrorKind::ConnectionReset.into());
            }
            let pieces: BodyStream = Box::pin(stream::iter(pieces.into_iter().map(Ok)));
            Ok(Response::from_parts(head, pieces))
        })
    }
}
