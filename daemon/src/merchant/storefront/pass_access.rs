//! What a pass opens.

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use axum::extract::Request;
use axum::response::Response;
use http::header::ORIGIN;
use http::request::Parts;
use http::{HeaderMap, Method};
use obol_protocol::address::{Product, ServerUrl};
use obol_protocol::crypto::Digest;
use obol_protocol::refusal::Refusal;
use obol_transport::{Clock, Peer};

use super::caching::make_private;
use super::serving::hand_out;
use crate::gate::is_confidential;
use crate::merchant::catalogue::Listed;
use crate::merchant::cookies::Cookie;
use crate::merchant::credentials::Credentials;
use crate::merchant::folder::GoodsFile;
use crate::merchant::inventory::Inventory;
use crate::merchant::ownership::Ownership;
use crate::merchant::site::{CheckedPass, Passes, Site};
use crate::merchant::upstream::{IdentityHeaders, wants_websocket};

/// How often the pass behind an open stream is checked again.
const STREAM_CHECK_INTERVAL: Duration = Duration::from_secs(1);

pub(super) enum PassVerdict {
    Granted(Admission),
    /// With the holder, if the request has a pass that opens other things.
    Denied(Option<Arc<CheckedPass>>),
}

/// Proof that a pass opens one request.
pub(super) struct Admission {
    pass: Digest,
    pub(super) identity: Arc<IdentityHeaders>,
}

/// Decides whether a request's pass opens it, and serves it if so.
pub(super) struct PassAccess {
    /// Without a site there are no passes, and every request is denied.
    site: Option<Arc<Site>>,
    url: ServerUrl,
    inventory: Arc<Inventory>,
    credentials: Arc<Credentials>,
    ownership: Arc<Ownership>,
    clock: Clock,
    /// Set once new settings are in force, so that a stream which began under these can find them.
    successor: OnceLock<Option<Arc<Self>>>,
}

impl PassAccess {
    pub(super) fn new(
        site: Option<Arc<Site>>,
        url: ServerUrl,
        inventory: Arc<Inventory>,
        credentials: Arc<Credentials>,
        ownership: Arc<Ownership>,
        clock: Clock,
    ) -> Self {
        Self { site, url, inventory, credentials, ownership, clock, successor: OnceLock::new() }
    }

    /// With no successor, the daemon is no longer a merchant, and every open stream ends.
    pub(super) fn retire(&self, successor: Option<Arc<Self>>) {
        self.successor.get_or_init(|| successor);
    }

    pub(super) async fn check(
        &self,
        head: &Parts,
        listed: &Listed<'_>,
        source: &Product,
    ) -> Result<PassVerdict, Refusal> {
        let has_effect = !head.method.is_safe()
            || wants_websocket(head)
            // A server in front keeps Upgrade to itself, and passes this on.
            || head.headers.contains_key("sec-websocket-key");
        match self.site.as_ref().and_then(|_| pass_shown(&self.url, head)) {
            Some(pass) if !has_effect || is_from_own_origin(&self.url, &head.headers) => {
                self.check_pass(pass, &head.method, listed, source).await
            }
            _ => Ok(PassVerdict::Denied(None)),
        }
    }

    /// Serves a request whole: her headers go up, and the status, headers and stream come back.
    pub(super) async fn serve(
        self: &Arc<Self>,
        Admission { pass, identity }: Admission,
        source: Product,
        goods: Option<GoodsFile>,
        request: Request,
    ) -> Result<Response, Refusal> {
        if let Some(peer) = request.extensions().get::<Peer>() {
            peer.vouch();
        }
        let stream = OpenStream {
            access: self.clone(),
            pass,
            method: request.method().clone(),
            source: source.clone(),
        };
        let withdrawn = async move { Box::pin(stream.until_withdrawn()).await };
        let mut response =
            hand_out(&self.inventory, &source, goods, request, &*identity, withdrawn).await?;
        make_private(response.headers_mut());
        Ok(response)
    }

    async fn check_pass(
        &self,
        pass: Digest,
        method: &Method,
        listed: &Listed<'_>,
        source: &Product,
    ) -> Result<PassVerdict, Refusal> {
        let Some(site) = &self.site else { return Ok(PassVerdict::Denied(None)) };
        let now = self.clock.now();
        if let Some(checked) = site.passes.cached(&pass, now)
            && let Some(identity) = self.admit(&checked, method, listed, source).await?
        {
            return Ok(PassVerdict::Granted(Admission { pass, identity }));
        }
        // The cache alone never refuses her: another node may have just renewed the pass.
        let checking =
            site.passes.check(&pass, async |stored| self.credentials.check_pass(stored, now).await);
        let Some(checked) = Box::pin(checking).await? else { return Ok(PassVerdict::Denied(None)) };
        Ok(match self.admit(&checked, method, listed, source).await? {
            Some(identity) => PassVerdict::Granted(Admission { pass, identity }),
            None => PassVerdict::Denied(Some(checked)),
        })
    }

    /// What the upstream is to be told, if the request is free for her or reads what she owns.
    async fn admit(
        &self,
        checked: &CheckedPass,
        method: &Method,
        listed: &Listed<'_>,
        source: &Product,
    ) -> Result<Option<Arc<IdentityHeaders>>, Refusal> {
        if !listed.offer.takes_passes() {
            return Ok(None);
        }
        if let Ok(priced) = listed.offer.price(checked.holder.memberships(), None)
            && priced.price.is_zero()
        {
            return checked.identity(priced.counted).map(Some);
        }
        let now = self.clock.now();
        if matches!(*method, Method::GET | Method::HEAD)
            && Box::pin(self.ownership.owns(checked.holder.name(), listed, source, now)).await?
        {
            return checked.identity(Vec::new()).map(Some);
        }
        Ok(None)
    }
}

/// The request behind a WebSocket or an event stream, which must not outlast its pass.
struct OpenStream {
    access: Arc<PassAccess>,
    pass: Digest,
    method: Method,
    source: Product,
}

impl OpenStream {
    /// Completes when the same request would no longer be served, under the settings of the time.
    async fn until_withdrawn(self) {
        let Self { mut access, pass, method, source } = self;
        loop {
            tokio::time::sleep(STREAM_CHECK_INTERVAL).await;
            while let Some(successor) = access.successor.get().cloned() {
                let Some(successor) = successor else { return };
                access = successor;
            }
            let Ok(listed) = access.inventory.catalogue.find(&source) else { return };
            let verdict = access.check_pass(pass, &method, &listed, &source).await;
            if !matches!(verdict, Ok(PassVerdict::Granted(_))) {
                return;
            }
        }
    }
}

/// The digest of the pass that a request carries, if nobody else could have read it.
pub(super) fn pass_shown(url: &ServerUrl, head: &Parts) -> Option<Digest> {
    if !is_confidential(url, &head.extensions) {
        return None;
    }
    Cookie::Pass.read(url, &head.headers).as_ref().map(Passes::digest)
}

/// Whether no page of another origin made the request. A program sends neither header.
pub(super) fn is_from_own_origin(url: &ServerUrl, headers: &HeaderMap) -> bool {
    let site = headers.get("sec-fetch-site");
    let is_own_site = site.is_none_or(|site| site == "same-origin" || site == "none");
    // Under `Referrer-Policy: no-referrer`, a page's own forms say `null`.
    let is_own_origin = headers
        .get(ORIGIN)
        .is_none_or(|origin| *origin == *url.to_string() || origin == "null" && site.is_some());
    is_own_site && is_own_origin
}
