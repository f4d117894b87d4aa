//! What a pass opens.

use std::sync::Arc;
use std::time::Duration;

use axum::extract::Request;
use axum::response::Response;
use http::header::ORIGIN;
use http::request::Parts;
use http::{HeaderMap, Method};
use obol_protocol::address::Product;
use obol_protocol::crypto::Digest;
use obol_protocol::refusal::Refusal;
use obol_transport::Peer;

use super::caching::make_private;
use crate::gate::is_confidential;
use crate::merchant::cookies::Cookie;
use crate::merchant::folder::Goods;
use crate::merchant::site::{Passes, Reader};
use crate::merchant::upstream::{IdentityHeaders, wants_websocket};
use crate::merchant::{Listed, Merchant};

/// How often the pass behind an open stream is checked again.
const STREAM_CHECK_INTERVAL: Duration = Duration::from_secs(1);

pub(super) enum Access {
    Granted(Admission),
    /// With the holder, if the request has a pass that opens other things.
    Denied(Option<Arc<Reader>>),
}

/// Proof that a pass opens one request.
pub(super) struct Admission {
    pass: Digest,
    pub(super) identity: Arc<IdentityHeaders>,
}

impl Merchant {
    pub(super) async fn access(
        &self,
        head: &Parts,
        listed: &Listed<'_>,
        source: &Product,
    ) -> Result<Access, Refusal> {
        let has_effect = !head.method.is_safe()
            || wants_websocket(head)
            // A server in front keeps Upgrade to itself, and passes this on.
            || head.headers.contains_key("sec-websocket-key");
        match self.pass_shown(head) {
            Some(pass) if !has_effect || self.is_from_own_origin(&head.headers) => {
                self.access_by(pass, &head.method, listed, source).await
            }
            _ => Ok(Access::Denied(None)),
        }
    }

    /// Serves a request whole: her headers go up, and the status, headers and stream come back.
    pub(super) async fn read(
        self: &Arc<Self>,
        Admission { pass, identity }: Admission,
        source: Product,
        goods: Option<Goods>,
        request: Request,
    ) -> Result<Response, Refusal> {
        if let Some(peer) = request.extensions().get::<Peer>() {
            peer.vouch();
        }
        let watch = Watch {
            merchant: self.clone(),
            pass,
            method: request.method().clone(),
            source: source.clone(),
        };
        let withdrawn = async move { Box::pin(watch.until_withdrawn()).await };
        let mut response = self.hand_out(&source, goods, request, &*identity, withdrawn).await?;
        make_private(response.headers_mut());
        Ok(response)
    }

    /// The digest of the pass that a request carries, if nobody else could have read it.
    pub(super) fn pass_shown(&self, head: &Parts) -> Option<Digest> {
        let url = &self.plan.url;
        if self.site.is_none() || !is_confidential(url, &head.extensions) {
            return None;
        }
        Cookie::Pass.read(url, &head.headers).as_ref().map(Passes::digest)
    }

    /// Whether no page of another origin made the request. A program sends neither header.
    pub(super) fn is_from_own_origin(&self, headers: &HeaderMap) -> bool {
        let site = headers.get("sec-fetch-site");
        let is_own_site = site.is_none_or(|site| site == "same-origin" || site == "none");
        // Under `Referrer-Policy: no-referrer`, a page's own forms say `null`.
        let is_own_origin = headers.get(ORIGIN).is_none_or(|origin| {
            *origin == *self.plan.url.to_string() || origin == "null" && site.is_some()
        });
        is_own_site && is_own_origin
    }

    async fn access_by(
        &self,
        pass: Digest,
        method: &Method,
        listed: &Listed<'_>,
        source: &Product,
    ) -> Result<Access, Refusal> {
        let Some(site) = &self.site else { return Ok(Access::Denied(None)) };
        let now = self.gate.clock().now();
        if let Some(reader) = site.passes.recall(&pass, now)
            && let Some(identity) = self.admit(&reader, method, listed, source).await?
        {
            return Ok(Access::Granted(Admission { pass, identity }));
        }
        // Memory alone never refuses her: another node may have just renewed the pass.
        let checking = site.passes.check(&pass, async |stored| self.check_pass(stored, now).await);
        let Some(reader) = Box::pin(checking).await? else { return Ok(Access::Denied(None)) };
        Ok(match self.admit(&reader, method, listed, source).await? {
            Some(identity) => Access::Granted(Admission { pass, identity }),
            None => Access::Denied(Some(reader)),
        })
    }

    /// What the upstream is to be told, if the request is free for her or reads what she owns.
    async fn admit(
        &self,
        reader: &Reader,
        method: &Method,
        listed: &Listed<'_>,
        source: &Product,
    ) -> Result<Option<Arc<IdentityHeaders>>, Refusal> {
        if !listed.offer.takes_passes() {
            return Ok(None);
        }
        if let Ok(priced) = listed.offer.price(reader.holder.memberships(), None)
            && priced.price.is_zero()
        {
            return reader.identity(priced.counted).map(Some);
        }
        let now = self.gate.clock().now();
        if matches!(*method, Method::GET | Method::HEAD)
            && Box::pin(self.owns(reader.holder.name(), listed, source, now)).await?
        {
            return reader.identity(Vec::new()).map(Some);
        }
        Ok(None)
    }
}

/// The request behind a WebSocket or an event stream, which must not outlast its pass.
struct Watch {
    merchant: Arc<Merchant>,
    pass: Digest,
    method: Method,
    source: Product,
}

impl Watch {
    /// Completes when the same request would no longer be served, under the settings of the time.
    async fn until_withdrawn(self) {
        let Self { mut merchant, pass, method, source } = self;
        loop {
            tokio::time::sleep(STREAM_CHECK_INTERVAL).await;
            while let Some(successor) = merchant.successor.get().cloned() {
                let Some(successor) = successor else { return };
                merchant = successor;
            }
            let Ok(listed) = merchant.plan.catalogue.find(&source) else { return };
            let access = merchant.access_by(pass, &method, &listed, &source).await;
            if !matches!(access, Ok(Access::Granted(_))) {
                return;
            }
        }
    }
}
