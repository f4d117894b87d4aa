//! Handing a pass from a wallet to a browser, and taking it back.
//!
//! The browser first gets a state cookie, whose digest goes to the wallet. The wallet asks for a
//! code that is tied to that digest, and the browser trades the code for its pass. So a code that
//! leaks is of no use in another browser, and nobody can plant her own in someone else's.

use std::sync::Arc;
use std::time::Duration;

use axum::response::{IntoResponse, Response};
use http::header::{CACHE_CONTROL, LOCATION, REFERRER_POLICY, SET_COOKIE};
use http::request::Parts;
use http::{Method, StatusCode};
use maud::html;
use obol_protocol::address::ServerUrl;
use obol_protocol::crypto::Secret;
use obol_protocol::pass::{Pass, PassCode, PassRequest, WALLET_ROUTE};
use obol_protocol::refusal::{Code, Refusal};
use obol_transport::Clock;

use super::pages::Pages;
use super::pass_access::{is_from_own_origin, pass_shown};
use crate::gate::{Admitted, is_confidential};
use crate::merchant::cookies::Cookie;
use crate::merchant::credentials::Credentials;
use crate::merchant::ownership::Ownership;
use crate::merchant::site::{Handover, Passes, Site};
use crate::merchant::upstream::describe_memberships;

pub(super) const SIGN_OUT_ROUTE: &str = "/.well-known/obol/sign-out";
const STATE_LIFETIME: Duration = Duration::from_secs(10 * 60);
const MAX_HANDOVER_ID_BYTES: usize = 64;

/// Gives out a site's passes, and ends them.
pub(super) struct Handovers {
    site: Arc<Site>,
    url: ServerUrl,
    credentials: Arc<Credentials>,
    ownership: Arc<Ownership>,
    pages: Arc<Pages>,
    clock: Clock,
}

impl Handovers {
    pub(super) fn new(
        site: Arc<Site>,
        url: ServerUrl,
        credentials: Arc<Credentials>,
        ownership: Arc<Ownership>,
        pages: Arc<Pages>,
        clock: Clock,
    ) -> Self {
        Self { site, url, credentials, ownership, pages, clock }
    }

    /// Answers the wallet's sealed call.
    pub(super) async fn make_code(
        &self,
        request: PassRequest,
        call: &Admitted,
    ) -> Result<PassCode, Refusal> {
        let shown = self.credentials.verify_shown(&request.credentials, call).await?.verified;
        // Memberships that are too large for the upstream are refused now, and not on each page.
        describe_memberships(&shown, &Vec::from_iter(0..shown.len()))?;
        self.ownership.restore(&request.receipts, call).await?;
        let pass = Pass::new(call.caller(), &shown);
        let handover = Handover { pass, state: request.state_digest, path: request.path };
        let code = self.site.passes.make_code(&handover, call.now).await?;
        Ok(PassCode { code, origin: self.url.clone() })
    }

    pub(super) fn give_state(&self, head: &Parts) -> Result<Response, Refusal> {
        self.require_confidential(head)?;
        let wallet = way_to_wallet(head).ok_or_else(|| {
            Refusal::new(Code::Malformed, "this address is only for a wallet to send you to")
        })?;
        Ok(self.send_state(head, &wallet))
    }

    pub(super) async fn give_pass(&self, head: Parts) -> Result<Response, Refusal> {
        let url = &self.url;
        let now = self.clock.now();
        let handover = match parameter(&head, "code").map(Secret::from_base64url) {
            Some(Ok(code)) => self.site.passes.take_code(&code, now).await?,
            _ => None,
        };
        self.require_confidential(&head)?;
        let state = Cookie::State.read(url, &head.headers).as_ref().map(Passes::digest);
        let Some(Handover { pass, path, .. }) = handover.filter(|it| Some(it.state) == state)
        else {
            // The wallet counts these, and explains if it happens twice.
            return match way_to_wallet(&head) {
                Some(wallet) => Ok(self.send_state(&head, &format!("{wallet}mismatch=1&"))),
                None => Ok((StatusCode::FORBIDDEN, self.spent_link_page()).into_response()),
            };
        };
        let life = pass.expires().distance(now);
        let id = self.site.passes.give(pass, Cookie::Pass.read(url, &head.headers), now).await?;
        let cookie = [(SET_COOKIE, Cookie::Pass.set(url, &id, life))];
        Ok((cookie, see_other(&format!("{url}{}", path.as_sent()))).into_response())
    }

    /// A GET only asks, since a link or a prefetch must not sign her out.
    pub(super) async fn sign_out(&self, head: Parts) -> Result<Response, Refusal> {
        if head.method != Method::POST {
            let content = html! {
                p { "This browser will need your wallet again to read here. What you have bought stays yours." }
                form method="post" action=(SIGN_OUT_ROUTE) { p.actions { button.button #next { "Sign out" } a href="/" { "Stay signed in" } } }
            };
            return Ok(self.pages.page("Sign out?", &content));
        }
        if !is_from_own_origin(&self.url, &head.headers) {
            return Err(Refusal::new(Code::Forbidden, "another site cannot sign you out"));
        }
        if let Some(pass) = pass_shown(&self.url, &head) {
            self.site.passes.end(&pass, self.clock.now()).await?;
        }
        let cookie = [(SET_COOKIE, Cookie::Pass.clear(&self.url))];
        // What the browser has cached would otherwise still open for the next person at it.
        let cache = [("clear-site-data", "\"cache\"")];
        let content = html! { p { a href="/" { "Go to the front page" } } };
        Ok((cookie, cache, self.pages.page("You are signed out", &content)).into_response())
    }

    /// A live state is used again, so that hand-overs in two tabs do not undo each other.
    fn send_state(&self, head: &Parts, wallet: &str) -> Response {
        let url = &self.url;
        let state = Cookie::State.read(url, &head.headers).unwrap_or_else(Secret::generate);
        let cookie = [(SET_COOKIE, Cookie::State.set(url, &state, STATE_LIFETIME))];
        (cookie, see_other(&format!("{wallet}state={}", Passes::digest(&state)))).into_response()
    }

    fn spent_link_page(&self) -> Response {
        let content = html! {
            p { "It has been used, is too old, or was made for another browser." }
            p { "Open the page that you wanted again, and your wallet will make a new one." }
            p { a href="/" { "Go to the front page" } }
        };
        self.pages.page("This link no longer works", &content)
    }

    fn require_confidential(&self, head: &Parts) -> Result<(), Refusal> {
        if !is_confidential(&self.url, &head.extensions) {
            return Err(Refusal::new(Code::Forbidden, "a pass is given only over HTTPS"));
        }
        Ok(())
    }
}

/// The start of the address at which the wallet on her own computer takes the state's digest.
fn way_to_wallet(head: &Parts) -> Option<String> {
    let port: u16 = parameter(head, "wallet")?.parse().ok()?;
    let id = parameter(head, "handover")?;
    let is_plain = id.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte));
    (is_plain && (1..=MAX_HANDOVER_ID_BYTES).contains(&id.len()))
        .then(|| format!("http://localhost:{port}{WALLET_ROUTE}{id}?"))
}

fn parameter<'a>(head: &'a Parts, name: &str) -> Option<&'a str> {
    head.uri.query()?.split('&').find_map(|pair| pair.strip_prefix(name)?.strip_prefix('='))
}

fn see_other(location: &str) -> Response {
    let headers =
        [(LOCATION, location), (CACHE_CONTROL, "no-store"), (REFERRER_POLICY, "no-referrer")];
    (StatusCode::SEE_OTHER, headers).into_response()
}
