//! A full refund ends the grant that its order brought.

use std::sync::atomic::Ordering;

use obol_protocol::credential::IssuedCredential;
use obol_protocol::pass::PassRequest;
use obol_transport::Clock;

use super::grants::{DAY, is_member, line_to_bank, membership_after};
use crate::site::visitor::Visitor;
use crate::town::rogue::{Rogue, Trick};
use crate::town::{Town, eventually, parse};

const OFFERS: &str = r#"
[issuer]

[[merchant.offer]]
path = "/subscribe"
price = "2.00"
charge = "each"
grant = { group = "member", days = 30 }

[[merchant.offer]]
path = "/trial"
price = "0"
charge = "each"
grant = { group = "member", days = 7 }

[[merchant.offer]]
path = "/members/**"
price = "1.00"
[[merchant.offer.member]]
group = "member"
issuer = "shop.localhost"
price = "0"
"#;

async fn open_club(sections: &str) -> Town {
    let town = Town::empty().await;
    town.bank().await;
    town.person("alice", "10");
    town.stock("/members/a", 10);
    town.shop("shop", &[OFFERS, sections].concat()).await;
    town
}

/// Returns the order's id.
fn subscribe(town: &Town) -> String {
    let report = town.get("alice", "/subscribe --max-price 2 -o out --json").ok().json();
    std::fs::remove_file(town.path("out")).unwrap();
    report["order"].as_str().unwrap().into()
}

fn refund(town: &Town, order: &str, amount: &str) {
    town.run(&format!(
        "merchant refund shop.toml {order} --amount {amount} --ref {order}-{amount}"
    ))
    .ok();
}

async fn count(town: &Town, select: &'static str) -> i64 {
    sqlx::query_scalar(select).fetch_one(&mut town.database("shop.db").await).await.unwrap()
}

async fn until_refunds_read(town: &Town, orders: i64) {
    let read = async || count(town, "SELECT COUNT(*) FROM merchant_refunds").await == orders;
    eventually("the merchant reads its refunds", read).await;
}

async fn credential(town: &Town) -> IssuedCredential {
    let alice = town.raw("alice", &Clock::system());
    alice.credential(&town.url("shop"), "member", None).await.unwrap()
}

/// The price of a page for members, and why the credential did not count.
async fn price(town: &Town, shown: &IssuedCredential, clock: &Clock) -> (String, String) {
    let quote = town.raw("alice", clock).quote("/members/a", &[shown]).await.unwrap();
    let reasons = quote.ignored.iter().map(|ignored| ignored.reason.as_str());
    (quote.price.to_string(), reasons.collect())
}

async fn browser_with_pass(town: &Town, shown: &IssuedCredential) -> Visitor {
    let browser = Visitor::new(town);
    let request = PassRequest {
        credentials: vec![shown.credential.clone()],
        receipts: Vec::new(),
        state_digest: browser.state().await,
        path: parse("/"),
    };
    let alice = town.raw("alice", &Clock::system());
    let code = alice.client.call(&alice.shop, &request).await.unwrap().code;
    let link = format!("/.well-known/obol/pass?code={}", *code.expose_base64url());
    assert_eq!(browser.get(&link).await.status, 303);
    browser
}

#[tokio::test(flavor = "multi_thread")]
async fn a_credential_stops_counting_until_she_pays_again_or_joins_the_roster() {
    let town = open_club("").await;
    let clock = Clock::system();
    let order = subscribe(&town);
    let member = credential(&town).await;
    assert_eq!(price(&town, &member, &clock).await.0, "0.00");

    refund(&town, &order, "2.00");
    until_refunds_read(&town, 1).await;
    assert!(!is_member(&town, "alice", "member", &clock).await);
    let (asked, reason) = price(&town, &member, &clock).await;
    assert!(asked == "1.00" && reason.contains("refunded"), "{reason}");

    town.admit("alice", "shop", "member");
    assert_eq!(price(&town, &member, &clock).await.0, "0.00");
    town.run("issuer remove shop.toml alice@example.org --group member").ok();
    assert_eq!(price(&town, &member, &clock).await.0, "1.00");
    subscribe(&town);
    assert_eq!(price(&town, &member, &clock).await.0, "0.00");
}

#[tokio::test(flavor = "multi_thread")]
async fn only_a_wholly_refunded_order_loses_its_time() {
    let town = open_club("").await;
    let orders = [(); 3].map(|()| subscribe(&town));
    let member = credential(&town).await;
    refund(&town, &orders[1], "1.99");
    refund(&town, &orders[0], "1.50");
    refund(&town, &orders[0], "0.50");
    until_refunds_read(&town, 1).await;
    assert_eq!(price(&town, &member, &Clock::system()).await.0, "0.00");
    assert_eq!(membership_after(&town, "member", [59, 61]).await, [true, false]);
}

#[tokio::test(flavor = "multi_thread")]
async fn free_time_stays_and_a_credential_and_a_pass_end_with_it() {
    let town = open_club("[merchant.site]").await;
    town.edit("shop.toml", "[issuer]", "[issuer]\ncredential_hours = 480");
    town.edit("shop.toml", "[[trust]]", "ticket_hours = 168\n[[trust]]");
    town.edit("shop.toml", "days = 7", "days = 2");
    let clock = Clock::system();
    let _shop = town.start_here("shop", &clock).await;
    let order = subscribe(&town);
    town.get("alice", "/trial -o trial").ok();
    let member = credential(&town).await;
    let browser = browser_with_pass(&town, &member).await;
    refund(&town, &order, "2.00");
    until_refunds_read(&town, 1).await;

    for (days, asked, status) in [(1, "0.00", 200), (2, "1.00", 402)] {
        clock.shift(days * DAY);
        assert_eq!(price(&town, &member, &clock).await.0, asked);
        assert_eq!(browser.get("/members/a").await.status, status);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_pass_that_rests_on_the_grant_stops_opening_pages() {
    let town = open_club("[merchant.site]").await;
    let order = subscribe(&town);
    let browser = browser_with_pass(&town, &credential(&town).await).await;
    assert_eq!(browser.get("/members/a").await.status, 200);
    refund(&town, &order, "2.00");
    eventually("the page closes", async || browser.get("/members/a").await.status == 402).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_refund_that_comes_before_the_grant_prevents_it() {
    let town = open_club("").await;
    let loses_answers = line_to_bank(&town).await;
    let line = format!("http://bank.localhost:{}", town.port("line"));
    town.edit("shop.toml", &town.url("bank"), &line);
    town.start("shop").await;
    town.buy("alice", "/members/a");
    loses_answers.store(true, Ordering::SeqCst);
    let order = subscribe(&town);
    town.kill("shop");
    loses_answers.store(false, Ordering::SeqCst);
    refund(&town, &order, "2.00");

    // The follow-up is put off, so that the refund is sure to be read first.
    let mut database = town.database("shop.db").await;
    let delay = sqlx::query("UPDATE merchant_follow_ups SET due = due + 3600");
    assert_eq!(delay.execute(&mut database).await.unwrap().rows_affected(), 1);
    let clock = Clock::system();
    let _shop = town.start_here("shop", &clock).await;
    until_refunds_read(&town, 1).await;
    sqlx::query("UPDATE merchant_follow_ups SET due = 0").execute(&mut database).await.unwrap();
    let is_done = async || count(&town, "SELECT COUNT(*) FROM merchant_follow_ups").await == 0;
    eventually("the sale is followed up", is_done).await;
    assert!(!is_member(&town, "alice", "member", &clock).await);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_dispute_that_she_wins_ends_the_grant() {
    let town = open_club("").await;
    subscribe(&town);
    // Only a rogue sells what does not decrypt, so the grant is put down to its order.
    Rogue::replace_shop(&town, Trick::Junk).await;
    town.get("alice", "/junk --max-price 1 -o junk").exits(1, "obol wallet dispute");
    let orders = town.run_as("alice", "wallet orders --json").json();
    let order = orders[0]["order"].as_str().unwrap();
    let assign = sqlx::query("UPDATE granted_orders SET order_id = $1").bind(order);
    assign.execute(&mut town.database("shop.db").await).await.unwrap();
    town.run_as("alice", &format!("wallet dispute {order} --reason blank")).exits(0, "refunded");

    let listen = |name| format!("127.0.0.1:{}", town.port(name));
    town.edit("shop.toml", &listen("shop"), &listen("moved"));
    let _shop = town.start_here("shop", &Clock::system()).await;
    until_refunds_read(&town, 1).await;
    let moved = format!("http://shop.localhost:{}", town.port("moved"));
    let refused = town.raw("alice", &Clock::system()).credential(&moved, "member", None).await;
    assert!(refused.unwrap_err().to_string().contains("the membership ended"));
}

#[tokio::test(flavor = "multi_thread")]
async fn an_issuer_that_was_out_of_the_configuration_gets_the_refunds_that_it_missed() {
    let town = open_club("[merchant.site]").await;
    let order = subscribe(&town);
    let whole = String::from_utf8(town.read("shop.toml")).unwrap();
    town.kill("shop");
    town.write("shop.toml", [whole.split("[issuer]").next().unwrap(), "[merchant.site]"].concat());
    refund(&town, &order, "2.00");
    town.start("shop").await;
    until_refunds_read(&town, 1).await;

    town.kill("shop");
    town.write("shop.toml", whole);
    town.start("shop").await;
    let has_ended = async || !is_member(&town, "alice", "member", &Clock::system()).await;
    eventually("the grant ends", has_ended).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn time_that_the_first_release_granted_stays_and_the_log_says_so() {
    let town = open_club("").await;
    let old = subscribe(&town);
    town.kill("shop");
    let first_schema = "ALTER TABLE grants DROP COLUMN fixed_ends;
        ALTER TABLE grants DROP COLUMN was_cut_short;
        ALTER TABLE granted_orders DROP COLUMN starts;
        ALTER TABLE granted_orders DROP COLUMN ends;
        UPDATE schema_versions SET version = 1 WHERE part = 'grants'";
    sqlx::raw_sql(first_schema).execute(&mut town.database("shop.db").await).await.unwrap();
    town.start("shop").await;
    for order in [subscribe(&town), old] {
        refund(&town, &order, "2.00");
    }
    until_refunds_read(&town, 2).await;
    assert!(town.log("shop").contains("a refunded grant stays"));
    assert_eq!(membership_after(&town, "member", [29, 31]).await, [true, false]);
}
