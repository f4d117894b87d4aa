//! Fees, holds, refunds, payouts and the export of sales.

use std::time::Duration;

use futures_util::future::join_all;
use obol_daemon::Config;
use obol_daemon::bank::Books;
use obol_protocol::payment::{Decline, RefundRequest, SalesRequest};
use obol_protocol::refusal::Code;
use obol_transport::Clock;

use crate::town::{Run, Town, parse};

impl Town {
    fn refund(&self, order: &str, options: &str) -> Run {
        self.run(&format!("merchant refund shop.toml {order} {options}"))
    }
}

#[tokio::test]
async fn refunds_are_made_once_and_never_pass_the_price() {
    let town = Town::new().await;
    town.set_terms("fee = \"2%\"\nfixed_fee = \"0.02\"").await;
    town.buy("alice", "/calls/a");
    assert_eq!(town.balance("shop"), "0.00", "a fee stops at the price");
    town.buy("alice", "/papers/a");
    assert_eq!(town.balance("shop"), "0.47");
    let order = &town.last_order("alice");
    town.kill("shop");

    town.refund(order, "--amount 0.20 --ref =a").exits(0, "0.30 of the price is left");
    town.start("bank").await;
    town.refund(order, "--amount 0.20 --ref =a").exits(0, "already made");
    town.refund(order, "--amount 0.10 --ref =a").exits(1, "already used");
    town.refund(order, "--ref =a").exits(1, "already used");
    town.refund(order, "--amount 0.31 --ref b").exits(1, "at most the 0.30");
    town.refund(order, "--amount 0 --ref b").exits(1, "more than zero");
    town.refund(&"0".repeat(32), "--ref b").exits(1, "no money was paid");
    assert_eq!([town.balance("alice"), town.balance("shop")], ["9.69", "0.282"]);
    let sale = &town.run("merchant sales shop.toml --json").ok().json()[1];
    assert_eq!([&sale["fee"], &sale["refunded"], &sale["net"]], ["0.018", "0.20", "0.282"]);
    let statement = town.run_as("alice", "wallet statement").ok().text();
    assert!(
        statement.contains(",refund,0.00,0.20,USD,'=a,shop.localhost,/papers/a,\n"),
        "{statement}"
    );

    let request =
        |reference| RefundRequest { order: parse(order), buyer: None, amount: None, reference };
    let [shop, alice] = ["shop", "alice"].map(|name| town.raw(name, &Clock::system()));
    let own = alice.client.call(&alice.bank, &request("mine".into())).await;
    assert_eq!(own.unwrap_err().code(), Some(Code::NotFound));
    let racing: Vec<_> = (0..6).map(|number| request(format!("race-{number}"))).collect();
    let made = join_all(racing.iter().map(|request| shop.client.call(&shop.bank, request))).await;
    assert_eq!(made.iter().flatten().count(), 1);
    assert_eq!([town.balance("alice"), town.balance("shop")], ["9.99", "0.00"]);
    let fees = &town.run("bank accounts bank.toml --json").json()[0];
    assert_eq!([&fees["account"], &fees["balance"]], ["(fees)", "0.01"]);
    town.audit();
}

#[tokio::test]
async fn held_takings_cannot_be_spent_paid_out_or_refunded_to_another_buyer() {
    let town = Town::new().await;
    town.set_terms("dispute_days = 0").await;
    town.buy("alice", "/papers/old");
    let old = town.last_order("alice");
    town.edit("bank.toml", "dispute_days = 0", "");
    town.start("bank").await;
    town.buy("alice", "/papers/new");

    town.run("bank payout bank.toml --ref jan --dry-run").exits(0, "dry run");
    assert_eq!(town.balance("shop"), "1.00");
    let run = town.run("bank payout bank.toml --ref jan").ok().text();
    assert!(run.ends_with(",jan,shop,0.50,USD\n") && run.lines().count() == 2, "{run}");
    town.refund(&old, "--ref friend").exits(1, "held for other sales");
    town.run("bank share bank.toml shop --holder alice@example.org").ok();
    town.get("alice", "/calls/a --max-price 1 --account shop").exits(5, "balance is too low");
    assert!(town.run_as("alice", "wallet balance").text().contains("0.50 is held"));
    town.run("bank unshare bank.toml shop --holder alice@example.org").ok();

    let books = Books::open(&Config::load(&town.path("bank.toml")).unwrap()).await.unwrap();
    let paid_after = async |hours: u64, reference| {
        let then = Clock::system().now() + Duration::from_secs(hours * 3600);
        books.payouts.run(reference, None, false, then).await.unwrap().payouts.len()
    };
    assert_eq!(paid_after(7 * 24 - 1, "early").await, 0);
    books.accounts.set_frozen(&parse("shop"), true).await.unwrap();
    assert_eq!(paid_after(7 * 24 + 1, "frozen").await, 0);
    books.accounts.set_frozen(&parse("shop"), false).await.unwrap();
    assert_eq!(paid_after(7 * 24 + 1, "feb").await, 1);

    assert_eq!(town.run("bank payout bank.toml --ref jan").exits(0, "already made").text(), run);
    town.run("bank payout bank.toml --ref jan --account alice").exits(1, "already used");
    assert_eq!(town.run("bank payouts bank.toml").text().lines().count(), 3);
    assert_eq!([town.balance("alice"), town.balance("shop")], ["9.00", "0.00"]);
    town.audit();
}

#[tokio::test]
#[cfg_attr(windows, ignore = "its path of 2,900 characters fails under Wine")]
async fn sales_are_exported_whole_and_to_their_merchant_alone() {
    let town = Town::new().await;
    town.stock("/calls/a", 1);
    town.stock("/calls/b", 1);
    let alice = town.raw("alice", &Clock::system());
    let deep = format!("/calls{}", format!("/{}", "x".repeat(240)).repeat(12));
    town.stock(&deep, 1);
    for product in ["/calls/a"].into_iter().chain([deep.as_str(); 50]).chain(["/calls/b"]) {
        alice.pay(&alice.sign(&alice.receive(product, &[], "alice").await)).await.unwrap();
    }
    let declined = alice.pay(&alice.sign(&alice.receive("/calls/a", &[], "none").await)).await;
    assert_eq!(declined.unwrap().note.unwrap().reason, Some(Decline::NotHolder));

    let export = town.run("merchant sales shop.toml --from 2020-01-01").ok().text();
    let lines: Vec<_> = export.lines().collect();
    assert_eq!(lines.len(), 53);
    assert!(lines[1].contains(",alice@example.org,/calls/a,0.01,0.00,0.00,0.01,USD,"));
    assert!(lines[52].contains("/calls/b"));
    for outside in ["--to 2020-01-01", "--from 2999-01-01"] {
        assert_eq!(
            town.run(&format!("merchant sales shop.toml {outside}")).text().lines().count(),
            1
        );
    }
    let request = SalesRequest { account: parse("shop"), from: None, before: None, after: None };
    let shop = town.raw("shop", &Clock::system());
    assert!(shop.client.call(&shop.bank, &request).await.unwrap().next.is_some());
    assert_eq!(
        alice.client.call(&alice.bank, &request).await.unwrap_err().code(),
        Some(Code::Forbidden)
    );
    town.run("merchant sales bank.toml").exits(1, "no [merchant] section");
}
