//! Steps 1 to 3: the price, and its acceptance.

use axum::body::Body;
use obol_protocol::credential::VerifiedCredential;
use obol_protocol::name::Name;
use obol_protocol::offer::{Charge, Method, Offer, Post, Priced, Service};
use obol_protocol::payment::{
    AcceptRequest, Counted, Ignored, ORDER_LIFETIME, OrderId, PriceReply, PriceRequest, Quote, Sale,
};
use obol_protocol::refusal::{Code, Refusal};
use obol_protocol::text::Text;

use super::delivery::{self, Source};
use super::folder::Goods;
use super::stock::Stock;
use super::upstream::describe_memberships;
use super::{Listed, Merchant, check_size};
use crate::gate::Admitted;

/// What the credentials of a request come to.
struct Terms {
    priced: Priced,
    verified: Vec<VerifiedCredential>,
    counted: Vec<Counted>,
    ignored: Vec<Ignored>,
}

impl Merchant {
    /// A quote costs the upstream nothing: it is not asked until the goods are wanted.
    pub(super) async fn price(&self, call: &Admitted) -> Result<Body, Refusal> {
        let request: PriceRequest = call.incoming.parse()?;
        let Listed { product, offer, .. } = self.catalogue.find(&request.product)?;
        check_request(offer, request.post.as_ref(), call)?;
        let Terms { priced, verified, counted, ignored } =
            self.terms(offer, &request, call).await?;
        let (goods, memberships) = match &self.stock {
            Stock::Folder(folder) => {
                (Some(self.open_goods(folder, &product).await?), String::new())
            }
            Stock::Upstream(_) => (None, describe_memberships(&verified, &priced.counted)?),
        };
        let needs_bank = !priced.price.is_zero()
            || request.receipt
            || offer.receipt
            || counted.iter().any(|counted| counted.binding.is_some());
        let media_type =
            goods.as_ref().map_or("application/octet-stream", |goods| &goods.media_type);
        let quote = Quote {
            order: OrderId::generate(call.now),
            description: offer.describe(&product),
            product,
            media_type: Text::new(media_type),
            size_bytes: goods.as_ref().map(|goods| goods.size_bytes),
            list_price: offer.list_price,
            price: priced.price,
            currency: if needs_bank {
                Some(self.banking.currency().await?)
            } else {
                self.banking.known_currency()
            },
            bank: needs_bank.then(|| self.settings.bank.name().clone()),
            charge: if request.post.is_some() { Charge::Each } else { offer.charge },
            view_only: offer.view_only,
            counted,
            ignored,
            expires: call.now + ORDER_LIFETIME,
        };
        let post = request.post.as_ref().map(Post::digest);
        let sale = Sale {
            buyer: call.caller().name().clone(),
            request: needs_bank.then(|| call.incoming.request_digest()),
            quote,
            service: Service { post, memberships, grants: offer.grant.iter().cloned().collect() },
        };
        if request.takes_delivery(&sale.quote) {
            return self.deliver(sale, offer, goods, None, call).await;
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
        if post.as_ref().map(Post::digest) != sale.service.post {
            return Err(Refusal::new(
                Code::OrderMismatch,
                "the body is not the one that was quoted",
            ));
        }
        let offer = self.catalogue.find(&sale.quote.product)?.offer;
        check_request(offer, post.as_ref(), call)?;
        self.deliver(sale, offer, None, post, call).await
    }

    async fn deliver(
        &self,
        mut sale: Sale,
        offer: &Offer,
        opened: Option<Goods>,
        post: Option<Post>,
        call: &Admitted,
    ) -> Result<Body, Refusal> {
        let open = (sale.quote.bank.is_some() && delivery::can_linger(&sale))
            .then(|| self.unpaid.open(&sale.buyer, self.settings.max_unpaid))
            .transpose()?;
        let source = match (&self.stock, opened) {
            (_, Some(goods)) => goods.into(),
            (Stock::Folder(folder), None) => {
                let goods = self.open_goods(folder, &sale.quote.product).await?;
                if sale.quote.size_bytes != Some(goods.size_bytes) {
                    let why = "the goods have changed since the quote";
                    return Err(Refusal::new(Code::QuoteExpired, why));
                }
                goods.into()
            }
            (Stock::Upstream(upstream), None) => {
                if post.is_some() && sale.quote.bank.is_some() {
                    Box::pin(self.admit_post(&sale, call.now)).await?;
                }
                let body = Box::pin(upstream.fetch(&mut sale, offer, post)).await?;
                check_size(sale.quote.size_bytes.unwrap_or(0), &self.gate)?;
                Source::Upstream(body)
            }
        };
        Ok(delivery::stream(sale, source, open, call, self.gate.clone(), self.granter.clone())
            .await)
    }

    /// A credential that fails is left out and reported, so that it cannot block the list price.
    async fn terms(
        &self,
        offer: &Offer,
        request: &PriceRequest,
        call: &Admitted,
    ) -> Result<Terms, Refusal> {
        self.gate.limits().check_credentials(request.credentials.len())?;
        let (mut verified, mut positions, mut ignored) =
            (Vec::new(), Vec::new(), Vec::<Ignored>::new());
        for (position, shown) in request.credentials.iter().enumerate() {
            match self
                .credential_lane
                .verify(&self.credentials, shown, call.caller(), call.now)
                .await
            {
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
        Ok(Terms { counted: priced.counted.iter().map(count).collect(), priced, verified, ignored })
    }
}

fn check_request(offer: &Offer, post: Option<&Post>, call: &Admitted) -> Result<(), Refusal> {
    let (method, why) = match post {
        Some(_) => (Method::Post, "this path does not take a POST"),
        None => (Method::Get, "this path takes only a POST; send a body with the request"),
    };
    if !offer.methods.contains(&method) {
        return Err(Refusal::new(Code::Unsupported, why));
    }
    let may_grant = offer.grant.is_some() || !offer.upstream_grants.is_empty();
    if may_grant && !matches!(call.caller().name(), Name::Person(_)) {
        let why = "this comes with a membership, and only people are members";
        return Err(Refusal::new(Code::Forbidden, why));
    }
    Ok(post.map_or(Ok(()), Post::check)?)
}
