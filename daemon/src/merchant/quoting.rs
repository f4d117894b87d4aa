//! Steps 1 to 3: the buyer asks the price, gets a quote, and accepts it.
//!
//! Nothing is stored. The quote goes to her in a token that only this merchant can open, and she
//! brings it back to accept.

use std::sync::Arc;

use obol_protocol::address::{Product, ServerUrl};
use obol_protocol::money::Money;
use obol_protocol::name::Name;
use obol_protocol::offer::{Charge, Method, Offer, Post, Priced, Service};
use obol_protocol::payment::{
    AcceptRequest, Counted, Labels, ORDER_LIFETIME, OrderId, PriceRequest, Quote, Sale, SiteTerms,
};
use obol_protocol::refusal::{Code, Refusal};
use obol_protocol::text::Text;

use super::banking::Banking;
use super::catalogue::Listed;
use super::credentials::{Credentials, ShownCredentials};
use super::folder::GoodsFile;
use super::inventory::Inventory;
use super::ownership::Ownership;
use super::previews::Preview;
use super::refusals::already_owned;
use super::upstream::{describe_memberships, failed};
use crate::gate::Admitted;

const MAX_REDIRECTS: usize = 5;

/// Makes quotes, and checks that an acceptance is for one of them.
pub(super) struct Quoting {
    inventory: Arc<Inventory>,
    credentials: Arc<Credentials>,
    ownership: Arc<Ownership>,
    banking: Arc<Banking>,
    /// Where a pass opens goods, if the merchant gives passes.
    pass_origin: Option<ServerUrl>,
}

/// A sale whose price is fixed, with what delivering it needs.
pub(super) struct QuotedSale<'a> {
    pub(super) sale: Sale,
    pub(super) offer: &'a Offer,
    /// What is fetched for it.
    pub(super) source: Product,
    /// Present if quoting has just opened it.
    pub(super) file: Option<GoodsFile>,
    /// The body of a POST, which only an acceptance brings.
    pub(super) post: Option<Post>,
}

/// What a request comes to, once any redirect has been followed.
struct PricedRequest<'a> {
    listed: Listed<'a>,
    /// What is fetched for it.
    source: Product,
    /// Present if the goods come from a folder.
    goods: Option<GoodsFile>,
    priced: Priced,
    is_owned: bool,
    title: Option<Text>,
}

impl Quoting {
    pub(super) fn new(
        inventory: Arc<Inventory>,
        credentials: Arc<Credentials>,
        ownership: Arc<Ownership>,
        banking: Arc<Banking>,
        pass_origin: Option<ServerUrl>,
    ) -> Self {
        Self { inventory, credentials, ownership, banking, pass_origin }
    }

    /// Steps 1 and 2. Except on a site, a quote costs the upstream nothing: it is not asked until
    /// the goods are.
    pub(super) async fn price(
        &self,
        request: &PriceRequest,
        call: &Admitted,
    ) -> Result<QuotedSale<'_>, Refusal> {
        let shown = self.credentials.verify_shown(&request.credentials, call).await?;
        if !request.receipts.is_empty() {
            Box::pin(self.ownership.restore(&request.receipts, call)).await?;
        }
        let pricing = self.price_after_redirects(request, &shown, call).await?;
        let memberships = match self.inventory.upstream() {
            None => String::new(),
            Some(_) => describe_memberships(&shown.verified, &pricing.priced.counted)?,
        };
        let quote = self.quote(request, &pricing, shown, call).await?;
        let PricedRequest { listed: Listed { offer, .. }, source, goods, .. } = pricing;
        // What the later steps need, and the buyer is not told.
        let service = Service {
            post_digest: request.post.as_ref().map(Post::digest),
            memberships,
            source: Some(source.as_sent().into()).filter(|sent| *sent != quote.product.to_string()),
            entitles: self.inventory.is_site() && quote.item.is_some() && !quote.price.is_zero(),
            grants: offer.grant.iter().cloned().collect(),
        };
        let sale = Sale {
            buyer: call.caller().name().clone(),
            request_digest: quote.bank.is_some().then(|| call.incoming.request_digest()),
            quote,
            service,
        };
        Ok(QuotedSale { sale, offer, source, file: goods, post: None })
    }

    /// Step 3. The price is the one in the token, even if the offers have changed since.
    pub(super) async fn accept(
        &self,
        request: AcceptRequest,
        call: &Admitted,
    ) -> Result<QuotedSale<'_>, Refusal> {
        let AcceptRequest { token, post } = request;
        let sale = Sale::accepted(&token, call.caller(), call.acceptor.keyring(), call.now)?;
        if post.as_ref().map(Post::digest) != sale.service.post_digest {
            return Err(Refusal::new(
                Code::OrderMismatch,
                "the body is not the one that was quoted",
            ));
        }
        let source = match &sale.service.source {
            Some(source) => source.parse()?,
            None => sale.quote.product.clone(),
        };
        let listed = self.inventory.catalogue.find(&source)?;
        check_request(listed.offer, post.as_ref(), call)?;
        if sale.service.entitles
            && Box::pin(self.ownership.owns(&sale.buyer, &listed, &source, call.now)).await?
        {
            return Err(already_owned());
        }
        Ok(QuotedSale { sale, offer: listed.offer, source, file: None, post })
    }

    /// A site's lasting redirects are followed here, so that she is quoted for what she will get.
    async fn price_after_redirects(
        &self,
        request: &PriceRequest,
        shown: &ShownCredentials,
        call: &Admitted,
    ) -> Result<PricedRequest<'_>, Refusal> {
        let mut asked = request.product.clone();
        for _ in 0..=MAX_REDIRECTS {
            let mut pricing = match self.price_product(&asked, request, shown, call).await {
                Err(refusal)
                    if refusal.code == Code::NotFound
                        && let Some(folder) =
                            Box::pin(self.inventory.folder_meant(&asked)).await =>
                {
                    asked = folder;
                    continue;
                }
                pricing => pricing?,
            };
            if !self.inventory.is_site() || request.post.is_some() || pricing.priced.price.is_zero()
            {
                return Ok(pricing);
            }
            let preview = self.inventory.preview(
                pricing.listed.offer,
                &pricing.source,
                pricing.goods.as_ref(),
            );
            match Box::pin(preview).await {
                Preview::Moved(target) => asked = target,
                Preview::Page(head) => {
                    pricing.title = head.title;
                    return Ok(pricing);
                }
            }
        }
        Err(failed("redirects in a circle"))
    }

    async fn price_product(
        &self,
        asked: &Product,
        request: &PriceRequest,
        shown: &ShownCredentials,
        call: &Admitted,
    ) -> Result<PricedRequest<'_>, Refusal> {
        let listed = self.inventory.catalogue.find(asked)?;
        check_request(listed.offer, request.post.as_ref(), call)?;
        let source = listed.offer.source_of(&listed.product)?;
        let priced = listed.offer.price(&shown.verified, request.bid);
        let is_owned = self.inventory.is_site()
            && request.post.is_none()
            && !priced.as_ref().is_ok_and(|priced| is_licensed(listed.offer, priced, shown))
            && Box::pin(self.ownership.owns(call.caller().name(), &listed, &source, call.now))
                .await?;
        let priced = match (priced, shown.ignored.first()) {
            _ if is_owned => Priced { price: Money::ZERO, counted: Vec::new(), rules: Vec::new() },
            (Err(refusal), Some(ignored)) => {
                return Err(Refusal::new(refusal.code, format!("{refusal} ({})", ignored.reason)));
            }
            (priced, _) => priced?,
        };
        let goods = self.inventory.file_of(&listed.product).await?;
        Ok(PricedRequest { listed, source, goods, priced, is_owned, title: None })
    }

    async fn quote(
        &self,
        request: &PriceRequest,
        pricing: &PricedRequest<'_>,
        shown: ShownCredentials,
        call: &Admitted,
    ) -> Result<Quote, Refusal> {
        let PricedRequest { listed, source, goods, priced, title, .. } = pricing;
        let offer = listed.offer;
        let count = |at: &usize| Counted {
            credential: shown.positions[*at],
            binding: shown.verified[*at].account_binding(),
        };
        let counted: Vec<_> = priced.counted.iter().map(count).collect();
        // Even at price zero, only the bank can check that a limited membership pays from its account.
        let needs_bank = !priced.price.is_zero()
            || request.receipt
            || offer.receipt
            || counted.iter().any(|counted| counted.binding.is_some());
        let media_type =
            goods.as_ref().map_or("application/octet-stream", |goods| &goods.media_type);
        let lasts = request.post.is_none() && offer.can_be_owned();
        Ok(Quote {
            order: OrderId::generate(call.now),
            description: title.clone().unwrap_or_else(|| offer.describe(&listed.product)),
            shared_description: title.is_none() && offer.shares_description(),
            // A wallet takes no other name than these, wherever a redirect has led.
            product: match goods {
                Some(_) => request.product.as_file(),
                None => request.product.clone(),
            },
            item: lasts.then(|| self.inventory.catalogue.item(listed, source)),
            site: self.inventory.is_site().then(|| self.site_terms(request, pricing, &shown)),
            media_type: Text::new(media_type),
            size_bytes: goods.as_ref().map(|goods| goods.size_bytes),
            labels: Labels::default(),
            list_price: offer.list_price,
            price: priced.price,
            currency: if needs_bank {
                Some(self.banking.currency().await?)
            } else {
                self.banking.known_currency()
            },
            bank: needs_bank.then(|| self.banking.bank_name().clone()),
            charge: if request.post.is_some() { Charge::Each } else { offer.charge },
            view_only: offer.view_only,
            counted,
            ignored: shown.ignored,
            expires: call.now + ORDER_LIFETIME,
        })
    }

    fn site_terms(
        &self,
        request: &PriceRequest,
        pricing: &PricedRequest<'_>,
        shown: &ShownCredentials,
    ) -> SiteTerms {
        let offer = pricing.listed.offer;
        let will_be_owned = offer.can_be_owned() && !pricing.priced.price.is_zero();
        let opens = offer.takes_passes()
            && request.post.is_none()
            && (pricing.is_owned || will_be_owned || is_licensed(offer, &pricing.priced, shown));
        SiteTerms {
            owned: pricing.is_owned,
            opens_at: self.pass_origin.as_ref().filter(|_| opens).cloned(),
        }
    }
}

/// Whether memberships alone make it free, with no bid and none that the bank must check.
fn is_licensed(offer: &Offer, priced: &Priced, shown: &ShownCredentials) -> bool {
    let is_unlimited = |at: &usize| shown.verified[*at].account_binding().is_none();
    priced.price.is_zero()
        && priced.counted.iter().all(is_unlimited)
        && (offer.floor.is_none()
            || offer.price(&shown.verified, None).is_ok_and(|plain| plain.price.is_zero()))
}

fn check_request(offer: &Offer, post: Option<&Post>, call: &Admitted) -> Result<(), Refusal> {
    let (method, why) = match post {
        Some(_) => (Method::Post, "this path does not take a POST"),
        None => (Method::Get, "this path takes only a POST; send a body with the request"),
    };
    if !offer.methods.contains(&method) {
        return Err(Refusal::new(Code::Unsupported, why));
    }
    if offer.may_grant() && !matches!(call.caller().name(), Name::Person(_)) {
        let why = "this comes with a membership, and only people are members";
        return Err(Refusal::new(Code::Forbidden, why));
    }
    Ok(post.map_or(Ok(()), Post::check)?)
}
