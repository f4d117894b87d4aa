//! The forward proxy. It changes nothing but an Obol merchant's price, and never looks into TLS.

use std::sync::Arc;

use axum::body::Body;
use axum::extract::Request;
use axum::response::{IntoResponse, Redirect, Response};
use http::header::{self, CONNECTION, HOST, PROXY_AUTHORIZATION, USER_AGENT};
use http::{HeaderMap, HeaderName, Method, StatusCode, Uri, Version};
use hyper::client::conn::http1;
use hyper_util::rt::TokioIo;
use obol_protocol::address::{ItemUrl, ServerUrl};
use obol_protocol::encoding::Invalid;
use obol_protocol::purchase_url::{Directive, MERCHANT_HEADER, PurchaseUrl};
use obol_transport::connect_tcp;

use crate::api;
use crate::context::{Context, MAX_TUNNELS};
use crate::local_server::LocalServer;
use crate::problem::Problem;

/// RFC 9110 section 7.6.1. `Transfer-Encoding` stays, because hyper frames each side by it.
const HOP_BY_HOP: [&str; 7] = [
    "connection",
    "keep-alive",
    "proxy-authenticate",
    "proxy-authorization",
    "proxy-connection",
    "te",
    "upgrade",
];

/// How browsers name themselves, and then programs that send a proxy's password without being asked.
const NEVER_CHALLENGED: [&str; 5] =
    ["Mozilla/", "Wget/", "python-requests/", "python-httpx/", "Go-http-client/"];

/// HTTPS goes direct, since the proxy could only tunnel it. So does HTTP when the wallet is off.
pub(crate) fn pac(local: &LocalServer) -> Response {
    let script = format!(
        "function FindProxyForURL(url, host) {{\n  \
         return url.substring(0, 5) == \"http:\" ? \"PROXY 127.0.0.1:{}; DIRECT\" : \"DIRECT\";\n}}\n",
        local.port
    );
    ([(header::CONTENT_TYPE, "application/x-ns-proxy-autoconfig")], script).into_response()
}

pub(crate) async fn tunnel(context: &Context, mut request: Request) -> Response {
    let target = request.uri().clone();
    let Some((host, port)) = target.host().zip(target.port_u16()) else {
        return Problem::from(Invalid::new("CONNECT needs a host and a port")).on_other_origin();
    };
    let Ok(place) = context.tunnels.clone().try_acquire_owned() else {
        let why = format!("The proxy already has its limit of {MAX_TUNNELS} tunnels open.\n");
        return (StatusCode::SERVICE_UNAVAILABLE, why).into_response();
    };
    let mut server = match connect_tcp(host, port).await {
        Ok(server) => server,
        Err(error) => return unreachable(&target, &error),
    };
    let upgrade = hyper::upgrade::on(&mut request);
    context.spawn(async move {
        if let Ok(client) = upgrade.await {
            // Either end may drop a tunnel, and the other sees that for itself.
            drop(tokio::io::copy_bidirectional(&mut TokioIo::new(client), &mut server).await);
        }
        drop(place);
    });
    StatusCode::OK.into_response()
}

pub(crate) async fn relay(context: &Arc<Context>, request: Request) -> Response {
    let target = request.uri().clone();
    let is_get = request.method() == Method::GET;
    let asked = request.headers().clone();
    if target.scheme_str() != Some("http") {
        return Problem::from(Invalid::new(
            "the proxy relays http:// only; use CONNECT for the rest",
        ))
        .on_other_origin();
    }
    let response = match exchange(context, request).await {
        Ok(response) => response,
        Err(error) => return unreachable(&target, &*error),
    };
    let Some(url) = priced_item(&target, &response).filter(|_| is_get) else { return response };
    if let Some(credentials) = asked.get(PROXY_AUTHORIZATION) {
        return api::fetch_through_proxy(context, credentials, &url, &asked).await;
    }
    // A browser tells a plain-HTTP site nothing of why it is asking. It does tell localhost, so
    // the decision is made there, and these answers are the same whatever the wallet holds.
    let link = format!("{}{url}", context.origin);
    let answer = if may_await_challenge(&asked) {
        challenge(&link)
    } else {
        Redirect::to(&link).into_response()
    };
    ([(header::CACHE_CONTROL, "no-store")], answer).into_response()
}

/// Whether this is a program that may hold a token back until it gets a 407, as git and ffmpeg do.
///
/// A browser must never get one: it would ask its user for a token, and then add that for any page.
fn may_await_challenge(request: &HeaderMap) -> bool {
    let starts = |name, start: &str| {
        request.get(name).is_some_and(|value| value.as_bytes().starts_with(start.as_bytes()))
    };
    // Some browsers let a page change User-Agent, but they still send Accept-Language. So does git,
    // whose Accept-Encoding is in an order that no browser uses and that no page can set.
    let is_git = starts(USER_AGENT, "git/") && starts(header::ACCEPT_ENCODING, "deflate");
    let may_be_browser = request.contains_key(header::ACCEPT_LANGUAGE) && !is_git;
    request.contains_key(USER_AGENT)
        && !NEVER_CHALLENGED.iter().any(|name| starts(USER_AGENT, name))
        && !may_be_browser
        // Such a program may carry its token along the redirect.
        && !starts(header::AUTHORIZATION, "Bearer ")
}

/// RFC 9110 section 11.7.1. A program that has no token still learns the purchase URL.
fn challenge(link: &str) -> Response {
    let headers =
        [(header::PROXY_AUTHENTICATE, "Basic realm=\"Obol wallet\""), (header::LOCATION, link)];
    let advice = format!(
        "This has a price. Give a token from obol wallet token add as the proxy's password, \
         or open this in your browser:\n{link}\n"
    );
    (StatusCode::PROXY_AUTHENTICATION_REQUIRED, headers, advice).into_response()
}

async fn exchange(
    context: &Context,
    mut request: Request,
) -> Result<Response, Box<dyn std::error::Error + Send + Sync>> {
    let target = request.uri().clone();
    let server =
        connect_tcp(target.host().unwrap_or_default(), target.port_u16().unwrap_or(80)).await?;
    let (mut sender, connection) =
        http1::Builder::new().preserve_header_case(true).handshake(TokioIo::new(server)).await?;
    // Its errors reach us through the response and its body.
    context.spawn(async move { drop(connection.await) });

    // RFC 9112 section 3.2.2: the target's host replaces whatever Host was sent.
    let host = target
        .authority()
        .and_then(|authority| authority.as_str().rsplit('@').next())
        .unwrap_or_default();
    strip_hop_by_hop(request.headers_mut());
    request.headers_mut().insert(HOST, host.try_into()?);
    *request.uri_mut() = target.path_and_query().map_or("/", |path| path.as_str()).try_into()?;
    // RFC 9112 section 2.3: a proxy speaks its own version.
    *request.version_mut() = Version::HTTP_11;
    let mut response = sender.send_request(request).await?;
    *response.version_mut() = Version::HTTP_11;
    strip_hop_by_hop(response.headers_mut());
    Ok(response.map(Body::new))
}

/// A site can put a price only on its own goods.
fn priced_item(target: &Uri, response: &Response) -> Option<PurchaseUrl> {
    let named = response.headers().get(MERCHANT_HEADER).filter(|_| {
        matches!(response.status(), StatusCode::PAYMENT_REQUIRED | StatusCode::UNAUTHORIZED)
    })?;
    let merchant: ServerUrl = named.to_str().ok()?.parse().ok()?;
    let asked: ItemUrl = target.to_string().parse().ok()?;
    let is_own = merchant.name() == asked.merchant.name();
    is_own.then_some(PurchaseUrl {
        item: ItemUrl { merchant, ..asked },
        directive: Directive::PresentAssociated,
    })
}

fn strip_hop_by_hop(headers: &mut HeaderMap) {
    let listed = headers
        .get_all(CONNECTION)
        .iter()
        .filter_map(|value| value.to_str().ok())
        .flat_map(|value| value.split(','));
    let names: Vec<HeaderName> =
        listed.chain(HOP_BY_HOP).filter_map(|name| name.trim().parse().ok()).collect();
    // `HeaderMap::remove` would move the last header into the gap.
    let kept = headers.iter().filter(|(name, _)| !names.contains(name));
    *headers = kept.map(|(name, value)| (name.clone(), value.clone())).collect();
}

fn unreachable(target: &Uri, error: &dyn std::error::Error) -> Response {
    Problem::unreachable(format!(
        "{} could not be reached: {error}",
        target.host().unwrap_or_default()
    ))
    .on_other_origin()
}
