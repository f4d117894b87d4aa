//! The merchant: it verifies credentials, quotes, delivers and endorses orders.

mod banking;
mod catalogue;
mod courier;
mod delivery;
mod folder;
mod follow_up;
mod quoting;
mod relay;
mod resident;
mod stock;
mod storefront;
mod unpaid;
mod upstream;

use std::sync::Arc;

use axum::body::Body;
use obol_protocol::address::{Product, ServerUrl};
use obol_protocol::credential::CredentialVerifier;
use obol_protocol::offer::PolicyRequest;
use obol_protocol::payment::{AcceptRequest, Decision, PayRequest, PriceRequest, Sale};
use obol_protocol::pkda::Call;
use obol_protocol::refusal::{Code, Refusal};
use obol_transport::Web;

pub use catalogue::{Catalogue, Listed};

use self::banking::Banking;
use self::folder::{Folder, Goods};
use self::stock::Stock;
use self::unpaid::Unpaid;
use self::upstream::Upstream;
use crate::config::MerchantConfig;
use crate::gate::{Admitted, Gate, Lane};
use crate::grant::Granter;
use crate::store::Store;
use crate::{Config, Error};

pub(crate) struct Merchant {
    gate: Arc<Gate>,
    url: ServerUrl,
    settings: MerchantConfig,
    catalogue: Catalogue,
    stock: Stock<Upstream>,
    credentials: CredentialVerifier,
    /// Apart from the gate's, so that ticket requests never hold up a buyer who has a ticket.
    credential_lane: Lane,
    unpaid: Unpaid,
    banking: Banking,
    granter: Option<Granter>,
    store: Store,
}

impl Merchant {
    pub(crate) async fn open(
        config: &Config,
        settings: &MerchantConfig,
        gate: Arc<Gate>,
        store: Store,
        granter: Option<Granter>,
    ) -> Result<Self, Error> {
        let ((catalogue, stock), trust) = (settings.check(config)?, gate.trust().clone());
        store.migrate(&follow_up::SCHEMA).await?;
        store.migrate(&storefront::payment::SCHEMA).await?;
        Ok(Self {
            url: config.url.clone(),
            settings: settings.clone(),
            stock: match stock {
                Stock::Folder(folder) => Stock::Folder(folder),
                Stock::Upstream(url) => {
                    Stock::Upstream(Upstream { url, web: Web::new(trust.clone()) })
                }
            },
            credentials: CredentialVerifier::with_consortia(
                trust,
                catalogue.authorities(),
                gate.limits(),
            ),
            credential_lane: Lane::new(gate.limits()),
            unpaid: Unpaid::default(),
            catalogue,
            banking: Banking::open(settings, &gate, store.clone()).await?,
            gate,
            granter,
            store,
        })
    }

    pub(crate) async fn answer(&self, call: &Admitted) -> Body {
        let streamed = match call.incoming.operation() {
            PriceRequest::OPERATION => self.price(call).await,
            AcceptRequest::OPERATION => self.accept(call).await,
            PayRequest::OPERATION => {
                return Box::pin(call.answer(async |request| self.pay(request, call).await)).await;
            }
            PolicyRequest::OPERATION => {
                return call.answer(async |request| self.catalogue.policy(&request)).await;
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

    pub(crate) async fn maintain(&self) {
        self.banking.learn_currency_early().await;
        if let Err(error) = self.pursue_follow_ups().await {
            tracing::error!(%error, "a sale could not be followed up");
        }
    }

    async fn pay(&self, request: PayRequest, call: &Admitted) -> Result<Decision, Refusal> {
        let (identity, keyring) = (self.gate.identity(), call.acceptor.keyring());
        let (sale, order, endorsed) = Sale::endorse(
            request,
            call.caller(),
            identity,
            &self.settings.account,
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
