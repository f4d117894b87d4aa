//! The gate, over real sockets.

mod connections;
mod embedded;
mod limits;
mod stolen;

use obol_protocol::crypto::public_key_operations;
use obol_protocol::limits::Limits;
use obol_protocol::pkda::{CALL_ROUTE, TICKET_ROUTE};
use obol_protocol::refusal::Code;
use obol_transport::Clock;
use obol_wallet::{Approval, Request};

use crate::town::raw::price_request;
use crate::town::{Town, http, parse};

#[tokio::test]
async fn a_repeated_request_does_no_public_key_operation() {
    let town = Town::alone().await;
    let clock = Clock::system();
    town.enrol("alice");
    town.buy("alice", "/calls/a");
    town.kill("bank");
    let _shop = town.start_here("shop", &clock).await;
    town.stock("/archive/a", 1024);
    town.stock("/papers/a", 1024);
    // Each time the wallet is opened anew, as by another run of `obol get`.
    let operations_for = async |path: &str| {
        let before = public_key_operations();
        let wallet = town.wallet("alice", &clock).await;
        let mut request = Request::new(parse(&format!("{}{path}", town.url("shop"))));
        request.show =
            wallet.memberships().associated_with(&parse("shop.localhost")).await.unwrap();
        let price = match wallet.get(request, &Approval::default(), &|_| {}).await {
            Err(obol_wallet::Error::NotApproved { price, .. }) => price,
            purchase => purchase.unwrap().paid,
        };
        (price.to_string(), public_key_operations() - before)
    };
    assert!(operations_for("/archive/a").await.1 > 0, "the merchant's cache is cold");
    // The wallet wraps the key of what it shelves to its passport, and neither party does more.
    assert_eq!(operations_for("/archive/a").await, ("0.00".into(), 1));
    assert_eq!(operations_for("/papers/a").await, ("0.30".into(), 0));
}

#[tokio::test]
async fn a_ticket_is_kept_between_runs_and_replaced_unasked_when_refused() {
    let town = Town::new().await;
    let tickets = || {
        let files = std::fs::read_dir(town.path("alice.wallet/tickets")).unwrap();
        files
            .map(|file| std::fs::read(file.unwrap().path()).unwrap())
            .collect::<std::collections::BTreeSet<_>>()
    };
    town.buy("alice", "/papers/a");
    let first = tickets();
    town.start("shop").await;
    town.buy("alice", "/papers/b");
    assert!(first.len() == 2 && tickets() == first, "the merchant's keys outlast a restart");

    town.edit("shop.toml", "shop.db\"", "new.db\"\nencryption_type = 17");
    town.start("shop").await;
    assert_eq!(town.buy("alice", "/papers/c"), "0.50");
    assert_eq!(tickets().intersection(&first).count(), 1);
}

#[tokio::test]
async fn a_replayed_altered_or_misdirected_call_is_refused() {
    let town = Town::new().await;
    let alice = town.raw("alice", &Clock::system());
    let now = Clock::system().now();
    let session = alice.client.session(&alice.shop).await.unwrap();
    let call = session.seal(&price_request("/papers/a", &[]), &Limits::default(), now).message;
    let post = async |server, body: &[u8]| {
        http::send(town.port(server), &format!("POST {CALL_ROUTE}"), &[], body).await
    };

    let mut altered = call.clone();
    altered[call.len() - 20] ^= 1;
    post("shop", &altered).await.shows(403, "\"altered\"");
    post("bank", &call).await.shows(403, "\"wrong_server\"");
    assert_eq!(post("shop", &call).await.status, 200);
    post("shop", &call).await.shows(403, "\"replay\"");
}

#[tokio::test]
async fn skew_is_reported_with_both_times() {
    let town = Town::new().await;
    for seconds in [600, -600, -3 * 86_400, 3 * 86_400] {
        let clock = Clock::system();
        clock.shift(seconds);
        let error =
            town.raw("alice", &clock).quote("/papers/a", &[]).await.unwrap_err().to_string();
        let times = error
            .split(' ')
            .filter(|word| word.trim_end_matches(';').parse::<obol_protocol::time::Time>().is_ok());
        assert!(error.contains("clock skew") && times.count() == 2, "{error}");
    }
}

#[tokio::test]
async fn keys_rotate_daily_and_old_ones_are_deleted() {
    let town = Town::new().await;
    let clock = Clock::system();
    clock.shift(2 * 86_400 - 3600 - clock.now().unix() % 86_400);
    town.stock("/papers/a", 10);
    let _shop = town.start_here("shop", &clock).await;
    let alice = town.raw("alice", &clock);
    let evening = alice.client.session(&alice.shop).await.unwrap();
    clock.shift(3 * 3600);
    alice.quote("/papers/a", &[]).await.unwrap();
    assert!(std::sync::Arc::ptr_eq(&evening, &alice.client.session(&alice.shop).await.unwrap()));

    clock.shift(2 * 86_400);
    alice.quote("/papers/a", &[]).await.unwrap();
    let mut database = town.database("shop.db").await;
    let kept: Vec<(u32, bool)> =
        sqlx::query_as("SELECT version, sealing_seed IS NOT NULL FROM gate_keys ORDER BY 1")
            .fetch_all(&mut database)
            .await
            .unwrap();
    let first = evening.ticket().key_version().unwrap();
    assert_eq!(kept, [(first + 2, false), (first + 3, true), (first + 4, true)]);
}

#[tokio::test]
async fn no_bytes_from_the_network_panic_a_daemon() {
    let town = Town::new().await;
    let alice = town.raw("alice", &Clock::system());
    let session = alice.client.session(&alice.shop).await.unwrap();
    let mut rng = fastrand::Rng::with_seed(5);
    for round in 0..600 {
        let mut message = session
            .seal(&price_request("/a", &[]), &Limits::default(), Clock::system().now())
            .message;
        (0..rng.usize(1..4)).for_each(|_| message[rng.usize(..500)] = rng.u8(..));
        message.truncate(if rng.bool() { rng.usize(..message.len()) } else { usize::MAX });
        let route = if round % 6 == 0 { TICKET_ROUTE } else { CALL_ROUTE };
        assert!(
            http::send(town.port("shop"), &format!("POST {route}"), &[], &message).await.status
                < 500
        );
    }
    let line = format!("POST {CALL_ROUTE}");
    http::send(town.port("shop"), &line, &[("Content-Length", "99999999999")], b"")
        .await
        .shows(413, "max_message_bytes");
    let wrong_role = alice.credential(&town.url("shop"), "student", None).await;
    assert_eq!(wrong_role.unwrap_err().code(), Some(Code::Unsupported));
    assert_eq!(town.buy("alice", "/papers/a"), "0.50");
    assert!(!town.log("shop").contains("panicked"));
}
