//! The site cannot tell that it is behind a merchant.

use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};

use super::visitor::Visitor;
use super::{open_shop, open_site};
use crate::town::{Town, eventually, http};

const PUBLIC: &str =
    "[[merchant.offer]]\npath = \"/**\"\nmethods = [\"GET\", \"POST\"]\npublic = true";

#[tokio::test(flavor = "multi_thread")]
async fn paths_go_up_as_they_were_sent_and_redirects_come_back_mapped() {
    let priced = "[[merchant.offer]]\npath = \"/{My Papers/**,a.pdf,café/**}\"\nprice = \"1\"\n";
    let (town, publisher) = open_shop(&format!("{priced}{PUBLIC}")).await;
    let port = town.port("shop");
    for path in ["/My+Papers/a", "/a.pdf;/b", "/%EF%BD%81.pdf", "/My%20Papers;x/a"] {
        assert_eq!(http::get(port, path).await.status, 400, "{path}");
    }
    assert_eq!(http::get(port, "/cafe%CC%81/a").await.status, 402);
    assert_eq!(publisher.requests(), 0);
    for path in ["/@ada", "/%40ada", "/v1/model:predict", "/c++", "/a;b=c,(d)?e='f'&g=[1]"] {
        http::get(port, path).await.shows(200, &format!("GET {path} "));
    }
    let moved = http::get(port, "/@a/folder").await;
    assert_eq!(moved.header("location"), Some(&*format!("{}/@a/folder/", town.url("shop"))));

    // These change only on a site.
    assert_eq!(
        publisher.last_header("host").unwrap(),
        format!("127.0.0.1:{}", town.port("upstream"))
    );
    assert_eq!(http::send(port, "OPTIONS /", &[], b"").await.status, 405);
    http::get(port, "/.well-known/obol/sign-out").await.shows(200, "GET /.well-known");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_site_has_its_own_cookies_and_methods_and_never_the_merchants_cookies() {
    let (town, publisher) = open_site().await;
    for method in ["OPTIONS", "PUT", "PROPFIND"] {
        Visitor::new(&town).send(method, "/a", &[], "").await.shows(200, method);
    }
    let alice = town.reader("alice").await;
    for path in ["/cookies", "/licensed/cookies"] {
        let reply = alice.get(path).await;
        assert!(!reply.head.contains("obol-") && reply.head.contains("own=1; Path=/\r"));
        alice.get(path).await.shows(200, path);
        assert_eq!(publisher.last_header("cookie").as_deref(), Some("own=1"));
    }
    let headers = async |path| {
        let reply = alice.get(path).await;
        ["cache-control", "cdn-cache-control"].map(|name| reply.header(name).map(str::to_owned))
    };
    assert_eq!(headers("/licensed/cached").await, [Some("private, max-age=9".into()), None]);
    assert!(headers("/cached").await.iter().all(Option::is_some));

    alice.send("GET", "/a", &[("Connection", "Upgrade, close"), ("Upgrade", "h2c")], "").await;
    assert_eq!(publisher.last_header("upgrade"), None);
}

#[tokio::test(flavor = "multi_thread")]
async fn only_a_request_without_effect_is_repeated_on_a_closed_connection() {
    let (town, _publisher) = open_shop(PUBLIC).await;
    let server = TcpListener::bind(("127.0.0.1", town.port("closing"))).await.unwrap();
    town.edit(
        "shop.toml",
        &format!(":{}", town.port("upstream")),
        &format!(":{}", town.port("closing")),
    );
    town.start("shop").await;
    // It answers once on each connection, and hangs up on the next request.
    tokio::spawn(async move {
        while let Ok((mut stream, _)) = server.accept().await {
            tokio::spawn(async move {
                let mut request = [0; 4096];
                let _ = stream.read(&mut request).await?;
                stream.write_all(b"HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok").await?;
                stream.read(&mut request).await
            });
        }
    });
    for _ in 0..4 {
        http::get(town.port("shop"), "/a").await.shows(200, "ok");
    }
    // After a pause the merchant takes a new connection, and on that a POST succeeds.
    eventually("a POST meets a closed connection and is not repeated", async || {
        http::send(town.port("shop"), "POST /a", &[], b"").await.status == 502
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn the_timeout_counts_silence_and_not_a_steady_upload() {
    let (town, _publisher) = open_shop(&format!("upstream_timeout_seconds = 3\n{PUBLIC}")).await;
    let upload = async {
        let mut stream = TcpStream::connect(("127.0.0.1", town.port("shop"))).await.unwrap();
        let head = "POST /a HTTP/1.1\r\nHost: a\r\nConnection: close\r\nContent-Length: 70\r\n\r\n";
        stream.write_all(head.as_bytes()).await.unwrap();
        for _ in 0..70 {
            tokio::time::sleep(Duration::from_millis(100)).await;
            stream.write_all(b"x").await.unwrap();
        }
        let mut answer = String::new();
        stream.read_to_string(&mut answer).await.unwrap();
        answer
    };
    let (answer, silent) = tokio::join!(upload, http::get(town.port("shop"), "/silent"));
    assert!(answer.ends_with(&"x".repeat(70)), "{answer}");
    silent.shows(502, "silent for 3 seconds");
}

#[tokio::test]
async fn a_folder_answers_ranges_as_the_rfc_says_and_as_a_site_behaves_like_a_web_server() {
    let town = Town::empty().await;
    town.bank().await;
    town.shop("shop", "[merchant.site]\n[[merchant.offer]]\npath = \"/**\"\npublic = true").await;
    let port = town.port("shop");
    let goods = town.stock("/a/index.html", 100);
    for (range, status, part) in [
        ("bytes=-500", 206, 0..100),
        ("Bytes=90-99999999999999999999", 206, 90..100),
        ("items=0-1", 200, 0..100),
        ("bytes=0-1,5-6", 200, 0..100),
        ("bytes=9-0", 200, 0..100),
        ("bytes=100-", 416, 0..0),
    ] {
        let reply = http::send(port, "GET /a/", &[("Range", range)], b"").await;
        assert!(reply.status == status && reply.body == goods[part], "{range}: {}", reply.head);
    }
    assert_eq!(http::send(port, "HEAD /a/", &[("Range", "bytes=0-1")], b"").await.status, 200);

    let moved = http::get(port, "/a?b").await;
    assert_eq!(moved.header("location"), Some(&*format!("{}/a/?b", town.url("shop"))));
    assert_eq!(http::send(port, "OPTIONS /a/", &[], b"").await.status, 204);
    assert_eq!(http::send(port, "PUT /a/", &[], b"").await.status, 405);
    town.write("goods/404.html", "lost at sea");
    http::get(port, "/b").await.shows(404, "lost at sea");
}
