//! Goods in the browser. Each item has an origin of its own, so it can reach neither the wallet nor
//! any other item. That origin's name is unguessable, and is all that is needed to read the item.
//!
//! Programs often cannot resolve such a name, so they are given the same label in a path.

use std::ops::Range;

use axum::body::Body;
use axum::response::{IntoResponse, Redirect, Response};
use futures_util::stream;
use http::header::{self, IF_RANGE, RANGE};
use http::request::Parts;
use http::{HeaderMap, HeaderName, HeaderValue, Method, StatusCode};
use maud::html;
use mime_guess::mime::{self, Mime};
use obol_protocol::address::Product;
use obol_protocol::crypto::Digest;
use obol_protocol::goods::CHUNK_BYTES;
use obol_protocol::passport::Licensee;
use obol_protocol::range::parse_range;
use obol_wallet::{Error, Item, ItemId, Reader, Wallet};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use subtle::ConstantTimeEq;

use crate::access::Fetch;
use crate::context::Context;
use crate::markup::standalone_layout;
use crate::problem::Problem;

pub(crate) const PROGRAM_PREFIX: &str = "/api/v1/goods/";

pub(crate) fn url(context: &Context, item: &Item) -> String {
    format!("http://{}:{}{}", host(context, item.id), context.port, item.listing.url.product)
}

/// Where a program can fetch the item with no header.
pub(crate) fn program_url(context: &Context, item: &Item) -> String {
    let label = label(context, item.id);
    format!("http://127.0.0.1:{}{PROGRAM_PREFIX}{label}{}", context.port, item.listing.url.product)
}

/// The item whose origin this is.
pub(crate) fn item_at(context: &Context, named: &str) -> Option<ItemId> {
    item_labelled(context, named.strip_suffix(".localhost")?)
}

fn item_labelled(context: &Context, named: &str) -> Option<ItemId> {
    let id = named.split_once('-')?.0.parse().ok()?;
    bool::from(label(context, id).as_bytes().ct_eq(named.as_bytes())).then_some(id)
}

/// One label, because names that shared a parent below `localhost` could share cookies.
fn host(context: &Context, id: ItemId) -> String {
    format!("{}.localhost", label(context, id))
}

fn label(context: &Context, id: ItemId) -> String {
    let proof = Digest(*context.secrets.secret().derive(&format!("goods {id}")).expose()).to_hex();
    format!("{id}-{}", &proof[..32])
}

/// Answers a [`program_url`]. All items share its origin, so a browser is never given goods there.
pub(crate) async fn serve_program(context: &Context, request: Parts) -> Response {
    let fetch = Fetch(&request.headers);
    if fetch.is_browser() && !fetch.is_tab() {
        return (StatusCode::FORBIDDEN, "Other sites may not embed your goods.\n").into_response();
    }
    if !matches!(request.method, Method::GET | Method::HEAD) {
        return (StatusCode::METHOD_NOT_ALLOWED, [(header::ALLOW, "GET, HEAD")]).into_response();
    }
    let named = target(&request).strip_prefix(PROGRAM_PREFIX).and_then(|rest| {
        let (label, product) = rest.split_at(rest.find('/')?);
        Some((item_labelled(context, label)?, product))
    });
    let Some((id, product)) = named else {
        return Problem::not_found("this is not a goods_url that the wallet gave").to_json();
    };
    if fetch.is_tab() {
        let own_origin = format!("http://{}:{}{product}", host(context, id), context.port);
        return Redirect::to(&own_origin).into_response();
    }
    let located = locate(context, id, product, &request.headers).await;
    let response = located.unwrap_or_else(|error| Problem::unreadable(error).to_json());
    // For a browser that is too old to say that it is one.
    ([(header::CONTENT_SECURITY_POLICY, "sandbox")], response).into_response()
}

pub(crate) async fn serve(context: &Context, id: ItemId, request: Parts) -> Response {
    let fetch = Fetch(&request.headers);
    let mut response = if fetch.is_embedded() && fetch.is_cross_origin() {
        (StatusCode::FORBIDDEN, "Other sites may not embed your goods.\n").into_response()
    } else if !matches!(request.method, Method::GET | Method::HEAD) {
        (StatusCode::METHOD_NOT_ALLOWED, [(header::ALLOW, "GET, HEAD")]).into_response()
    } else {
        match locate(context, id, target(&request), &request.headers).await {
            // The library's page explains, and has the remedies.
            Err(Error::Passport(_)) if fetch.is_tab() => {
                Redirect::to(&format!("{}/wallet/library", context.origin)).into_response()
            }
            located => located.unwrap_or_else(|error| Problem::unreadable(error).on_other_origin()),
        }
    };
    response.headers_mut().append(
        header::CONTENT_SECURITY_POLICY,
        HeaderValue::from_static("frame-ancestors 'none'"),
    );
    isolate(response.headers_mut());
    response
}

fn target(request: &Parts) -> &str {
    request.uri.path_and_query().map_or("/", |target| target.as_str())
}

async fn locate(
    context: &Context,
    id: ItemId,
    target: &str,
    headers: &HeaderMap,
) -> Result<Response, Error> {
    let item = context.wallet.library().item(id).await?;
    let Ok(product) = target.parse::<Product>() else {
        return Ok(StatusCode::NOT_FOUND.into_response());
    };
    if product == item.listing.url.product {
        let wallet = &context.wallet;
        let fetch = Fetch(headers);
        let _busy = context.activity.begin();
        let reader = if fetch.is_browser() {
            wallet.library().view(&item).await?
        } else {
            wallet.library().open(&item).await?
        };
        return match reader.licensee().filter(|_| fetch.is_tab() && !fetch.is_same_origin()) {
            Some(licensee) => Ok(cover(&item, licensee)),
            None => content(wallet, &item, reader, headers),
        };
    }
    // A page's relative links lead back to its merchant. The browser's own request for an icon
    // would tell the merchant each time that anything was read.
    Ok(match product.path() {
        "/favicon.ico" => StatusCode::NOT_FOUND.into_response(),
        _ => {
            Redirect::temporary(&format!("{}{product}", item.listing.url.merchant)).into_response()
        }
    })
}

/// The item's plaintext, or the range of it that was asked for, with its type and file name.
pub(crate) fn content(
    wallet: &Wallet,
    item: &Item,
    reader: Reader,
    request: &HeaderMap,
) -> Result<Response, Error> {
    let licensee = reader.licensee().map(|Licensee { owner, account }| {
        [("obol-licensed-to", format!("{owner}; account={account}"))]
    });
    let size = reader.size_bytes();
    let version = format!(
        "\"{}\"",
        Digest::of(wallet.library().ciphertext_path(item).as_os_str().as_encoded_bytes())
    );
    let is_same_version = request.get(IF_RANGE).is_none_or(|wanted| *wanted == *version);
    let asked = request
        .get(RANGE)
        .filter(|_| is_same_version)
        .and_then(|range| parse_range(range.to_str().ok()?, size));
    let (status, content_range, range) = match asked {
        None => (StatusCode::OK, None, 0..size),
        Some(range) if range.is_empty() => {
            return Ok((
                StatusCode::RANGE_NOT_SATISFIABLE,
                [(header::CONTENT_RANGE, format!("bytes */{size}"))],
            )
                .into_response());
        }
        Some(range) => {
            let content_range = format!("bytes {}-{}/{size}", range.start, range.end - 1);
            (StatusCode::PARTIAL_CONTENT, Some([(header::CONTENT_RANGE, content_range)]), range)
        }
    };
    let headers = [
        (header::CONTENT_TYPE, media_type(item).to_string()),
        (header::CONTENT_DISPOSITION, disposition(item)),
        (header::CONTENT_LENGTH, (range.end - range.start).to_string()),
        (header::ACCEPT_RANGES, "bytes".into()),
        (header::ETAG, version),
    ];
    Ok((status, headers, content_range, licensee, plaintext(reader, range)?).into_response())
}

/// Whether a browser shows it, or saves it.
pub(crate) fn is_viewable(item: &Item) -> bool {
    item.listing.shown_as().is_some()
}

/// Whether every browser shows it, so that seeing it tells her that the purchase went through.
///
/// A PDF, a recording or a rare kind of picture is saved by some browsers. They then stay on the page
/// that they were on, which must be the receipt and not the quote.
pub(crate) fn is_surely_shown(item: &Item) -> bool {
    let Some(Ok(shown_as)) = item.listing.shown_as().map(str::parse::<Mime>) else { return false };
    matches!(
        (shown_as.type_().as_str(), shown_as.subtype().as_str()),
        ("text", _) | ("application", "json") | ("image", "png" | "jpeg" | "gif" | "webp" | "svg")
    )
}

fn media_type(item: &Item) -> Mime {
    let given = item.listing.shown_as().unwrap_or(item.listing.media_type.as_str());
    given.parse().ok().filter(|_| given.is_ascii()).unwrap_or(mime::APPLICATION_OCTET_STREAM)
}

/// What comes before the goods of a passport that is bound to its owner.
fn cover(item: &Item, Licensee { owner, account }: &Licensee) -> Response {
    let content = html! {
        dl.facts { dt { "Licensed to" } dd { strong { (owner) } } dt { "Account" } dd { (account) } }
        p { a.button id=[is_surely_shown(item).then_some("next")] href=(item.listing.url.product) { @if is_viewable(item) { "Open" } @else { "Download" } } }
    };
    standalone_layout(&item.listing.title(), &content).into_response()
}

/// RFC 6266: a plain name for old clients, and the exact one.
fn disposition(item: &Item) -> String {
    let name = item.listing.file_name();
    let plain = name.replace(|c: char| !c.is_ascii_alphanumeric() && !"-_. ".contains(c), "_");
    let manner = if is_viewable(item) { "inline" } else { "attachment" };
    format!(
        "{manner}; filename=\"{plain}\"; filename*=UTF-8''{}",
        utf8_percent_encode(name, NON_ALPHANUMERIC)
    )
}

/// A damaged chunk ends the body short of its length, so the client knows.
fn plaintext(reader: Reader, range: Range<u64>) -> Result<Body, Error> {
    if reader.size_bytes() < CHUNK_BYTES as u64 {
        // Opening it has just read its only chunk, so this waits for no disk.
        return Ok(reader.read_range(range).next().transpose()?.unwrap_or_default().into());
    }
    Ok(Body::from_stream(stream::unfold(reader.read_range(range), async |mut pieces| {
        tokio::task::spawn_blocking(move || Some((pieces.next()?, pieces))).await.ok()?
    })))
}

/// The headers that both the wallet's pages and goods carry.
pub(crate) fn isolate(headers: &mut HeaderMap) {
    for (name, value) in [
        ("cache-control", "no-store"),
        ("cross-origin-opener-policy", "same-origin"),
        ("cross-origin-resource-policy", "same-origin"),
        // With no-referrer a browser would send `Origin: null` with our own forms.
        ("referrer-policy", "same-origin"),
        ("x-content-type-options", "nosniff"),
        ("x-frame-options", "DENY"),
    ] {
        headers.insert(HeaderName::from_static(name), HeaderValue::from_static(value));
    }
}
