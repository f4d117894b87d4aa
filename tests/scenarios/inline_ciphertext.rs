//! Small goods are safe inside their order until their file is.

use std::fs;
use std::path::PathBuf;
use std::sync::Arc;

use obol_transport::Clock;
use obol_wallet::{Approval, Request};
use sqlx::query_scalar;

use crate::town::rogue::{Rogue, Trick};
use crate::town::{Town, eventually, parse};

const GOODS: &[u8] = b"a few words";
const WALLET: &str = "alice.wallet/wallet.db";
const GET: &str = "/a --max-price 1";

async fn inline_ciphertexts(town: &Town) -> i64 {
    let mut database = town.database(WALLET).await;
    query_scalar("SELECT COUNT(parcel) FROM orders").fetch_one(&mut database).await.unwrap()
}

/// Kills her wallet once it has sent the order. Returns the goods' file, and who has the order.
async fn crash(town: &Town, goods: &[u8]) -> (PathBuf, Arc<Rogue>) {
    let rogue = Rogue::replace_shop_selling(town, Trick::AwaitSignal, goods.into()).await;
    let _buyer = town.spawn("get", "alice", &format!("get {}{GET} -o out", town.url("shop")));
    eventually("the order is sent", async || !rogue.endorsed.lock().unwrap().is_empty()).await;
    let file = fs::read_dir(town.path("alice.wallet/library")).unwrap().next().unwrap();
    (file.unwrap().path(), rogue)
}

async fn crash_and_pay(town: &Town, goods: &[u8]) -> PathBuf {
    let (file, rogue) = crash(town, goods).await;
    let endorsed = rogue.endorsed.lock().unwrap().remove(0);
    rogue.raw.client.call(&rogue.raw.bank, &endorsed).await.unwrap();
    file
}

#[tokio::test(flavor = "multi_thread")]
async fn a_file_that_a_crash_lost_or_damaged_is_written_again() {
    for left in [None, Some(Vec::new()), Some(vec![0; 4096])] {
        let town = Town::new().await;
        let file = crash_and_pay(&town, GOODS).await;
        left.map_or_else(|| fs::remove_file(&file), |left| fs::write(&file, left)).unwrap();
        assert_eq!(town.get("alice", GET).ok().stdout, GOODS);
        assert_eq!((inline_ciphertexts(&town).await, town.balance("alice").as_str()), (0, "9.50"));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_paid_order_stays_open_until_its_file_can_be_written() {
    let town = Town::new().await;
    let file = crash_and_pay(&town, GOODS).await;
    fs::remove_file(&file).and_then(|()| fs::create_dir(&file)).unwrap();
    town.run_as("alice", "wallet recover").exits(6, file.file_name().unwrap().to_str().unwrap());
    assert_eq!(
        (inline_ciphertexts(&town).await, town.order_states("alice")),
        (1, vec!["open".into()])
    );

    let close = sqlx::raw_sql("UPDATE orders SET state = 'paid'");
    let refusal = close.execute(&mut town.database(WALLET).await).await.unwrap_err();
    assert!(refusal.to_string().contains("a newer release"), "{refusal}");

    fs::remove_dir(&file).unwrap();
    assert_eq!(town.get("alice", GET).ok().stdout, GOODS);
    assert_eq!(town.balance("alice"), "9.50");
}

#[tokio::test(flavor = "multi_thread")]
async fn an_order_holds_up_to_32_kib_of_ciphertext() {
    let most_plaintext = (32 << 10) - 8 - 16;
    for (size, held) in [(most_plaintext, 1), (most_plaintext + 1, 0)] {
        let town = Town::new().await;
        let goods = vec![7; size];
        crash_and_pay(&town, &goods).await;
        assert_eq!(inline_ciphertexts(&town).await, held, "{size}");
        assert!(town.get("alice", GET).ok().stdout == goods);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn an_order_that_is_not_paid_leaves_neither_inline_ciphertext_nor_file() {
    let town = Town::new().await;
    let rogue = Rogue::replace_shop_selling(&town, Trick::None, GOODS.into()).await;
    for (trick, code, message) in
        [(Trick::WithholdOrder, 1, "cancelled"), (Trick::WrongKeyToBank, 5, "the wrong key")]
    {
        *rogue.trick.lock().unwrap() = trick;
        town.get("alice", GET).exits(code, message);
        assert_eq!((inline_ciphertexts(&town).await, town.stored_files("alice")), (0, 0));
    }
}

#[tokio::test]
async fn nothing_is_paid_for_that_the_library_cannot_take() {
    let town = Town::new().await;
    let wallet = town.wallet("alice", &Clock::system()).await;
    fs::remove_dir(town.path("alice.wallet/library")).unwrap();
    for size in [10, 100_000] {
        town.stock("/papers/a", size);
        let request = Request::new(parse(&format!("{}/papers/a", town.url("shop"))));
        let error = wallet.get(request, &Approval::up_to(parse("1")), &|_| {}).await.unwrap_err();
        assert!(error.to_string().contains("library"), "{error}");
    }
    assert_eq!(town.order_states("alice"), ["cancelled"]);
    assert_eq!(town.balance("alice"), "10.00");
}

#[tokio::test(flavor = "multi_thread")]
async fn an_unused_file_that_cannot_be_deleted_yet_is_deleted_later() {
    let town = Town::new().await;
    let (file, _) = crash(&town, GOODS).await;
    fs::remove_file(&file).and_then(|()| fs::create_dir(&file)).unwrap();
    town.run_as("alice", "wallet recover").exits(0, "was cancelled");
    fs::remove_dir(&file).and_then(|()| fs::write(&file, "")).unwrap();
    town.run_as("alice", "wallet recover").ok();
    assert_eq!(town.stored_files("alice"), 0);
    assert_eq!(fs::read_dir(town.path("alice.wallet/downloads")).unwrap().count(), 0);
}
