//! A merchant, made from the protocol's public parts, that records all it learns and can cheat.
//!
//! It sells the same goods at every path, for 0.50.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use axum::Router;
use axum::body::{Body, to_bytes};
use axum::extract::Request;
use axum::response::{IntoResponse, Response};
use futures_util::{StreamExt, stream};
use obol_protocol::encoding::from_base64url;
use obol_protocol::goods::{CiphertextHasher, Encryptor, GoodsKey};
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
    /// Sends ciphertext that has the digest that it gives, and does not decrypt.
    Junk,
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
    /// Is honest, but waits to be told before it submits the order.
    Dawdle,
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
    goods: Vec<u8>,
    clock: Clock,
    acceptor: Acceptor,
    replays: ReplayCache,
}

pub fn goods() -> Vec<u8> {
    b"the rogue's goods ".repeat(8000)
}

/// The text, and whatever base64url in it decodes to, however deeply that is nested.
pub fn unfold(text: &str) -> String {
    let words = text.split(|c: char| !c.is_ascii_alphanumeric() && c != '-' && c != '_');
    let inner = words.filter(|word| word.len() >= 16).filter_map(|word| from_base64url(word).ok());
    inner.fold(text.to_owned(), |all, bytes| all + "\n" + &unfold(&String::from_utf8_lossy(&bytes)))
}

impl Rogue {
    /// Takes the place of `shop`, and sells [`goods`] until the test's runtime ends.
    pub async fn replace_shop(town: &Town, trick: Trick) -> Arc<Self> {
        Self::replace_shop_selling(town, trick, goods()).await
    }

    pub async fn replace_shop_selling(town: &Town, trick: Trick, goods: Vec<u8>) -> Arc<Self> {
        town.kill("shop");
        let rogue = Self::new(town, "shop", &Clock::system(), goods);
        *rogue.trick.lock().unwrap() = trick;
        let served = rogue.clone();
        let router =
            Router::new().fallback(async move |request: Request| served.respond(request).await);
        let listener = Listener::bind(([127, 0, 0, 1], town.port("shop")).into()).await.unwrap();
        tokio::spawn(listener.serve(
            router,
            None,
            Duration::from_secs(60),
            CancellationToken::new(),
        ));
        rogue
    }

    /// The merchant `<name>.localhost`, which is paid into the account of its own name.
    pub fn new(town: &Town, name: &str, clock: &Clock, goods: Vec<u8>) -> Arc<Self> {
        let policy = TicketPolicy::default();
        let generations = policy
            .generations(clock.now())
            .map(|version| Generation::generate(version, policy.enctype));
        let keyring = Keyring::new(generations.collect(), clock.now()).unwrap();
        let acceptor =
            Acceptor::new(&town.identity(name), keyring, town.trust(), policy, Limits::default())
                .unwrap();
        let trick = Trick::None.into();
        let raw = town.raw(name, clock);
        let clock = clock.clone();
        Arc::new(Self {
            trick,
            learnt: Default::default(),
            endorsed: Default::default(),
            signal: Default::default(),
            raw,
            goods,
            clock,
            acceptor,
            replays: Default::default(),
        })
    }

    pub fn has_todays_keys(&self) -> bool {
        self.acceptor.keyring().is_current(self.clock.now())
    }

    pub async fn respond(&self, request: Request) -> Response {
        let (head, body) = request.into_parts();
        let body = to_bytes(body, usize::MAX).await.unwrap();
        let answer = match head.uri.path() {
            pkda::HELLO_ROUTE => Ok(self.acceptor.hello().as_str().to_owned().into()),
            pkda::TICKET_ROUTE => self.acceptor.grant(&body, self.clock.now()).map(Body::from),
            _ => self.call(&body).await,
        };
        answer.map_err(|refusal| (http::StatusCode::FORBIDDEN, axum::Json(refusal))).into_response()
    }

    async fn call(&self, body: &[u8]) -> Result<Body, Refusal> {
        let keyring = self.acceptor.keyring();
        let now = self.clock.now();
        let call = self.acceptor.open_call(body, &self.replays, now)?;
        self.learnt.lock().unwrap().push(call.parse().unwrap());
        let mut reply = call.reply();
        let trick = *self.trick.lock().unwrap();
        match call.operation() {
            "merchant.price" => self.quote(&call, trick, &mut reply),
            "merchant.accept" => {
                let token = call.parse::<AcceptRequest>()?.token;
                self.deliver(
                    Sale::accepted(&token, &call.caller, keyring, now)?,
                    trick,
                    &mut reply,
                );
            }
            "merchant.pay" => match self.pay(&call, trick).await {
                Ok(decision) => reply.message(&decision),
                Err(refusal) => reply.refusal(&refusal),
            },
            _ => reply.refusal(&Refusal::new(Code::Unsupported, "it only sells")),
        }
        let bytes = reply.take();
        if trick == Trick::Stall && call.operation() == "merchant.accept" {
            return Ok(Body::from_stream(
                stream::iter([std::io::Result::Ok(bytes)]).chain(stream::pending()),
            ));
        }
        Ok(bytes.into())
    }

    fn quote(&self, call: &Incoming, trick: Trick, reply: &mut ReplyWriter) {
        let request: PriceRequest = call.parse().unwrap();
        let quote = Quote {
            view_only: false,
            order: if trick == Trick::ReuseOrderId {
                parse(&"7".repeat(32))
            } else {
                OrderId::generate(Clock::system().now())
            },
            product: request.product,
            description: parse("=cmd|<script>alert(1)</script>"),
            shared_description: false,
            media_type: parse("text/plain\r\nSet-Cookie: stolen=1"),
            size_bytes: Some(self.goods.len() as u64),
            list_price: parse("0.50"),
            price: parse("0.50"),
            currency: Some(parse("USD")),
            bank: Some(parse("bank.localhost")),
            charge: Charge::Once,
            counted: vec![],
            ignored: vec![],
            item: None,
            site: None,
            labels: Default::default(),
            expires: self.clock.now() + ORDER_LIFETIME,
        };
        let sale = Sale {
            buyer: call.caller.name().clone(),
            request_digest: Some(call.request_digest()),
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
        let size = self.goods.len() / if trick == Trick::CutGoods { 2 } else { 1 };
        let (key, mut digest) =
            Encryptor::with_fresh_key().finish(&self.goods[..size], &mut ciphertext);
        ciphertext[size / 2] ^= u8::from(matches!(trick, Trick::AlterGoods | Trick::Junk));
        if trick == Trick::Junk {
            let mut of_junk = CiphertextHasher::default();
            of_junk.update(&ciphertext);
            digest = of_junk.finish();
        }
        let is_whole = !matches!(trick, Trick::HangUp | Trick::Stall);
        let sent = if is_whole { &ciphertext } else { &ciphertext[..size * 3 / 4] };
        sent.chunks(1 << 16).for_each(|piece| reply.data(|out| out.extend(piece)));
        if is_whole {
            reply.message(&sale.delivered(key, digest, self.acceptor.keyring(), self.clock.now()));
        }
    }

    async fn pay(&self, call: &Incoming, trick: Trick) -> Result<Decision, Refusal> {
        let identity = self.raw.client.identity();
        let keyring = self.acceptor.keyring();
        let now = self.clock.now();
        let (_, _, mut endorsed) = Sale::endorse(
            call.parse()?,
            &call.caller,
            identity,
            &parse(identity.name().as_str().trim_end_matches(".localhost")),
            keyring,
            now,
        )?;
        self.endorsed.lock().unwrap().push(endorsed.clone());
        let silence = Refusal::new(Code::Unavailable, "gone fishing");
        let other_key = GoodsKey::from_bytes(&[9; 32]).unwrap();
        match trick {
            Trick::WithholdOrder => return Err(silence),
            Trick::AwaitSignal | Trick::Dawdle => self.signal.notified().await,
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
