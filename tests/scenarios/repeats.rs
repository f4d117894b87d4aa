//! One request, one charge; and no charge without a word of why.

use serde_json::{Value, json};

use crate::merchant::origin::{Origin, buy};
use crate::town::Town;
use crate::town::http::{self, Reply};

/// Makes a request whose order the bank pays, while the wallet never hears that.
async fn pay_unheard(town: &Town, request: &str) {
    buy(town, "alice", request).ok();
    let mut database = town.database("alice.wallet/wallet.db").await;
    let reopen = "UPDATE orders SET state = 'open',
            record = json_set(record, '$.state', 'open', '$.item', NULL, '$.receipt', NULL)
        WHERE number = (SELECT max(number) FROM orders);
        DELETE FROM items WHERE number = (SELECT max(number) FROM items)";
    sqlx::raw_sql(reopen).execute(&mut database).await.unwrap();
}

async fn call(town: &Town, token: &str, line: &str, key: Option<&str>, body: &str) -> Reply {
    let bearer = format!("Bearer {token}");
    let mut headers = vec![("Authorization", bearer.as_str())];
    headers.extend(key.map(|key| ("Idempotency-Key", key)));
    http::send(town.port("proxy"), line, &headers, body.as_bytes()).await
}

fn kinds(answer: &Value) -> Vec<&str> {
    let details = answer["notice_details"].as_array().unwrap();
    details.iter().map(|notice| notice["kind"].as_str().unwrap()).collect()
}

#[tokio::test(flavor = "multi_thread")]
async fn whatever_settles_an_open_order_leaves_it_to_its_own_request() {
    let (town, origin) = Origin::guarded().await;
    pay_unheard(&town, "/jobs/a --data one").await;
    buy(&town, "alice", "/jobs/a --data two").exits(0, "Paid 0.10");
    let repeat = buy(&town, "alice", "/jobs/a --data one").exits(0, "an earlier attempt paid");
    assert_eq!(repeat.text(), "POST /jobs/a one");
    assert_eq!((origin.requests("/jobs/a").len(), town.balance("alice")), (2, "9.80".into()));
    buy(&town, "alice", "/jobs/a --data one").exits(0, "Paid 0.10");

    pay_unheard(&town, "/api/a").await;
    let wallet = obol::Wallet::open(town.path("alice.wallet")).await.unwrap();
    for _look in 0..2 {
        let quote = wallet.quote(&format!("{}/api/a", town.url("shop"))).await.unwrap();
        assert!(quote.price().is_zero());
        assert_eq!(quote.notice_details()[0].kind(), obol::NoticeKind::AlreadyPaid);
    }
    buy(&town, "alice", "/api/a").exits(0, "an earlier attempt paid");
    buy(&town, "alice", "/api/a").exits(0, "Paid 0.01");

    buy(&town, "alice", "/papers/a").exits(0, "Paid 0.50");
    pay_unheard(&town, "/papers/a --again").await;
    buy(&town, "alice", "/papers/a").ok();
    buy(&town, "alice", "/papers/a --again").exits(0, "an earlier attempt paid");
    assert_eq!(town.balance("alice"), "8.68");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_key_stands_for_one_request_of_one_program() {
    let (town, origin) = Origin::guarded().await;
    pay_unheard(&town, "/jobs/a --data one --idempotency-key first").await;
    buy(&town, "alice", "/jobs/a --data one").exits(0, "Paid 0.10");
    buy(&town, "alice", "/jobs/a --data one --idempotency-key second").exits(0, "Paid 0.10");
    town.kill("shop");
    for _repeat in 0..2 {
        let run = buy(&town, "alice", "/jobs/a --data one --idempotency-key first");
        assert_eq!(run.exits(0, "an earlier attempt paid").text(), "POST /jobs/a one");
    }
    buy(&town, "alice", "/jobs/a --data two --idempotency-key first").exits(1, "another request");
    buy(&town, "alice", "/jobs/a --idempotency-key é").exits(1, "printable ASCII");
    town.start("shop").await;

    let token = town.run_as("alice", "wallet token add agent --per-item 1 --per-day 5").ok().text();
    let token = token.trim();
    let _proxy = town.browser().await;
    let line = format!("POST /shop.localhost:{}/jobs/a", town.port("shop"));
    let attempts = (0..4).map(|_| call(&town, token, &line, Some("\"first\""), "three"));
    let answers = futures_util::future::join_all(attempts).await;
    assert!(answers.iter().all(|answer| answer.text() == "POST /jobs/a three"));
    assert_eq!(answers.iter().filter(|it| it.header("obol-paid") == Some("0.10")).count(), 1);
    let wish =
        json!({"url": format!("{}/jobs/a", town.url("shop")), "body": "three", "max_price": "1"});
    let repeat = call(&town, token, "POST /api/v1/buy", Some("first"), &wish.to_string()).await;
    assert_eq!(kinds(&repeat.json()), ["already_paid"]);
    call(&town, token, &line, Some("first"), "four").await.shows(422, "key_reused");
    assert_eq!((origin.requests("/jobs/a").len(), town.balance("alice")), (4, "9.60".into()));
}

#[tokio::test(flavor = "multi_thread")]
async fn every_caller_is_told_why_she_paid_the_list_price() {
    let town = Town::new().await;
    town.enrol("alice");
    town.kill("uni");
    let (_proxy, browser) = town.introduced_browser().await;
    town.run_as("alice", "wallet budget set shop.localhost --per-item 1 --per-day 5").ok();
    let url = |path: &str| {
        town.link(path);
        format!("{}{path}", town.url("shop"))
    };
    let api_buy = async |path, max_price| {
        let wish = json!({"url": url(path), "max_price": max_price}).to_string();
        call(&town, &browser.secret, "POST /api/v1/buy", None, &wish).await
    };
    let refused = api_buy("/papers/a", "0.30").await.shows(402, "uni.localhost").json();
    let bought = api_buy("/papers/a", "1").await.shows(200, "uni.localhost").json();
    let printed = town.get("alice", "/papers/b --max-price 1 -o out --json").ok().json();
    for answer in [refused, bought, printed] {
        assert_eq!(kinds(&answer), ["not_shown"]);
        assert!(answer["notices"][0].as_str().unwrap().contains("so it was not shown"));
    }
    let line = format!("GET {}", town.link("/papers/c;CR_P"));
    let fetched = call(&town, &browser.secret, &line, None, "").await;
    assert!(fetched.header("obol-notice").unwrap().starts_with("not_shown; text=\"uni.localhost"));

    let wallet = obol::Wallet::open(town.path("alice.wallet")).await.unwrap();
    let quote = wallet.quote(&url("/papers/d")).await.unwrap();
    let purchase = wallet.buy(quote, obol::Money::ONE).await.unwrap();
    assert!(purchase.notices[0].may_raise_price());
    let refusal = wallet.quote(&url("/comics/a")).await.err().unwrap();
    assert_eq!(refusal.notices()[0].kind(), obol::NoticeKind::NotShown);

    // Her budget does not pay the list price unasked.
    browser.open(&town.link("/papers/e;CR_P")).await.shows(200, "not shown").shows(200, "Pay 0.50");
    assert_eq!(town.balance("alice"), "8.00");
}

#[tokio::test]
async fn a_pipe_pays_nothing_for_view_only_goods() {
    let town = Town::new().await;
    town.edit("shop.toml", "floor = \"0.25\"", "view_only = true");
    town.start("shop").await;
    town.get("alice", "/papers/a.txt --max-price 1").exits(1, "view-only");
    assert_eq!(town.balance("alice"), "10.00");
}
