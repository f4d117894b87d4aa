//! A merchant, as a visitor with no wallet sees it.

use crate::town::{Town, http};

#[tokio::test]
#[cfg_attr(windows, ignore = "no file can have its name")]
async fn public_paths_are_plain_http_and_priced_ones_show_the_price() {
    let town = Town::new().await;
    let page = town.stock("/index.html", 5000);
    let port = town.port("shop");
    town.buy("alice", "/papers/<b>é");
    town.stock("/unlisted", 10);
    for target in ["/", "/index.html?utm=1"] {
        let reply = http::get(port, target).await;
        assert!(
            reply.status == 200
                && reply.body == page
                && reply.header("content-type") == Some("text/html; charset=utf-8")
        );
    }
    assert!(http::send(port, "GET /", &[("Range", "bytes=10-19")], b"").await.body == page[10..20]);
    let version = http::get(port, "/").await.header("last-modified").unwrap().to_owned();
    for (known, expected) in [(&*version, &page[10..20]), ("\"older\"", &page[..])] {
        let resumed = [("Range", "bytes=10-19"), ("If-Range", known)];
        assert!(http::send(port, "GET /", &resumed, b"").await.body == expected);
    }

    let link =
        format!("href=\"http://localhost:8887/shop.localhost:{port}/papers/%3Cb%3E%C3%A9;CR_P\"");
    let priced =
        http::send(port, "GET /papers/%3Cb%3E%C3%A9", &[("Accept", "text/html,*/*;q=0.8")], b"")
            .await
            .shows(402, &link)
            .shows(402, "0.50 USD")
            .shows(402, "0.30 USD");
    assert!(priced.text().contains("&lt;b&gt;é") && !priced.text().contains("<b>"));
    for target in ["/unlisted", "/papers/missing", "/papers/", "/.well-known/obol/nothing"] {
        assert_eq!(http::get(port, target).await.status, 404, "{target}");
    }
    assert_eq!(http::send(port, "POST /", &[], b"").await.status, 405);
}

#[cfg(unix)]
#[tokio::test]
async fn no_spelling_or_link_reaches_priced_goods_through_a_public_offer() {
    let town = Town::new().await;
    town.write(
        "shop.toml",
        [town.read("shop.toml"), b"[[merchant.offer]]\npath = \"/**\"\npublic = true".into()]
            .concat(),
    );
    town.start("shop").await;
    for path in ["/papers/a", "/free/a", "/.git/config"] {
        town.stock(path, 10);
    }
    std::os::unix::fs::symlink(town.path("goods/papers"), town.path("goods/alias")).unwrap();
    std::os::unix::fs::symlink(town.path("shop.key"), town.path("goods/key")).unwrap();
    for (target, status) in [
        ("/free/a", 200),
        ("/%70apers/a", 402),
        ("/free/../papers/a", 400),
        ("/free/%2e%2e/papers/a", 400),
        ("/papers%2Fa", 400),
        ("//papers/a", 400),
        ("/./papers/a", 400),
        ("/papers%5Ca", 400),
        ("/papers/a%00", 400),
        ("/../shop.key", 400),
        ("/%2570apers/a", 404),
        ("/papers/a/", 404),
        ("/alias/a", 404),
        ("/key", 404),
        ("/.git/config", 404),
    ] {
        assert_eq!(http::get(town.port("shop"), target).await.status, status, "{target}");
    }
}

#[tokio::test]
async fn an_item_over_the_limit_is_refused_by_name() {
    let town = Town::new().await;
    town.edit("shop.toml", "[[trust]]", "[limits]\nmax_goods_bytes = 1000\n[[trust]]");
    town.start("shop").await;
    town.get("alice", "/papers/a --max-price 1").exits(1, "over 1000 bytes (max_goods_bytes)");
}
