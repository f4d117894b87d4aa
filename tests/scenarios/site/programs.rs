//! `obol get`, purchase URLs, the forward proxy and the API.

use std::sync::atomic::Ordering::SeqCst;

use serde_json::json;

use super::{open_shop, open_site};
use crate::town::Town;
use crate::town::http::{self, Reply};

/// The same request as a purchase URL and through the forward proxy.
async fn both_ways(town: &Town, token: &str, path: &str, more: &[(&str, &str)]) -> [Reply; 2] {
    let bearer = format!("Bearer {token}");
    let send = async |line: String, header| {
        http::send(town.port("proxy"), &line, &[&[(header, &*bearer)], more].concat(), b"").await
    };
    [
        send(format!("GET /shop.localhost:{}{path};CR_P", town.port("shop")), "Authorization")
            .await,
        send(format!("GET {}{path}", town.url("shop")), "Proxy-Authorization").await,
    ]
}

fn token(town: &Town) -> String {
    let made = town.run_as("alice", "wallet token add agent --per-item 5 --per-day 5").ok();
    made.text().trim().into()
}

#[tokio::test(flavor = "multi_thread")]
async fn an_owned_item_is_refreshed_for_nothing_and_her_copy_is_the_fallback() {
    let (town, publisher) = open_site().await;
    let (_proxy, _) = town.browser().await;
    let token = token(&town);
    let no_cache = [("Cache-Control", "no-cache")];
    let get = |more| town.fetch("alice", &format!("/articles/a/ {more}"));
    get("").exits(0, "Paid 0.50");
    publisher.edition.store(1, SeqCst);
    assert!(get("").ok().text().contains("edition 0"));
    assert!(get("--refresh").ok().text().contains("edition 1"));
    publisher.edition.store(2, SeqCst);
    for reply in both_ways(&town, &token, "/articles/a/", &[]).await {
        reply.shows(200, "edition 1");
    }
    for reply in both_ways(&town, &token, "/articles/a/", &no_cache).await {
        assert_eq!(reply.shows(200, "edition 2").header("obol-paid"), Some("0.00"));
    }

    for failure in [500, 404] {
        publisher.failure.store(failure, SeqCst);
        assert!(get("--refresh").exits(0, "the library's copy").text().contains("edition 2"));
    }
    town.kill("shop");
    let away = town.fetch("alice", "/articles/a/index.html --refresh");
    assert!(away.exits(0, "could not be reached").text().contains("edition 2"));
    // The copy that she paid for stays, as the evidence for a dispute.
    assert_eq!((town.balance("alice").as_str(), town.stored_files("alice")), ("9.50", 2));
}

#[tokio::test(flavor = "multi_thread")]
async fn an_upstreams_4xx_and_labels_reach_the_buyer_with_or_without_a_site() {
    let offer = "[[merchant.offer]]\npath = \"/**\"\nprice = \"0.01\"\ncharge = \"each\"";
    for (town, _publisher) in [open_site().await, open_shop(offer).await] {
        let (_proxy, browser) = town.browser().await;
        let token = token(&town);
        assert!(
            town.fetch("alice", "/api/422").exits(1, "{\"missing\": \"text\"}").stdout.is_empty()
        );
        for reply in both_ways(&town, &token, "/api/422", &[]).await {
            assert_eq!((reply.status, reply.json()), (422, json!({"missing": "text"})));
            let headers = ["content-type", "retry-after", "obol-paid"].map(|it| reply.header(it));
            assert_eq!(headers, ["application/json", "7", "0.00"].map(Some));
        }
        let wish = json!({"url": format!("{}/api/422", town.url("shop")), "max_price": "1"});
        let bearer = [("Authorization", &*format!("Bearer {token}"))];
        let body = wish.to_string();
        let problem =
            http::send(browser.port, "POST /api/v1/buy", &bearer, body.as_bytes()).await.json();
        assert!(problem["upstream"]["status"] == 422 && problem["charged"] == "no");
        assert_eq!(town.balance("alice"), "10.00");

        let link = format!("<{}/api/table?page=2>; rel=next", town.url("shop"));
        let report = town.fetch("alice", "/api/table -o out --json").ok().json();
        assert!(report["file_name"] == "marées.csv" && report["links"] == json!([link]));
        for reply in both_ways(&town, &token, "/api/table", &[]).await {
            assert_eq!(reply.header("link"), Some(&*link));
            assert!(reply.header("content-disposition").unwrap().contains("mar%C3%A9es"));
        }

        for path in ["/api/@ada/m:predict,(c++)", "/api/%40ada"] {
            assert!(town.fetch("alice", path).ok().text().ends_with(&format!("GET {path} ")));
            for reply in both_ways(&town, &token, path, &[]).await {
                reply.shows(200, &format!("GET {path} "));
            }
        }
    }
}
