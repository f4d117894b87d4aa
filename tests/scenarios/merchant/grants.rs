//! Memberships that come with a purchase.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use obol_transport::Clock;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};

use super::origin::{Origin, buy};
use crate::town::{Town, eventually};

pub(super) const DAY: i64 = 86_400;

pub(super) async fn is_member(town: &Town, name: &str, group: &str, clock: &Clock) -> bool {
    match town.raw(name, clock).credential(&town.url("shop"), group, None).await {
        Ok(_) => true,
        Err(error) if error.code() == Some(obol_protocol::refusal::Code::NotMember) => false,
        Err(error) => panic!("{error}"),
    }
}

/// Whether she is a member after each of these numbers of days.
pub(super) async fn membership_after(town: &Town, group: &str, days: [i64; 2]) -> Vec<bool> {
    town.edit("shop.toml", "crl = [\"ca/crl.pem\"]", "");
    let mut answers = Vec::new();
    for days in days {
        let clock = Clock::system();
        clock.shift(days * DAY);
        let shop = town.start_here("shop", &clock).await;
        answers.push(is_member(town, "alice", group, &clock).await);
        shop.stop().await;
    }
    answers
}

#[tokio::test(flavor = "multi_thread")]
async fn a_subscription_waits_for_payment_and_each_order_extends_it_once() {
    let (town, _origin) = Origin::guarded().await;
    let clock = Clock::system();
    town.person("bob", "1");
    buy(&town, "bob", "/subscribe").exits(5, "declined");
    assert!(!is_member(&town, "bob", "member", &clock).await);

    let raw = town.raw("alice", &clock);
    let order = raw.sign(&raw.receive("/subscribe", &[], "alice").await);
    assert!(!is_member(&town, "alice", "member", &clock).await);
    for _ in 0..2 {
        raw.pay(&order).await.unwrap();
        assert!(is_member(&town, "alice", "member", &clock).await);
    }
    buy(&town, "alice", "/subscribe").ok();
    assert_eq!(membership_after(&town, "member", [59, 61]).await, [true, false]);
}

#[tokio::test(flavor = "multi_thread")]
async fn the_upstream_grants_when_it_chooses_and_free_grants_do_not_add_up() {
    let (town, _origin) = Origin::guarded().await;
    let clock = Clock::system();
    buy(&town, "alice", "/free/lose --data four").ok();
    town.raw("alice", &clock).receive("/jobs/win", &[], "alice").await;
    assert!(!is_member(&town, "alice", "winner", &clock).await);
    for _ in 0..2 {
        buy(&town, "alice", "/free/win --data six").ok();
    }
    assert_eq!(membership_after(&town, "winner", [6, 8]).await, [true, false]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_lost_answer_and_a_crash_lose_neither_the_grant_nor_the_notice() {
    let (town, origin) = Origin::guarded().await;
    let clock = Clock::system();
    let loses_answers = line_to_bank(&town).await;
    town.edit(
        "shop.toml",
        &town.url("bank"),
        &format!("http://bank.localhost:{}", town.port("line")),
    );
    town.start("shop").await;
    buy(&town, "alice", "/api/first").ok();

    loses_answers.store(true, Ordering::SeqCst);
    buy(&town, "alice", "/jobs/win --data six").exits(0, "Paid 0.10");
    assert!(!is_member(&town, "alice", "winner", &clock).await);
    town.kill("shop");

    loses_answers.store(false, Ordering::SeqCst);
    clock.shift(60);
    let _shop = town.start_here("shop", &clock).await;
    eventually("the upstream is told", async || !origin.requests("/paid").is_empty()).await;
    assert!(is_member(&town, "alice", "winner", &clock).await);
}

/// A way to the bank that, once the flag is set, hangs up in place of each answer.
pub(super) async fn line_to_bank(town: &Town) -> Arc<AtomicBool> {
    let listener = TcpListener::bind(("127.0.0.1", town.port("line"))).await.unwrap();
    let flag = Arc::new(AtomicBool::new(false));
    let port = town.port("bank");
    let carry = move |mut shop: TcpStream, loses: Arc<AtomicBool>| async move {
        let mut bank = TcpStream::connect(("127.0.0.1", port)).await.unwrap();
        let (mut from_shop, mut to_shop) = shop.split();
        let (mut from_bank, mut to_bank) = bank.split();
        let answers = async {
            let mut bytes = [0; 4096];
            while let Ok(count @ 1..) = from_bank.read(&mut bytes).await
                && !loses.load(Ordering::SeqCst)
                && to_shop.write_all(&bytes[..count]).await.is_ok()
            {}
        };
        tokio::select! { () = answers => {}, _ = tokio::io::copy(&mut from_shop, &mut to_bank) => {} }
    };
    let loses = flag.clone();
    tokio::spawn(async move {
        while let Ok((shop, _)) = listener.accept().await {
            tokio::spawn(carry(shop, loses.clone()));
        }
    });
    flag
}
