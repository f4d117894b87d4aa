//! What the wallet does for a request that is not the owner's: nothing.

use super::{TYPED, attribute, form_body};
use crate::town::rogue::{Rogue, Trick};
use crate::town::{Town, http};

#[tokio::test]
async fn pages_need_the_secret_and_the_wallets_own_host() {
    let town = Town::new().await;
    let (_proxy, browser) = town.browser().await;
    let port = town.port("proxy");
    let wrong = format!("/wallet/unlock?secret={}", "A".repeat(43));
    for target in ["/", "/wallet/library", "/wallet/orders.csv", &town.link("/papers/a"), &wrong] {
        let page = http::get(port, target).await.shows(403, "cannot use the wallet yet");
        assert!(page.header("set-cookie").is_none() && !page.text().contains("alice"));
    }
    assert!(!browser.cookie.contains(&browser.secret));
    for host in [
        format!("evil.example:{port}"),
        format!("localhost.evil.example:{port}"),
        format!("a.localhost:{port}"),
        "localhost:1".into(),
    ] {
        assert_eq!(
            http::send(port, "GET /", &[("Host", &host), ("Cookie", &browser.cookie)], b"")
                .await
                .status,
            421
        );
    }
    let home = browser.open("/").await.shows(200, "alice@example.org");
    assert!(home.header("content-security-policy").unwrap().contains("frame-ancestors 'none'"));
    assert_eq!(home.header("x-frame-options"), Some("DENY"));
}

#[tokio::test]
async fn an_approval_needs_cookie_origin_and_token_together() {
    let town = Town::new().await;
    let (_proxy, browser) = town.introduced_browser().await;
    let port = town.port("proxy");
    let form = form_body(&browser.open(&town.link("/papers/a")).await, "/wallet/pay", &[]);
    let own = format!("http://localhost:{port}");
    let tokenless = form.replace("token=", "token=A");
    let cookie = ("Cookie", &*browser.cookie);
    let origin = ("Origin", &*own);
    for (headers, body) in [
        (&[origin][..], &form),
        (&[cookie], &form),
        (&[cookie, ("Origin", "null")], &form),
        (&[cookie, ("Origin", "http://localhost:3000")], &form),
        (&[cookie, origin], &tokenless),
    ] {
        assert_eq!(
            http::send(port, "POST /wallet/pay", headers, body.as_bytes()).await.status,
            403,
            "{headers:?}"
        );
    }
    assert_eq!(browser.open(&format!("/wallet/pay?{form}")).await.status, 405);
    assert!(town.order_states("alice").is_empty());
    assert_eq!(
        http::send(port, "POST /wallet/pay", &[cookie, origin], form.as_bytes()).await.status,
        303
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_prefetch_or_an_embedded_request_reaches_nobody_and_reveals_nothing() {
    let town = Town::new().await;
    town.enrol("alice");
    town.buy("alice", "/papers/owned");
    town.run_as("alice", "wallet budget set shop.localhost --per-item 9 --per-day 9").ok();
    let (_proxy, browser) = town.introduced_browser().await;
    let rogue = Rogue::replace_shop(&town, Trick::None).await;
    let prefetch = [&TYPED[..], &[("Sec-Purpose", "prefetch")]].concat();
    for headers in [
        &prefetch[..],
        &[("Purpose", "prefetch")],
        &[("Sec-Fetch-Dest", "image")],
        &[("Sec-Fetch-Dest", "iframe")],
        &[("Sec-Fetch-Mode", "no-cors")],
    ] {
        let owned = browser.request("GET", &town.link("/papers/owned;CR_P"), headers, "").await;
        let other = browser.request("GET", &town.link("/papers/other;CR_P"), headers, "").await;
        assert!(
            owned.status >= 400 && (owned.status, owned.body) == (other.status, other.body),
            "{headers:?}"
        );
    }
    assert!(rogue.learnt.lock().unwrap().is_empty());
}

#[tokio::test]
async fn each_item_has_an_unguessable_origin_with_nothing_else_in_it() {
    let town = Town::new().await;
    let (_proxy, browser) = town.browser().await;
    let mut urls = Vec::new();
    for path in ["/papers/a.html", "/papers/b.html"] {
        town.buy("alice", path);
        urls.push(
            browser
                .request("GET", &town.link(path), &TYPED, "")
                .await
                .header("location")
                .unwrap()
                .to_owned(),
        );
    }
    let [first, second] = [0, 1].map(|at| urls[at].split('/').nth(2).unwrap());
    assert!(first != second && first.matches('.').count() == 1);
    let spliced = format!("http://{}{}/papers/b.html", &second[..16], &first[16..]);
    assert_eq!(browser.request("GET", &spliced, &[], "").await.status, 421);
    for target in ["/papers/b.html", "/wallet/library"] {
        let reply = browser.request("GET", &format!("http://{first}{target}"), &[], "").await;
        assert_eq!(reply.header("location"), Some(&*format!("{}{target}", town.url("shop"))));
    }
    let embedded = [("Sec-Fetch-Dest", "image"), ("Sec-Fetch-Site", "cross-site")];
    assert_eq!(browser.request("GET", &urls[0], &embedded, "").await.status, 403);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_merchants_text_stays_text_in_pages_headers_and_csv() {
    let town = Town::new().await;
    let (_proxy, browser) = town.introduced_browser().await;
    let _rogue = Rogue::replace_shop(&town, Trick::None).await;
    let quote = browser.open(&town.link("/a")).await;
    let receipt = browser.submit(&quote, "/wallet/pay", &[]).await;
    let library = browser.open("/wallet/library").await;
    let goods =
        browser.open(&attribute(library.text().split_once("<td>").unwrap().1, "href")).await;
    assert_eq!(
        (goods.header("content-type"), goods.header("set-cookie")),
        (Some("application/octet-stream"), None)
    );
    for page in
        [quote, receipt, library, browser.open("/wallet/orders").await, browser.open("/").await]
    {
        assert!(!page.shows(200, "&lt;script&gt;").text().contains("<script"));
    }
    browser.open("/wallet/orders.csv").await.shows(200, ",'=cmd|<script>");
}

#[tokio::test]
async fn a_port_clash_stops_the_proxy_and_names_the_setting() {
    let town = Town::new().await;
    let port = town.port("shop");
    town.run_as("alice", &format!("proxy --port {port}"))
        .exits(1, &format!("cannot listen on localhost:{port}"))
        .exits(1, "--port");
}
