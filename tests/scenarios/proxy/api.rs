//! Programs, with the wallet's secret or a token.

use futures_util::future::join_all;
use serde_json::{Value, json};

use super::TYPED;
use crate::town::Town;
use crate::town::http::{self, Reply};

async fn call(town: &Town, token: &str, path: &str, body: Option<Value>) -> Reply {
    let line = format!("{} /api/v1/{path}", if body.is_some() { "POST" } else { "GET" });
    let body = body.map(|body| body.to_string()).unwrap_or_default();
    http::send(
        town.port("proxy"),
        &line,
        &[("Authorization", &format!("Bearer {token}"))],
        body.as_bytes(),
    )
    .await
}

fn wish(town: &Town, path: &str, max_price: &str) -> Option<Value> {
    town.link(path);
    Some(json!({"url": format!("{}{path}", town.url("shop")), "max_price": max_price}))
}

fn new_token(town: &Town, per_day: &str) -> String {
    town.run_as("alice", &format!("wallet token add agent --per-item 0.50 --per-day {per_day}"))
        .ok()
        .text()
        .trim()
        .into()
}

#[tokio::test]
async fn the_secret_quotes_buys_and_lists() {
    let town = Town::new().await;
    town.enrol("alice");
    let (_proxy, browser) = town.browser().await;
    let api = async |path, body| call(&town, &browser.secret, path, body).await;
    let quote = api("quote", wish(&town, "/papers/a", "0")).await.json();
    assert_eq!(
        [&quote["price"], &quote["list_price"], &quote["shown"][0]["group"]],
        ["0.30", "0.50", "student"]
    );
    let refused =
        api("buy", wish(&town, "/papers/a", "0.29")).await.shows(402, "not_approved").json();
    assert_eq!([&refused["price"], &refused["charged"]], ["0.30", "no"]);
    api("buy", Some(json!({"url": "shop.localhost/a"}))).await.shows(400, "give max_price");

    let bought = api("buy", wish(&town, "/papers/a", "0.30")).await.json();
    assert_eq!(bought["paid"], "0.30");
    browser.open(bought["goods_url"].as_str().unwrap()).await.shows(200, "the goods at /papers/a");
    assert_eq!(api("buy", wish(&town, "/papers/a", "9")).await.json()["paid"], "0.00");
    assert_eq!(api("orders", None).await.json()[0]["order"], bought["order"]);
    assert_eq!(api("balance", None).await.json()["accounts"][0]["balance"], "9.70");

    town.kill("bank");
    assert_eq!(
        api("buy", wish(&town, "/papers/b", "1")).await.shows(503, "outcome_unknown").json()["charged"],
        "unknown"
    );
}

#[tokio::test]
async fn the_api_takes_no_cookie_no_unknown_token_and_no_other_origin() {
    let town = Town::new().await;
    let (_proxy, browser) = town.browser().await;
    let port = town.port("proxy");
    assert_eq!(browser.open("/api/v1/balance").await.status, 401);
    assert_eq!(call(&town, &"A".repeat(43), "balance", None).await.status, 401);
    let foreign = [
        ("Authorization", &*format!("Bearer {}", browser.secret)),
        ("Origin", "http://evil.localhost"),
    ];
    assert_eq!(http::send(port, "GET /api/v1/balance", &foreign, b"").await.status, 403);
}

#[tokio::test]
async fn a_token_spends_only_its_own_budget_and_sees_only_its_own_orders() {
    let town = Town::new().await;
    town.buy("alice", "/papers/private");
    let (_proxy, _) = town.browser().await;
    let token = new_token(&town, "1.25");
    call(&town, &token, "buy", wish(&town, "/stacked/a", "9")).await.shows(402, "over_budget");
    let replies =
        join_all((0..8).map(|number| {
            call(&town, &token, "buy", wish(&town, &format!("/papers/{number}"), "9"))
        }))
        .await;
    assert_eq!(replies.iter().filter(|reply| reply.status == 200).count(), 2);
    assert_eq!(call(&town, &token, "orders", None).await.json().as_array().unwrap().len(), 2);
    assert_eq!(
        call(&town, &token, "balance", None).await.json(),
        json!({"per_item": "0.50", "per_day": "1.25", "spent": "1.00", "left": "0.25"})
    );
    let bearer = [("Authorization", &*format!("Bearer {token}"))];
    assert_eq!(
        http::send(town.port("proxy"), "GET /wallet/unlock", &bearer, b"")
            .await
            .header("set-cookie"),
        None
    );
    assert_eq!(
        http::get(town.port("proxy"), &format!("/wallet/unlock?secret={token}")).await.status,
        403
    );

    town.run_as("alice", "wallet token remove agent").ok();
    assert_eq!(call(&town, &token, "balance", None).await.status, 401);
    assert_eq!(town.balance("alice"), "8.50");
}

#[tokio::test]
async fn a_token_buys_by_fetching_through_the_proxy_or_a_purchase_url() {
    let town = Town::new().await;
    let (_proxy, _) = town.browser().await;
    let port = town.port("proxy");
    let bearer = format!("Bearer {}", new_token(&town, "0.52"));
    let through = async |path: &str, more: &[(&str, &str)]| {
        town.link(path);
        http::send(
            port,
            &format!("GET {}{path}", town.url("shop")),
            &[&[("Proxy-Authorization", &*bearer)], more].concat(),
            b"",
        )
        .await
    };
    assert_eq!(
        through("/papers/a", &[]).await.shows(200, "the goods at /papers/a").header("obol-paid"),
        Some("0.50")
    );
    through("/papers/b", &[]).await.shows(402, "over_budget");
    for (range, part) in [("bytes=0-2", "the"), ("bytes=4-8", "goods")] {
        assert_eq!(through("/calls/a", &[("Range", range)]).await.text(), part);
    }
    let direct = http::send(
        port,
        &format!("GET {}", town.link("/calls/a")),
        &[("Authorization", &bearer)],
        b"",
    )
    .await;
    assert_eq!(direct.shows(200, "the goods at").header("obol-paid"), Some("0.01"));
    assert_eq!(town.balance("alice"), "9.48");
}

#[tokio::test]
async fn goods_url_serves_programs_on_loopback_and_sends_a_browser_to_the_items_origin() {
    let town = Town::new().await;
    let (_proxy, browser) = town.browser().await;
    let bought =
        call(&town, &browser.secret, "buy", wish(&town, "/papers/a.html", "1")).await.json();
    let url = bought["goods_url"].as_str().unwrap();
    assert!(url.starts_with(&format!("http://127.0.0.1:{}/", browser.port)), "{url}");
    let get =
        async |url: &str, headers: &[(&str, &str)]| browser.request("GET", url, headers, "").await;

    let goods = get(url, &[]).await.shows(200, "the goods at /papers/a.html");
    assert!(goods.head.contains("content-security-policy: sandbox"), "{}", goods.head);
    assert_eq!(goods.header("cross-origin-resource-policy"), Some("same-origin"));
    assert_eq!(get(url, &[("Range", "bytes=4-8")]).await.shows(206, "").text(), "goods");

    let tab = get(url, &TYPED).await;
    let in_library = get(&town.link("/papers/a.html"), &TYPED).await;
    assert_eq!((tab.status, tab.header("location")), (303, in_library.header("location")));
    for page in [("Sec-Fetch-Dest", "iframe"), ("Sec-Fetch-Dest", "empty"), ("Origin", "null")] {
        assert_eq!(get(url, &[page]).await.status, 403, "{page:?}");
    }
    let (before, after) = url.split_once('-').unwrap();
    get(&format!("{before}-{}{}", "0".repeat(32), &after[32..]), &[]).await.shows(404, "not_found");
    assert_eq!(browser.request("POST", url, &[], "").await.status, 405);
}

#[tokio::test]
async fn a_program_that_learns_the_label_of_view_only_goods_cannot_save_them() {
    let town = Town::new().await;
    town.edit("shop.toml", "floor = \"0.25\"", "view_only = true");
    town.start("shop").await;
    let (_proxy, browser) = town.introduced_browser().await;
    let quote = browser.open(&town.link("/papers/a.txt")).await;
    browser.submit(&quote, "/wallet/pay", &[]).await;
    let opened = browser.request("GET", &town.link("/papers/a.txt"), &TYPED, "").await;
    let label = opened.header("location").unwrap()["http://".len()..].split('.').next().unwrap();
    let target = format!("/api/v1/goods/{label}/papers/a.txt");
    http::get(browser.port, &target).await.shows(403, "view_only");
}
