//! The merchant: it verifies credentials, quotes, delivers and endorses orders.
//!
//! A purchase has the steps of `docs/protocol-purchase.md`, and `Merchant::answer` begins each:
//!
//! | Steps | Call | Part |
//! | --- | --- | --- |
//! | 1 price, 2 quote | `merchant.price` | `quoting` |
//! | 3 accept | `merchant.accept` | `quoting` |
//! | 4 goods | the reply to either | `delivery`, `goods_stream` |
//! | 5 order, 6 endorsement, 7 receipt, 8 receipt to buyer | `merchant.pay` | `endorser`, `banking` |
//!
//! Plain HTTP, from a client with no wallet, goes to `storefront`.

mod ambiguity;
mod banking;
mod catalogue;
mod cookies;
mod credentials;
mod delivery;
mod endorser;
mod estimate;
mod folder;
mod follow_ups;
mod goods_stream;
mod grants;
mod inventory;
mod order_batcher;
mod ownership;
mod page_cache;
mod paywall_template;
mod previews;
mod quoting;
mod refunded_orders;
mod refunds;
mod refusals;
mod setup;
mod site;
mod storefront;
mod takings;
mod unpaid;
mod unpaid_posts;
mod upstream;
pub(crate) mod warnings;

use std::sync::Arc;

use axum::body::Body;
use obol_protocol::credential::CredentialVerifier;
use obol_protocol::offer::PolicyRequest;
use obol_protocol::pass::PassRequest;
use obol_protocol::payment::{AcceptRequest, PayRequest, PriceReply, PriceRequest};
use obol_protocol::pkda::Call;
use obol_protocol::refusal::Refusal;
use obol_transport::Clock;

pub use catalogue::{Catalogue, Listed};
pub use estimate::{Estimate, RuleFinding, SupposedBuyer, SupposedMembership};
pub(crate) use setup::Setup;
pub use setup::load_catalogue;
pub use takings::Takings;

use self::banking::Banking;
use self::credentials::Credentials;
use self::delivery::Delivery;
use self::endorser::Endorser;
use self::follow_ups::FollowUps;
use self::grants::Grants;
use self::inventory::Inventory;
use self::ownership::Ownership;
use self::quoting::Quoting;
use self::refunds::RefundTracker;
use self::site::Site;
use self::storefront::{Storefront, StorefrontNeeds};
use self::unpaid_posts::UnpaidPosts;
use crate::config::MerchantConfig;
use crate::gate::{Admitted, Gate, WorkQueue};
use crate::grant::Granter;
use crate::store::Store;
use crate::{Config, Error};

/// A running merchant. It builds its parts, and hands each call and each round of upkeep to one.
pub(crate) struct Merchant {
    quoting: Quoting,
    delivery: Delivery,
    endorser: Endorser,
    pub(crate) storefront: Storefront,
    setup: Setup,
    inventory: Arc<Inventory>,
    credentials: Arc<Credentials>,
    banking: Arc<Banking>,
    follow_ups: Arc<FollowUps>,
    refunds: Arc<RefundTracker>,
    site: Option<Arc<Site>>,
    clock: Clock,
}

impl Merchant {
    /// Each part is given only parts that were built before it.
    pub(crate) async fn open(
        config: &Config,
        settings: &MerchantConfig,
        gate: Arc<Gate>,
        store: Store,
        granter: Option<Granter>,
    ) -> Result<Self, Error> {
        let setup = Setup::read(config, settings)?;
        let name = setup.url.name();
        let clock = gate.clock().clone();
        store.migrate(&follow_ups::SCHEMA).await?;
        store.migrate(&refunds::SCHEMA).await?;
        store.migrate(&storefront::PROOFS_SCHEMA).await?;

        let inventory = Arc::new(Inventory::new(&setup, &gate)?);
        let site = match &settings.site {
            Some(site) => {
                Some(Arc::new(Site::open(site, gate.limits(), store.clone(), clock.now()).await?))
            }
            None => None,
        };
        // Apart from the gate's, so that ticket requests never hold up a buyer who has a ticket.
        let queue = Arc::new(WorkQueue::new(gate.limits()));
        let banking = Arc::new(Banking::open(settings, &gate, queue.clone(), store.clone()).await?);
        let grants =
            Arc::new(Grants::new(granter.clone(), name.clone(), store.clone(), clock.clone()));
        let credentials = Arc::new(Credentials::new(
            setup.catalogue.authorities(),
            queue,
            grants.clone(),
            gate.clone(),
        ));
        let refunds = Arc::new(RefundTracker::new(
            store.clone(),
            banking.clone(),
            settings.account.clone(),
            site.clone(),
            granter,
            clock.clone(),
        ));
        let ownership = Arc::new(Ownership::new(
            site.clone(),
            setup.catalogue.clone(),
            name.clone(),
            banking.clone(),
            refunds.clone(),
        ));
        let follow_ups = Arc::new(FollowUps::new(
            settings,
            store.clone(),
            banking.clone(),
            grants.clone(),
            site.clone(),
            inventory.clone(),
            clock.clone(),
        ));

        let quoting = Quoting::new(
            inventory.clone(),
            credentials.clone(),
            ownership.clone(),
            banking.clone(),
            setup.pass_origin(),
        );
        let unpaid_posts = UnpaidPosts::new(store.clone(), follow_ups.clone(), settings.max_unpaid);
        let delivery = Delivery::new(
            inventory.clone(),
            ownership.clone(),
            grants,
            unpaid_posts,
            settings.max_unpaid,
            gate.clone(),
        );
        let endorser = Endorser::new(
            gate.identity().clone(),
            settings.account.clone(),
            banking.clone(),
            follow_ups.clone(),
        );
        let needs = StorefrontNeeds {
            inventory: inventory.clone(),
            credentials: credentials.clone(),
            ownership,
            banking: banking.clone(),
            site: site.clone(),
            gate,
            store,
        };
        let storefront = Storefront::new(&setup, needs);
        Ok(Self {
            quoting,
            delivery,
            endorser,
            storefront,
            setup,
            inventory,
            credentials,
            banking,
            follow_ups,
            refunds,
            site,
            clock,
        })
    }

    pub(crate) async fn answer(&self, call: &Admitted) -> Body {
        let streamed = match call.incoming.operation() {
            PriceRequest::OPERATION => self.price(call).await,
            AcceptRequest::OPERATION => self.accept(call).await,
            PayRequest::OPERATION => {
                let answer = call.answer(async |request| self.endorser.pay(request, call).await);
                return Box::pin(answer).await;
            }
            PolicyRequest::OPERATION => {
                return call
                    .answer(async |request| self.inventory.catalogue.policy(&request))
                    .await;
            }
            PassRequest::OPERATION => {
                let answer = call
                    .answer(async |request| self.storefront.make_pass_code(request, call).await);
                return Box::pin(answer).await;
            }
            _ => return call.unsupported(),
        };
        streamed.unwrap_or_else(|refusal| call.refuse(&refusal))
    }

    /// Steps 1 and 2. If she has agreed to the price beforehand, step 4 follows in the same reply.
    async fn price(&self, call: &Admitted) -> Result<Body, Refusal> {
        let request: PriceRequest = call.incoming.parse()?;
        let quoted = self.quoting.price(&request, call).await?;
        if request.takes_delivery(&quoted.sale.quote) {
            return self.delivery.deliver(quoted, call).await;
        }
        let token = quoted.sale.token(call.acceptor.keyring());
        let mut reply = call.incoming.reply();
        reply.message(&PriceReply { token: Some(token), quote: quoted.sale.quote });
        Ok(reply.take().into())
    }

    /// Steps 3 and 4.
    async fn accept(&self, call: &Admitted) -> Result<Body, Refusal> {
        let quoted = self.quoting.accept(call.incoming.parse()?, call).await?;
        self.delivery.deliver(quoted, call).await
    }

    /// The upkeep that needs only the database.
    pub(crate) async fn maintain(&self) -> Result<(), Error> {
        if let Some(upstream) = self.inventory.upstream() {
            upstream.sweep();
        }
        match &self.site {
            Some(site) => site.catch_up(self.clock.now()).await,
            None => Ok(()),
        }
    }

    /// The upkeep that calls other servers.
    pub(crate) async fn follow_up(&self) {
        self.banking.learn_currency_early().await;
        if let Err(error) = self.follow_ups.pursue_due().await {
            tracing::error!(%error, "a sale could not be followed up");
        }
        self.refunds.poll().await;
    }

    /// Notes which merchant, if any, has taken this one's place after a reload.
    pub(crate) fn retire(&self, successor: Option<&Self>) {
        self.storefront.retire(successor.map(|merchant| &merchant.storefront));
    }

    /// What may be wrong with its settings.
    pub(crate) fn warnings(&self) -> Vec<String> {
        warnings::about_settings(&self.setup)
    }

    pub(crate) fn verifier(&self) -> &CredentialVerifier {
        &self.credentials.verifier
    }
}
