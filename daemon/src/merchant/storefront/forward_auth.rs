//! Answering a server in front, such as nginx or Caddy, that asks whether it may serve a request.

use std::sync::Arc;

use axum::response::{IntoResponse, Response};
use http::header::{CACHE_CONTROL, ORIGIN, WWW_AUTHENTICATE};
use http::request::Parts;
use http::{HeaderMap, HeaderValue, Method, StatusCode};
use obol_protocol::address::{Product, ServerUrl};
use obol_protocol::encoding::Invalid;
use obol_protocol::refusal::{Code, Refusal};

use super::demand::{PaymentDemands, Problem};
use super::pages::Pages;
use super::pass_access::{PassAccess, PassVerdict};
use super::visit::Visit;
use crate::merchant::cookies;
use crate::merchant::inventory::Inventory;

pub(super) const AUTH_ROUTE: &str = "/.well-known/obol/auth";
/// Every 200 has these, even if empty, so that copying one always replaces what the client sent.
const TOLD: [&str; 5] =
    ["obol-buyer", "obol-memberships", "obol-price", "obol-cache-control", "obol-cookie"];

/// Judges a request by its pass alone, and serves no goods.
pub(super) struct ForwardAuth {
    url: ServerUrl,
    inventory: Arc<Inventory>,
    passes: Arc<PassAccess>,
    demands: Arc<PaymentDemands>,
    pages: Arc<Pages>,
}

impl ForwardAuth {
    pub(super) fn new(
        url: ServerUrl,
        inventory: Arc<Inventory>,
        passes: Arc<PassAccess>,
        demands: Arc<PaymentDemands>,
        pages: Arc<Pages>,
    ) -> Self {
        Self { url, inventory, passes, demands, pages }
    }

    /// nginx takes any status but 2xx, 401 and 403 for a failure of the merchant's.
    pub(super) async fn authorise(&self, head: Parts) -> Response {
        self.try_authorise(head).await.unwrap_or_else(|refusal| match refusal.code {
            Code::Unavailable => self.pages.fault(&refusal),
            _ => (StatusCode::FORBIDDEN, self.pages.fault(&refusal)).into_response(),
        })
    }

    async fn try_authorise(&self, mut head: Parts) -> Result<Response, Refusal> {
        let target = original(&head.headers, "uri")?
            .ok_or_else(|| Invalid::new("give the request's path in X-Forwarded-Uri"))?;
        // No browser sends one, and nginx would serve what comes before it.
        if target.contains('#') {
            return Err(Invalid::value(target, "a request's path", "it has a fragment").into());
        }
        let asked: Product = target.parse()?;
        head.method = match original(&head.headers, "method")? {
            Some(method) => method.parse().map_err(Invalid::new)?,
            // A browser names its origin on every request that could have an effect.
            None if head.headers.contains_key(ORIGIN) => Method::POST,
            None => Method::GET,
        };
        let listed = self.inventory.catalogue.find(&asked)?;
        self.inventory.catalogue.refuse_ambiguity(&listed)?;
        let source = listed.offer.source_of(&listed.product)?;

        let mut granted = HeaderMap::new();
        granted.insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
        for name in TOLD {
            granted.insert(name, HeaderValue::from_static(""));
        }
        if let Some(cookies) = cookies::of_the_site(&head.headers) {
            granted.insert("obol-cookie", cookies);
        }
        if listed.offer.public {
            return Ok(granted.into_response());
        }
        if listed.offer.query.is_some() && count_parameters(&asked) > count_parameters(&source) {
            let why = "it has a parameter that the offer's query does not list";
            return Err(Refusal::new(Code::Malformed, why));
        }
        match self.passes.check(&head, &listed, &source).await? {
            PassVerdict::Granted(admission) => {
                for (name, value) in admission.identity.iter() {
                    granted.insert(name, value.clone());
                }
                granted.insert("obol-cache-control", HeaderValue::from_static("private"));
                Ok(granted.into_response())
            }
            PassVerdict::Denied(pass) => {
                self.deny(Visit::new(&self.url, listed, asked, source, pass, head)).await
            }
        }
    }

    /// Caddy and Traefik show this answer to the visitor, so it is the paywall.
    async fn deny(&self, mut visit: Visit<'_>) -> Result<Response, Refusal> {
        if let Some(folder) = self.inventory.folder() {
            visit.goods = folder.open(&visit.item.product).await?;
        }
        // A redirect cannot be given from here. The wallet follows it when it asks the price.
        let _moved = visit.look_ahead(&self.inventory).await;
        let paywall =
            self.demands.demand(&visit, Problem::UNAUTHORIZED, "this is for sale").await?;
        Ok(([(WWW_AUTHENTICATE, "Obol")], paywall).into_response())
    }
}

/// The original request's URI or method. A server sets one of two spellings and passes on whatever
/// the client sent in the other, so they must agree.
fn original<'a>(headers: &'a HeaderMap, part: &str) -> Result<Option<&'a str>, Invalid> {
    let names = [format!("x-forwarded-{part}"), format!("x-original-{part}")];
    let mut values = names.iter().flat_map(|name| headers.get_all(name));
    let Some(first) = values.next() else { return Ok(None) };
    if values.any(|other| other != first) {
        return Err(Invalid(format!("{} and {} disagree", names[0], names[1])));
    }
    str::from_utf8(first.as_bytes()).map(Some).map_err(Invalid::new)
}

/// The server in front sends the query as it came, so a semicolon may begin another parameter.
fn count_parameters(product: &Product) -> usize {
    product.without_tracking().query().map_or(0, |query| query.split(['&', ';']).count())
}
