//! The bounds on orders that cost nothing: declined, cancelled and free ones.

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
    let town = strict_town().await;
    let clock = Clock::system();
    let alice = town.raw("alice", &clock);
    let uni = town.raw("uni", &clock);
    let delivery = alice.receive("/papers/a", &[], "alice").await;
    let made_up = || {
        let id = OrderId::generate(clock.now());
        let merchant = "uni.localhost".parse().unwrap();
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

async fn town_with_free_receipts() -> Town {
    let town = Town::new().await;
    town.set_terms("max_unpaid_orders = 2\nmax_free_orders = 4").await;
    let offer = "[[merchant.offer]]";
    let free = format!("{offer}\npath = \"/gratis\"\nprice = \"0\"\nreceipt = true\n{offer}");
    let settings = String::from_utf8(town.read("shop.toml")).unwrap();
    town.write("shop.toml", settings.replacen(offer, &free, 1));
    town.stock("/gratis", 10);
    town.stock("/papers/a", 10);
    town.start("shop").await;
    town
}

#[tokio::test]
async fn free_orders_are_bounded_each_day_and_a_repeat_is_still_answered() {
    let town = town_with_free_receipts().await;
    let alice = town.raw("alice", &Clock::system());
    let order = async || alice.sign(&alice.receive("/gratis", &[], "alice").await);
    let first = order().await;
    for _ in 0..5 {
        alice.pay(&first).await.unwrap();
    }
    // A count of tomorrow's holds even if this test runs across midnight.
    town.tamper("UPDATE free_orders SET day = day + 1").await;
    for _ in 0..3 {
        alice.pay(&order().await).await.unwrap();
    }
    let fifth = order().await;
    let refusal = alice.pay(&fifth).await.unwrap_err();
    assert!(refusal.to_string().contains("4 free orders today (max_free_orders)"), "{refusal}");
    assert_eq!(orders_kept(&town), 4);

    assert_eq!(receipt(&town, &first, &alice.pay(&first).await.unwrap()).outcome, Outcome::Paid);
    assert_eq!(town.buy("alice", "/papers/a"), "0.50");
    town.tamper("UPDATE free_orders SET day = day - 2").await;
    assert_eq!(receipt(&town, &fifth, &alice.pay(&fifth).await.unwrap()).outcome, Outcome::Paid);
}

#[tokio::test]
async fn an_account_that_never_held_money_has_few_free_orders_until_it_does() {
    let town = town_with_free_receipts().await;
    town.person("bob", "0.01");
    town.run("bank open bank.toml empty --holder bob@example.org").ok();
    let bob = town.raw("bob", &Clock::system());
    let order = async || bob.sign(&bob.receive("/gratis", &[], "empty").await);
    bob.pay(&order().await).await.unwrap();
    town.tamper("UPDATE free_orders SET day = day + 1").await;
    bob.pay(&order().await).await.unwrap();
    let third = order().await;
    for _ in 0..3 {
        let refusal = bob.pay(&third).await.unwrap_err();
        assert!(refusal.to_string().contains("has never held money"), "{refusal}");
    }
    let settlement = bob.settle(&third.order).await.unwrap();
    assert_eq!(receipt(&town, &third, &settlement).outcome, Outcome::Cancelled);

    // What was refused has not been counted.
    town.run("bank deposit bank.toml empty 1 --ref first").ok();
    for is_kept in [true, true, false] {
        assert_eq!(bob.pay(&order().await).await.is_ok(), is_kept);
    }
}
