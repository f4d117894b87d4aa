//! Plain HTTP, for a client with no wallet: public paths, prices, and what a pass, a Kerberos
//! ticket or a proof of payment earns.

mod caching;
mod demand;
mod forward_auth;
mod handover;
mod negotiate;
mod pages;
mod pass_access;
mod payment;
mod paywall;
mod serving;
mod visit;

use std::future::pending;
use std::sync::Arc;

use axum::body::Body;
use axum::extract::Request;
use axum::response::{IntoResponse, Response};
use http::header::{AUTHORIZATION, CACHE_CONTROL, LOCATION};
use http::{Method, StatusCode};
use obol_protocol::address::{Product, ServerUrl};
use obol_protocol::pass::{PASS_ROUTE, PassCode, PassRequest, STATE_ROUTE};
use obol_protocol::refusal::{Code, Refusal};

use self::demand::{PaymentDemands, Problem};
use self::forward_auth::{AUTH_ROUTE, ForwardAuth};
use self::handover::{Handovers, SIGN_OUT_ROUTE};
use self::negotiate::TicketAccess;
use self::pages::Pages;
use self::pass_access::{PassAccess, PassVerdict};
use self::payment::PaymentProofs;
pub(super) use self::payment::SCHEMA as PROOFS_SCHEMA;
use self::paywall::Paywall;
use self::serving::{hand_out, serve_file};
use self::visit::{Visit, method_not_allowed, sells};
use super::banking::Banking;
use super::catalogue::Listed;
use super::credentials::Credentials;
use super::inventory::Inventory;
use super::ownership::Ownership;
use super::setup::Setup;
use super::site::Site;
use crate::gate::{Admitted, Gate};
use crate::store::Store;

/// Routes a plain request to whatever its sender has to show.
pub(crate) struct Storefront {
    url: ServerUrl,
    inventory: Arc<Inventory>,
    pages: Arc<Pages>,
    demands: Arc<PaymentDemands>,
    passes: Arc<PassAccess>,
    tickets: TicketAccess,
    proofs: PaymentProofs,
    site_routes: Option<SiteRoutes>,
    gives_passes: bool,
}

/// What only a site answers, under `/.well-known/obol/`.
struct SiteRoutes {
    handovers: Handovers,
    forward_auth: ForwardAuth,
}

/// What a storefront shares with the rest of the merchant. It cannot quote, deliver or endorse.
pub(super) struct StorefrontNeeds {
    pub(super) inventory: Arc<Inventory>,
    pub(super) credentials: Arc<Credentials>,
    pub(super) ownership: Arc<Ownership>,
    pub(super) banking: Arc<Banking>,
    pub(super) site: Option<Arc<Site>>,
    pub(super) gate: Arc<Gate>,
    pub(super) store: Store,
}

impl Storefront {
    pub(super) fn new(setup: &Setup, needs: StorefrontNeeds) -> Self {
        let StorefrontNeeds { inventory, credentials, ownership, banking, site, gate, store } =
            needs;
        let url = setup.url.clone();
        let pages = Arc::new(Pages::new(setup));
        let paywall = Paywall::new(setup, pages.clone(), banking.clone());
        let demands = Arc::new(PaymentDemands::new(paywall, banking.clone(), gate.clone()));
        let passes = Arc::new(PassAccess::new(
            site.clone(),
            url.clone(),
            inventory.clone(),
            credentials.clone(),
            ownership.clone(),
            gate.clock().clone(),
        ));
        let tickets = TicketAccess::new(
            gate.clone(),
            credentials.clone(),
            inventory.clone(),
            demands.clone(),
            setup.settings.embed_credentials,
        );
        let site_routes = site.map(|site| SiteRoutes {
            handovers: Handovers::new(
                site,
                url.clone(),
                credentials,
                ownership,
                pages.clone(),
                gate.clock().clone(),
            ),
            forward_auth: ForwardAuth::new(
                url.clone(),
                inventory.clone(),
                passes.clone(),
                demands.clone(),
                pages.clone(),
            ),
        });
        let proofs = PaymentProofs::new(gate, store, banking, demands.clone());
        let gives_passes = setup.can_give_passes();
        Self { url, inventory, pages, demands, passes, tickets, proofs, site_routes, gives_passes }
    }

    pub(crate) async fn respond(&self, request: Request) -> Response {
        let served = match (&self.site_routes, request.uri().path()) {
            (Some(site), STATE_ROUTE) => site.handovers.give_state(&request.into_parts().0),
            (Some(site), PASS_ROUTE) => {
                Box::pin(site.handovers.give_pass(request.into_parts().0)).await
            }
            (Some(site), SIGN_OUT_ROUTE) => {
                Box::pin(site.handovers.sign_out(request.into_parts().0)).await
            }
            (Some(site), AUTH_ROUTE) => {
                Ok(Box::pin(site.forward_auth.authorise(request.into_parts().0)).await)
            }
            _ => self.serve(request).await,
        };
        served.unwrap_or_else(|refusal| self.pages.fault(&refusal))
    }

    /// Answers `merchant.pass`, the one sealed call of a hand-over.
    pub(super) async fn make_pass_code(
        &self,
        request: PassRequest,
        call: &Admitted,
    ) -> Result<PassCode, Refusal> {
        match self.site_routes.as_ref().filter(|_| self.gives_passes) {
            Some(site) => site.handovers.make_code(request, call).await,
            None => Err(Refusal::new(Code::Unsupported, "this merchant gives no passes")),
        }
    }

    /// Has the streams that are still open judged by the storefront that replaces this one.
    pub(super) fn retire(&self, successor: Option<&Self>) {
        self.passes.retire(successor.map(|storefront| storefront.passes.clone()));
    }

    async fn serve(&self, request: Request) -> Result<Response, Refusal> {
        let (head, body) = request.into_parts();
        let asked: Product = head.uri.path_and_query().map_or("/", |it| it.as_str()).parse()?;
        let listed = match self.inventory.catalogue.find(&asked) {
            Ok(listed) => listed,
            Err(refusal) => return Box::pin(self.missing(&asked, refusal)).await,
        };
        if !self.inventory.is_site() && !sells(listed.offer, &head.method)
            || head.method == Method::CONNECT
        {
            return Ok(method_not_allowed(listed.offer));
        }
        let goods = match self.inventory.file_of(&listed.product).await {
            Ok(goods) => goods,
            Err(refusal) => return Box::pin(self.missing(&asked, refusal)).await,
        };
        let source = listed.offer.source_of(&listed.product)?;
        if listed.offer.public {
            let request = Request::from_parts(head, body);
            return hand_out(&self.inventory, &source, goods, request, &[], pending()).await;
        }
        match self.passes.check(&head, &listed, &source).await? {
            PassVerdict::Granted(admission) => {
                self.passes.serve(admission, source, goods, Request::from_parts(head, body)).await
            }
            PassVerdict::Denied(pass) => {
                let mut visit = Visit::new(&self.url, listed, asked, source, pass, head);
                visit.goods = goods;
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
                self.tickets.negotiate(visit, token).await
            }
            Some((scheme, token)) if scheme == "payment" => self.proofs.redeem(visit, token).await,
            _ if self.tickets.invites_ticket(&visit) => {
                self.tickets
                    .challenge_for_ticket(&visit, "show a Kerberos ticket, or use a wallet")
                    .await
            }
            _ => match visit.look_ahead(&self.inventory).await {
                Some(target) => Ok(self.redirect(StatusCode::TEMPORARY_REDIRECT, &target)),
                None => {
                    self.demands.demand(&visit, Problem::PAYMENT_REQUIRED, "this is for sale").await
                }
            },
        }
    }

    /// A site in a folder adds a folder's final slash, and shows its own `404.html`.
    async fn missing(&self, asked: &Product, refusal: Refusal) -> Result<Response, Refusal> {
        let Some(folder) = self.inventory.folder() else { return Err(refusal) };
        if !self.inventory.is_site() || refusal.code != Code::NotFound {
            return Err(refusal);
        }
        if let Some(meant) = self.inventory.folder_meant(asked).await {
            return Ok(self.redirect(StatusCode::MOVED_PERMANENTLY, &meant));
        }
        if let Ok(Listed { product, offer, .. }) =
            self.inventory.catalogue.find(&"/404.html".parse()?)
            && offer.public
            && let Some(page) = folder.open(&product).await?
        {
            let plain_get = Request::new(Body::empty()).into_parts().0;
            return Ok((StatusCode::NOT_FOUND, serve_file(&page, plain_get).await).into_response());
        }
        Err(refusal)
    }

    fn redirect(&self, status: StatusCode, target: &Product) -> Response {
        let location = format!("{}{}", self.url, target.as_sent());
        (status, [(LOCATION, &*location), (CACHE_CONTROL, "no-store")]).into_response()
    }
}
