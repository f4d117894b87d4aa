//! Sending the browser to a merchant's own site, with a pass.

use axum::extract::{Path, State};
use axum::response::{IntoResponse, Redirect, Response};
use http::header::{REFRESH, SET_COOKIE};
use http::{HeaderMap, HeaderName, Uri};
use maud::html;
use obol_protocol::address::ItemUrl;
use obol_protocol::crypto::Secret;
use obol_protocol::pass::{PASS_ROUTE, PassCode, STATE_ROUTE};

use crate::access::cookies_named;
use crate::context::{Context, Shared};
use crate::form::Form;
use crate::handovers::LIFETIME;
use crate::markup::{layout, verified};
use crate::problem::Problem;
use crate::selection::Selection;

/// The first step of a hand-over, for a page to lead to.
pub(super) struct Departure {
    pub(super) url: String,
    /// What marks this browser as the one in which it began.
    pub(super) cookie: [(HeaderName, String); 1],
}

impl Departure {
    /// `opens_at` came in the merchant's sealed reply, so it is not the link's word.
    pub(super) fn begin(
        context: &Context,
        mut selection: Selection,
        opens_at: ItemUrl,
        request: &HeaderMap,
    ) -> Self {
        let name = cookie_name(context);
        let browser = cookies_named(request, &name).next().unwrap_or_else(Secret::generate);
        let cookie = format!(
            "{name}={}; Path=/; Max-Age={}; HttpOnly; SameSite=Lax",
            *browser.expose_base64url(),
            LIFETIME.as_secs()
        );
        selection.item.product = opens_at.product;
        let id = context.handovers.begin(selection, browser, context.wallet.clock().now());
        let url = format!("{}{STATE_ROUTE}?{}", opens_at.merchant, way_back(context, &id));
        Self { url, cookie: [(SET_COOKIE, cookie)] }
    }

    /// The header that makes a page move on by itself. A redirect would not do after a form,
    /// because Chromium holds it to the page's `form-action`.
    pub(super) fn after(&self, seconds: u8) -> [(HeaderName, String); 1] {
        [(REFRESH, format!("{seconds}; url={}", self.url))]
    }
}

/// The page for goods that cost her nothing. It moves on at once.
pub(super) fn open_site(
    context: &Context,
    selection: Selection,
    opens_at: ItemUrl,
    request: &HeaderMap,
) -> Response {
    let merchant = opens_at.merchant.name().clone();
    let departure = Departure::begin(context, selection, opens_at, request);
    let content = html! {
        dl.facts { dt { "Site" } dd { (verified(&merchant)) } dt { "To open it" } dd { "costs nothing" } }
        p { a.button href=(departure.url) { "Open" } }
    };
    (departure.after(0), departure.cookie, layout("Opening the site", &content)).into_response()
}

/// The merchant has sent the browser back with the digest of its state cookie.
pub(super) async fn hand_over(
    State(context): Shared,
    Path(id): Path<String>,
    uri: Uri,
    headers: HeaderMap,
) -> Result<Response, Problem> {
    let query = Form::from_query(&uri);
    let is_mismatch = query.get("mismatch").is_some();
    let now = context.wallet.clock().now();
    let handover = cookies_named(&headers, &cookie_name(&context))
        .find_map(|browser| context.handovers.resume(&id, &browser, is_mismatch, now))
        .ok_or_else(Problem::unknown_handover)?;
    let retry = handover.selection.link();
    if handover.mismatches > 1 {
        return Err(Problem::no_cookies(handover.selection.item.merchant.name()).retry_at(retry));
    }
    let request = handover.selection.request();
    let PassCode { code, origin } =
        match context.wallet.passes().code(&request, query.required("state")?).await {
            Ok(code) => code,
            Err(error) => return Err(Problem::no_pass(&error).retry_at(retry)),
        };
    let code = code.expose_base64url();
    let url = format!("{origin}{PASS_ROUTE}?code={}&{}", *code, way_back(&context, &id));
    Ok(Redirect::to(&url).into_response())
}

fn way_back(context: &Context, id: &str) -> String {
    format!("wallet={}&handover={id}", context.port)
}

fn cookie_name(context: &Context) -> String {
    format!("obol-{}-browser", context.port)
}
