//! A merchant that passes every check before payment, and whose goods do not decrypt.

use std::sync::Arc;
use std::time::Duration;

use axum::body::Bytes;
use axum::extract::State;
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use obol_protocol::goods::{CiphertextDigest, Encryptor};
use obol_protocol::payment::{AcceptRequest, OrderId, PriceReply, Quote, Sale};
use obol_protocol::pkda::{self, Acceptor, Generation, Keyring, ReplayCache, TicketPolicy};
use obol_transport::{Clock, Listener};

use crate::town::raw::Raw;
use crate::town::{Town, parse};

/// Several messages' worth.
const SIZE_BYTES: usize = 700_000;

struct JunkShop {
    acceptor: Acceptor,
    replays: ReplayCache,
    raw: Raw,
    /// The honest shop's terms.
    quote: Quote,
}

/// Takes the place of `shop`, and sells `/papers/junk` until the test's runtime ends.
pub async fn replace_shop(town: &Town) {
    let (clock, policy) = (Clock::system(), TicketPolicy::default());
    town.stock("/papers/junk", SIZE_BYTES);
    let quote = town.raw("alice", &clock).quote("/papers/junk", &[]).await.unwrap();
    town.kill("shop");
    let keys = policy.generations(clock.now()).map(|at| Generation::generate(at, policy.enctype));
    let (identity, keyring) = (town.identity("shop"), Keyring::new(keys.collect(), clock.now()));
    let acceptor = Acceptor::new(&identity, keyring.unwrap(), town.trust(), policy, <_>::default());
    let (replays, raw) = (ReplayCache::default(), town.raw("shop", &clock));
    let shop = Arc::new(JunkShop { acceptor: acceptor.unwrap(), replays, raw, quote });

    let hello = shop.acceptor.hello().as_str().to_owned();
    let grant = async |State(shop): State<Arc<JunkShop>>, body: Bytes| {
        shop.acceptor.grant(&body, Clock::system().now()).unwrap()
    };
    let router = axum::Router::new()
        .route(pkda::HELLO_ROUTE, get(hello))
        .route(pkda::TICKET_ROUTE, post(grant))
        .route(pkda::CALL_ROUTE, post(answer))
        .with_state(shop);
    let listener = Listener::bind(([127, 0, 0, 1], town.port("shop")).into()).await.unwrap();
    tokio::spawn(listener.serve(router, None, Duration::from_secs(60), <_>::default()));
}

async fn answer(State(shop): State<Arc<JunkShop>>, body: Bytes) -> Response {
    let (keyring, now) = (shop.acceptor.keyring(), Clock::system().now());
    let call = match shop.acceptor.open_call(&body, &shop.replays, now) {
        Ok(call) => call,
        Err(stale) => return (http::StatusCode::FORBIDDEN, axum::Json(stale)).into_response(),
    };
    let (mut reply, buyer) = (call.reply(), &call.caller);
    match call.operation() {
        "merchant.price" => {
            let quote = Quote { order: OrderId::generate(), ..shop.quote.clone() };
            let sale = Sale {
                buyer: buyer.name().clone(),
                request: call.request_digest,
                quote,
                service: Default::default(),
            };
            reply.message(&PriceReply { token: Some(sale.token(keyring)), quote: sale.quote });
        }
        "merchant.accept" => {
            let AcceptRequest { token, .. } = call.parse().unwrap();
            let sale = Sale::accepted(&token, buyer, keyring, now).unwrap();
            let (mut junk, mut digest) = (Vec::new(), CiphertextDigest::default());
            let (key, _) = Encryptor::with_fresh_key().finish(&vec![0; SIZE_BYTES], &mut junk);
            junk[SIZE_BYTES / 2] ^= 1;
            digest.update(&junk);
            reply.message(&PriceReply { quote: sale.quote.clone(), token: None });
            junk.chunks(1 << 16).for_each(|piece| reply.data(|out| out.extend(piece)));
            reply.message(&sale.delivered(key, digest.finish(), keyring, now));
        }
        _ => {
            let (Raw { client, bank, .. }, request) = (&shop.raw, call.parse().unwrap());
            let endorsed =
                Sale::endorse(request, buyer, client.identity(), &parse("shop"), keyring, now);
            reply.message(&client.call(bank, &endorsed.unwrap().1).await.unwrap());
        }
    }
    reply.take().into_response()
}
