//! Steps 1 to 3: the price, and its acceptance.

use axum::body::Body;
use obol_protocol::address::Product;
use obol_protocol::credential::VerifiedCredential;
use obol_protocol::money::Money;
use obol_protocol::name::Name;
use obol_protocol::offer::{Charge, Method, Offer, Post, Priced, Service};
use obol_protocol::payment::{
    AcceptRequest, Counted, Ignored, Labels, ORDER_LIFETIME, OrderId, PriceReply, PriceRequest,
    Quote, Sale, SiteTerms,
};
use obol_protocol::refusal::{Code, Refusal};
use obol_protocol::text::Text;

use super::delivery::{self, Source};
use super::folder::Goods;
use super::ownership::already_owned;
use super::site::Preview;
use super::stock::Stock;
use super::upstream::{Fetched, describe_memberships};
use super::{Listed, Merchant, check_size};
use crate::gate::Admitted;

const MAX_REDIRECTS: usize = 5;

/// What the credentials of a request come to.
pub(super) struct Shown {
    pub(super) verified: Vec<VerifiedCredential>,
    /// Where each of those stood in the request.
    positions: Vec<usize>,
    ignored: Vec<Ignored>,
}

/// What a request comes to, once any redirect has been followed.
struct Terms<'a> {
    listed: Listed<'a>,
    /// What is fetched for it.
    source: Product,
    /// Present if the goods come from a folder.
    goods: Option<Goods>,
    priced: Priced,
    is_owned: bool,
    title: Option<Text>,
}

impl Merchant {
    /// Except on a site, a quote costs the upstream nothing: it is not asked until the goods are.
    pub(super) async fn price(&self, call: &Admitted) -> Result<Body, Refusal> {
        let request: PriceRequest = call.incoming.parse()?;
        let shown = self.verify_shown(&request.credentials, call).await?;
        if !request.receipts.is_empty() {
            Box::pin(self.restore(&request.receipts, call)).await?;
        }
        let terms = self.terms(&request, &shown, call).await?;
        let memberships = match &self.stock {
            Stock::Folder(_) => String::new(),
            Stock::Upstream(_) => describe_memberships(&shown.verified, &terms.priced.counted)?,
        };
        let quote = self.quote(&request, &terms, shown, call).await?;
        let Terms { listed: Listed { offer, .. }, source, goods, .. } = terms;
        let service = Service {
            post_digest: request.post.as_ref().map(Post::digest),
            memberships,
            source: Some(source.as_sent().into()).filter(|sent| *sent != quote.product.to_string()),
            entitles: self.site.is_some() && quote.item.is_some() && !quote.price.is_zero(),
            grants: offer.grant.iter().cloned().collect(),
        };
        let sale = Sale {
            buyer: call.caller().name().clone(),
            request_digest: quote.bank.is_some().then(|| call.incoming.request_digest()),
            quote,
            service,
        };
        if request.takes_delivery(&sale.quote) {
            return self.deliver(sale, &source, offer, goods, None, call).await;
        }
        let mut reply = call.incoming.reply();
        reply.message(&PriceReply {
            token: Some(sale.token(call.acceptor.keyring())),
            quote: sale.quote,
        });
        Ok(reply.take().into())
    }

    pub(super) async fn accept(&self, call: &Admitted) -> Result<Body, Refusal> {
        let AcceptRequest { token, post } = call.incoming.parse()?;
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
        let listed = self.plan.catalogue.find(&source)?;
        check_request(listed.offer, post.as_ref(), call)?;
        if sale.service.entitles
            && Box::pin(self.owns(&sale.buyer, &listed, &source, call.now)).await?
        {
            return Err(already_owned());
        }
        self.deliver(sale, &source, listed.offer, None, post, call).await
    }

    /// A credential that fails is left out and reported, so that it cannot block the list price.
    pub(super) async fn verify_shown(
        &self,
        credentials: &[String],
        call: &Admitted,
    ) -> Result<Shown, Refusal> {
        self.gate.limits().check_credentials(credentials.len())?;
        let mut shown = Shown { verified: Vec::new(), positions: Vec::new(), ignored: Vec::new() };
        for (position, credential) in credentials.iter().enumerate() {
            let lane = &self.credential_lane;
            match lane.verify(&self.credentials, credential, call.caller(), call.now).await {
                Ok(verified)
                    if self.is_taken_back(call.caller().name(), &verified, call.now).await? =>
                {
                    let reason =
                        Text::new("the membership has ended; an order for it was refunded");
                    shown.ignored.push(Ignored { credential: position, reason });
                }
                Ok(verified) => {
                    shown.verified.push(verified);
                    shown.positions.push(position);
                }
                Err(error) => {
                    let reason = Text::new(&error.to_string());
                    shown.ignored.push(Ignored { credential: position, reason });
                }
            }
        }
        Ok(shown)
    }

    /// A site's lasting redirects are followed here, so that she is quoted for what she will get.
    async fn terms(
        &self,
        request: &PriceRequest,
        shown: &Shown,
        call: &Admitted,
    ) -> Result<Terms<'_>, Refusal> {
        let mut asked = request.product.clone();
        for _ in 0..=MAX_REDIRECTS {
            let mut terms = match self.terms_for(&asked, request, shown, call).await {
                Err(refusal)
                    if refusal.code == Code::NotFound
                        && let Some(folder) = Box::pin(self.folder_meant(&asked)).await =>
                {
                    asked = folder;
                    continue;
                }
                terms => terms?,
            };
            if self.site.is_none() || request.post.is_some() || terms.priced.price.is_zero() {
                return Ok(terms);
            }
            let preview = self.preview(terms.listed.offer, &terms.source, terms.goods.as_ref());
            match Box::pin(preview).await {
                Preview::Moved(target) => asked = target,
                Preview::Page(head) => {
                    terms.title = head.title;
                    return Ok(terms);
                }
            }
        }
        Err(super::upstream::failed("redirects in a circle"))
    }

    async fn terms_for(
        &self,
        asked: &Product,
        request: &PriceRequest,
        shown: &Shown,
        call: &Admitted,
    ) -> Result<Terms<'_>, Refusal> {
        let listed = self.plan.catalogue.find(asked)?;
        check_request(listed.offer, request.post.as_ref(), call)?;
        let source = listed.offer.source_of(&listed.product)?;
        let priced = listed.offer.price(&shown.verified, request.bid);
        let is_owned = self.site.is_some()
            && request.post.is_none()
            && !priced.as_ref().is_ok_and(|priced| is_licensed(listed.offer, priced, shown))
            && Box::pin(self.owns(call.caller().name(), &listed, &source, call.now)).await?;
        let priced = match (priced, shown.ignored.first()) {
            _ if is_owned => Priced { price: Money::ZERO, counted: Vec::new(), rules: Vec::new() },
            (Err(refusal), Some(ignored)) => {
                return Err(Refusal::new(refusal.code, format!("{refusal} ({})", ignored.reason)));
            }
            (priced, _) => priced?,
        };
        let goods = match &self.stock {
            Stock::Folder(folder) => Some(self.open_goods(folder, &listed.product).await?),
            Stock::Upstream(_) => None,
        };
        Ok(Terms { listed, source, goods, priced, is_owned, title: None })
    }

    async fn quote(
        &self,
        request: &PriceRequest,
        terms: &Terms<'_>,
        shown: Shown,
        call: &Admitted,
    ) -> Result<Quote, Refusal> {
        let Terms { listed, source, goods, priced, title, .. } = terms;
        let offer = listed.offer;
        let count = |at: &usize| Counted {
            credential: shown.positions[*at],
            binding: shown.verified[*at].account_binding(),
        };
        let counted: Vec<_> = priced.counted.iter().map(count).collect();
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
            // A wallet takes no other name than these, wherever a redirect has led.
            product: match goods {
                Some(_) => request.product.as_file(),
                None => request.product.clone(),
            },
            item: lasts.then(|| self.plan.catalogue.item(listed, source)),
            site: self.site.as_ref().map(|_| self.site_terms(request, terms, &shown)),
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
            bank: needs_bank.then(|| self.plan.settings.bank.name().clone()),
            charge: if request.post.is_some() { Charge::Each } else { offer.charge },
            view_only: offer.view_only,
            counted,
            ignored: shown.ignored,
            expires: call.now + ORDER_LIFETIME,
        })
    }

    fn site_terms(&self, request: &PriceRequest, terms: &Terms<'_>, shown: &Shown) -> SiteTerms {
        let offer = terms.listed.offer;
        let will_be_owned = offer.can_be_owned() && !terms.priced.price.is_zero();
        let opens = self.plan.can_give_passes()
            && offer.takes_passes()
            && request.post.is_none()
            && (terms.is_owned || will_be_owned || is_licensed(offer, &terms.priced, shown));
        SiteTerms { owned: terms.is_owned, opens_at: opens.then(|| self.plan.url.clone()) }
    }

    async fn deliver(
        &self,
        mut sale: Sale,
        source: &Product,
        offer: &Offer,
        opened: Option<Goods>,
        post: Option<Post>,
        call: &Admitted,
    ) -> Result<Body, Refusal> {
        let open = (sale.quote.bank.is_some() && delivery::can_linger(&sale))
            .then(|| self.unpaid.open(&sale.buyer, self.plan.settings.max_unpaid))
            .transpose()?;
        let source = match (&self.stock, opened) {
            (_, Some(goods)) => goods.into(),
            (Stock::Folder(folder), None) => {
                let goods = self.open_goods(folder, source).await?;
                if sale.quote.size_bytes != Some(goods.size_bytes) {
                    let why = "the goods have changed since the quote";
                    return Err(Refusal::new(Code::QuoteExpired, why));
                }
                goods.into()
            }
            (Stock::Upstream(upstream), None) => {
                let mut unpaid = None;
                if post.is_some() && sale.quote.bank.is_some() {
                    unpaid = Some(Box::pin(self.admit_post(&sale, call.now)).await?);
                }
                let fetched = match Box::pin(upstream.fetch(&mut sale, source, offer, post)).await {
                    Ok(Fetched::Goods(body)) => {
                        check_size(sale.quote.size_bytes.unwrap_or(0), &self.gate).map(|()| body)
                    }
                    Ok(Fetched::Redirect(redirect)) => {
                        Err(Box::pin(self.detour(&sale, redirect, call.now)).await)
                    }
                    Err(refusal) => Err(refusal),
                };
                match fetched {
                    Ok(body) => Source::Upstream { body, silence: upstream.silence(), unpaid },
                    Err(refusal) => {
                        if let Some(unpaid) = unpaid {
                            Box::pin(unpaid.release()).await;
                        }
                        return Err(refusal);
                    }
                }
            }
        };
        Ok(delivery::stream(sale, source, open, call, self.gate.clone(), self.granter.clone())
            .await)
    }
}

/// Whether memberships alone make it free, with no bid and none that the bank must check.
fn is_licensed(offer: &Offer, priced: &Priced, shown: &Shown) -> bool {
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
