//! Selling a POST.

use std::sync::atomic::Ordering;

use obol_protocol::offer::Post;
use obol_protocol::payment::{AcceptRequest, PriceRequest};
use obol_protocol::refusal::Code;
use obol_transport::Clock;
use serde_json::json;

use super::origin::{Origin, buy};
use crate::town::raw::price_request;
use crate::town::{eventually, http, parse};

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
    town.edit("shop.toml", "[merchant]", "[merchant]\nmax_unpaid = 2");
    town.start("shop").await;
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
