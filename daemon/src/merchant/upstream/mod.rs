//! An HTTP server that knows nothing of Obol.

mod addresses;
mod goods;
mod identity;
mod relay;

use std::fmt::Display;
use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use http::header::{ACCEPT, ACCEPT_ENCODING, CONTENT_TYPE, HOST, LOCATION};
use http::request::Builder;
use http::{HeaderMap, HeaderName, HeaderValue, Method, Request, Response, StatusCode};
use http_body_util::BodyExt;
use obol_protocol::Jws;
use obol_protocol::address::{Product, ServerUrl};
use obol_protocol::encoding::Invalid;
use obol_protocol::payment::Order;
use obol_protocol::refusal::{Code, Refusal};
use obol_protocol::trust::Trust;
use obol_transport::{Backend, BackendBody};
use serde_json::json;

use self::addresses::Addresses;
pub(super) use self::goods::{Fetched, Redirect};
pub(super) use self::identity::{IdentityHeaders, describe_memberships, identity_headers};
pub(super) use self::relay::wants_websocket;
use crate::config::{MerchantConfig, UpstreamUrl};

pub(super) struct Upstream {
    backend: Backend,
    addresses: Addresses,
    prefix: String,
    is_site: bool,
    silence: Duration,
    /// On a site it is the merchant's own, since links and checks against forgery are made from it.
    host: HeaderValue,
    /// Where the client believes that it is.
    forwarded: [(HeaderName, HeaderValue); 2],
}

impl Upstream {
    pub(super) fn new(
        url: &UpstreamUrl,
        merchant: &ServerUrl,
        settings: &MerchantConfig,
        trust: Arc<Trust>,
    ) -> Result<Self, Invalid> {
        let is_site = settings.site.is_some();
        let addresses = Addresses::new(url, merchant, is_site)?;
        let header = |value: &str| HeaderValue::from_str(value).map_err(Invalid::new);
        let own_host = header(&merchant.authority())?;
        let scheme = header(if merchant.is_https() { "https" } else { "http" })?;
        Ok(Self {
            backend: Backend::new(url.uri.clone(), trust),
            prefix: url.prefix.clone(),
            is_site,
            silence: Duration::from_secs(settings.upstream_timeout_seconds.get().into()),
            host: if is_site { own_host.clone() } else { header(addresses.upstream_host())? },
            forwarded: [
                (HeaderName::from_static("x-forwarded-host"), own_host),
                (HeaderName::from_static("x-forwarded-proto"), scheme),
            ],
            addresses,
        })
    }

    /// Closes the connections that are no longer used.
    pub(super) fn sweep(&self) {
        self.backend.sweep();
    }

    /// Asks for a page in nobody's name, to learn its title or where it has moved.
    pub(super) async fn preview(&self, source: &Product) -> Result<Response<BackendBody>, Refusal> {
        let request = self
            .request(Method::GET, source)
            .header(ACCEPT, "text/html, */*;q=0.1")
            .header(ACCEPT_ENCODING, "identity")
            .header("obol-preview", "1");
        self.send(request, Body::empty(), self.silence).await
    }

    /// The product of this merchant's that a redirect leads to.
    pub(super) fn redirect_target(&self, from: &Product, headers: &HeaderMap) -> Option<Product> {
        self.addresses.product_at(headers.get(LOCATION)?.to_str().ok()?, from)
    }

    /// Tells the upstream that an order was paid.
    pub(super) async fn notify(
        &self,
        path: &Product,
        order: &Order,
        receipt: &Jws,
        patience: Duration,
    ) -> Result<(), Refusal> {
        let notice = json!({
            "order": order.id, "buyer": order.buyer, "product": order.product,
            "price": order.price, "currency": order.currency, "receipt": receipt,
        });
        // Not the bare id, or an upstream that stores answers by key would replay the POST's.
        let request = self
            .request(Method::POST, path)
            .header(CONTENT_TYPE, "application/json")
            .header("obol-paid", order.id.to_string())
            .header("idempotency-key", format!("{}-paid", order.id));
        match self.send(request, notice.to_string().into(), patience).await?.status() {
            status if StatusCode::is_success(&status) => Ok(()),
            status => Err(failed(format_args!("answered {status} at {path}"))),
        }
    }

    /// A request of the merchant's own, for exactly the path that was matched.
    fn request(&self, method: Method, product: &Product) -> Builder {
        let mut request =
            Request::builder().method(method).uri(self.target(product)).header(HOST, &self.host);
        for (name, value) in self.forwarded.iter().filter(|_| self.is_site) {
            request = request.header(name, value);
        }
        request
    }

    fn target(&self, product: &Product) -> String {
        [&self.prefix, product.as_sent()].concat()
    }

    async fn send(
        &self,
        request: Builder,
        body: Body,
        silence: Duration,
    ) -> Result<Response<BackendBody>, Refusal> {
        let request = request.body(body).map_err(Invalid::new)?;
        self.backend.send(request, silence).await.map_err(failed)
    }
}

/// The first bytes of a body: as many as come within `patience`, up to `most_bytes`.
pub(super) async fn read_start(
    mut body: BackendBody,
    most_bytes: usize,
    patience: Duration,
) -> Vec<u8> {
    let mut start = Vec::new();
    let reading = async {
        while start.len() < most_bytes
            && let Some(Ok(frame)) = body.frame().await
        {
            start.extend_from_slice(&frame.into_data().unwrap_or_default());
        }
    };
    // What has come by then is the result.
    drop(tokio::time::timeout(patience, reading).await);
    start.truncate(most_bytes);
    start
}

/// Logs a fault of the upstream's, and words it for the buyer.
pub(super) fn failed(what: impl Display) -> Refusal {
    let why = format!("the server behind this merchant {what}");
    tracing::warn!(cause = why, "the upstream failed");
    Refusal::new(Code::Unavailable, why)
}
