//! The bound on declined and cancelled orders.

use std::time::Duration;

use obol_protocol::payment::{Order, OrderId, Outcome, PayRequest};
use obol_protocol::refusal::Code;
use obol_transport::Clock;

use super::receipt;
use crate::town::Town;

async fn strict_town() -> Town {
    let town = Town::new().await;
    town.set_terms("max_unpaid_orders = 2").await;
    town.stock("/papers/a", 10);
    town
}

fn orders_kept(town: &Town) -> u64 {
    town.audit()["orders"].as_u64().unwrap()
}

#[tokio::test]
async fn a_buyer_past_the_bound_still_settles_cancels_and_buys() {
    let town = strict_town().await;
    let alice = town.raw("alice", &Clock::system());
    let mut requests = Vec::<PayRequest>::new();
    for _ in 0..6 {
        let mut delivery = alice.receive("/papers/a", &[], "alice").await;
        delivery.order.expires = delivery.order.expires - Duration::from_secs(60);
        requests.push(alice.sign(&delivery));
    }
    let (paid, withheld) = requests.split_first().unwrap();
    alice.pay(paid).await.unwrap();
    for request in withheld {
        let settlement = alice.settle(&request.order).await.unwrap();
        assert_eq!(receipt(&town, request, &settlement).outcome, Outcome::Cancelled);
    }
    assert_eq!(orders_kept(&town), 3);
    let settlement = alice.settle(&paid.order).await.unwrap();
    assert_eq!(receipt(&town, paid, &settlement).outcome, Outcome::Paid);

    let refusal = alice.pay(&withheld[4]).await.unwrap_err();
    assert!(refusal.to_string().contains("max_unpaid_orders"), "{refusal}");
    town.tamper("UPDATE unpaid SET day = day - 1").await;
    town.start("bank").await;
    let late = alice.pay(&withheld[4]).await.unwrap();
    assert_eq!(receipt(&town, &withheld[4], &late).outcome, Outcome::Cancelled);
    assert_eq!(town.balance("alice"), "9.50");

    let fresh = alice.sign(&alice.receive("/papers/a", &[], "alice").await);
    assert_eq!(receipt(&town, &fresh, &alice.pay(&fresh).await.unwrap()).outcome, Outcome::Paid);
}

#[tokio::test]
async fn a_server_with_no_account_has_one_count_for_good_and_it_is_not_the_buyers() {
    let (town, clock) = (strict_town().await, Clock::system());
    let (alice, uni) = (town.raw("alice", &clock), town.raw("uni", &clock));
    let delivery = alice.receive("/papers/a", &[], "alice").await;
    let made_up = || {
        let (id, merchant) = (OrderId::generate(clock.now()), "uni.localhost".parse().unwrap());
        Order { id, merchant, ..delivery.order.clone() }.sign(uni.client.identity())
    };
    uni.settle(&made_up()).await.unwrap();
    uni.settle(&made_up()).await.unwrap();
    town.tamper("UPDATE unpaid SET day = day - 1").await;
    let refusal = uni.settle(&made_up()).await.unwrap_err();
    assert_eq!(refusal.code(), Some(Code::Busy));
    assert!(refusal.to_string().contains("max_unpaid_orders"), "{refusal}");

    alice.settle(&alice.sign(&delivery).order).await.unwrap();
    assert_eq!(orders_kept(&town), 3);
}

#[tokio::test]
async fn declines_are_bounded_and_no_buyer_can_close_her_distant_future() {
    let town = strict_town().await;
    town.person("bob", "0.01");
    let bob = town.raw("bob", &Clock::system());
    for is_kept in [true, true, false] {
        let request = bob.sign(&bob.receive("/papers/a", &[], "bob").await);
        assert_eq!(bob.pay(&request).await.is_ok(), is_kept);
    }
    let mut distant = bob.receive("/papers/a", &[], "bob").await;
    distant.order.expires = distant.order.expires + Duration::from_secs(3600);
    let refusal = bob.settle(&bob.sign(&distant).order).await.unwrap_err();
    assert_eq!(refusal.code(), Some(Code::Busy));
    assert_eq!(orders_kept(&town), 2);
    assert_eq!(town.buy("alice", "/papers/a"), "0.50");
}
