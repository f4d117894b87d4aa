//! She is charged if and only if she can read the goods, whatever the merchant does.

use obol_protocol::payment::{Delivered, KeyRelease, Order, Outcome, PriceRequest, Receipt};
use obol_protocol::pkda::Frame;
use obol_transport::Clock;

use crate::town::rogue::{Rogue, Trick, goods};
use crate::town::{Town, eventually, parse};

const GET: &str = "/a --max-price 100 -o out";

#[tokio::test]
async fn a_small_file_comes_with_its_quote_if_asked_and_its_key_does_not() {
    let town = Town::new().await;
    let alice = town.raw("alice", &Clock::system());
    for (size, deliver_small, comes) in
        [(16_384, true, true), (16_385, true, false), (1, false, false)]
    {
        town.stock("/papers/a", size);
        let request = PriceRequest { deliver_small, ..PriceRequest::new(parse("/papers/a")) };
        let (reply, mut rest) = alice.client.stream(&alice.shop, &request).await.unwrap();
        assert_eq!(reply.token.is_none(), comes, "{size}");
        if comes {
            assert!(matches!(rest.next_frame().await.unwrap(), Frame::Data(_)));
            let last = rest.next_frame().await.unwrap();
            assert!(matches!(
                rest.parse(last).unwrap(),
                Delivered { key_release: KeyRelease::Pay { .. }, .. }
            ));
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn cut_or_altered_goods_are_never_paid_for() {
    let town = Town::new().await;
    let rogue = Rogue::replace_shop(&town, Trick::None).await;
    for (trick, message) in [
        (Trick::AlterGoods, "do not have the digest"),
        (Trick::CutGoods, "less than was quoted"),
        (Trick::HangUp, "cut short"),
    ] {
        *rogue.trick.lock().unwrap() = trick;
        town.get("alice", GET).exits(1, message);
    }
    assert!(town.order_states("alice").is_empty() && !town.path("out").exists());
    assert_eq!((town.stored_files("alice"), town.balance("alice").as_str()), (0, "10.00"));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_price_raised_after_the_quote_is_not_signed() {
    let town = Town::new().await;
    let _rogue = Rogue::replace_shop(&town, Trick::RaisePrice).await;
    town.get("alice", GET).exits(1, "cancelled and nothing was charged");
    assert_eq!(town.run_as("alice", "wallet orders --json").json()[0]["price"], "0.50");
    assert_eq!(town.balance("alice"), "10.00");
}

#[tokio::test(flavor = "multi_thread")]
async fn the_bank_gives_her_the_key_when_the_merchant_takes_the_money_and_does_not() {
    let town = Town::new().await;
    let rogue = Rogue::replace_shop(&town, Trick::None).await;
    for (trick, path) in [(Trick::VanishAfterPayment, "/a"), (Trick::WrongKeyToBuyer, "/b")] {
        *rogue.trick.lock().unwrap() = trick;
        assert!(
            town.get("alice", &format!("{path} --max-price 1")).exits(0, "Paid 0.50 USD").stdout
                == goods()
        );
    }
    assert_eq!(town.balance("alice"), "9.00");
}

#[tokio::test(flavor = "multi_thread")]
async fn the_bank_declines_a_key_that_is_not_the_one_in_the_order() {
    let town = Town::new().await;
    let _rogue = Rogue::replace_shop(&town, Trick::WrongKeyToBank).await;
    town.get("alice", GET).exits(5, "the merchant sent the wrong key");
    assert_eq!(town.balance("alice"), "10.00");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_withheld_order_is_cancelled_and_cannot_be_cashed_later() {
    let town = Town::new().await;
    let rogue = Rogue::replace_shop(&town, Trick::WithholdOrder).await;
    town.get("alice", GET).exits(1, "cancelled and nothing was charged");
    let endorsed = rogue.endorsed.lock().unwrap().remove(0);
    let late = rogue.raw.client.call(&rogue.raw.bank, &endorsed).await.unwrap();
    let order = Order::read_unverified(&endorsed.order).unwrap();
    assert_eq!(
        Receipt::verify(&late.receipt, &order, &town.trust(), Clock::system().now())
            .unwrap()
            .outcome,
        Outcome::Cancelled
    );
    assert_eq!((town.stored_files("alice"), town.balance("alice").as_str()), (0, "10.00"));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_reused_order_id_is_not_signed_again() {
    let town = Town::new().await;
    let _rogue = Rogue::replace_shop(&town, Trick::ReuseOrderId).await;
    town.get("alice", GET).ok();
    town.get("alice", "/b --max-price 1").exits(1, "the id of an earlier order");
    assert_eq!((town.stored_files("alice"), town.balance("alice").as_str()), (1, "9.50"));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_wallet_killed_after_signing_finds_its_paid_goods() {
    let town = Town::new().await;
    let rogue = Rogue::replace_shop(&town, Trick::AwaitSignal).await;
    let buyer = town.spawn("get", "alice", &format!("get {}{GET}", town.url("shop")));
    eventually("the order is sent", async || !rogue.endorsed.lock().unwrap().is_empty()).await;
    town.run_as("alice", "wallet recover").exits(0, "No order needs settling");
    drop(buyer);
    let endorsed = rogue.endorsed.lock().unwrap().remove(0);
    rogue.raw.client.call(&rogue.raw.bank, &endorsed).await.unwrap();
    town.start("bank").await;

    assert_eq!(town.order_states("alice"), ["open"]);
    assert!(town.get("alice", "/a").ok().stdout == goods());
    assert_eq!(
        (town.order_states("alice"), town.balance("alice").as_str()),
        (vec!["paid".into()], "9.50")
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_download_abandoned_by_a_crash_is_cleared_away() {
    let town = Town::new().await;
    let _rogue = Rogue::replace_shop(&town, Trick::Stall).await;
    let buyer = town.spawn("get", "alice", &format!("get {}{GET}", town.url("shop")));
    eventually("the download begins", async || town.stored_files("alice") == 1).await;
    town.run_as("alice", "wallet recover").ok();
    assert_eq!(town.stored_files("alice"), 1, "a live download is left alone");
    drop(buyer);
    town.run_as("alice", "wallet recover").ok();
    assert!(town.stored_files("alice") == 0 && !town.path("out").exists());
}

#[tokio::test]
async fn an_unknown_outcome_is_kept_blocks_only_its_own_item_and_is_settled_later() {
    let town = Town::new().await;
    town.enrol("alice");
    town.buy("alice", "/papers/first");
    town.kill("bank");
    town.get("alice", "/papers/a --max-price 1").exits(6, "it is not known yet whether order");
    town.get("alice", "/papers/a --max-price 1").exits(6, "will not be charged twice");
    town.run_as("alice", "wallet recover").exits(6, "could not be reached");
    assert_eq!(town.buy("alice", "/archive/a"), "0.00");
    assert_eq!(town.order_states("alice"), ["open", "paid"], "no second order was signed");

    town.start("bank").await;
    town.run_as("alice", "wallet recover").exits(0, "was cancelled");
    assert_eq!(town.buy("alice", "/papers/a"), "0.30");
    assert_eq!(town.balance("alice"), "9.40");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_request_that_is_repeated_after_its_order_was_recovered_is_not_paid_again() {
    let town = Town::new().await;
    let rogue = Rogue::replace_shop(&town, Trick::AwaitSignal).await;
    let request = format!("get {}/a --data question --max-price 1 -o out", town.url("shop"));
    let buyer = town.spawn("get", "alice", &request);
    eventually("the order is signed", async || !rogue.endorsed.lock().unwrap().is_empty()).await;
    drop(buyer);
    let endorsed = rogue.endorsed.lock().unwrap()[0].clone();
    rogue.raw.client.call(&rogue.raw.bank, &endorsed).await.unwrap();
    town.run_as("alice", "wallet recover").ok();

    *rogue.trick.lock().unwrap() = Trick::None;
    for balance in ["9.50", "9.00"] {
        town.run_as("alice", &request).ok();
        assert_eq!(town.balance("alice"), balance);
    }
}
