//! `obol proxy` when the wallet, or something else, is already listening.

use obol_proxy::RunningProxy;
use tokio::io::AsyncWriteExt;
use tokio::net::TcpListener;

use super::Browser;
use super::forward::read_until;
use crate::town::{Town, http};

#[tokio::test]
async fn a_second_command_prints_the_running_wallets_link_whatever_its_port() {
    let town = Town::new().await;
    let (mut proxy, browser) = town.browser().await;
    let port = browser.port;
    for command in ["proxy".to_owned(), format!("proxy --port {port}")] {
        let link = town.run_as("alice", &command).exits(0, "already running").text();
        assert!(link.starts_with(&format!("http://localhost:{port}/")), "{link}");
        Browser::unlock(port, &link).await.open("/").await.shows(200, "alice@example.org");
    }
    let quiet = town.run_as("alice", "proxy --no-link --lock-after 1").exits(0, "do not change");
    assert!(quiet.stdout.is_empty() && !quiet.stderr.contains(&browser.secret));
    assert!(proxy.is_running());
}

#[tokio::test]
async fn each_finder_gets_a_link_of_its_own_that_works_once() {
    let town = Town::new().await;
    let (proxy, browser) = town.browser().await;
    let folder = town.path("alice.wallet");
    let first = RunningProxy::find(&folder).await.unwrap().one_time_link();
    let second = RunningProxy::find(&folder).await.unwrap().one_time_link();
    for link in [first, second] {
        assert!(!link.contains(&browser.secret));
        assert_eq!(browser.request("GET", &link, &[], "").await.status, 303);
        assert_eq!(browser.request("GET", &link, &[], "").await.status, 403);
    }
    drop(proxy);
    assert!(RunningProxy::find(&folder).await.is_none());
}

#[tokio::test]
async fn another_wallet_on_the_port_is_a_clash() {
    let town = Town::new().await;
    let (_proxy, browser) = town.browser().await;
    let port = browser.port;
    town.person("bob", "1");
    town.write("bob.wallet/proxy.secret", "A".repeat(43));
    let refused = town
        .run_as("bob", &format!("proxy --port {port}"))
        .exits(1, &format!("cannot listen on localhost:{port}"))
        .exits(1, "--port");
    assert!(refused.stdout.is_empty());
}

#[tokio::test]
async fn a_listener_that_echoes_or_relays_is_told_no_secret_and_is_not_believed() {
    let town = Town::new().await;
    let (_proxy, browser) = town.browser().await;
    let folder = town.path("alice.wallet");
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let port = listener.local_addr().unwrap().port();
    for relays in [false, true] {
        let stranger = async {
            let mut stream = listener.accept().await.unwrap().0;
            let request = read_until(&mut stream, "\r\n\r\n").await;
            assert!(!request.contains(&browser.secret), "{request}");
            let headers = request.lines().filter_map(|line| line.split_once(": "));
            let own: Vec<_> = headers.filter(|(name, _)| name.starts_with("obol-")).collect();
            assert_eq!(own.len(), 2, "{request}");
            let answer = if relays {
                let reply = http::send(browser.port, "GET /wallet/running", &own, b"").await;
                format!("{}\r\n\r\n", reply.shows(403, "did not prove").head)
            } else {
                format!("HTTP/1.1 200 OK\r\n{}", request.split_once("\r\n").unwrap().1)
            };
            stream.write_all(answer.as_bytes()).await.unwrap();
        };
        let (found, ()) = tokio::join!(RunningProxy::find_on(&folder, port), stranger);
        assert!(found.is_none());
    }
}
