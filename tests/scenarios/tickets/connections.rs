//! Slow and idle clients give way.

use obol_protocol::limits::Limits;
use obol_protocol::payment::PriceRequest;
use obol_protocol::pkda::CALL_ROUTE;
use obol_proxy::{Port, Proxy};
use obol_transport::Clock;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};

use super::limits::limited;
use crate::town::raw::price_request;
use crate::town::{Town, eventually, parse};

/// Sends the start of a request to the shop.
pub(super) async fn open(town: &Town, start: impl AsRef<[u8]>) -> TcpStream {
    open_at(town.port("shop"), start.as_ref()).await
}

async fn open_at(port: u16, start: &[u8]) -> TcpStream {
    let mut stream = TcpStream::connect(("127.0.0.1", port)).await.unwrap();
    stream.write_all(start).await.unwrap();
    stream
}

/// What the server sends until it closes or resets the connection.
pub(super) async fn last_words(mut stream: TcpStream) -> String {
    let mut received = Vec::new();
    let read = stream.read_to_end(&mut received);
    // The bound only ends a test that has failed.
    drop(
        tokio::time::timeout(std::time::Duration::from_secs(60), read)
            .await
            .expect("it stays open"),
    );
    String::from_utf8_lossy(&received).into()
}

async fn status(stream: &mut TcpStream) -> String {
    let mut start = [0; 12];
    stream.read_exact(&mut start).await.unwrap();
    String::from_utf8_lossy(&start[9..]).into()
}

fn head(length: usize) -> String {
    format!("POST {CALL_ROUTE} HTTP/1.1\r\nHost: a\r\nContent-Length: {length}\r\n\r\n")
}

/// Alice's call, as HTTP.
async fn sealed(town: &Town, request: &PriceRequest) -> Vec<u8> {
    let alice = town.raw("alice", &Clock::system());
    let session = alice.client.session(&alice.shop).await.unwrap();
    let call = session.seal(request, &Limits::default(), Clock::system().now()).message;
    [head(call.len()).into_bytes(), call].concat()
}

#[tokio::test]
async fn slow_headers_and_slow_messages_are_cut_off() {
    let town = limited("header_timeout_seconds = 1").await;
    let headers = open(&town, "POST / HT").await;
    assert_eq!(last_words(headers).await, "");
    // If this test is held up for that second before it has sent the headers, it is told nothing.
    for _ in 0..10 {
        let told = last_words(open(&town, head(9)).await).await;
        if !told.is_empty() {
            return assert!(told.contains("header_timeout_seconds"), "{told}");
        }
    }
    panic!("a slow message is cut off without a word");
}

#[tokio::test]
async fn strangers_give_way_and_a_ticket_holder_keeps_her_connection() {
    let town = limited("max_connections = 8\nheader_timeout_seconds = 3600").await;
    let mut holder = open(&town, sealed(&town, &price_request("/papers/a", &[])).await).await;
    assert_eq!(status(&mut holder).await, "200");
    let mut strangers = Vec::new();
    for start in ["", "POST / HT", &head(9)].iter().cycle().take(30) {
        strangers.push(open(&town, start).await);
    }
    for early in strangers.drain(..23) {
        assert_eq!(last_words(early).await, "");
    }
    assert_eq!(town.buy("alice", "/papers/a"), "0.50");
    holder
        .write_all(b"GET /healthz HTTP/1.1\r\nHost: a\r\nConnection: close\r\n\r\n")
        .await
        .unwrap();
    assert!(last_words(holder).await.ends_with("ok\n"));
}

#[tokio::test]
async fn ticket_holders_who_never_read_give_way_too() {
    let town = limited("max_connections = 8\nheader_timeout_seconds = 3600").await;
    town.person("bob", "1");
    std::fs::File::create(town.path("goods/papers/vast")).unwrap().set_len(1 << 32).unwrap();
    let request =
        PriceRequest { deliver_at: Some(parse("1")), ..price_request("/papers/vast", &[]) };
    let mut unread = Vec::new();
    for _ in 0..12 {
        let mut stream = open(&town, sealed(&town, &request).await).await;
        assert_eq!(status(&mut stream).await, "200");
        unread.push(stream);
    }
    assert_eq!(town.buy("bob", "/papers/a"), "0.50");
}

#[tokio::test]
async fn the_proxys_tunnels_are_bounded() {
    let town = Town::new().await;
    let port = Port::bind(0).await.unwrap();
    let target = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let number = port.number();
    let wallet = town.wallet("alice", &Clock::system()).await;
    let _proxy = Proxy::start(wallet, port).unwrap();
    let connect = format!("CONNECT {} HTTP/1.1\r\n\r\n", target.local_addr().unwrap());
    let ask = async || open_at(number, connect.as_bytes()).await;
    let mut tunnels = Vec::new();
    for _ in 0..128 {
        let mut near = ask().await;
        assert_eq!(status(&mut near).await, "200");
        tunnels.push((near, target.accept().await.unwrap()));
    }
    assert_eq!(status(&mut ask().await).await, "503");
    tunnels.pop();
    eventually("a tunnel opens", async || status(&mut ask().await).await == "200").await;
}
