//! The merchant: it verifies credentials, quotes, delivers and endorses orders.

mod ambiguity;
mod banking;
mod catalogue;
mod cookies;
mod courier;
mod delivery;
mod detour;
mod doubts;
mod folder;
mod follow_up;
mod grants;
mod large_goods;
mod ownership;
mod quoting;
mod refunds;
mod resident;
mod site;
mod stock;
mod storefront;
mod template;
mod unpaid;
mod unpaid_posts;
mod upstream;

use std::sync::{Arc, OnceLock};

use axum::body::Body;
use obol_protocol::address::Product;
use obol_protocol::credential::CredentialVerifier;
use obol_protocol::offer::{Offer, PolicyRequest};
use obol_protocol::pass::PassRequest;
use obol_protocol::payment::{AcceptRequest, Decision, PayRequest, PriceRequest, Sale};
use obol_protocol::pkda::Call;
use obol_protocol::refusal::{Code, Refusal};

pub use catalogue::{Catalogue, Listed};

use self::banking::Banking;
use self::folder::{Folder, Goods};
use self::refunds::RefundWatch;
use self::site::{Preview, Site};
use self::stock::{Plan, Stock};
use self::unpaid::Unpaid;
use self::upstream::Upstream;
use crate::config::MerchantConfig;
use crate::gate::{Admitted, Gate, Lane};
use crate::grant::Granter;
use crate::store::Store;
use crate::{Config, Error};

pub(crate) struct Merchant {
    gate: Arc<Gate>,
    plan: Plan,
    stock: Stock<Upstream>,
    site: Option<Site>,
    credentials: CredentialVerifier,
    /// Apart from the gate's, so that ticket requests never hold up a buyer who has a ticket.
    credential_lane: Lane,
    unpaid: Unpaid,
    banking: Banking,
    refund_watch: RefundWatch,
    granter: Option<Granter>,
    store: Store,
    /// Set once new settings are in force, so that a stream which began under these can find them.
    successor: OnceLock<Option<Arc<Self>>>,
}

impl Merchant {
    pub(crate) async fn open(
        config: &Config,
        settings: &MerchantConfig,
        gate: Arc<Gate>,
        store: Store,
        granter: Option<Granter>,
    ) -> Result<Self, Error> {
        let plan = settings.check(config)?;
        store.migrate(&follow_up::SCHEMA).await?;
        store.migrate(&refunds::SCHEMA).await?;
        store.migrate(&storefront::payment::SCHEMA).await?;
        let Plan { url, settings, catalogue, .. } = &plan;
        let stock = match &plan.stock {
            Stock::Folder(folder) => Stock::Folder(folder.clone()),
            Stock::Upstream(upstream) => {
                Stock::Upstream(Upstream::new(upstream, url, settings, gate.trust().clone())?)
            }
        };
        let site = match &settings.site {
            Some(site) => {
                Some(Site::open(site, gate.limits(), store.clone(), gate.clock().now()).await?)
            }
            None => None,
        };
        Ok(Self {
            stock,
            site,
            credentials: CredentialVerifier::with_consortia(
                gate.trust().clone(),
                catalogue.authorities(),
                gate.limits(),
            ),
            credential_lane: Lane::new(gate.limits()),
            unpaid: Unpaid::default(),
            banking: Banking::open(settings, &gate, store.clone()).await?,
            refund_watch: RefundWatch::default(),
            plan,
            gate,
            granter,
            store,
            successor: OnceLock::new(),
        })
    }

    /// Notes which merchant, if any, has taken this one's place.
    pub(crate) fn retire(&self, successor: Option<Arc<Self>>) {
        self.successor.get_or_init(|| successor);
    }

    /// What may be wrong with its offers.
    pub(crate) fn doubts(&self) -> Vec<String> {
        self.plan.doubts()
    }

    pub(crate) async fn answer(&self, call: &Admitted) -> Body {
        let streamed = match call.incoming.operation() {
            PriceRequest::OPERATION => self.price(call).await,
            AcceptRequest::OPERATION => self.accept(call).await,
            PayRequest::OPERATION => {
                return Box::pin(call.answer(async |request| self.pay(request, call).await)).await;
            }
            PolicyRequest::OPERATION => {
                return call.answer(async |request| self.plan.catalogue.policy(&request)).await;
            }
            PassRequest::OPERATION => {
                let answer = call.answer(async |request| self.make_code(request, call).await);
                return Box::pin(answer).await;
            }
            _ => return call.unsupported(),
        };
        streamed.unwrap_or_else(|refusal| call.refuse(&refusal))
    }

    pub(crate) fn verifier(&self) -> &CredentialVerifier {
        &self.credentials
    }

    pub(crate) fn cache_counts(&self) -> obol_protocol::credential::CacheCounts {
        self.credentials.cache_counts()
    }

    /// The upkeep that needs only the database.
    pub(crate) async fn keep_fresh(&self) -> Result<(), Error> {
        if let Stock::Upstream(upstream) = &self.stock {
            upstream.sweep();
        }
        match &self.site {
            Some(site) => site.catch_up(self.gate.clock().now()).await,
            None => Ok(()),
        }
    }

    /// The upkeep that calls other servers.
    pub(crate) async fn maintain(&self) {
        self.banking.learn_currency_early().await;
        if let Err(error) = self.pursue_follow_ups().await {
            tracing::error!(%error, "a sale could not be followed up");
        }
        self.watch_refunds().await;
    }

    async fn pay(&self, request: PayRequest, call: &Admitted) -> Result<Decision, Refusal> {
        let identity = self.gate.identity();
        let keyring = call.acceptor.keyring();
        let (sale, order, endorsed) = Sale::endorse(
            request,
            call.caller(),
            identity,
            &self.plan.settings.account,
            keyring,
            call.now,
        )?;
        let task = self.plan_follow_up(sale, &endorsed.order, call.now).await?;
        let (decision, receipt) = self.banking.submit(&order, endorsed, &self.gate).await?;
        // She gets her key whatever happens here. The follow-up is on disk, and is tried again.
        if let Some(task) = task
            && let Err(error) = Box::pin(self.conclude(&task, &receipt, &decision.receipt)).await
        {
            tracing::error!(order = %receipt.id, %error, "a sale could not be followed up");
        }
        Ok(decision)
    }

    /// What a site's page says of itself. Goods that cost something each time are not looked at.
    async fn preview(&self, offer: &Offer, source: &Product, goods: Option<&Goods>) -> Preview {
        let Some(site) = self.site.as_ref().filter(|_| offer.can_be_owned()) else {
            return Preview::default();
        };
        let preview = match (goods, &self.stock) {
            (Some(goods), _) => site.previews.of_file(goods).await,
            (None, Stock::Upstream(upstream)) => {
                site.previews.of_upstream(upstream, source, self.gate.clock().now()).await
            }
            (None, Stock::Folder(_)) => Preview::default(),
        };
        match (preview, self.plan.settings.site.as_ref().and_then(|site| site.name.as_ref())) {
            (Preview::Page(head), Some(name)) => Preview::Page(head.without_publisher(name)),
            (preview, _) => preview,
        }
    }

    /// On a site, `/a/` if `/a` is not a file and `/a/index.html` is one.
    async fn folder_meant(&self, asked: &Product) -> Option<Product> {
        let Stock::Folder(folder) = &self.stock else { return None };
        if self.site.is_none() || asked.path().ends_with('/') {
            return None;
        }
        let meant = asked.as_folder();
        let index = self.plan.catalogue.find(&meant).ok()?.product;
        folder.open(&index).await.ok()?.map(|_| meant)
    }

    async fn open_goods(&self, folder: &Folder, product: &Product) -> Result<Goods, Refusal> {
        let goods = folder.open(product).await?.ok_or_else(|| not_for_sale(product))?;
        check_size(goods.size_bytes, &self.gate).map(|()| goods)
    }
}

fn check_size(size_bytes: u64, gate: &Gate) -> Result<(), Refusal> {
    let limit = gate.limits().max_goods_bytes;
    if size_bytes > limit {
        let why = format!("the item is over {limit} bytes (max_goods_bytes)");
        return Err(Refusal::new(Code::TooLarge, why));
    }
    Ok(())
}

fn not_for_sale(product: &Product) -> Refusal {
    Refusal::new(Code::NotFound, format_args!("there is nothing for sale at {product}"))
}
