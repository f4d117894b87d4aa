//! Whose certificates are accepted, and for which names.

mod authority;

use obol_transport::Clock;

use crate::town::{Town, http};

#[tokio::test]
async fn every_key_type_serves_every_role() {
    for key_type in ["ed25519", "p256", "p384", "rsa"] {
        let town = Town::empty().await;
        std::fs::remove_dir_all(town.path("ca")).unwrap();
        town.run(&format!("authority init ca --realm example.org --key-type {key_type}")).ok();
        // Issuing to the same files again, as the town will, keeps these keys.
        for (role, name) in [
            ("bank", "bank.localhost"),
            ("issuer", "uni.localhost"),
            ("merchant", "shop.localhost"),
            ("person", "alice"),
        ] {
            let out = name.trim_end_matches(".localhost");
            town.run(&format!(
                "authority issue ca --role {role} --name {name} --out {out} --key-type {key_type}"
            ))
            .ok();
        }
        town.bank().await;
        town.issuer("uni").await;
        town.shop("shop", crate::town::OFFERS).await;
        town.person("alice", "1");
        town.enrol("alice");
        assert_eq!(town.buy("alice", "/papers/a"), "0.30");
        assert!(
            ["bank", "alice"]
                .iter()
                .all(|name| town.identity(name).key().key_type() == key_type.parse().unwrap())
        );
    }
}

#[tokio::test]
async fn an_untrusted_wrong_realm_or_revoked_buyer_is_refused() {
    let town = Town::new().await;
    town.run("authority init elsewhere --realm example.org").ok();
    town.run("authority issue elsewhere --role person --name alice@example.org --out forger").ok();
    town.run("authority issue ca --role person --name eve@other.org --out eve")
        .exits(0, "outside example.org");
    town.init_wallet("forger");
    town.init_wallet("eve");
    town.get("forger", "/papers/a --max-price 1").exits(4, "does not lead to a trusted anchor");
    town.get("eve", "/papers/a --max-price 1").exits(4, "may not vouch for eve@other.org");

    // The shop keeps an old CRL, or it could notice the new one in the middle of the purchase.
    town.write("old.crl", town.read("ca/crl.pem"));
    town.edit("shop.toml", "ca/crl.pem", "old.crl");
    town.start("shop").await;
    town.buy("alice", "/papers/a");
    town.run("authority revoke ca Alice@example.org").ok();
    town.start("bank").await;
    town.get("alice", "/papers/b --max-price 1")
        .exits(5, "certificate or signature is not accepted");
    town.edit("shop.toml", "old.crl", "ca/crl.pem");
    town.start("shop").await;
    town.get("alice", "/papers/b --max-price 1").exits(4, "alice@example.org is revoked");
    assert_eq!(town.balance("alice"), "9.50");
}

#[tokio::test]
async fn an_expired_buyer_is_refused() {
    let town = Town::new().await;
    let clock = Clock::system();
    town.run("authority issue ca --role person --name bob --out bob --days 1").ok();
    town.stock("/papers/a", 10);
    let _shop = town.start_here("shop", &clock).await;
    let bob = town.raw("bob", &clock);
    clock.shift(20 * 3600);
    bob.quote("/papers/a", &[]).await.unwrap();
    clock.shift(5 * 3600);
    let error = bob.quote("/papers/a", &[]).await.unwrap_err().to_string();
    assert!(error.contains("the certificate of bob@example.org expired at"), "{error}");
}

#[tokio::test]
async fn an_anchor_trusted_for_people_cannot_name_an_issuer_or_a_bank() {
    let town = Town::new().await;
    town.enrol("alice");
    town.edit("shop.toml", "servers = [\"*.localhost\"]", "servers = [\"bank.localhost\"]");
    town.start("shop").await;
    town.get("alice", "/papers/a --max-price 1")
        .exits(0, "may not vouch for uni.localhost")
        .exits(0, "Paid 0.50");

    town.edit("shop.toml", "servers = [\"bank.localhost\"]", "");
    town.start("shop").await;
    town.get("alice", "/papers/b --max-price 1").exits(1, "may not vouch for bank.localhost");
    assert_eq!(town.balance("alice"), "9.50");
}

#[tokio::test]
async fn the_wallet_checks_a_server_against_the_name_it_was_asked_for() {
    let town = Town::new().await;
    let elsewhere = format!("get http://other.localhost:{}/papers/a", town.port("shop"));
    town.run_as("alice", &elsewhere)
        .exits(4, "the certificate is for shop.localhost, not for other.localhost");

    town.run("authority init elsewhere --realm example.org").ok();
    town.run("authority issue elsewhere --role merchant --name shop.localhost --out shop").ok();
    town.start("shop").await;
    town.get("alice", "/papers/a").exits(4, "is not trusted");
}

#[tokio::test]
async fn a_merchant_serves_https() {
    let town = Town::new().await;
    town.edit("shop.toml", "url = \"http:", "url = \"https:");
    town.start("shop").await;
    let goods = town.stock("/papers/a", 300_000);
    let get = |scheme, host| {
        town.run_as(
            "alice",
            &format!(
                "get {scheme}://{host}.localhost:{}/papers/a --max-price 1",
                town.port("shop")
            ),
        )
    };
    get("http", "shop").exits(1, "could not be reached");
    get("https", "other").exits(4, "TLS certificate is not accepted");
    assert!(get("https", "shop").ok().stdout == goods);

    town.edit("shop.toml", "listen =", "tls = false\nlisten =");
    town.start("shop").await;
    assert_eq!(http::get(town.port("shop"), "/healthz").await.status, 200);
}

#[tokio::test]
async fn the_authority_never_overwrites_a_root_or_anothers_key() {
    let town = Town::empty().await;
    town.run("authority issue ca --role person --name alice --out alice").ok();
    let root = town.read("ca/anchor.key");
    let key = town.read("alice.key");
    let certificate = town.read("alice.pem");
    town.run("authority init ca --realm other.org").exits(1, "already holds");
    town.run("authority issue ca --role person --name bob --out alice")
        .exits(1, "alice.key: it exists");
    town.run("authority issue ca --role merchant --name bob@example.org --out bob")
        .exits(1, "not a server's name");
    town.run("authority issue ca --role person --name alice --out alice").ok();
    assert!(
        root == town.read("ca/anchor.key")
            && key == town.read("alice.key")
            && certificate != town.read("alice.pem")
    );

    town.run("authority revoke ca nobody@example.org").exits(1, "has issued no certificate");
    town.run("authority revoke ca alice@example.org").ok();
    town.run("authority issue ca --role person --name alice --out alice").ok();
    assert!(key != town.read("alice.key"), "a revoked key is not certified again");
}

#[tokio::test]
async fn a_running_authority_publishes_its_crl_and_renews_it() {
    let town = Town::empty().await;
    let clock = Clock::system();
    let first = town.read("ca/crl.pem");
    clock.shift(100 * 86_400);
    let _authority = town.start_here("ca/authority", &clock).await;
    let published = http::get(town.port("ca"), "/.well-known/obol/crl.pem").await.body;
    assert!(published != first && published == town.read("ca/crl.pem"));
}
