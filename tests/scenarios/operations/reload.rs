//! Files that change under a running daemon.

use std::sync::Mutex;

use obol_protocol::limits::Limits;
use obol_protocol::payment::Decline;
use obol_protocol::pkda::{CALL_ROUTE, HELLO_ROUTE};
use obol_transport::Clock;

use crate::town::raw::price_request;
use crate::town::{Town, eventually, http, parse};

impl Town {
    /// Makes a change, and waits until each of these daemons has reloaded.
    pub async fn reloading(&self, daemons: &[&str], change: impl FnOnce()) {
        let reloads = |name: &&str| self.log(name).matches("\"reloaded\"").count();
        let before: Vec<_> = daemons.iter().map(reloads).collect();
        change();
        eventually("the reload", async || {
            daemons.iter().map(reloads).zip(&before).all(|(now, before)| now > *before)
        })
        .await;
    }
}

#[tokio::test]
async fn a_changed_crl_purges_credentials_ends_tickets_and_stops_orders() {
    let town = Town::new().await;
    town.admit("alice", "uni", "student");
    town.stock("/papers/a", 10);
    let alice = town.raw("alice", &Clock::system());
    let student = alice.credential(&town.url("uni"), "student", None).await.unwrap();
    assert_eq!(alice.quote("/papers/a", &[&student]).await.unwrap().price, parse("0.30"));

    town.reloading(&["shop", "bank"], || drop(town.run("authority revoke ca uni.localhost").ok()))
        .await;
    let quote = alice.quote("/papers/a", &[&student]).await.unwrap();
    assert!(
        quote.price == parse("0.50") && quote.ignored[0].reason.as_str().contains("is revoked")
    );

    // The shop keeps the older list, so that her order reaches the bank.
    town.write("older.pem", town.read("ca/crl.pem"));
    town.reloading(&["shop"], || town.edit("shop.toml", "ca/crl.pem", "older.pem")).await;
    let order = alice.sign(&alice.receive("/papers/a", &[], "alice").await);
    town.reloading(&["bank"], || drop(town.run("authority revoke ca alice@example.org").ok()))
        .await;
    let receipt = alice.client.call(&alice.shop, &order).await.unwrap().receipt;
    let signed = obol_protocol::payment::Order::read_unverified(&order.order).unwrap();
    let receipt = obol_protocol::payment::Receipt::verify(
        &receipt,
        &signed,
        &town.trust(),
        Clock::system().now(),
    );
    assert_eq!(receipt.unwrap().reason, Some(Decline::BuyerNotTrusted));

    // The shop may still be reloading for the last change, so its log does not say when this is read.
    town.write("older.pem", town.read("ca/crl.pem"));
    eventually("her ticket ends", async || {
        let quote = alice.quote("/papers/a", &[]).await;
        quote.is_err_and(|refusal| refusal.to_string().contains("alice@example.org is revoked"))
    })
    .await;
}

#[tokio::test]
async fn a_new_price_and_certificate_load_without_dropping_a_request_or_forgetting_one() {
    let town = Town::new().await;
    town.stock("/papers/a", 10);
    let alice = town.raw("alice", &Clock::system());
    let port = town.port("shop");
    let session = alice.client.session(&alice.shop).await.unwrap();
    let call = session
        .seal(&price_request("/papers/a", &[]), &Limits::default(), Clock::system().now())
        .message;
    let line = format!("POST {CALL_ROUTE}");
    assert_eq!(http::send(port, &line, &[], &call).await.status, 200);
    let chain =
        async || http::get(port, HELLO_ROUTE).await.text().split('.').next().unwrap().to_owned();
    let old_chain = chain().await;

    town.run("authority issue ca --role merchant --name shop.localhost --out shop").ok();
    town.edit("shop.toml", "price = \"0.50\"", "price = \"0.75\"");
    eventually("the new price", async || {
        alice.quote("/papers/a", &[]).await.unwrap().price == parse("0.75")
    })
    .await;
    assert_ne!(chain().await, old_chain);
    assert!(std::sync::Arc::ptr_eq(&session, &alice.client.session(&alice.shop).await.unwrap()));
    http::send(port, &line, &[], &call).await.shows(403, "replay");
}

#[tokio::test]
async fn tls_moves_to_a_renewed_certificate() {
    let town = Town::new().await;
    town.run("authority init other --realm example.org").ok();
    town.run("authority issue other --role merchant --name shop.localhost --out shop").ok();
    town.edit("shop.toml", "url = \"http:", "url = \"https:");
    town.start("shop").await;
    town.stock("/papers/a", 10);
    let get = || {
        town.run_as("alice", &format!("get https://shop.localhost:{}/papers/a", town.port("shop")))
    };
    get().exits(4, "TLS certificate is not accepted");
    town.reloading(&["shop"], || {
        drop(town.run("authority issue ca --role merchant --name shop.localhost --out shop").ok())
    })
    .await;
    get().exits(3, "the price is 0.50");
}

#[tokio::test]
async fn a_broken_file_leaves_the_old_one_in_force_and_holds_back_no_crl() {
    let town = Town::new().await;
    town.person("bob", "1");
    town.reloading(&["shop"], || drop(town.run("authority revoke ca bob@example.org").ok())).await;
    town.break_files("shop", &["shop.toml", "shop.pem", "ca/crl.pem"]).await;
    assert_eq!(town.buy("alice", "/papers/a"), "0.50");
    town.get("bob", "/papers/a").exits(4, "is revoked");

    town.run("authority revoke ca alice@example.org").ok();
    eventually("she is refused", async || town.get("alice", "/papers/b").code != Some(3)).await;
    town.get("alice", "/papers/b").exits(4, "is revoked");
    town.reloading(&["uni"], || town.edit("uni.toml", "uni.db", "other.db")).await;
    eventually("it says why not", async || town.log("uni").contains("change only with a restart"))
        .await;
}

#[tokio::test]
async fn a_crl_at_a_url_is_followed_and_outlasts_its_host() {
    let town = Town::new().await;
    let authority = town.start_here("ca/authority", &Clock::system()).await;
    town.edit("shop.toml", "ca/crl.pem", &format!("{}/.well-known/obol/crl.pem", town.url("ca")));
    town.edit("shop.toml", "listen =", "crl_refresh_seconds = 1\nlisten =");
    town.start("shop").await;
    town.stock("/papers/a", 10);
    let alice = town.raw("alice", &Clock::system());
    alice.quote("/papers/a", &[]).await.unwrap();
    town.run("authority revoke ca alice@example.org").ok();
    eventually("the revocation arrives", async || alice.quote("/papers/a", &[]).await.is_err())
        .await;

    authority.stop().await;
    town.start("shop").await;
    assert!(alice.quote("/papers/a", &[]).await.unwrap_err().to_string().contains("is revoked"));
}

#[tokio::test]
async fn a_crl_at_a_url_cannot_be_rolled_back_or_forged() {
    static SERVED: Mutex<Vec<u8>> = Mutex::new(Vec::new());
    let town = Town::new().await;
    let older = town.read("ca/crl.pem");
    town.run("authority revoke ca alice@example.org").ok();
    let newer = town.read("ca/crl.pem");
    let mut forged = newer.clone();
    let at = forged.len() - 40;
    let at = (0..at).rev().find(|at| forged[*at].is_ascii_alphabetic()).unwrap();
    forged[at] ^= 0x20;

    let router = axum::Router::new().fallback(async || SERVED.lock().unwrap().clone());
    let listener =
        obol_transport::Listener::bind(([127, 0, 0, 1], town.port("host")).into()).await.unwrap();
    tokio::spawn(listener.serve(
        router,
        None,
        Limits::default().header_timeout(),
        Default::default(),
    ));
    town.edit("shop.toml", "ca/crl.pem", &town.url("host"));
    let config = obol_daemon::Config::load(&town.path("shop.toml")).unwrap();
    for (served, warning) in
        [(newer, None), (older, Some("older than the copy")), (forged, Some("signature"))]
    {
        *SERVED.lock().unwrap() = served;
        let warnings = obol_daemon::check(&config, &Clock::system()).await.unwrap().warnings;
        assert!(
            warning.map_or(warnings.is_empty(), |warning| warnings.concat().contains(warning)),
            "{warnings:?}"
        );
    }
}
