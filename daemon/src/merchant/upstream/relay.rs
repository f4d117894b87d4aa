//! Passing a request and its answer through as plain HTTP.

use axum::body::Body;
use axum::extract::Request;
use axum::response::Response;
use futures_util::{FutureExt, StreamExt, stream};
use http::header::{CONNECTION, CONTENT_LENGTH, COOKIE, HOST, TRANSFER_ENCODING, UPGRADE};
use http::request::Parts;
use http::{HeaderMap, HeaderName, HeaderValue, Method, StatusCode};
use http_body_util::BodyExt;
use hyper::body::Body as _;
use hyper::upgrade::OnUpgrade;
use hyper_util::rt::TokioIo;
use obol_protocol::address::Product;
use obol_protocol::encoding::Invalid;
use obol_protocol::refusal::Refusal;
use obol_transport::{BackendBody, Peer};

use super::{Upstream, failed};
use crate::merchant::cookies;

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
    /// `identity` has the headers that say who is asking. A WebSocket, or an answer of unknown
    /// length, is broken off when `withdrawn` completes.
    pub(in crate::merchant) async fn relay(
        &self,
        source: &Product,
        request: Request,
        identity: &[(HeaderName, HeaderValue)],
        withdrawn: impl Future<Output = ()> + Send + 'static,
    ) -> Result<Response, Refusal> {
        let (mut head, body) = request.into_parts();
        let peer = head.extensions.remove::<Peer>();
        let upgrade = head.extensions.remove::<OnUpgrade>();
        // Only a WebSocket: after an upgrade to h2c, requests for any path would pass unseen.
        let upgrade = upgrade.filter(|_| self.is_site && wants_websocket(&head));

        let mut onward = Request::new(body);
        *onward.method_mut() = head.method;
        *onward.uri_mut() = self.target(source).try_into().map_err(Invalid::new)?;
        *onward.headers_mut() = self.onward_headers(head.headers, peer.as_ref(), identity);
        if upgrade.is_some() {
            ask_for_websocket(onward.headers_mut());
        }
        let answer = self.backend.send(onward, self.silence).await.map_err(failed)?;

        let (mut head, body) = answer.into_parts();
        withhold(&mut head.headers);
        self.addresses.map_headers(&mut head.headers);
        if self.is_site {
            cookies::protect(&mut head.headers);
        }
        let body = if head.status == StatusCode::SWITCHING_PROTOCOLS {
            let (Some(peer), Some(near), Some(far)) = (peer, upgrade, head.extensions.remove())
            else {
                return Err(failed("switched protocols unasked"));
            };
            ask_for_websocket(&mut head.headers);
            peer.after_upgrade(tunnel(near, body.upgraded(far), withdrawn));
            Body::empty()
        } else if body.size_hint().exact().is_some() {
            Body::new(body)
        } else {
            until(body, withdrawn)
        };
        let mut response = Response::new(body);
        *response.status_mut() = head.status;
        *response.headers_mut() = head.headers;
        Ok(response)
    }

    fn onward_headers(
        &self,
        mut headers: HeaderMap,
        peer: Option<&Peer>,
        identity: &[(HeaderName, HeaderValue)],
    ) -> HeaderMap {
        withhold(&mut headers);
        if self.is_site {
            match cookies::of_the_site(&headers) {
                Some(cookies) => headers.insert(COOKIE, cookies),
                None => headers.remove(COOKIE),
            };
        }
        headers.insert(HOST, self.host.clone());
        for (name, value) in self.forwarded.iter().chain(identity) {
            headers.insert(name, value.clone());
        }
        if let Some(Ok(address)) = peer.map(|peer| peer.address.ip().to_string().try_into()) {
            headers.insert(const { HeaderName::from_static("x-forwarded-for") }, address);
        }
        headers
    }
}

pub(in crate::merchant) fn wants_websocket(head: &Parts) -> bool {
    let is_websocket = |value: &HeaderValue| value.as_bytes().eq_ignore_ascii_case(b"websocket");
    head.method == Method::GET && head.headers.get(UPGRADE).is_some_and(is_websocket)
}

fn ask_for_websocket(headers: &mut HeaderMap) {
    headers.insert(CONNECTION, HeaderValue::from_static("Upgrade"));
    headers.insert(UPGRADE, HeaderValue::from_static("websocket"));
}

/// Either end may drop it, and the other sees that for itself.
async fn tunnel(
    near: OnUpgrade,
    far: impl Future<Output = hyper::Result<hyper::upgrade::Upgraded>>,
    withdrawn: impl Future<Output = ()>,
) {
    let (Ok(near), Ok(far)) = tokio::join!(near, far) else { return };
    let mut near = TokioIo::new(near);
    let mut far = TokioIo::new(far);
    tokio::select! {
        _ = tokio::io::copy_bidirectional(&mut near, &mut far) => {}
        () = withdrawn => {}
    }
}

/// It ends in an error, so that the client does not take a part for the whole.
fn until(body: BackendBody, withdrawn: impl Future<Output = ()> + Send + 'static) -> Body {
    let state = (body.into_data_stream(), withdrawn.boxed());
    Body::from_stream(stream::unfold(Some(state), async |state| {
        let (mut pieces, mut withdrawn) = state?;
        tokio::select! {
            biased;
            () = &mut withdrawn => Some((Err("the pass has ended".into()), None)),
            piece = pieces.next() => {
                Some((piece?.map_err(axum::BoxError::from), Some((pieces, withdrawn))))
            }
        }
    }))
}

fn withhold(headers: &mut HeaderMap) {
    let is_chunked = headers.contains_key(TRANSFER_ENCODING);
    let listed = headers.get_all(CONNECTION).iter().filter_map(|value| value.to_str().ok());
    let listed: Vec<_> = listed.flat_map(|value| value.split(',')).map(str::trim).collect();
    let is_withheld = |name: &&HeaderName| {
        WITHHELD.iter().any(|pattern| covers(pattern, name.as_str()))
            || listed.iter().any(|hop| hop.eq_ignore_ascii_case(name.as_str()))
            || is_chunked && **name == CONTENT_LENGTH
    };
    for name in headers.keys().filter(is_withheld).cloned().collect::<Vec<_>>() {
        headers.remove(name);
    }
}

fn covers(pattern: &str, name: &str) -> bool {
    let (start, fits) = match pattern.strip_suffix('*') {
        Some(start) => (start, name.len() >= start.len()),
        None => (pattern, name.len() == pattern.len()),
    };
    // CGI and its heirs read Obol_Buyer and Obol.Buyer as Obol-Buyer.
    let plain = |byte: u8| if byte.is_ascii_alphanumeric() { byte } else { b'-' };
    fits && start.bytes().zip(name.bytes()).all(|(wanted, given)| wanted == plain(given))
}
