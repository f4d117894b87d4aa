//! What one item is, and that she pays for it once.

use std::fs;

use futures_util::future::join_all;
use obol_protocol::payment::PriceRequest;
use obol_transport::Clock;
use obol_wallet::{Approval, Request};

use super::{OFFERS, open_shop, open_site};
use crate::town::{Town, eventually, parse};

async fn lose_database(town: &Town) {
    town.kill("shop");
    for ending in ["", "-wal", "-shm"] {
        drop(fs::remove_file(town.path(&format!("shop.db{ending}"))));
    }
    town.start("shop").await;
}

#[tokio::test(flavor = "multi_thread")]
async fn no_spelling_redirect_or_device_pays_for_an_article_again() {
    let (town, _publisher) = open_site().await;
    town.fetch("alice", "/articles/folder").exits(0, "Paid 0.50");
    // As it might to a login page, so she is not made to pay for it unasked.
    town.fetch("alice", "/articles/latest").exits(1, "leads to /articles/seven for now");
    town.fetch("alice", "/articles/seven").exits(0, "Paid 0.50");
    town.second_device("laptop");
    for wallet in ["alice", "laptop"] {
        for path in ["folder/", "folder/index.html", "%66older?gclid=1", "folder/?utm_id=1"] {
            assert!(
                town.fetch(wallet, &format!("/articles/{path}")).ok().text().contains("folder/")
            );
        }
        assert!(town.fetch(wallet, "/articles/latest").ok().text().contains("/articles/seven"));
    }
    town.fetch("alice", "/articles/circle").exits(1, "redirects more than");
    let elsewhere = town.fetch("alice", "/articles/signed").exits(1, "answered 301");
    assert!(!elsewhere.stderr.contains("secret"));
    assert_eq!(town.balance("alice"), "9.00");

    let alice = town.reader("alice").await;
    assert!(alice.open("/articles/folder").await.url.ends_with("/articles/folder/"));
    assert_eq!(alice.send("HEAD", "/articles/seven", &[], "").await.status, 200);
    assert_eq!(alice.send("POST", "/articles/seven", &[], "").await.status, 402);
    for neighbour in ["eight", "seven/", "seven?id=2", "seven?utm_id=1;id=2", "folder/a", "signed"]
    {
        let reply = alice.get(&format!("/articles/{neighbour}")).await;
        assert!(reply.status == 402 && !reply.head.contains("secret"), "{neighbour}");
    }
    town.person("bob", "1");
    assert_eq!(town.reader("bob").await.get("/articles/seven").await.status, 402);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_bundle_is_one_purchase_and_opens_no_neighbour() {
    let (town, _publisher) = open_site().await;
    town.fetch("alice", "/films/a/trailer/1.ts").exits(0, "Paid 0.10");
    let alice = town.reader("alice").await;
    assert_eq!(alice.get("/films/a/trailer/2.ts").await.status, 200);
    assert_eq!(alice.get("/films/a/1.ts").await.status, 402);

    // A player asks for several pieces at once.
    let wallet = town.wallet("alice", &Clock::system()).await;
    let approval = Approval::up_to(parse("2"));
    let piece = |number| Request::new(parse(&format!("{}/films/a/{number}.ts", town.url("shop"))));
    let purchases = join_all((0..4).map(|number| wallet.get(piece(number), &approval, &|_| {})));
    for (number, purchase) in purchases.await.into_iter().enumerate() {
        assert_eq!(purchase.unwrap().item.listing.url, piece(number).item);
    }
    assert_eq!(town.balance("alice"), "7.90");
    assert_eq!(town.order_states("alice"), ["paid", "paid"]);
    for (path, status) in [
        ("/films/a/hd/9.ts?token=1", 200),
        ("/films/ab/1.ts", 402),
        ("/films/A/1.ts", 402),
        ("/films/a/..;/b/1.ts", 400),
        ("/films/a/%252e%252e/b/1.ts", 400),
    ] {
        assert_eq!(alice.get(path).await.status, status, "{path}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_purchase_outlasts_a_change_to_its_offer() {
    let town = Town::empty().await;
    town.bank().await;
    town.person("alice", "10");
    let offers = "[merchant.site]\n[[merchant.offer]]\npath = \"/films/**/*.{m3u8,ts}\"\n\
        bundle = \"/films/*/\"\nprice = \"1\"\n";
    town.shop("shop", offers).await;
    assert_eq!(town.buy("alice", "/films/a/index.m3u8"), "1.00");
    town.edit("shop.toml", "m3u8,ts", "m3u8,ts,vtt");
    town.start("shop").await;
    assert_eq!(town.buy("alice", "/films/a/english.vtt"), "0.00");
}

#[tokio::test(flavor = "multi_thread")]
async fn only_the_listed_parameters_name_an_item_and_go_upstream() {
    for sections in
        [OFFERS, "[[merchant.offer]]\npath = \"/view\"\nprice = \"0.25\"\nquery = [\"id\"]"]
    {
        let (town, _publisher) = open_shop(sections).await;
        assert!(town.fetch("alice", "/view?from=a&id=7").ok().text().ends_with("GET /view?id=7 "));
        town.fetch("alice", "/view?id=%37&from=b").ok();
        town.fetch("alice", "/view?id=7&id=8").exits(1, "id is given twice");
        assert_eq!(town.balance("alice"), "9.75");
        if sections == OFFERS {
            let alice = town.reader("alice").await;
            assert!(alice.get("/view?ID=8&id=7").await.text().ends_with("GET /view?id=7 "));
            assert_eq!(alice.get("/view?id=8").await.status, 402);
            assert_eq!(alice.get("/view?id=7&id=8").await.status, 400);
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn two_devices_that_pay_at_once_are_charged_once() {
    let (town, _publisher) = open_site().await;
    let alice = town.raw("alice", &Clock::system());
    for round in 0..5 {
        let path = format!("/articles/{round}");
        let first = alice.sign(&alice.receive(&path, &[], "alice").await);
        let second = alice.sign(&alice.receive(&path, &[], "alice").await);
        let (first, second) = tokio::join!(alice.pay(&first), alice.pay(&second));
        let keys = [first, second].into_iter().flatten().filter(|it| it.key.is_some());
        assert_eq!(keys.count(), 1);
    }
    assert_eq!(town.balance("alice"), "7.50");
}

#[tokio::test(flavor = "multi_thread")]
async fn only_a_paid_get_that_lasts_makes_an_owner() {
    let (town, _publisher) = open_site().await;
    for request in ["/api/a", "/api/a --data {}", "/licensed/a --receipt"] {
        town.fetch("alice", request).ok();
    }
    let orders = town.run_as("alice", "wallet orders --json").ok().json();
    let receipts: Vec<_> = (0..3).map(|at| parse_receipt(&orders[at]["receipt"])).collect();
    town.fetch("alice", "/articles/a").ok();
    let paid =
        parse_receipt(&town.run_as("alice", "wallet orders --json").ok().json()[0]["receipt"]);
    lose_database(&town).await;
    town.person("bob", "1");
    for (name, path, receipts, price) in [
        ("alice", "/api/a", receipts.clone(), "0.01"),
        ("alice", "/licensed/a", receipts, "2.00"),
        ("bob", "/articles/a", vec![paid.clone()], "0.50"),
        ("alice", "/articles/b", vec![paid.clone()], "0.50"),
        ("alice", "/articles/a", vec![paid], "0"),
    ] {
        let raw = town.raw(name, &Clock::system());
        let request = PriceRequest { receipts, ..PriceRequest::new(parse(path)) };
        let quote = raw.client.call(&raw.shop, &request).await.unwrap().quote;
        assert_eq!(quote.price, parse(price), "{name} {path}");
    }
}

fn parse_receipt(receipt: &serde_json::Value) -> obol_protocol::Jws {
    serde_json::from_value(receipt.clone()).unwrap()
}

#[tokio::test(flavor = "multi_thread")]
async fn receipts_restore_what_the_merchant_lost_unless_it_was_refunded_in_full() {
    let (town, _publisher) = open_site().await;
    let buy = |path| town.fetch("alice", &format!("{path} -o out --json")).ok().json();
    let kept = buy("/films/a/1.ts");
    let refunded = buy("/films/b/1.ts");
    let alice = town.reader("alice").await;
    assert_eq!(alice.get("/films/b/2.ts").await.status, 200);
    for (order, amount) in [(&kept, "1.99"), (&refunded, "1.50"), (&refunded, "0.50")] {
        let order = order["order"].as_str().unwrap();
        town.run(&format!("merchant refund shop.toml {order} --amount {amount} --ref {amount}"))
            .ok();
    }
    eventually("the refund arrives", async || alice.get("/films/b/2.ts").await.status == 402).await;
    assert_eq!(alice.get("/films/a/2.ts").await.status, 200);

    lose_database(&town).await;
    let for_nothing = |path| town.run_as("alice", &format!("get {}{path}", town.url("shop")));
    for_nothing("/films/a/3.ts").ok();
    for_nothing("/films/b/3.ts").exits(3, "2.00");
    town.fetch("alice", "/films/b/3.ts").exits(0, "Paid 2.00");

    // While the bank cannot say whether it was refunded, she is not asked to pay again.
    lose_database(&town).await;
    town.fetch("alice", "/articles/a").ok();
    town.kill("bank");
    town.fetch("alice", "/films/a/4.ts").exits(1, "no answer from its bank");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_receipt_restores_after_the_banks_certificate_has_been_replaced() {
    let (town, _publisher) = open_site().await;
    town.run("authority issue ca --role bank --name bank.localhost --days 1 --out brief").ok();
    let config = town.read("bank.toml");
    town.edit("bank.toml", "bank.pem", "brief.pem");
    town.edit("bank.toml", "bank.key", "brief.key");
    town.start("bank").await;
    town.fetch("alice", "/films/a/1.ts").ok();
    town.write("bank.toml", config);
    lose_database(&town).await;

    let clock = Clock::system();
    clock.shift(2 * 86_400);
    let _daemons = (town.start_here("bank", &clock).await, town.start_here("shop", &clock).await);
    let request = Request::new(parse(&format!("{}/films/a/2.ts", town.url("shop"))));
    let wallet = town.wallet("alice", &clock).await;
    wallet.get(request, &Approval::default(), &|_| {}).await.unwrap();
}

#[tokio::test(flavor = "multi_thread")]
async fn what_was_bought_before_the_site_began_is_hers_on_it() {
    let (town, publisher) = open_shop("[[merchant.offer]]\npath = \"/**\"\nprice = \"0.50\"").await;
    for path in ["/a/index.html?utm_source=x", "/a/index.html", "/a/index.html?fbclid=1"] {
        town.fetch("alice", path).ok();
    }
    publisher.edition.store(2, std::sync::atomic::Ordering::SeqCst);
    let unrefreshed = town.fetch("alice", "/a/index.html --refresh").exits(0, "would charge");
    assert!(unrefreshed.text().contains("edition 0"));

    town.edit("shop.toml", "[[merchant.offer]]", "[merchant.site]\n[[merchant.offer]]");
    town.start("shop").await;
    assert!(town.fetch("alice", "/a/ --refresh").ok().text().contains("edition 2"));
    assert_eq!(town.reader("alice").await.get("/a/").await.status, 200);
    assert_eq!(town.balance("alice"), "9.50");
}
