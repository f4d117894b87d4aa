//! Intermediates, CRLs and the authority's guide.

use obol_daemon::authority::Registry;
use obol_transport::Clock;

use crate::town::{Run, Town, http};

#[tokio::test]
#[cfg_attr(windows, ignore = "it needs sh")]
async fn the_authoritys_guide_runs() {
    let town = Town::empty().await;
    std::fs::remove_dir_all(town.path("ca")).unwrap();
    let printed = town.follow_guide("authority.md").await;
    assert!(printed.contains("The path of bob@example.org is valid"), "{printed}");
    let published = http::get(town.port("ca"), "/.well-known/obol/crl.pem").await.body;
    assert_eq!(published, town.read("ca/crl.pem"));
    town.run("cert verify bob.pem --anchor ca/anchor.pem --crl ca/crl.pem --crl staff/crl.pem")
        .exits(1, "staff-ca is revoked");
}

#[tokio::test]
async fn an_intermediate_certifies_and_revokes_and_is_revoked() {
    let town = Town::new().await;
    let url = town.url("sub");
    town.run(&format!(
        "authority init sub --realm example.org --url {url} --under ca --name sub-ca"
    ))
    .ok();
    town.run("authority init deeper --realm example.org --under sub --name deeper")
        .exits(1, "sub-ca may not make intermediates");
    assert!(!town.path("deeper").exists());
    for name in ["bob", "carol"] {
        town.run(&format!("authority issue sub --role person --name {name} --out {name}")).ok();
        town.account(name, name, "5");
        town.init_wallet(name);
    }
    town.get("bob", "/papers/a --max-price 1").exits(4, "no configured CRL covers");

    let _intermediate = town.start_here("sub/authority", &Clock::system()).await;
    let published = http::get(town.port("sub"), "/.well-known/obol/crl.pem").await.body;
    assert_eq!(published, town.read("sub/crl.pem"));
    for name in ["bank", "shop"] {
        town.edit(&format!("{name}.toml"), "\"ca/crl.pem\"", "\"ca/crl.pem\", \"sub/crl.pem\"");
        town.start(name).await;
    }
    assert_eq!([town.buy("bob", "/papers/a"), town.buy("carol", "/papers/a")], ["0.50"; 2]);

    town.run("authority revoke sub carol@example.org").ok();
    town.start("shop").await;
    town.get("carol", "/papers/b --max-price 1").exits(4, "carol@example.org is revoked");
    town.buy("bob", "/papers/b");

    town.run("authority revoke ca sub-ca").ok();
    town.start("shop").await;
    town.get("bob", "/papers/c --max-price 1").exits(4, "is revoked");
    town.buy("alice", "/papers/c");
}

#[tokio::test]
async fn a_crl_is_rewritten_only_when_it_falls_short() {
    let town = Town::empty().await;
    let clock = Clock::system();
    town.run("authority init other --realm example.org").ok();
    town.run("authority issue ca --role person --name bob --out bob").ok();
    let registry = Registry::open(&town.path("ca")).await.unwrap();
    let before = town.read("ca/crl.pem");
    registry.crl.refresh(clock.now()).await.unwrap();
    assert_eq!(town.read("ca/crl.pem"), before);

    let verify = || town.run("cert verify bob.pem --anchor ca/anchor.pem --crl ca/crl.pem");
    town.write("ca/crl.pem", [b"Another's\n".into(), town.read("other/crl.pem")].concat());
    registry.crl.refresh(clock.now()).await.unwrap();
    verify().ok();

    town.run("authority revoke ca bob@example.org").ok();
    town.write("ca/crl.pem", before);
    registry.crl.refresh(clock.now()).await.unwrap();
    verify().exits(1, "bob@example.org is revoked");
}

#[tokio::test]
async fn cert_verify_checks_the_path_at_a_time() {
    let town = Town::empty().await;
    town.run("authority init other --realm example.org").ok();
    town.run("authority issue ca --role person --name bob --out bob").ok();
    let verify = |options| town.run(&format!("cert verify bob.pem {options}"));
    assert_eq!(verify("--anchor ca/anchor.pem --json").ok().json()["subject"], "bob@example.org");
    verify("--anchor ca/anchor.pem --at 2200-01-01T00:00:00Z").exits(1, "expired at");
    verify("--anchor other/anchor.pem").exits(1, "does not lead to a trusted anchor");
    verify("--anchor ca/anchor.pem --crl other/crl.pem").exits(1, "no configured CRL");
}

#[tokio::test]
async fn a_wallet_follows_the_systems_roots() {
    let town = Town::new().await;
    town.run("authority init other --realm example.org").ok();
    town.stock("/papers/a", 10);
    town.write("none.pem", "");
    let run = |roots: &str, arguments: &str| {
        let mut command = town.command("second", arguments);
        Run::of(command.env("SSL_CERT_FILE", town.path(roots)).env_remove("SSL_CERT_DIR"))
    };
    let init = format!(
        "wallet init --cert alice.pem --key alice.key --trust system --bank {} --account alice",
        town.url("bank")
    );
    run("none.pem", &init).exits(1, "no root certificates");
    run("ca/anchor.pem", &init).ok();
    let get = format!("get {}/papers/a --max-price 1", town.url("shop"));
    run("other/anchor.pem", &get).exits(4, "is not trusted");
    run("ca/anchor.pem", &get).exits(0, "Paid 0.50");
}
