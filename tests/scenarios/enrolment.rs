//! From an invitation to an identity, and keeping it.

use std::time::Duration;

use obol_protocol::enrolment::hash_secret;
use obol_proxy::{Port, Proxy};
use obol_transport::Clock;
use obol_wallet::{Enrolment, Wallet};

use crate::proxy::Browser;
use crate::town::{Run, Town, eventually, http, parse};

const SECRET: &str = "correct horse battery";
const DAY: i64 = 86_400;

/// A running authority, and an account for dana, who has no certificate.
async fn open() -> Town {
    let town = Town::new().await;
    town.authority().await;
    town.account("dana", "dana", "10");
    town.write("secret", SECRET);
    town.write("wrong", "incorrect horse");
    town
}

fn invite(town: &Town, options: &str) -> String {
    let printed = town.run(&format!("authority invite ca --name dana {options}")).ok().text();
    assert!(printed.lines().count() <= 1);
    printed.trim().into()
}

fn enrol(town: &Town, wallet: &str, invitation: &str, options: &str) -> Run {
    let password = if options.contains("--password-file") { "" } else { "--password-file secret" };
    town.run_as(
        wallet,
        &format!("wallet enrol {invitation} {password} --bank {} {options}", town.url("bank")),
    )
}

/// The 32 bytes of her Ed25519 key.
async fn private_key(town: &Town, wallet: &str) -> Vec<u8> {
    let wallet = town.wallet(wallet, &Clock::system()).await;
    wallet.owner().unlock(SECRET).unwrap();
    let pkcs8 = wallet.owner().client().unwrap().identity().key().expose_pkcs8().to_vec();
    pkcs8[pkcs8.len() - 32..].into()
}

#[tokio::test]
async fn an_invitation_works_once_and_then_no_purchase_needs_the_authority() {
    let town = open().await;
    let replaced = invite(&town, "");
    let invitation = invite(&town, "");
    enrol(&town, "dana", &replaced, "").exits(1, "expired or been replaced");
    let (start, fragment) = invitation.split_once("#1-").unwrap();
    enrol(&town, "dana", &format!("{start}#1-{}{}", "0".repeat(64), &fragment[64..]), "")
        .exits(4, "its root is not the one");
    http::get(town.port("ca"), "/.well-known/obol/enrol").await.shows(200, "Paste the address");
    enrol(&town, "dana", &invitation, "").exits(0, "Made a wallet for dana@example.org");
    enrol(&town, "thief", &invitation, "").exits(1, "has been used");
    enrol(&town, "dana", &invitation, "").exits(1, "has been used");

    town.kill("ca/authority");
    town.get("dana", "/papers/a --password-file wrong").exits(1, "the password is wrong");
    assert_eq!(town.buy("dana", "/papers/a --password-file secret"), "0.50");
    let key = private_key(&town, "dana").await;
    assert!(
        String::from_utf8(town.read("dana.wallet/identity.key")).unwrap().contains("ENCRYPTED")
    );
    for (files, secret) in [
        ("ca", &key[..]),
        ("dana.wallet", &key),
        ("ca", SECRET.as_bytes()),
        ("ca", &fragment.as_bytes()[64..]),
    ] {
        assert!(!town.stores(files, secret));
    }
}

#[tokio::test]
async fn an_enrolment_that_was_cut_off_is_finished_by_the_same_wallet_alone() {
    let town = open().await;
    for (wallet, mode) in [("first", ""), ("second", "--recoverable")] {
        let invitation = invite(&town, "--attribute year=2");
        // The authority has answered, and the wallet stops before it has kept anything.
        town.run_as(wallet, &format!("wallet enrol {invitation} --password-file secret {mode}"))
            .exits(1, "suggests no bank");
        town.authority().await;
        enrol(&town, "thief", &invitation, mode).exits(1, "has been used");
        enrol(&town, wallet, &invitation, &format!("--password-file wrong {mode}"))
            .exits(1, "secret");
        enrol(&town, wallet, &invitation, mode).ok();
        assert_eq!(town.buy(wallet, "/calls/a --password-file secret"), "0.01");
        assert_eq!(
            town.run_as(wallet, "wallet card list --json").ok().json()[0]["claims"][0],
            "year"
        );
    }
    town.run("authority revoke ca dana@example.org").exits(0, "(2)");
}

#[tokio::test]
async fn a_recoverable_identity_comes_back_with_its_secret_and_is_stored_nowhere() {
    let town = open().await;
    town.edit("ca/authority.toml", "crl_days", "max_guesses = 2\ncrl_days");
    let clock = Clock::system();
    let _authority = town.start_here("ca/authority", &clock).await;
    let try_on = async |wallet: &str, secret: &str| {
        let mut enrolment = Enrolment::new(parse(&invite(&town, "")), secret.to_owned().into());
        enrolment.recoverable = true;
        enrolment.bank = Some(parse(&town.url("bank")));
        let enrolled =
            Wallet::enrol(&town.path(&format!("{wallet}.wallet")), enrolment, clock.clone()).await;
        enrolled.map(drop).map_err(|error| error.to_string())
    };
    assert!(try_on("dana", "short").await.unwrap_err().contains("too short"));
    try_on("dana", SECRET).await.unwrap();
    for (secret, refusal) in
        [("guess one", "not the secret"), ("guess two", "not the secret"), (SECRET, "max_guesses")]
    {
        assert!(try_on("new", secret).await.unwrap_err().contains(refusal), "{secret}");
    }
    clock.shift(DAY);
    try_on("new", SECRET).await.unwrap();

    let key = private_key(&town, "dana").await;
    assert_eq!(private_key(&town, "new").await, key);
    let seed: serde_json::Value =
        serde_json::from_slice(&town.read("new.wallet/identity.seed")).unwrap();
    let seed = obol_protocol::encoding::from_base64url(seed["seed"].as_str().unwrap()).unwrap();
    assert!(town.stores("new.wallet", &seed) && !town.path("new.wallet/identity.key").exists());
    for secret in [&key[..], SECRET.as_bytes(), hash_secret(SECRET).expose()] {
        assert!(!town.stores("ca", secret) && !town.stores("new.wallet", secret));
    }
    assert!(!town.stores("ca", &seed));
    town.get("new", "/papers/a --password-file wrong").exits(1, "the password is wrong");
    assert_eq!(town.buy("new", "/papers/a --password-file secret"), "0.50");

    // Once it is revoked, the name starts afresh.
    town.run("authority revoke ca dana@example.org").ok();
    try_on("third", SECRET).await.unwrap();
    assert_ne!(private_key(&town, "third").await, key);
}

#[tokio::test]
async fn a_registrar_provisions_in_rounds_and_an_age_is_shown_without_the_birth_date() {
    let town = open().await;
    let rule = format!(
        "path = \"/wine/**\"\nprice = \"0\"\nmembers_only = true\n[[merchant.offer.member]]\ngroup = \"enrolled\"\nissuer = \"{}\"\nwhere = {{ age_over_18 = \"true\" }}",
        town.url("ca")
    );
    town.shop("shop", &format!("[[merchant.offer]]\n{rule}")).await;
    town.edit("ca/authority.toml", "\n# It states", "[[authority.registrar]]\nname = \"uni.localhost\"\nrealms = [\"example.org\"]\n# It states");
    town.authority().await;
    let round = |server: &str, options: &str| {
        town.run(&format!(
            "registrar invite {server}.toml --authority {} --name {options}",
            town.url("ca")
        ))
    };
    round("shop", "dana@example.org").exits(1, "not a registrar for example.org");
    round("uni", "dana@other.org").exits(1, "not a registrar for other.org");
    round("uni", "alice@example.org").exits(1, "already has a certificate");
    round("uni", "dana@example.org --attribute born=6/5/2004").exits(1, "YYYY-MM-DD");
    round("uni", "dana@example.org --continue").exits(1, "awaits another round");

    // She begins, so the invitation holds no secret.
    let request = town.run_as("dana", "wallet apply").ok().text();
    let invitation =
        round("uni", &format!("dana@example.org --for {request} --more --attribute town=Delos"))
            .ok()
            .text();
    enrol(&town, "dana", &invitation, "").exits(1, "has not finished");
    town.run("authority invite ca --name dana --continue").exits(1, "no enrolment of yours");
    assert!(
        round("uni", "dana@example.org --continue --attribute born=2004-05-06")
            .ok()
            .stdout
            .is_empty()
    );
    assert!(!town.stores("ca", b"Delos") && !town.stores("ca", b"2004-05-06"));
    enrol(&town, "thief", &invitation, "").exits(1, "expired or been replaced");
    enrol(&town, "dana", &invitation, "").ok();

    let chain =
        obol_transport::files::read_certificates(&town.path("dana.wallet/identity.pem")).unwrap();
    assert!(
        ["Delos", "2004-05"].iter().all(|attribute| http::find(
            chain[0].der(),
            attribute.as_bytes()
        )
        .is_none())
    );
    let offered = town
        .run_as(
            "dana",
            &format!("wallet match {}/wine/a --password-file secret --json", town.url("shop")),
        )
        .ok()
        .json();
    town.buy(
        "dana",
        &format!("/wine/a --password-file secret --card {}", offered[0]["id"].as_str().unwrap()),
    );
    let log = town
        .wallet("dana", &Clock::system())
        .await
        .disclosures()
        .list(obol_wallet::ListRange::ALL)
        .await
        .unwrap();
    assert_eq!(
        serde_json::json!(log[0].shown[0].claims),
        serde_json::json!({"age_over_18": "true"})
    );
}

#[tokio::test]
async fn an_invitation_expires_and_a_certificate_renews_itself_until_it_is_revoked() {
    let town = open().await;
    town.edit("ca/authority.toml", "crl_days", "certificate_days = 9\ncrl_days");
    town.authority().await;
    enrol(&town, "dana", &invite(&town, ""), "").ok();
    let clock = Clock::system();
    let late = invite(&town, "");
    let _authority = town.start_here("ca/authority", &clock).await;
    let wallet = town.wallet("dana", &clock).await;
    wallet.owner().unlock(SECRET).unwrap();
    let ends = || wallet.owner().client().unwrap().identity().not_after();
    let first = town.read("dana.wallet/identity.pem");
    let at_first = ends();

    clock.shift(5 * DAY);
    wallet.upkeep().run().await.unwrap();
    assert_eq!(ends(), at_first);
    clock.shift(2 * DAY + 1);
    wallet.upkeep().run().await.unwrap();
    assert!(
        ends() >= at_first + Duration::from_secs(7 * 86_400)
            && town.read("dana.wallet/identity.pem") != first
    );
    let expired = Wallet::enrol(
        &town.path("late"),
        Enrolment::new(parse(&late), SECRET.to_owned().into()),
        clock.clone(),
    )
    .await;
    assert!(expired.err().unwrap().to_string().contains("has expired"));

    town.run("authority revoke ca dana@example.org").ok();
    clock.shift(7 * DAY);
    assert!(wallet.upkeep().run().await.unwrap_err().to_string().contains("revoked"));
}

#[tokio::test]
async fn an_authority_behind_tls_or_below_a_root_is_reached_by_the_roots_fingerprint() {
    let town = open().await;
    let url = format!("https://staff.localhost:{}", town.port("staff/authority"));
    town.run(&format!(
        "authority init staff --realm example.org --under ca --name staff-ca --url {url}"
    ))
    .ok();
    town.start("staff/authority").await;
    enrol(&town, "dana", &town.run("authority invite staff --name dana").ok().text(), "").ok();
    assert_eq!(town.read("dana.wallet/trust.pem"), town.read("ca/anchor.pem"));
}

#[tokio::test]
async fn the_proxy_unlocks_once_and_locks_when_idle() {
    let town = open().await;
    enrol(&town, "dana", &invite(&town, ""), "").ok();
    let clock = Clock::stopped_at(Clock::system().now());
    let port = Port::bind(0).await.unwrap();
    let wallet = town.wallet("dana", &clock).await;
    let number = port.number();
    let proxy = Proxy::start(wallet.clone(), port).unwrap().locking_after(Duration::from_secs(120));
    let browser = Browser::unlock(number, &proxy.link(None)).await;
    let unlock = async |password, next| {
        let locked = browser.open("/wallet/statement").await.shows(423, "The wallet is locked");
        browser.submit(&locked, "/wallet/password", &[("password", password), ("next", next)]).await
    };
    unlock("wrong", "/").await.shows(423, "the password is wrong");
    unlock(SECRET, "/wallet/statement").await.shows(200, "first-dana");

    // Each use starts the two minutes again.
    for _ in 0..2 {
        clock.shift(100);
        proxy.lock_if_idle();
        browser.open("/wallet/cards").await.shows(200, "Cards");
    }
    clock.shift(120);
    eventually("the wallet locks", async || wallet.owner().is_locked()).await;
    let bearer = format!("Bearer {}", browser.secret);
    http::send(number, "GET /api/v1/balance", &[("Authorization", &bearer)], b"")
        .await
        .shows(423, "wallet_locked");
    browser.open("/").await.shows(423, "The wallet is locked");
}
