//! A merchant, made from the protocol's public parts, that records all it learns and can cheat.
//!
//! It takes the place of `shop`, and sells [`goods`] at every path for 0.50.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use axum::Router;
use axum::body::Bytes;
use axum::routing::{get, post};
use obol_protocol::goods::{Encryptor, GoodsKey};
use obol_protocol::limits::Limits;
use obol_protocol::offer::Charge;
use obol_protocol::payment::{
    AcceptRequest, Decision, Endorsed, ORDER_LIFETIME, OrderId, PriceReply, PriceRequest, Quote,
    Sale,
};
use obol_protocol::pkda::{
    self, Acceptor, Generation, Incoming, Keyring, ReplayCache, ReplyWriter, TicketPolicy,
};
use obol_protocol::refusal::{Code, Refusal};
use obol_transport::{Clock, Listener};
use serde_json::Value;
use tokio::sync::Notify;
use tokio_util::sync::CancellationToken;

use super::raw::Raw;
use super::{Town, parse};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Trick {
    None,
    /// Sends ciphertext that does not have the digest that it gives.
    AlterGoods,
    /// Sends half the ciphertext, with the true digest of that half.
    CutGoods,
    /// Ends its reply in the middle of the goods.
    HangUp,
    /// Sends part of the goods and then nothing, for ever.
    Stall,
    /// Quotes one price, and then endorses only a higher one.
    RaisePrice,
    /// Keeps the signed order, and does not submit it.
    WithholdOrder,
    /// Waits to be told before it submits the order, and then says nothing.
    AwaitSignal,
    /// Takes the money and says nothing.
    VanishAfterPayment,
    /// Takes the money and passes on another key.
    WrongKeyToBuyer,
    /// Gives the bank another key.
    WrongKeyToBank,
    /// Gives every quote the same order id.
    ReuseOrderId,
}

pub struct Rogue {
    pub trick: Mutex<Trick>,
    /// The plaintext of every message that it has received, from buyers and from the bank.
    pub learnt: Mutex<Vec<Value>>,
    /// Every order that it has endorsed.
    pub endorsed: Mutex<Vec<Endorsed>>,
    pub signal: Notify,
    pub raw: Raw,
    acceptor: Acceptor,
    replays: ReplayCache,
}

pub fn goods() -> Vec<u8> {
    b"the rogue's goods ".repeat(8000)
}

impl Rogue {
    /// It serves until the test's runtime ends.
    pub async fn replace_shop(town: &Town, trick: Trick) -> Arc<Self> {
        town.kill("shop");
        let (clock, policy) = (Clock::system(), TicketPolicy::default());
        let generations = policy
            .generations(clock.now())
            .map(|version| Generation::generate(version, policy.enctype));
        let keyring = Keyring::new(generations.collect(), clock.now()).unwrap();
        let acceptor =
            Acceptor::new(&town.identity("shop"), keyring, town.trust(), policy, Limits::default())
                .unwrap();
        let (learnt, endorsed, signal, replays) = Default::default();
        let rogue = Arc::new(Self {
            trick: trick.into(),
            learnt,
            endorsed,
            signal,
            raw: town.raw("shop", &clock),
            acceptor,
            replays,
        });

        let [greeter, granter, seller] = [(); 3].map(|()| rogue.clone());
        let router = Router::new()
            .route(
                pkda::HELLO_ROUTE,
                get(async move || greeter.acceptor.hello().as_str().to_owned()),
            )
            .route(
                pkda::TICKET_ROUTE,
                post(async move |body: Bytes| granter.acceptor.grant(&body, clock.now()).unwrap()),
            )
            .route(pkda::CALL_ROUTE, post(async move |body: Bytes| seller.call(&body).await));
        let listener = Listener::bind(([127, 0, 0, 1], town.port("shop")).into()).await.unwrap();
        tokio::spawn(listener.serve(
            router,
            None,
            Duration::from_secs(60),
            CancellationToken::new(),
        ));
        rogue
    }

    async fn call(
        &self,
        body: &[u8],
    ) -> Result<axum::body::Body, (http::StatusCode, axum::Json<Refusal>)> {
        let opened = self.acceptor.open_call(body, &self.replays, Clock::system().now());
        let call = opened.map_err(|refusal| (http::StatusCode::FORBIDDEN, refusal.into()))?;
        self.learnt.lock().unwrap().push(call.parse().unwrap());
        let (mut reply, trick) = (call.reply(), *self.trick.lock().unwrap());
        match call.operation() {
            "merchant.price" => self.quote(&call, trick, &mut reply),
            "merchant.accept" => {
                let (token, now) =
                    (call.parse::<AcceptRequest>().unwrap().token, Clock::system().now());
                self.deliver(
                    Sale::accepted(&token, &call.caller, self.acceptor.keyring(), now).unwrap(),
                    trick,
                    &mut reply,
                );
            }
            "merchant.honours" => reply.refusal(&Refusal::new(Code::Unsupported, "no rules")),
            _ => match self.pay(&call, trick).await {
                Ok(decision) => reply.message(&decision),
                Err(refusal) => reply.refusal(&refusal),
            },
        }
        let bytes = reply.take();
        if trick == Trick::Stall && bytes.len() > 100_000 {
            use futures_util::{StreamExt, stream};
            return Ok(axum::body::Body::from_stream(
                stream::iter([std::io::Result::Ok(bytes)]).chain(stream::pending()),
            ));
        }
        Ok(bytes.into())
    }

    fn quote(&self, call: &Incoming, trick: Trick, reply: &mut ReplyWriter) {
        let request: PriceRequest = call.parse().unwrap();
        let quote = Quote {
            order: if trick == Trick::ReuseOrderId {
                parse(&"7".repeat(32))
            } else {
                OrderId::generate()
            },
            product: request.product,
            description: parse("=cmd|<script>alert(1)</script>"),
            media_type: parse("text/plain\r\nSet-Cookie: stolen=1"),
            size_bytes: Some(goods().len() as u64),
            list_price: parse("0.50"),
            price: parse("0.50"),
            currency: Some(parse("USD")),
            bank: Some(parse("bank.localhost")),
            charge: Charge::Once,
            counted: vec![],
            ignored: vec![],
            expires: Clock::system().now() + ORDER_LIFETIME,
        };
        let sale = Sale {
            buyer: call.caller.name().clone(),
            request: call.request_digest,
            quote,
            service: Default::default(),
        };
        reply.message(&PriceReply {
            token: Some(sale.token(self.acceptor.keyring())),
            quote: sale.quote,
        });
    }

    fn deliver(&self, mut sale: Sale, trick: Trick, reply: &mut ReplyWriter) {
        if trick == Trick::RaisePrice {
            sale.quote.price = parse("5.00");
        }
        reply.message(&PriceReply { quote: sale.quote.clone(), token: None });
        let mut ciphertext = Vec::new();
        let plaintext = &goods()[..if trick == Trick::CutGoods { 72_000 } else { 144_000 }];
        let (key, digest) = Encryptor::with_fresh_key().finish(plaintext, &mut ciphertext);
        ciphertext[1000] ^= u8::from(trick == Trick::AlterGoods);
        if matches!(trick, Trick::HangUp | Trick::Stall) {
            return reply.data(|out| out.extend(&ciphertext[..110_000]));
        }
        reply.data(|out| out.extend(ciphertext));
        reply.message(&sale.delivered(key, digest, self.acceptor.keyring(), Clock::system().now()));
    }

    async fn pay(&self, call: &Incoming, trick: Trick) -> Result<Decision, Refusal> {
        let (identity, keyring, now) =
            (self.raw.client.identity(), self.acceptor.keyring(), Clock::system().now());
        let (_, mut endorsed) =
            Sale::endorse(call.parse()?, &call.caller, identity, &parse("shop"), keyring, now)?;
        self.endorsed.lock().unwrap().push(endorsed.clone());
        let (silence, other_key) = (
            Refusal::new(Code::Unavailable, "gone fishing"),
            GoodsKey::from_bytes(&[9; 32]).unwrap(),
        );
        match trick {
            Trick::WithholdOrder => return Err(silence),
            Trick::AwaitSignal => self.signal.notified().await,
            Trick::WrongKeyToBank => endorsed.key = other_key.clone(),
            _ => {}
        }
        let decision =
            self.raw.client.call(&self.raw.bank, &endorsed).await.map_err(|_| silence.clone())?;
        self.learnt.lock().unwrap().push(serde_json::to_value(&decision).unwrap());
        match trick {
            Trick::VanishAfterPayment | Trick::AwaitSignal => Err(silence),
            Trick::WrongKeyToBuyer => Ok(Decision { key: Some(other_key), ..decision }),
            _ => Ok(decision),
        }
    }
}
