//! Goods from an HTTP server that knows nothing of Obol.

use std::fmt::{Display, Write};
use std::time::Duration;

use axum::body::Body;
use http::header::{ACCEPT_ENCODING, CONTENT_ENCODING, CONTENT_TYPE, TRANSFER_ENCODING};
use http::request::Builder;
use http::{Method, Request, Response, StatusCode};
use hyper::body::{Body as _, Incoming};
use obol_protocol::Jws;
use obol_protocol::address::Product;
use obol_protocol::credential::VerifiedCredential;
use obol_protocol::encoding::{Invalid, to_json_text};
use obol_protocol::offer::{Grant, Offer, Post};
use obol_protocol::payment::{Order, Sale};
use obol_protocol::refusal::{Code, Refusal};
use obol_protocol::text::Text;
use obol_transport::Web;
use serde_json::json;

use super::not_for_sale;
use crate::config::UpstreamUrl;

/// How long the upstream may be silent. It is less than a wallet waits, so the buyer learns why.
pub(super) const SILENCE: Duration = Duration::from_secs(50);
/// Many servers refuse a header of 8 KiB.
const MAX_MEMBERSHIPS_BYTES: usize = 7000;

pub(super) struct Upstream {
    pub(super) url: UpstreamUrl,
    pub(super) web: Web,
}

impl Upstream {
    /// Asks for the goods of a sale, and adds to it what the answer says of them.
    pub(super) async fn fetch(
        &self,
        sale: &mut Sale,
        offer: &Offer,
        post: Option<Post>,
    ) -> Result<Incoming, Refusal> {
        let Sale { buyer, quote, service, .. } = sale;
        let method = if post.is_some() { Method::POST } else { Method::GET };
        let mut request = self
            .request(method.clone(), &quote.product)
            .header(ACCEPT_ENCODING, "identity")
            .header("obol-buyer", buyer.as_str())
            .header("obol-memberships", &service.memberships)
            .header("obol-price", quote.price.to_string())
            .header("obol-order", quote.order.to_string())
            .header("idempotency-key", quote.order.to_string());
        let mut body = Body::empty();
        if let Some(post) = post {
            (request, body) = (request.header(CONTENT_TYPE, post.media_type), post.body.0.into());
        }
        let (head, body) = self.send(request, body, SILENCE).await?.into_parts();
        match (head.status.as_u16(), method) {
            (200 | 203, _) | (201 | 202 | 204, Method::POST) => {}
            (404 | 410, _) => return Err(not_for_sale(&quote.product)),
            _ => return Err(failed(format_args!("answered {}", head.status))),
        }
        let size_bytes = body.size_hint().exact();
        let coding =
            |name| head.headers.get(name).map(|value| value.as_bytes().to_ascii_lowercase());
        // Such an answer ends when its connection does, so a crash would look like its end.
        if size_bytes.is_none()
            && coding(TRANSFER_ENCODING).is_none_or(|coding| coding != b"chunked")
        {
            return Err(failed("sent neither Content-Length nor chunks"));
        }
        if coding(CONTENT_ENCODING).is_some_and(|coding| coding != b"identity") {
            return Err(failed("compressed its answer unasked"));
        }
        for value in head.headers.get_all("obol-grant") {
            for text in String::from_utf8_lossy(value.as_bytes()).split(',') {
                let grant: Grant =
                    text.parse().map_err(|cause| failed(format_args!("erred: {cause}")))?;
                if !offer.upstream_grants.contains(&grant.group) {
                    return Err(failed(format_args!("may not grant {grant} (upstream_grants)")));
                }
                service.grants.retain(|earlier| earlier.group != grant.group);
                service.grants.push(grant);
            }
        }
        if let Some(media_type) = head.headers.get(CONTENT_TYPE) {
            quote.media_type = Text::new(&String::from_utf8_lossy(media_type.as_bytes()));
        }
        quote.size_bytes = size_bytes;
        Ok(body)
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

    /// A request for exactly the path that was matched, in its one spelling.
    pub(super) fn request(&self, method: Method, product: &Product) -> Builder {
        Request::builder().method(method).uri(format!("{}{product}", self.url.0))
    }

    pub(super) async fn send(
        &self,
        request: Builder,
        body: Body,
        patience: Duration,
    ) -> Result<Response<Incoming>, Refusal> {
        let request = request.body(body).map_err(Invalid::new)?;
        match tokio::time::timeout(patience, self.web.send(request)).await {
            Ok(sent) => sent.map_err(failed),
            Err(_) => Err(failed("did not answer in time")),
        }
    }
}

/// The value of `Obol-Memberships`: JSON in ASCII. A CA that is known only from an `under` rule
/// vouches for no name, so its issuers are listed only where they counted, and under another key.
pub(super) fn describe_memberships(
    verified: &[VerifiedCredential],
    counted: &[usize],
) -> Result<String, Refusal> {
    let listed = verified.iter().enumerate().filter_map(|(at, credential)| {
        let (is_named, counted) = (credential.is_named(), counted.contains(&at));
        let mut entry = json!({ "claims": credential.claims(), "counted": counted });
        match credential.issuer() {
            None => entry["self_asserted"] = true.into(),
            Some(issuer) => {
                entry[if is_named { "issuer" } else { "issuer_under_ca" }] = json!(issuer);
                entry["group"] = json!(credential.group());
            }
        }
        if let Some(kind) = credential.kind().filter(|kind| !kind.is_default()) {
            entry["type"] = json!(kind);
        }
        (is_named || counted).then_some(entry)
    });
    let mut ascii = String::new();
    for unit in to_json_text(&listed.collect::<Vec<_>>()).encode_utf16() {
        match u8::try_from(unit) {
            Ok(byte @ b' '..=b'~') => ascii.push(byte.into()),
            _ => write!(ascii, "\\u{unit:04x}").expect("a String takes any text"),
        }
    }
    if ascii.len() > MAX_MEMBERSHIPS_BYTES {
        let why = format!(
            "the memberships shown are over {MAX_MEMBERSHIPS_BYTES} bytes; show fewer claims"
        );
        return Err(Refusal::new(Code::TooLarge, why));
    }
    Ok(ascii)
}

/// Logs a fault of the upstream's, and words it for the buyer.
pub(super) fn failed(what: impl Display) -> Refusal {
    let why = format!("the server behind this merchant {what}");
    tracing::warn!(cause = why, "the upstream failed");
    Refusal::new(Code::Unavailable, why)
}
