//! The forward proxy.

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};

use crate::town::{Town, http};

pub(super) async fn read_until(stream: &mut TcpStream, end: &str) -> String {
    let mut text = Vec::new();
    while !text.ends_with(end.as_bytes()) {
        text.push(stream.read_u8().await.unwrap());
    }
    String::from_utf8_lossy(&text).into()
}

/// Sends `request` through the proxy to a new server, and returns both ends.
async fn connect_through(
    town: &Town,
    request: impl Fn(u16) -> String,
) -> (TcpStream, TcpStream, u16) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let port = listener.local_addr().unwrap().port();
    let mut client = TcpStream::connect(("127.0.0.1", town.port("proxy"))).await.unwrap();
    client.write_all(request(port).as_bytes()).await.unwrap();
    (client, listener.accept().await.unwrap().0, port)
}

#[tokio::test]
async fn ordinary_http_passes_through_unchanged_and_streams_both_ways() {
    let town = Town::new().await;
    let _proxy = town.browser().await;
    let (mut client, mut server, port) = connect_through(&town, |port| {
        format!(
            "PUT http://site.localhost:{port}/a/../%7e?q=%20 HTTP/1.1\r\nHost: site.localhost:{port}\r\nProxy-Connection: keep-alive\r\n\
             Proxy-Authorization: Basic eDp5\r\nX-MiXed: 1\r\nCookie: a=b\r\nContent-Length: 10\r\n\r\nfirst"
        )
    })
    .await;
    let expected = format!(
        "PUT /a/../%7e?q=%20 HTTP/1.1\r\nHost: site.localhost:{port}\r\nX-MiXed: 1\r\nCookie: a=b\r\nContent-Length: 10\r\n\r\nfirst"
    );
    assert_eq!(read_until(&mut server, "first").await, expected);
    client.write_all(b" half").await.unwrap();
    read_until(&mut server, " half").await;

    let head = "HTTP/1.1 402 Pay Someone Else\r\nDate: Thu, 01 Jan 2026 00:00:00 GMT\r\nSet-Cookie: a=1\r\nSet-Cookie: b=2\r\n\
                Obol-Merchant: http://shop.localhost\r\nContent-Length: 9\r\n\r\nearly";
    server.write_all(head.as_bytes()).await.unwrap();
    assert_eq!(
        read_until(&mut client, "early").await,
        head,
        "a site cannot put a price on another's goods"
    );
    server.write_all(b"late").await.unwrap();
    read_until(&mut client, "late").await;
}

#[tokio::test]
async fn an_answer_to_head_gains_no_length_and_the_proxy_speaks_its_own_version() {
    let town = Town::new().await;
    let _proxy = town.browser().await;
    let request =
        |port| format!("HEAD http://site.localhost:{port}/ HTTP/1.1\r\nHost: site\r\n\r\n");
    let (mut client, mut server, _) = connect_through(&town, request).await;
    read_until(&mut server, "\r\n\r\n").await;
    server.write_all(b"HTTP/1.0 200 OK\r\n\r\n").await.unwrap();
    let head = read_until(&mut client, "\r\n\r\n").await.to_lowercase();
    assert!(head.starts_with("http/1.1 200") && !head.contains("content-length"), "{head}");
}

#[tokio::test]
async fn connect_is_tunnelled_untouched() {
    let town = Town::new().await;
    let _proxy = town.browser().await;
    let (mut client, mut server, _) = connect_through(&town, |port| {
        format!("CONNECT site.localhost:{port} HTTP/1.1\r\nHost: site.localhost:{port}\r\n\r\n")
    })
    .await;
    assert!(read_until(&mut client, "\r\n\r\n").await.starts_with("HTTP/1.1 200"));
    let sent: Vec<u8> = (0..=255).collect();
    let mut received = [0; 256];
    client.write_all(&sent).await.unwrap();
    server.read_exact(&mut received).await.unwrap();
    server.write_all(&received).await.unwrap();
    client.read_exact(&mut received).await.unwrap();
    assert_eq!(received[..], sent);
}

#[tokio::test]
async fn a_merchants_402_becomes_a_quote_and_never_a_payment() {
    let town = Town::new().await;
    let (_proxy, browser) = town.introduced_browser().await;
    let port = town.port("proxy");
    town.write("goods/index.html", "front page");
    town.buy("alice", "/papers/owned");
    town.run_as("alice", "wallet budget set shop.localhost --per-item 9 --per-day 9").ok();
    http::get(port, &format!("{}/", town.url("shop"))).await.shows(200, "front page");
    for path in ["/papers/owned", "/papers/new"] {
        let link = format!("http://localhost:{port}{}?q=1", town.link(&format!("{path};CR_P")));
        assert_eq!(
            http::get(port, &format!("{}{path}?q=1", town.url("shop"))).await.header("location"),
            Some(&*link)
        );
    }
    browser.open_with(&town.link("/papers/new;CR_P?q=1"), &[]).await.shows(200, "Pay 0.50 USD");
    assert_eq!(town.balance("alice"), "9.50");

    http::get(port, &format!("{}/", town.url("gone")))
        .await
        .shows(502, "gone.localhost could not be reached");
    http::get(port, "/proxy.pac").await.shows(200, &format!("PROXY 127.0.0.1:{port}"));
}

#[tokio::test]
async fn only_a_program_that_may_be_waiting_for_it_is_asked_for_a_token() {
    let town = Town::new().await;
    let (_proxy, browser) = town.browser().await;
    town.write("goods/index.html", "front page");
    let link = format!("http://localhost:{}{}", browser.port, town.link("/papers/a;CR_P"));
    let get = async |path: &str, headers: &[(&str, &str)]| {
        http::send(browser.port, &format!("GET {}{path}", town.url("shop")), headers, b"").await
    };
    let curl = ("User-Agent", "curl/8.5.0");
    let git = ("User-Agent", "git/2.47.3");
    let language = ("Accept-Language", "de-DE");
    for (status, headers) in [
        (407, &[curl][..]),
        (407, &[("User-Agent", "Lavf/59.27.100")]),
        (407, &[git, language, ("Accept-Encoding", "deflate, gzip")]),
        // A page has changed what its browser calls itself.
        (303, &[git, language, ("Accept-Encoding", "gzip, deflate")]),
        (303, &[curl, ("Accept-Language", "")]),
        (303, &[("User-Agent", "Mozilla/5.0")]),
        (303, &[("User-Agent", "Wget/1.21.3")]),
        (303, &[curl, ("Authorization", "Bearer a")]),
        (303, &[]),
    ] {
        let reply = get("/papers/a", headers).await;
        assert_eq!((reply.status, reply.header("location")), (status, Some(&*link)), "{headers:?}");
        assert_eq!(reply.header("proxy-authenticate").is_some(), status == 407, "{headers:?}");
    }
    get("/", &[curl]).await.shows(200, "front page");
    get("/papers/a", &[curl, ("Proxy-Authorization", "Basic eDp5")]).await.shows(401, "unknown");
    assert_eq!(town.balance("alice"), "10.00");
}
