//! Serving goods as plain HTTP, to someone who may have them.

use axum::body::Body;
use axum::extract::Request;
use axum::response::{IntoResponse, Response};
use http::header::{ALLOW, ETAG, IF_RANGE, LAST_MODIFIED, RANGE, X_CONTENT_TYPE_OPTIONS};
use http::request::Parts;
use http::{HeaderName, HeaderValue, Method, StatusCode};
use obol_protocol::address::Product;
use obol_protocol::range::parse_range;
use obol_protocol::refusal::Refusal;
use tower_http::services::ServeFile;

use crate::merchant::folder::GoodsFile;
use crate::merchant::inventory::Inventory;
use crate::merchant::refusals::not_for_sale;

/// Serves the file if there is one, and otherwise relays the request to the upstream.
pub(super) async fn hand_out(
    inventory: &Inventory,
    source: &Product,
    goods: Option<GoodsFile>,
    request: Request,
    identity: &[(HeaderName, HeaderValue)],
    withdrawn: impl Future<Output = ()> + Send + 'static,
) -> Result<Response, Refusal> {
    match (goods, inventory.upstream()) {
        (Some(goods), _) => Ok(Box::pin(serve_file(&goods, request.into_parts().0)).await),
        (None, Some(upstream)) => upstream.relay(source, request, identity, withdrawn).await,
        (None, None) => Err(not_for_sale(source)),
    }
}

pub(super) async fn serve_file(goods: &GoodsFile, mut head: Parts) -> Response {
    let allowed = [(ALLOW, "GET, HEAD, OPTIONS")];
    match head.method {
        Method::GET | Method::HEAD => {}
        Method::OPTIONS => return (StatusCode::NO_CONTENT, allowed).into_response(),
        _ => return (StatusCode::METHOD_NOT_ALLOWED, allowed).into_response(),
    }
    settle_range(&mut head, goods.size_bytes);
    // tower-http does not know `If-Range` (RFC 9110 section 13.1.5), and would join two versions.
    if let Some(wanted) = head.headers.get(IF_RANGE) {
        let part = read_file(goods, head.clone()).await;
        let is_same = |name| part.headers().get(name) == Some(wanted);
        if !wanted.as_bytes().starts_with(b"W/") && [ETAG, LAST_MODIFIED].iter().any(is_same) {
            return part;
        }
        head.headers.remove(RANGE);
    }
    read_file(goods, head).await
}

/// Leaves one plain range or none. tower-http answers 416 to much that RFC 9110 says to serve.
fn settle_range(head: &mut Parts, size_bytes: u64) {
    let asked = head.headers.remove(RANGE).filter(|_| head.method == Method::GET);
    let Some(range) = asked.and_then(|asked| parse_range(asked.to_str().ok()?, size_bytes)) else {
        return;
    };
    let plain = if range.is_empty() {
        format!("bytes={size_bytes}-")
    } else {
        format!("bytes={}-{}", range.start, range.end - 1)
    };
    head.headers.insert(RANGE, plain.try_into().expect("it is ASCII"));
}

async fn read_file(goods: &GoodsFile, head: Parts) -> Response {
    let request = Request::from_parts(head, Body::empty());
    let media_type = goods.media_type.parse().unwrap_or(mime_guess::mime::APPLICATION_OCTET_STREAM);
    let mut response =
        match ServeFile::new_with_mime(&goods.path, &media_type).try_call(request).await {
            Ok(response) => response.into_response(),
            Err(error) => {
                tracing::error!(path = %goods.path.display(), %error, "a file could not be read");
                StatusCode::INTERNAL_SERVER_ERROR.into_response()
            }
        };
    response.headers_mut().insert(X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    response
}
