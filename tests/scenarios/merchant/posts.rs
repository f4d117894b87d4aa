//! Selling a POST.

use std::sync::atomic::Ordering;

use obol_protocol::offer::Post;
use obol_protocol::payment::{AcceptRequest, PriceRequest};
use obol_protocol::refusal::Code;
use obol_transport::Clock;
use serde_json::json;

use super::origin::{Origin, buy};
use crate::town::raw::price_request;
use crate::town::{Town, eventually, http, parse};

#[tokio::test(flavor = "multi_thread")]
async fn each_post_is_a_purchase_and_the_upstream_is_told_until_it_listens() {
    let (town, origin) = Origin::guarded().await;
    origin.refuses_notices.store(true, Ordering::SeqCst);
    let report = buy(&town, "alice", "/jobs/a --data one --content-type text/plain -o out --json")
        .ok()
        .json();
    assert_eq!(town.read("out"), b"POST /jobs/a one");
    let request = origin.requests("/jobs/a").remove(0);
    assert_eq!(request.header("idempotency-key"), report["order"].as_str());
    assert_eq!(request.header("content-type"), Some("text/plain"));

    eventually("a notice is refused", async || !origin.requests("/paid").is_empty()).await;
    town.kill("shop");
    let refused = origin.requests("/paid").len();
    origin.refuses_notices.store(false, Ordering::SeqCst);
    town.start("shop").await;
    eventually("it comes again", async || origin.requests("/paid").len() > refused).await;
    let notice = origin.requests("POST /.well-known/obol/paid").pop().unwrap();
    assert_eq!(notice.header("obol-paid"), report["order"].as_str());
    assert_eq!([&notice.json()["buyer"], &notice.json()["price"]], ["alice@example.org", "0.10"]);

    town.write("body", vec![b'x'; Post::MAX_BYTES]);
    assert_eq!(buy(&town, "alice", "/jobs/a").ok().text(), "GET /jobs/a ");
    assert_eq!(buy(&town, "alice", "/jobs/a --data one").ok().text(), "POST /jobs/a one");
    assert!(
        buy(&town, "alice", "/jobs/a --data-file body").ok().stdout.ends_with(&town.read("body"))
    );
    assert_eq!(buy(&town, "alice", "/jobs/a").ok().text(), "GET /jobs/a ");
    town.write("body", vec![b'x'; Post::MAX_BYTES + 1]);
    buy(&town, "alice", "/jobs/a --data-file body").exits(1, "limit of 128 KiB");
    buy(&town, "alice", "/papers/a --data one").exits(1, "does not take a POST");
    buy(&town, "alice", "/free/a").exits(1, "takes only a POST");
    assert_eq!(town.balance("alice"), "9.60");
}

#[tokio::test(flavor = "multi_thread")]
async fn the_upstream_works_only_on_acceptance_for_the_quoted_body_and_within_a_limit() {
    let (town, origin) = Origin::guarded().await;
    allow_two_unpaid(&town).await;
    let raw = town.raw("alice", &Clock::system());
    let post = |body: &str| Some(Post::new("text/plain", body.into()).unwrap());
    let quote = async |path| {
        let request = PriceRequest {
            post: post("one"),
            deliver_at: Some(parse("100")),
            ..price_request(path, &[])
        };
        raw.client.call(&raw.shop, &request).await.unwrap().token.unwrap()
    };
    let accept = async |path, post| {
        let request = AcceptRequest { token: quote(path).await, post };
        raw.client.call(&raw.shop, &request).await.map(drop).map_err(|error| error.code())
    };
    quote("/free/a").await;
    for other in [post("two"), None] {
        assert_eq!(accept("/jobs/a", other).await, Err(Some(Code::OrderMismatch)));
    }
    assert!(origin.requests("").is_empty());

    for _ in 0..3 {
        buy(&town, "alice", "/jobs/paid-for --data one").ok();
    }
    for expected in [Ok(()), Ok(()), Err(Some(Code::Busy))] {
        assert_eq!(accept("/jobs/unpaid", post("one")).await, expected);
    }
    assert_eq!(origin.requests("/jobs/unpaid").len(), 2);
}

async fn allow_two_unpaid(town: &Town) {
    town.edit("shop.toml", "[merchant]", "[merchant]\nmax_unpaid = 2");
    town.start("shop").await;
}

#[tokio::test(flavor = "multi_thread")]
async fn posts_that_the_upstream_fails_do_not_count_as_unpaid() {
    let (town, origin) = Origin::guarded().await;
    allow_two_unpaid(&town).await;
    for failure in ["503", "429", "gzip", "unframed", "cut-chunks", "cut-length"] {
        for _ in 0..2 {
            buy(&town, "alice", &format!("/jobs/{failure} --data one")).exits(1, "");
        }
        assert_eq!(origin.requests(&format!("/jobs/{failure}")).len(), 2, "{failure}");
    }
    buy(&town, "alice", "/jobs/a --data one").ok();
    assert_eq!(town.balance("alice"), "9.90");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_repeat_that_fails_does_not_clear_a_post_that_was_answered() {
    let (town, origin) = Origin::guarded().await;
    allow_two_unpaid(&town).await;
    let raw = town.raw("alice", &Clock::system());
    let post = Some(Post::new("text/plain", "one".into()).unwrap());
    let quote = async || {
        // The origin fails this path whenever it refuses notices.
        let request = PriceRequest { post: post.clone(), ..price_request("/jobs/paid", &[]) };
        let token = raw.client.call(&raw.shop, &request).await.unwrap().token.unwrap();
        AcceptRequest { token, post: post.clone() }
    };
    let accept = async |request: &AcceptRequest| {
        raw.client.call(&raw.shop, request).await.map(drop).map_err(|error| error.code())
    };
    for _ in 0..2 {
        let request = quote().await;
        origin.refuses_notices.store(false, Ordering::SeqCst);
        assert_eq!(accept(&request).await, Ok(()));
        origin.refuses_notices.store(true, Ordering::SeqCst);
        assert_eq!(accept(&request).await, Err(Some(Code::Unavailable)));
    }
    assert_eq!(accept(&quote().await).await, Err(Some(Code::Busy)));
}

#[tokio::test(flavor = "multi_thread")]
async fn orders_that_the_banks_outage_left_undecided_do_not_lock_their_buyer_out() {
    let (town, _origin) = Origin::guarded().await;
    allow_two_unpaid(&town).await;
    let raw = town.raw("alice", &Clock::system());
    let mut orders = Vec::new();
    for _ in 0..3 {
        orders.push(raw.sign(&raw.receive("/subscribe", &[], "alice").await));
    }
    let pay = async |at: usize| raw.pay(&orders[at]).await.map(drop).map_err(|error| error.code());
    town.kill("bank");
    for at in 0..2 {
        assert_eq!(pay(at).await, Err(Some(Code::Unavailable)));
    }
    let mut database = town.database("shop.db").await;
    let mut update = async |statement: &'static str| {
        assert_eq!(sqlx::query(statement).execute(&mut database).await.unwrap().rows_affected(), 2);
    };
    // Orders that may still be on their way are not cancelled to make room.
    update("UPDATE merchant_follow_ups SET due = due + 3600, attempts = 0").await;
    town.start("bank").await;
    assert_eq!(pay(2).await, Err(Some(Code::Busy)));

    update("UPDATE merchant_follow_ups SET attempts = 12").await;
    assert_eq!(pay(2).await, Ok(()));
    assert_eq!(town.balance("alice"), "5.00");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_free_post_brings_no_notice_and_the_upstream_can_tell() {
    let (town, origin) = Origin::guarded().await;
    buy(&town, "alice", "/free/a --data one").ok();
    assert_eq!(origin.requests("/free/a")[0].header("obol-price"), Some("0.00"));
    let paid = buy(&town, "alice", "/jobs/a --data one -o out --json").ok().json();
    eventually("a notice comes", async || !origin.requests("/paid").is_empty()).await;
    for notice in origin.requests("/paid") {
        assert_eq!(notice.header("obol-paid"), paid["order"].as_str());
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_program_posts_through_the_wallet() {
    let (town, _origin) = Origin::guarded().await;
    let (_proxy, browser) = town.browser().await;
    let send = async |token: &str, line: &str, body: &str| {
        let bearer = format!("Bearer {token}");
        http::send(browser.port, line, &[("Authorization", &bearer)], body.as_bytes()).await
    };
    let wish =
        json!({"url": format!("{}/jobs/a", town.url("shop")), "max_price": "0.10", "body": "one"});
    let bought = send(&browser.secret, "POST /api/v1/buy", &wish.to_string()).await.json();
    assert_eq!([&bought["paid"], &bought["media_type"]], ["0.10", "text/x-echo"]);
    browser.open(bought["goods_url"].as_str().unwrap()).await.shows(200, "POST /jobs/a one");

    let token = town.run_as("alice", "wallet token add agent --per-item 1 --per-day 1").ok().text();
    let line = format!("POST /shop.localhost:{}/jobs/a", town.port("shop"));
    let answer = send(token.trim(), &line, "two").await.shows(200, "POST /jobs/a two");
    assert_eq!(answer.header("obol-paid"), Some("0.10"));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_paid_post_is_answered_whole_whatever_range_it_asks_for() {
    let (town, _origin) = Origin::guarded().await;
    let (_proxy, browser) = town.browser().await;
    let token = town.run_as("alice", "wallet token add job --per-item 1 --per-day 1").ok().text();
    let headers = [("Authorization", &*format!("Bearer {}", token.trim())), ("Range", "bytes=0-1")];
    let line = format!("POST /shop.localhost:{}/jobs/a", town.port("shop"));
    http::send(browser.port, &line, &headers, b"one").await.shows(200, "POST /jobs/a one");
}
