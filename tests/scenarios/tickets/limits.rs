//! Each limit is a setting, and its refusal names it.

use obol_protocol::limits::Limits;
use obol_protocol::payment::PriceRequest;
use obol_protocol::pkda::{CALL_ROUTE, Call, TICKET_ROUTE};
use obol_protocol::refusal::Code;
use obol_transport::{CallError, Clock};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::town::raw::price_request;
use crate::town::{Town, eventually, http, parse};

/// A town whose shop has these lines under `[limits]`.
pub(super) async fn limited(settings: &str) -> Town {
    let town = Town::new().await;
    town.stock("/papers/a", 10);
    town.edit("shop.toml", "[[trust]]", &format!("[limits]\n{settings}\n[[trust]]"));
    town.start("shop").await;
    town
}

#[track_caller]
fn names<T>(outcome: Result<T, CallError>, code: Code, setting: &str) {
    let error = outcome.map(drop).unwrap_err();
    assert!(error.code() == Some(code) && error.to_string().contains(setting), "{error}");
}

#[derive(Serialize, Deserialize)]
struct AnyPriceRequest(Value);

impl Call for AnyPriceRequest {
    const OPERATION: &'static str = PriceRequest::OPERATION;
    type Reply = Value;
}

#[tokio::test]
async fn a_message_is_bounded_in_size_depth_credentials_and_skew() {
    let settings =
        "max_message_bytes = 16384\nmax_nesting = 8\nmax_credentials = 2\nmax_skew_seconds = 100";
    let town = limited(settings).await;
    let clock = Clock::system();
    let alice = town.raw("alice", &clock);
    let with = async |field: &str, value: Value| {
        let request = AnyPriceRequest(json!({ "product": "/papers/a", field: value }));
        alice.client.call(&alice.shop, &request).await
    };
    let nested = |depth| (0..depth).fold(json!(0), |inner, _| json!([inner]));
    with("extra", nested(7)).await.unwrap();
    names(with("extra", nested(8)).await, Code::Malformed, "max_nesting");
    with("credentials", json!(["", ""])).await.unwrap();
    names(with("credentials", json!(["", "", ""])).await, Code::TooLarge, "max_credentials");
    names(with("extra", "x".repeat(16_384).into()).await, Code::TooLarge, "max_message_bytes");

    // It declares no length and never ends, so the refusal cannot have waited for the whole.
    let head =
        format!("POST {CALL_ROUTE} HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n");
    let endless = head + &"1\r\nx\r\n".repeat(16_385);
    let reply =
        super::connections::last_words(super::connections::open(&town, &endless).await).await;
    assert!(reply.contains("413") && reply.contains("max_message_bytes"), "{reply}");

    clock.shift(250);
    names(alice.quote("/papers/a", &[]).await, Code::Skew, "max_skew_seconds");
}

#[tokio::test]
async fn a_chain_is_bounded() {
    let town = limited("max_chain_certificates = 0").await;
    let alice = town.raw("alice", &Clock::system());
    names(alice.quote("/papers/a", &[]).await, Code::Untrusted, "max_chain_certificates");
}

#[tokio::test]
async fn caches_too_small_to_hold_anything_change_no_price() {
    let town = limited("max_cache_bytes = 1\nmax_verifying_threads = 1").await;
    town.enrol("alice");
    assert_eq!([town.buy("alice", "/papers/a"), town.buy("alice", "/papers/b")], ["0.30"; 2]);
}

#[tokio::test]
async fn one_identity_cannot_fill_the_replay_cache_and_nothing_is_forgotten() {
    let town = limited("max_replay_entries = 45").await;
    let clock = Clock::system();
    town.person("bob", "1");
    let alice = town.raw("alice", &clock);
    let session = alice.client.session(&alice.shop).await.unwrap();
    let first = session.seal(&price_request("/papers/a", &[]), &Limits::default(), clock.now());
    let line = format!("POST {CALL_ROUTE}");
    let send_first = async || http::send(town.port("shop"), &line, &[], &first.message).await;
    assert_eq!(send_first().await.status, 200);
    for _ in 1..40 {
        alice.quote("/papers/a", &[]).await.unwrap();
    }
    names(alice.quote("/papers/a", &[]).await, Code::Busy, "max_replay_entries");
    assert_eq!(town.buy("bob", "/papers/a"), "0.50");
    send_first().await.shows(403, "\"replay\"");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_flood_of_ticket_requests_is_refused_while_a_ticket_holder_buys() {
    let town = limited("max_ticket_requests_per_second = 2").await;
    let alice = town.raw("alice", &Clock::system());
    let line = format!("POST {TICKET_ROUTE}");
    alice.client.session(&alice.shop).await.unwrap();
    let flood = eventually("the flood is refused", async || {
        let burst = (0..50).map(|_| http::send(town.port("shop"), &line, &[], b"\x01"));
        let replies = futures_util::future::join_all(burst).await;
        replies.iter().any(|reply| {
            reply.status == 429 && reply.text().contains("max_ticket_requests_per_second")
        })
    });
    let buy = async {
        let delivery = alice.receive("/papers/a", &[], "alice").await;
        alice.pay(&alice.sign(&delivery)).await.unwrap().key
    };
    assert!(tokio::join!(flood, buy).1.is_some());
}

#[tokio::test(flavor = "multi_thread")]
async fn only_deliveries_under_way_count_as_unpaid() {
    let town = Town::new().await;
    town.person("bob", "1");
    town.edit("shop.toml", "[merchant]", "[merchant]\nmax_unpaid = 2");
    town.start("shop").await;
    town.stock("/papers/medium", 300_000);
    std::fs::File::create(town.path("goods/papers/vast")).unwrap().set_len(1 << 32).unwrap();
    let alice = town.raw("alice", &Clock::system());
    let bob = town.raw("bob", &Clock::system());
    // For all that this node knows, she pays for these at another.
    for _ in 0..4 {
        alice.receive("/papers/medium", &[], "alice").await;
    }

    let request =
        PriceRequest { deliver_at: Some(parse("1")), ..price_request("/papers/vast", &[]) };
    let begin = async || alice.client.stream(&alice.shop, &request).await;
    let unread = [begin().await.unwrap(), begin().await.unwrap()];
    names(begin().await, Code::Busy, "max_unpaid");
    bob.receive("/papers/medium", &[], "bob").await;
    drop(unread);
    eventually("she may begin another", async || begin().await.is_ok()).await;
}

#[tokio::test]
async fn a_limit_that_would_refuse_everyone_is_a_mistake() {
    let town = limited("max_nesting = 8\nmax_connections = 8").await;
    for setting in ["max_nesting", "max_connections"] {
        let [least, less] = [8, 7].map(|value| format!("{setting} = {value}"));
        town.edit("shop.toml", &least, &less);
        town.run("check shop.toml").exits(1, setting);
        town.edit("shop.toml", &less, &least);
    }
}
