//! Plain HTTP, for a client with no wallet: public paths, prices, and what a pass, a Kerberos
//! ticket or a proof of payment earns.

mod caching;
mod demand;
mod files;
mod forward_auth;
mod handover;
mod negotiate;
mod pages;
pub(super) mod payment;
mod paywall;
mod reading;

use std::future::pending;
use std::sync::Arc;

use axum::body::Body;
use axum::extract::Request;
use axum::response::{IntoResponse, Response};
use http::header::{ALLOW, AUTHORIZATION, CACHE_CONTROL, LOCATION};
use http::request::Parts;
use http::{Method, StatusCode};
use obol_protocol::address::{ItemUrl, Product};
use obol_protocol::offer::{self, Offer};
use obol_protocol::pass::{PASS_ROUTE, STATE_ROUTE};
use obol_protocol::purchase_url::{Directive, PurchaseUrl};
use obol_protocol::refusal::{Code, Refusal};

use self::demand::Problem;
use self::files::serve_file;
use self::forward_auth::AUTH_ROUTE;
use self::handover::SIGN_OUT_ROUTE;
use self::reading::Access;
use super::folder::Goods;
use super::site::{PageHead, Preview, Reader};
use super::stock::Stock;
use super::{Listed, Merchant};
use crate::gate::is_confidential;

/// How many member prices a visitor is shown.
const RULES_SHOWN: usize = 12;

/// A request for something that is not public, and that no pass has opened.
struct Visit<'a> {
    offer: &'a Offer,
    /// The product under the name by which it is sold.
    item: ItemUrl,
    /// The same as the visitor spelt it.
    asked: Product,
    /// What is fetched for it.
    source: Product,
    /// Present if the goods come from a folder.
    goods: Option<Goods>,
    /// Whether nobody else can read the request and its answer.
    is_confidential: bool,
    /// Present if she has a pass.
    reader: Option<Arc<Reader>>,
    page: PageHead,
    head: Parts,
}

impl Merchant {
    pub(crate) async fn storefront(self: &Arc<Self>, request: Request) -> Response {
        let served = match (&self.site, request.uri().path()) {
            (Some(_), STATE_ROUTE) => self.give_state(&request.into_parts().0),
            (Some(site), PASS_ROUTE) => {
                Box::pin(self.give_pass(site, request.into_parts().0)).await
            }
            (Some(site), SIGN_OUT_ROUTE) => {
                Box::pin(self.sign_out(site, request.into_parts().0)).await
            }
            (Some(_), AUTH_ROUTE) => Ok(Box::pin(self.authorise(request.into_parts().0)).await),
            _ => self.serve(request).await,
        };
        served.unwrap_or_else(|refusal| self.fault(&refusal))
    }

    async fn serve(self: &Arc<Self>, request: Request) -> Result<Response, Refusal> {
        let (head, body) = request.into_parts();
        let asked: Product = head.uri.path_and_query().map_or("/", |it| it.as_str()).parse()?;
        let listed = match self.plan.catalogue.find(&asked) {
            Ok(listed) => listed,
            Err(refusal) => return Box::pin(self.missing(&asked, refusal)).await,
        };
        if self.site.is_none() && !sells(listed.offer, &head.method)
            || head.method == Method::CONNECT
        {
            return Ok(method_not_allowed(listed.offer));
        }
        let goods = match &self.stock {
            Stock::Folder(folder) => match self.open_goods(folder, &listed.product).await {
                Ok(goods) => Some(goods),
                Err(refusal) => return Box::pin(self.missing(&asked, refusal)).await,
            },
            Stock::Upstream(_) => None,
        };
        let source = listed.offer.source_of(&listed.product)?;
        if listed.offer.public {
            let request = Request::from_parts(head, body);
            return self.hand_out(&source, goods, request, &[], pending()).await;
        }
        match self.access(&head, &listed, &source).await? {
            Access::Granted(admission) => {
                self.read(admission, source, goods, Request::from_parts(head, body)).await
            }
            Access::Denied(reader) => {
                let visit = Visit { goods, reader, ..self.visit(listed, asked, source, head) };
                Box::pin(self.serve_stranger(visit)).await
            }
        }
    }

    async fn serve_stranger(&self, mut visit: Visit<'_>) -> Result<Response, Refusal> {
        let authorization = visit.head.headers.remove(AUTHORIZATION);
        let authorization = authorization
            .as_ref()
            .filter(|_| visit.is_confidential && sells(visit.offer, &visit.head.method))
            .and_then(|value| value.to_str().ok()?.split_once(' '));
        match authorization.map(|(scheme, token)| (scheme.to_ascii_lowercase(), token.trim())) {
            Some((scheme, token)) if scheme == "negotiate" && visit.takes_tickets() => {
                self.negotiate(visit, token).await
            }
            Some((scheme, token)) if scheme == "payment" => self.redeem(visit, token).await,
            _ if self.invites_ticket(&visit) => {
                self.challenge_for_ticket(&visit, "show a Kerberos ticket, or use a wallet").await
            }
            _ => match self.look_ahead(&mut visit).await {
                Some(target) => Ok(self.redirect(StatusCode::TEMPORARY_REDIRECT, &target)),
                None => self.demand(&visit, Problem::PAYMENT_REQUIRED, "this is for sale").await,
            },
        }
    }

    /// Gives the visit its page's title, or returns where the page has moved. She may own it there.
    async fn look_ahead(&self, visit: &mut Visit<'_>) -> Option<Product> {
        if !visit.is_reading() || !visit.is_navigation() && visit.reader.is_none() {
            return None;
        }
        match self.preview(visit.offer, &visit.source, visit.goods.as_ref()).await {
            Preview::Moved(target) => Some(target),
            Preview::Page(page) => {
                visit.page = page;
                None
            }
        }
    }

    /// Serves the file, or relays the request, for someone who may have it.
    async fn hand_out(
        &self,
        source: &Product,
        goods: Option<Goods>,
        request: Request,
        identity: &[(http::HeaderName, http::HeaderValue)],
        withdrawn: impl Future<Output = ()> + Send + 'static,
    ) -> Result<Response, Refusal> {
        match (goods, &self.stock) {
            (Some(goods), _) => Ok(Box::pin(serve_file(&goods, request.into_parts().0)).await),
            (None, Stock::Upstream(upstream)) => {
                upstream.relay(source, request, identity, withdrawn).await
            }
            (None, Stock::Folder(_)) => Err(super::not_for_sale(source)),
        }
    }

    /// A site in a folder adds a folder's final slash, and shows its own `404.html`.
    async fn missing(&self, asked: &Product, refusal: Refusal) -> Result<Response, Refusal> {
        let Stock::Folder(folder) = &self.stock else { return Err(refusal) };
        if self.site.is_none() || refusal.code != Code::NotFound {
            return Err(refusal);
        }
        if let Some(meant) = self.folder_meant(asked).await {
            return Ok(self.redirect(StatusCode::MOVED_PERMANENTLY, &meant));
        }
        if let Ok(Listed { product, offer, .. }) = self.plan.catalogue.find(&"/404.html".parse()?)
            && offer.public
            && let Some(page) = folder.open(&product).await?
        {
            let plain_get = Request::new(Body::empty()).into_parts().0;
            return Ok((StatusCode::NOT_FOUND, serve_file(&page, plain_get).await).into_response());
        }
        Err(refusal)
    }

    fn visit<'a>(
        &self,
        listed: Listed<'a>,
        asked: Product,
        source: Product,
        head: Parts,
    ) -> Visit<'a> {
        Visit {
            offer: listed.offer,
            item: ItemUrl { merchant: self.plan.url.clone(), product: listed.product },
            asked,
            source,
            goods: None,
            is_confidential: is_confidential(&self.plan.url, &head.extensions),
            reader: None,
            page: PageHead::default(),
            head,
        }
    }

    fn redirect(&self, status: StatusCode, target: &Product) -> Response {
        let location = format!("{}{}", self.plan.url, target.as_sent());
        (status, [(LOCATION, &*location), (CACHE_CONTROL, "no-store")]).into_response()
    }

    /// On a site the link keeps her spelling, because the wallet will send her back to it.
    fn purchase_link(&self, visit: &Visit<'_>) -> String {
        let mut item = visit.item.clone();
        if self.site.is_some() {
            item.product = visit.asked.clone();
        }
        let link = PurchaseUrl { item, directive: Directive::PresentAssociated };
        format!("http://localhost:{}{link}", self.plan.settings.wallet_port)
    }
}

impl Visit<'_> {
    /// Whether a header lists a value, whatever parameters follow it.
    fn lists(&self, header: &str, wanted: &str) -> bool {
        let values =
            self.head.headers.get_all(header).iter().filter_map(|value| value.to_str().ok());
        let mut listed =
            values.flat_map(|value| value.split(',')).filter_map(|value| value.split(';').next());
        listed.any(|value| value.trim().eq_ignore_ascii_case(wanted))
    }

    /// Whether a browser will show the answer as a page. It says what for only over HTTPS.
    fn is_navigation(&self) -> bool {
        let is_for_script =
            self.lists("sec-fetch-dest", "empty") && !self.lists("sec-fetch-mode", "navigate");
        self.lists("accept", "text/html") && !is_for_script
    }

    fn is_from_browser(&self) -> bool {
        self.is_navigation() || self.head.headers.contains_key("sec-fetch-dest")
    }

    fn is_reading(&self) -> bool {
        matches!(self.head.method, Method::GET | Method::HEAD)
    }
}

fn sells(offer: &Offer, method: &Method) -> bool {
    methods_of(offer).any(|sold| sold == method)
}

fn method_not_allowed(offer: &Offer) -> Response {
    let methods: Vec<_> = methods_of(offer).map(Method::as_str).collect();
    (StatusCode::METHOD_NOT_ALLOWED, [(ALLOW, methods.join(", "))]).into_response()
}

fn methods_of(offer: &Offer) -> impl Iterator<Item = &'static Method> {
    offer.methods.iter().flat_map(|method| match method {
        offer::Method::Get => &[Method::GET, Method::HEAD][..],
        offer::Method::Post => &[Method::POST],
    })
}
