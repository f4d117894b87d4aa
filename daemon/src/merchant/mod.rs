//! The merchant: it verifies credentials, quotes, delivers and endorses orders.

mod banking;
mod config;
mod delivery;
mod folder;
mod storefront;

use std::sync::Arc;

use axum::body::Body;
use obol_protocol::address::{Product, ServerUrl};
use obol_protocol::credential::CredentialVerifier;
use obol_protocol::money::Money;
use obol_protocol::offer::Offer;
use obol_protocol::payment::{
    AcceptRequest, Counted, Decision, Ignored, ORDER_LIFETIME, OrderId, PayRequest, PriceReply,
    PriceRequest, Quote, Sale,
};
use obol_protocol::pkda::Call;
use obol_protocol::refusal::{Code, Refusal};
use obol_protocol::text::Text;

pub use config::MerchantConfig;

use self::banking::Banking;
use self::folder::{Folder, Goods};
use crate::gate::{Admitted, Gate};
use crate::store::Store;
use crate::{Config, Error};

pub(crate) struct Merchant {
    gate: Arc<Gate>,
    url: ServerUrl,
    settings: MerchantConfig,
    folder: Folder,
    credentials: CredentialVerifier,
    banking: Banking,
}

impl Merchant {
    pub(crate) async fn open(
        config: &Config,
        settings: &MerchantConfig,
        gate: Arc<Gate>,
        store: Store,
        _granter: Option<crate::grant::Granter>,
    ) -> Result<Self, Error> {
        Ok(Self {
            url: config.url.clone(),
            settings: settings.clone(),
            folder: settings.check(config)?,
            credentials: CredentialVerifier::new(gate.trust().clone(), gate.limits()),
            banking: Banking::open(settings, &gate, store).await?,
            gate,
        })
    }

    pub(crate) async fn answer(&self, call: &Admitted) -> Body {
        let streamed = match call.incoming.operation() {
            PriceRequest::OPERATION => self.price(call).await,
            AcceptRequest::OPERATION => self.accept(call).await,
            PayRequest::OPERATION => {
                return call.answer(async |request| self.pay(request, call).await).await;
            }
            _ => return call.unsupported(),
        };
        streamed.unwrap_or_else(|refusal| call.refuse(&refusal))
    }

    pub(crate) fn cache_counts(&self) -> obol_protocol::credential::CacheCounts {
        self.credentials.cache_counts()
    }

    pub(crate) async fn maintain(&self) {
        self.banking.learn_currency_early().await;
    }

    async fn price(&self, call: &Admitted) -> Result<Body, Refusal> {
        let request: PriceRequest = call.incoming.parse()?;
        let product = request.product.as_file();
        let offer = self.offer_for(&product).ok_or_else(|| not_for_sale(&product))?;
        let terms = self.terms(offer, &request, call)?;
        let goods = self.open_goods(&product).await?;
        let needs_bank = !terms.price.is_zero()
            || request.receipt
            || offer.receipt
            || terms.counted.iter().any(|counted| counted.binding.is_some());
        let quote = Quote {
            order: OrderId::generate(),
            description: offer.describe(&product),
            product,
            media_type: Text::new(&goods.media_type),
            size_bytes: Some(goods.size_bytes),
            list_price: offer.list_price,
            price: terms.price,
            currency: if needs_bank {
                Some(self.banking.currency().await?)
            } else {
                self.banking.known_currency()
            },
            bank: needs_bank.then(|| self.settings.bank.name().clone()),
            charge: offer.charge,
            counted: terms.counted,
            ignored: terms.ignored,
            expires: call.now + ORDER_LIFETIME,
        };
        let sale = Sale {
            buyer: call.caller().name().clone(),
            request: call.incoming.request_digest,
            quote,
        };
        if request.deliver_at >= Some(sale.quote.price) {
            return Ok(delivery::stream(sale, goods, call, self.gate.clone()));
        }
        let mut reply = call.incoming.reply();
        reply.message(&PriceReply {
            token: Some(sale.token(call.acceptor.keyring())),
            quote: sale.quote,
        });
        Ok(reply.take().into())
    }

    /// A credential that fails is left out and reported, so that it cannot block the list price.
    fn terms(
        &self,
        offer: &Offer,
        request: &PriceRequest,
        call: &Admitted,
    ) -> Result<Terms, Refusal> {
        let limit = self.gate.limits().max_credentials;
        if request.credentials.len() > limit {
            return Err(Refusal::new(
                Code::TooLarge,
                format_args!("more than {limit} credentials (max_credentials)"),
            ));
        }
        let (mut verified, mut positions, mut ignored) =
            (Vec::new(), Vec::new(), Vec::<Ignored>::new());
        for (position, shown) in request.credentials.iter().enumerate() {
            match self.credentials.verify(shown, call.caller(), call.now) {
                Ok(credential) => {
                    verified.push(credential);
                    positions.push(position);
                }
                Err(error) => ignored
                    .push(Ignored { credential: position, reason: Text::new(&error.to_string()) }),
            }
        }
        let priced =
            offer.price(&verified, request.bid).map_err(|refusal| match ignored.first() {
                Some(first) => {
                    Refusal::new(refusal.code, format_args!("{refusal} ({})", first.reason))
                }
                None => refusal,
            })?;
        let count = |at: &usize| Counted {
            credential: positions[*at],
            binding: verified[*at].account_binding(),
        };
        Ok(Terms {
            price: priced.price,
            counted: priced.counted.iter().map(count).collect(),
            ignored,
        })
    }

    async fn accept(&self, call: &Admitted) -> Result<Body, Refusal> {
        let request: AcceptRequest = call.incoming.parse()?;
        let sale =
            Sale::accepted(&request.token, call.caller(), call.acceptor.keyring(), call.now)?;
        let product = &sale.quote.product;
        self.offer_for(product).ok_or_else(|| not_for_sale(product))?;
        let goods = self.open_goods(product).await?;
        if sale.quote.size_bytes != Some(goods.size_bytes) {
            return Err(Refusal::new(Code::QuoteExpired, "the goods have changed since the quote"));
        }
        Ok(delivery::stream(sale, goods, call, self.gate.clone()))
    }

    async fn pay(&self, request: PayRequest, call: &Admitted) -> Result<Decision, Refusal> {
        let (identity, keyring) = (self.gate.identity(), call.acceptor.keyring());
        let (_, endorsed) = Sale::endorse(
            request,
            call.caller(),
            identity,
            &self.settings.account,
            keyring,
            call.now,
        )?;
        self.banking.submit(&endorsed, &self.gate).await
    }

    fn offer_for(&self, product: &Product) -> Option<&Offer> {
        self.settings.offers.iter().find(|offer| offer.path.matches(product))
    }

    async fn open_goods(&self, product: &Product) -> Result<Goods, Refusal> {
        let goods = self.folder.open(product).await?.ok_or_else(|| not_for_sale(product))?;
        let limit = self.gate.limits().max_goods_bytes;
        if goods.size_bytes > limit {
            return Err(Refusal::new(
                Code::TooLarge,
                format_args!("the item is over {limit} bytes (max_goods_bytes)"),
            ));
        }
        Ok(goods)
    }
}

struct Terms {
    price: Money,
    counted: Vec<Counted>,
    ignored: Vec<Ignored>,
}

fn not_for_sale(product: &Product) -> Refusal {
    Refusal::new(Code::NotFound, format_args!("there is nothing for sale at {product}"))
}
