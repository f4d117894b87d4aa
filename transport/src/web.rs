//! Plain HTTP to servers that are not Obol's, such as the host of a CRL.

use std::sync::Arc;

use axum::body::Body;
use http::{Request, Response};
use hyper::body::Incoming;
use hyper_util::client::legacy::Client;
use obol_protocol::trust::Trust;

use crate::connect::Connector;
use crate::error::Failure;

/// A pool of connections. It follows no redirect, and after connecting it sets no time limit.
#[derive(Clone)]
pub struct Web(Client<Connector, Body>);

impl Web {
    /// For HTTPS it accepts these anchors and the system's.
    pub fn new(trust: Arc<Trust>) -> Self {
        Self(crate::http::pool(Connector::new(trust)))
    }

    /// Sends a request, whose URI must be absolute.
    pub async fn send(&self, request: Request<Body>) -> Result<Response<Incoming>, Failure> {
        self.0.request(request).await.map_err(Failure::from_transport)
    }
}
