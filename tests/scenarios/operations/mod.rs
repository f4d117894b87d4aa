//! What every daemon does for its operator.

mod broken_files;
mod reload;

use obol_transport::Clock;
use serde_json::Value;

use crate::town::{Town, eventually, http};

#[tokio::test]
#[cfg_attr(windows, ignore = "it needs sh")]
async fn the_operators_guide_works() {
    let town = Town::new().await;
    town.kill("bank");
    assert!(town.follow_guide("operations.md").await.contains("The books balance"));
}

#[tokio::test]
async fn check_finds_what_would_refuse_honest_callers_and_warns_of_expiries() {
    let town = Town::new().await;
    town.kill("shop");
    let sound = town.read("shop.toml");
    assert!(!town.run("check shop.toml").ok().stderr.contains("warning"));
    for (from, to, mistake) in [
        ("servers = [\"*.localhost\"]", "", "no [[trust]] has the bank bank.localhost"),
        ("realms = [\"example.org\"]", "", "no person can get a ticket"),
        ("shop.db", "missing/shop.db", "folder missing does not exist"),
        ("ca/crl.pem", &format!("{}/crl", town.url("gone")), "/crl could not be fetched"),
    ] {
        town.edit("shop.toml", from, to);
        town.run("check shop.toml").exits(1, mistake);
        town.write("shop.toml", &sound);
    }

    town.run("authority issue ca --role merchant --name shop.localhost --out shop --days 5").ok();
    town.edit("ca/authority.toml", "crl_days = 90", "crl_days = 2");
    town.run("authority revoke ca uni.localhost").ok();
    town.run("check shop.toml")
        .exits(0, "warning: the certificate shop.pem expires at")
        .exits(0, "warning: the CRL ca/crl.pem expires at");
    town.start("shop").await;
    eventually("the daemon warns too", async || {
        town.log("shop").contains("the CRL ca/crl.pem expires at")
    })
    .await;

    let later = Clock::system();
    let config = obol_daemon::Config::load(&town.path("shop.toml")).unwrap();
    later.shift(3 * 86_400);
    assert!(
        obol_daemon::check(&config, &later).await.unwrap().mistakes[0]
            .contains("the CRL ca/crl.pem expired at")
    );
    later.shift(3 * 86_400);
    assert!(
        obol_daemon::check(&config, &later)
            .await
            .unwrap_err()
            .to_string()
            .contains("shop.pem: the certificate expired")
    );
}

#[cfg(unix)]
#[tokio::test]
async fn check_warns_of_a_key_that_others_can_read() {
    let town = Town::new().await;
    std::fs::set_permissions(
        town.path("uni.key"),
        std::os::unix::fs::PermissionsExt::from_mode(0o644),
    )
    .unwrap();
    town.run("check uni.toml").exits(0, "others can read uni.key");
}

#[tokio::test]
async fn metrics_are_on_their_own_listener_and_show_the_caches_hit_rate() {
    let town = Town::new().await;
    town.edit(
        "shop.toml",
        "listen =",
        &format!("metrics_listen = \"127.0.0.1:{}\"\nlisten =", town.port("metrics")),
    );
    town.start("shop").await;
    town.enrol("alice");
    for path in ["/archive/a", "/archive/b", "/archive/c", "/archive/d"] {
        town.buy("alice", path);
    }
    town.get("alice", "/unlisted").exits(1, "nothing for sale");
    town.run("authority revoke ca bank.localhost").ok();
    let metrics = async || http::get(town.port("metrics"), "/metrics").await;
    eventually("the CRL is loaded", async || {
        metrics().await.text().contains("\nobol_reloads_total 1\n")
    })
    .await;
    for line in [
        "obol_credential_cache_misses_total 1",
        "obol_ticket_requests_total 1",
        "obol_refusals_total{code=\"not_found\"} 1",
        "obol_credential_cache_hit_ratio 0.8",
    ] {
        metrics().await.shows(200, &format!("\n{line}\n"));
    }
    assert_eq!(http::get(town.port("shop"), "/metrics").await.status, 404);
}

#[tokio::test]
async fn logs_are_json_lines_with_no_secret_in_them() {
    let town = Town::new().await;
    town.account("acct-4471", "alice", "1");
    town.enrol("alice");
    let mut daemons = Vec::new();
    for name in ["bank", "uni", "shop"] {
        town.kill(name);
        daemons.push(town.spawn(name, "nobody", &format!("serve {name}.toml --log trace")));
        eventually("it listens", async || town.log(name).contains("listening")).await;
    }
    town.buy("alice", "/papers/a --account acct-4471");
    town.get("alice", "/archive/b%0a --account acct-4471").exits(2, "control character");
    town.get("alice", "/stacked/a --account acct-4471 --bid 5 --max-price 5").ok();
    town.get("alice", "/papers/b --account acct-4471 --max-price 5").exits(5, "too low");

    let log = ["bank", "uni", "shop"].map(|name| town.log(name)).concat();
    let lines: Vec<Value> = log.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert!(lines.iter().any(|line| line["product"] == "/papers/a" && line["level"] == "INFO"));
    // Every key, ticket, credential and signed object is a long run of base64url.
    let longest =
        log.split(|c: char| !c.is_ascii_alphanumeric() && c != '-' && c != '_').map(str::len).max();
    assert!(longest < Some(40) && !town.log("shop").contains("acct-4471"), "{log}");
}

#[cfg(unix)]
#[tokio::test]
async fn a_daemon_that_is_told_to_stop_finishes_its_deliveries_first() {
    use crate::town::parse;
    use crate::town::raw::price_request;

    let town = Town::new().await;
    town.kill("shop");
    town.write("goods/papers/big", vec![0; 30 << 20]);
    let shop = town.spawn("shop", "nobody", "serve shop.toml");
    eventually("it listens", async || town.log("shop").contains("listening")).await;
    let alice = town.raw("alice", &Clock::system());
    let mut request = price_request("/papers/big", &[]);
    request.deliver_at = Some(parse("1"));
    let (_, mut stream) = alice.client.stream(&alice.shop, &request).await.unwrap();

    shop.signal("TERM");
    eventually("it stops accepting", async || {
        std::net::TcpStream::connect(("127.0.0.1", town.port("shop"))).is_err()
    })
    .await;
    let mut received = 0;
    while let obol_protocol::pkda::Frame::Data(bytes) = stream.next_frame().await.unwrap() {
        received += bytes.len();
    }
    assert!(received > 30 << 20);
    assert_eq!(shop.wait().await, Some(0));
}

#[tokio::test]
async fn a_backup_taken_during_purchases_restores_whole() {
    let town = Town::new().await;
    town.buy("alice", "/papers/a");
    std::thread::scope(|scope| {
        scope.spawn(|| (0..6).for_each(|_| drop(town.buy("alice", "/calls/a"))));
        town.run("database backup bank.toml --out copy.db").ok();
    });
    town.run("database backup bank.toml --out copy.db").exits(1, "it exists");
    town.run("database backup uni.toml --out uni-copy.db").ok();
    town.run("database restore bank.toml copy.db").exits(1, "stop the daemon first");

    town.kill("bank");
    town.write("cut.db", &town.read("copy.db")[..20_000]);
    town.run("database restore bank.toml cut.db").exits(1, "not a whole Obol backup");
    town.run("database restore bank.toml uni-copy.db").exits(1, "another daemon's backup");
    assert_eq!(town.balance("alice"), "9.44");
    town.run("bank deposit bank.toml alice 100 --ref after-the-backup").ok();
    town.run("database restore bank.toml copy.db").exits(0, "kept as bank.db.replaced-1");
    town.start("bank").await;
    assert!(town.audit()["orders"].as_u64() >= Some(1) && town.balance("alice").starts_with("9."));
    assert_eq!(town.buy("alice", "/papers/b"), "0.50");

    town.write(
        "old.toml",
        String::from_utf8(town.read("bank.toml")).unwrap().replace("bank.db", "bank.db.replaced-1"),
    );
    assert_eq!(town.run("bank balance old.toml alice").ok().text(), "109.44 USD\n");
}
