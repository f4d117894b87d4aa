//! Paths of an upstream that cost nothing, passed through as plain HTTP.

use axum::body::Body;
use axum::extract::Request;
use axum::response::Response;
use http::header::{CONNECTION, HOST, LOCATION};
use http::{HeaderMap, HeaderName};
use obol_protocol::address::{Product, ServerUrl};
use obol_protocol::refusal::Refusal;
use obol_transport::Peer;

use super::upstream::{SILENCE, Upstream};

/// Headers that end at this hop (RFC 9110 section 7.6.1), that only the merchant may set, or that
/// would have the upstream serve another path or method than the one that was matched.
const WITHHELD: [&str; 16] = [
    "connection",
    "forwarded",
    "keep-alive",
    "obol-*",
    "proxy",
    "proxy-*",
    "te",
    "trailer",
    "transfer-encoding",
    "upgrade",
    "x-forwarded-*",
    "x-http-method*",
    "x-method-override",
    "x-original-*",
    "x-real-ip",
    "x-rewrite-url",
];

impl Upstream {
    pub(super) async fn relay(
        &self,
        merchant: &ServerUrl,
        product: &Product,
        request: Request,
        buyer: &[(&str, String)],
    ) -> Result<Response, Refusal> {
        let (head, body) = request.into_parts();
        let mut onward = self
            .request(head.method, product)
            .header("x-forwarded-host", merchant.authority())
            .header("x-forwarded-proto", if merchant.is_https() { "https" } else { "http" });
        if let Some(Peer { address, .. }) = head.extensions.get() {
            onward = onward.header("x-forwarded-for", address.ip().to_string());
        }
        for (name, value) in passed_on(&head.headers).iter().filter(|(name, _)| **name != HOST) {
            onward = onward.header(name, value);
        }
        for (name, value) in buyer {
            onward = onward.header(*name, value);
        }
        let (head, body) = self.send(onward, body, SILENCE).await?.into_parts();
        let mut response = Response::new(Body::new(body));
        (*response.status_mut(), *response.headers_mut()) = (head.status, passed_on(&head.headers));
        let moved = head.headers.get(LOCATION).and_then(|location| {
            let path = location.to_str().ok()?.strip_prefix(&self.url.0)?;
            path.starts_with('/').then(|| format!("{merchant}{path}"))?.try_into().ok()
        });
        if let Some(location) = moved {
            response.headers_mut().insert(LOCATION, location);
        }
        Ok(response)
    }
}

fn passed_on(headers: &HeaderMap) -> HeaderMap {
    let listed = headers.get_all(CONNECTION).iter().filter_map(|value| value.to_str().ok());
    let listed: Vec<_> = listed.flat_map(|value| value.split(',')).map(str::trim).collect();
    let is_withheld = |name: &HeaderName| {
        // CGI and its heirs read Obol_Buyer and Obol.Buyer as Obol-Buyer.
        let plain = name.as_str().replace(|c: char| !c.is_ascii_alphanumeric(), "-");
        let covers = |pattern: &&str| {
            pattern.strip_suffix('*').map_or(plain == *pattern, |start| plain.starts_with(start))
        };
        WITHHELD.iter().any(covers)
            || listed.iter().any(|hop| hop.eq_ignore_ascii_case(name.as_str()))
    };
    let kept = headers.iter().filter(|(name, _)| !is_withheld(name));
    kept.map(|(name, value)| (name.clone(), value.clone())).collect()
}
