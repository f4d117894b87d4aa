//! Orders that share a call to the bank, and a commit there.

use std::collections::HashMap;
use std::io;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use axum::body::{Body, to_bytes};
use futures_util::future::{BoxFuture, join_all, maybe_done};
use futures_util::{FutureExt, stream};
use http::{Request, Response};
use obol_daemon::{Config, Service};
use obol_protocol::Jws;
use obol_protocol::goods::GoodsKey;
use obol_protocol::payment::{
    BatchAnswer, BuyerNote, Decline, Endorsed, EndorsedBatch, Outcome, PayRequest, Settlement,
};
use obol_protocol::refusal::Code;
use obol_transport::{BodyStream, Clock, Network, with_network};
use tokio::sync::RwLock;
use tokio::task::unconstrained;

use super::receipt;
use crate::town::raw::Raw;
use crate::town::{Town, parse};

/// The shop and the bank inside the test's own task, so that it decides what arrives together.
struct Wire {
    shop: Service,
    bank: Service,
    bank_calls: AtomicUsize,
    /// Shut while orders gather. The ledger has a thread of its own, and an early answer from it
    /// would let a later order go to the bank alone.
    way_to_bank: RwLock<()>,
}

impl Wire {
    async fn new(town: &Town) -> Arc<Self> {
        let open = async |name| {
            town.kill(name);
            let config = Config::load(&town.path(&format!("{name}.toml"))).unwrap();
            Service::open(&config, Clock::system()).await.unwrap()
        };
        Arc::new(Self {
            shop: open("shop").await,
            bank: open("bank").await,
            bank_calls: 0.into(),
            way_to_bank: RwLock::new(()),
        })
    }

    /// Every order reaches the shop before any is answered. One buyer may then hang up.
    async fn pay_together<'a>(
        &self,
        orders: &'a [(&Raw, PayRequest)],
        quitter: Option<usize>,
    ) -> Vec<Settlement> {
        self.bank_calls.store(0, Relaxed);
        let begin = |(buyer, order): &'a (&Raw, PayRequest)| {
            Box::pin(maybe_done(unconstrained(buyer.pay(order))))
        };
        let mut payments: Vec<_> = orders.iter().map(begin).collect();
        let shut = self.way_to_bank.write().await;
        for payment in &mut payments {
            assert!(payment.now_or_never().is_none());
        }
        drop(shut);
        drop(quitter.map(|at| payments.remove(at)));
        join_all(&mut payments).await;
        payments
            .iter_mut()
            .map(|payment| payment.as_mut().take_output().unwrap().unwrap())
            .collect()
    }
}

impl Network for Wire {
    fn send(&self, request: Request<Vec<u8>>) -> BoxFuture<'_, io::Result<Response<BodyStream>>> {
        Box::pin(async {
            let is_for_bank = request.uri().host() == Some("bank.localhost");
            self.bank_calls.fetch_add(is_for_bank.into(), Relaxed);
            if is_for_bank {
                drop(self.way_to_bank.read().await);
            }
            let server = if is_for_bank { &self.bank } else { &self.shop };
            let (head, body) = server.respond(request.map(Body::from)).await.into_parts();
            let body = to_bytes(body, usize::MAX).await.unwrap();
            Ok(Response::from_parts(head, Box::pin(stream::iter([Ok(body)])) as BodyStream))
        })
    }
}

async fn order<'a>(buyer: &'a Raw, product: &str, account: &str) -> (&'a Raw, PayRequest) {
    (buyer, buyer.sign(&buyer.receive(product, &[], account).await))
}

/// Makes the same 60 payments in a new town, and returns their answers and the final balances.
async fn mixed_payments(
    are_together: bool,
) -> (Vec<(Outcome, BuyerNote)>, HashMap<String, String>) {
    let town = Town::new().await;
    let welcome = "[bank.self_service]\nrealms = [\"example.org\"]\nstarting_balance = \"1.01\"";
    town.set_terms(&format!("fee = \"2%\"\n{welcome}")).await;
    town.person("bob", "1.60");
    town.run("bank share bank.toml alice --holder bob@example.org --cap 0.53").ok();
    town.run("bank share bank.toml shop --holder alice@example.org").ok();
    town.run("bank deposit bank.toml shop 0.60 --ref own").ok();
    town.run("authority issue ca --role person --name carol@example.org --out carol").ok();
    town.stock("/papers/a", 10);
    town.stock("/calls/a", 10);
    let wire = Wire::new(&town).await;

    let [alice, bob, carol] =
        ["alice", "bob", "carol"].map(|name| town.raw(name, &Clock::system()));
    // Her own funds, short funds, a cap, a newcomer, the shop's held takings, another's account.
    let payers = [
        (&alice, "alice"),
        (&bob, "bob"),
        (&bob, "alice"),
        (&carol, "carol"),
        (&alice, "shop"),
        (&alice, "bob"),
    ];
    let pay = async {
        let mut rng = fastrand::Rng::with_seed(9);
        let mut orders = Vec::<(&Raw, PayRequest)>::new();
        alice.pay(&order(&alice, "/calls/a", "alice").await.1).await.unwrap();
        for number in 0..60 {
            let (buyer, account) = payers[rng.usize(..payers.len())];
            orders.push(match number % 10 {
                9 => orders[number - rng.usize(1..4)].clone(),
                _ => order(buyer, ["/papers/a", "/calls/a"][rng.usize(..2)], account).await,
            });
        }
        orders[20].0.settle(&orders[20].1.order).await.unwrap();
        let mut answers = Vec::new();
        // Batches leave in no set order, so those that go together fill at most one.
        for some in orders.chunks(if are_together { 30 } else { 1 }) {
            answers.extend(wire.pay_together(some, None).await);
            assert_eq!(wire.bank_calls.load(Relaxed), some.len().min(9));
        }
        let outcome = |((_, order), answer): (&(_, PayRequest), Settlement)| {
            (receipt(&town, order, &answer).outcome, answer.note.unwrap())
        };
        orders.iter().zip(answers).map(outcome).collect()
    };
    let answers = with_network(wire.clone(), pay).await;
    town.audit();
    (
        answers,
        ["alice", "bob", "carol", "shop"].map(|name| (name.into(), town.balance(name))).into(),
    )
}

#[tokio::test]
async fn orders_that_come_together_end_as_they_would_one_by_one() {
    let alone = mixed_payments(false).await;
    for reason in [Decline::InsufficientFunds, Decline::OverCap, Decline::AccountName] {
        assert!(alone.0.iter().any(|(_, note)| note.reason == Some(reason)), "{reason}");
    }
    assert_eq!(alone.0[20].0, Outcome::Cancelled);
    assert_eq!(mixed_payments(true).await, alone);
}

#[tokio::test]
async fn a_batch_outlasts_a_buyer_who_hangs_up_and_a_bank_that_takes_only_small_messages() {
    for (limit, bank_calls) in [(262_144, 8 + 2), (20_000, 8 + 2 + 42)] {
        let town = Town::new().await;
        town.edit("bank.toml", "[bank]", &format!("[limits]\nmax_message_bytes = {limit}\n[bank]"));
        town.stock("/calls/a", 10);
        let wire = Wire::new(&town).await;
        let alice = town.raw("alice", &Clock::system());
        let pay = async {
            let mut orders = join_all((0..51).map(|_| order(&alice, "/calls/a", "alice"))).await;
            alice.pay(&orders.pop().unwrap().1).await.unwrap();
            wire.pay_together(&orders, Some(8)).await
        };
        assert!(with_network(wire.clone(), pay).await.iter().all(|answer| answer.key.is_some()));
        assert_eq!(wire.bank_calls.load(Relaxed), bank_calls);
        assert_eq!([town.balance("alice"), town.balance("shop")], ["9.49", "0.51"]);
    }
}

#[tokio::test]
async fn each_order_of_a_batch_is_refused_on_its_own_and_a_batch_is_bounded() {
    let town = Town::new().await;
    let shop = town.raw("shop", &Clock::system());
    let junk = Jws::new(parse("a.b.c"));
    let key = GoodsKey::from_bytes(&[0; 32]).unwrap();
    let batch = |count| EndorsedBatch {
        orders: vec![
            Endorsed { order: junk.clone(), endorsement: junk.clone(), key: key.clone() };
            count
        ],
    };
    let answers = shop.client.call(&shop.bank, &batch(32)).await.unwrap();
    let is_malformed =
        |answer: &&_| matches!(answer, BatchAnswer::Refusal(no) if no.code == Code::Malformed);
    assert_eq!(answers.iter().filter(is_malformed).count(), 32);
    let refused = shop.client.call(&shop.bank, &batch(33)).await.unwrap_err();
    assert_eq!(refused.code(), Some(Code::TooLarge));
}
