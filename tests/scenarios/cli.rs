//! Mistakes on the command line and in files, and what is said about them.

use obol_protocol::trust::encode_key;

use crate::town::{Town, http};

#[tokio::test]
async fn a_mistake_in_a_configuration_is_named() {
    let town = Town::new().await;
    let sound = town.read("shop.toml");
    town.run("check shop.toml").ok();
    for (from, to, message) in [
        ("database =", "databse =", "line 5"),
        ("discount =", "discont =", "unknown field `discont`"),
        ("price = \"0.50\"", "price = 0.50", "an amount in quotes"),
        ("discount = \"40%\"", "discount = \"140%\"", "more than 100%"),
        ("shop.key", "uni.key", "the key does not belong to any of the certificates"),
        (
            "http://shop.localhost",
            "http://store.localhost",
            "the certificate is for shop.localhost, not for store.localhost",
        ),
        ("ca/anchor.pem", "missing.pem", "missing.pem: it does not exist"),
        ("ca/crl.pem", "ca/anchor.pem", "it holds no CRL"),
        (
            "root = \"goods\"",
            "root = \".\"",
            "this folder is for sale, so it must not hold shop.key",
        ),
    ] {
        town.edit("shop.toml", from, to);
        town.run("check shop.toml").exits(1, message);
        town.run("serve shop.toml").exits(1, message);
        town.write("shop.toml", &sound);
    }
    town.run("serve shop.toml")
        .exits(1, &format!("cannot listen on 127.0.0.1:{}", town.port("shop")));
    town.run("bank audit shop.toml").exits(1, "shop.toml: it has no [bank] section");
    town.edit("uni.toml", "uni.db", "uni.pem");
    town.run("issuer list uni.toml").exits(1, "not a database");
}

#[tokio::test]
async fn a_syntax_error_names_its_line_and_hides_a_password() {
    let town = Town::empty().await;
    town.write("a.toml", "\ndatabase = \"postgres://obol:hunter2@localhost/obol\n");
    assert!(!town.run("check a.toml").exits(1, "line 2").stderr.contains("hunter2"));
    town.write("a.toml", "url\u{a0}= \"http://a.localhost\"\n");
    town.run("check a.toml").exits(1, "non-breaking");
}

#[tokio::test]
async fn paths_are_relative_to_the_configuration() {
    let town = Town::new().await;
    let mut elsewhere = town.command("nobody", "bank balance ../bank.toml alice");
    assert_eq!(
        crate::town::Run::of(elsewhere.current_dir(town.path("goods"))).ok().text(),
        "10.00 USD\n"
    );
}

#[tokio::test]
async fn a_mistake_with_the_wallet_is_named_and_costs_nothing() {
    let town = Town::new().await;
    let init = |identity: &str| {
        format!(
            "wallet init {identity} --trust ca/anchor.pem --bank {} --account a",
            town.url("bank")
        )
    };
    town.get("nobody", "/papers/a").exits(1, "there is no wallet in");
    town.run_as("new", &init("--cert alice.pem")).exits(1, "name that with --key");
    town.run_as("new", &init("--cert alice.pem --key shop.key")).exits(1, "does not belong");
    town.run_as("new", &init("--cert shop.pem --key shop.key"))
        .exits(1, "no PKINIT name, UPN or e-mail address");
    town.run_as("alice", &init("--cert alice.pem --key alice.key"))
        .exits(1, "it already holds wallet.json");
    assert!(!town.path("new.wallet").exists());

    town.get("alice", "/papers/a --max-price 1 -o missing/out").exits(1, "missing/out");
    town.get("alice", "/papers/a --max-price 1 -o goods").exits(1, "it is a folder");
    town.get("alice", "/papers/a --max-price 1 --json").exits(2, "--output");
    town.get("alice", "/papers/a --max-price 1,5").exits(2, "decimal point");
    town.get("alice", "/unlisted --max-price 1").exits(1, "there is nothing for sale at /unlisted");
    town.run_as("alice", "get ftp://shop.localhost/a").exits(2, "https://");
    town.run_as("alice", "library open 0123456789abcdef").exits(1, "the library has no item");
    assert_eq!(town.balance("alice"), "10.00");
}

#[tokio::test]
async fn an_encrypted_key_stays_encrypted() {
    let town = Town::new().await;
    town.write(
        "locked.key",
        encode_key(town.identity("alice").key(), Some("open sesame")).unwrap(),
    );
    town.write("password", "\u{feff}open sesame\r\n");
    town.write("wrong", "open barley\n");
    let init = format!(
        "wallet init --cert alice.pem --key locked.key --trust ca/anchor.pem --bank {} --account alice",
        town.url("bank")
    );
    town.run_as("locked", &init).exits(1, "the key is encrypted and needs its password");
    town.run_as("locked", &format!("{init} --password-file password")).ok();
    assert!(http::find(&town.read("locked.wallet/identity.key"), b"ENCRYPTED").is_some());
    town.get("locked", "/papers/a --max-price 1").exits(1, "--password-file");
    town.get("locked", "/papers/a --password-file wrong").exits(1, "the password is wrong");
    assert_eq!(town.buy("locked", "/papers/a --password-file password"), "0.50");
}

#[cfg(unix)]
#[tokio::test]
async fn secrets_are_readable_only_by_their_owner() {
    use std::os::unix::fs::PermissionsExt;
    let town = Town::new().await;
    town.buy("alice", "/papers/a");
    for name in [
        "ca/anchor.key",
        "shop.key",
        "shop.db",
        "bank.db",
        "bank.db-wal",
        "alice.wallet",
        "alice.wallet/identity.key",
        "alice.wallet/wallet.db",
    ] {
        assert_eq!(town.path(name).metadata().unwrap().permissions().mode() & 0o077, 0, "{name}");
    }
}

#[tokio::test]
async fn a_newcomers_slips_are_named_and_can_be_undone() {
    let town = Town::new().await;
    for line in [
        "bank open bank.toml carol --holder carol",
        "issuer add uni.toml carol@exmaple.org --group staff",
        "authority invite ca --name carol@example.com",
    ] {
        town.run(line).exits(0, "warning: no [[trust]]");
    }
    town.run("authority invite ca --name carol").exits(0, "[authority] has no bank");
    town.run("authority invite ca/authority.toml --name carol")
        .exits(1, "give the authority's folder");
    town.run("serve ca").exits(1, "it is a folder");
    town.get("alice", "/papers/a -o missing/a").exits(1, "its folder does not exist");

    town.run_as("alice", &format!("wallet bank {}", town.url("nowhere"))).ok();
    town.run_as("alice", "wallet balance")
        .exits(1, &format!("{} could not be reached", town.url("nowhere")));
    town.run_as("alice", &format!("wallet bank {}", town.url("bank"))).ok();
    assert_eq!(town.buy("alice", "/papers/a"), "0.50");
}

#[tokio::test]
async fn only_the_command_line_gives_advice_about_flags() {
    let town = Town::new().await;
    let no_wallet = "make one with obol wallet enrol or obol wallet init";
    town.get("nobody", "/papers/a")
        .exits(1, &format!("\n  {no_wallet}, or name another with --wallet\n"));
    let error = obol::Wallet::open(town.path("nobody.wallet")).await.err().unwrap();
    assert!(error.to_string().ends_with(no_wallet), "{error}");

    town.person("carol", "1");
    let init = format!(
        "wallet init --cert carol.pem --key carol.key --trust ca/anchor.pem --bank {} --account carol",
        town.url("bank")
    );
    town.run_as("alice", &init).exits(
        1,
        "already holds the wallet of alice@example.org, and this identity is carol@example.org; \
         name another folder with --wallet\n",
    );
    std::fs::create_dir(town.path("half.wallet")).unwrap();
    town.write("half.wallet/trust.pem", "");
    town.run_as("half", &init)
        .exits(1, "half.wallet: it already holds trust.pem; name another folder with --wallet\n");
}
