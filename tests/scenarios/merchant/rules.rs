//! Rules for many issuers, and explaining them to the operator and to the buyer.

use obol_protocol::credential::{Claims, IssuedCredential, Statement};
use obol_protocol::time::Time;
use obol_transport::Clock;

use super::origin::Origin;
use crate::town::{Town, parse};

const OFFERS: &str = r#"
[merchant.groups."uni.localhost"]
student = "undergrad*"

[[merchant.offer]]
path = "/journals/**"
price = "1.00"
[[merchant.offer.member]]
group = "student"
under = "league/anchor.pem"
discount = "50%"
[[merchant.offer.member]]
group = "student"
issuer = "named.localhost"
price = "0"

[[merchant.offer]]
path = "/theses/**"
price = "1.00"
[[merchant.offer.member]]
group = "student"
under = "ca/anchor.pem"
where = { department = "physics", year = { min = 2 } }
discount = "80%"
[[merchant.offer.member]]
group = "student"
under = "ca/anchor.pem"
discount = "10%"
"#;

/// A town whose `shop` also honours the issuers of a second authority, `league`.
async fn with_league() -> Town {
    let town = Town::empty().await;
    town.run("authority init league --realm league.example").ok();
    town.bank().await;
    town.shop("shop", OFFERS).await;
    town.person("alice", "10");
    town.stock("/journals/a", 10);
    town.stock("/theses/a", 10);
    town
}

fn certify(town: &Town, authority: &str, role: &str, name: &str) {
    town.run(&format!(
        "authority issue {authority} --role {role} --name {name}.localhost --out {name}"
    ))
    .ok();
}

/// `signer`'s word that alice is a student, with every claim disclosed.
fn credential(town: &Town, signer: &str, claims: Claims) -> IssuedCredential {
    let member = parse("alice@example.org");
    let group = parse("student");
    let statement = Statement {
        kind: Default::default(),
        member,
        group,
        claims,
        account: None,
        expires: Time::NEVER,
    };
    statement.sign(&town.identity(signer), Clock::system().now()).unwrap()
}

/// Her price on `signer`'s word, and why that was ignored, if it was.
async fn price(town: &Town, path: &str, signer: &str) -> (String, String) {
    let credential = credential(town, signer, Claims::new());
    let clock = Clock::system();
    let quote = town.raw("alice", &clock).quote(path, &[&credential]).await.unwrap();
    (quote.price.to_string(), quote.ignored.iter().map(|ignored| ignored.reason.as_str()).collect())
}

#[tokio::test]
async fn a_ca_vouches_only_for_its_issuers_and_only_in_its_own_rules() {
    let town = with_league().await;
    for (authority, role, name, journal, thesis) in [
        ("league", "issuer", "college", "0.50", "1.00"),
        ("league", "issuer", "named", "0.50", "1.00"),
        ("league", "merchant", "kiosk", "1.00", "1.00"),
        ("ca", "issuer", "school", "1.00", "0.90"),
        ("ca", "merchant", "stall", "1.00", "1.00"),
    ] {
        certify(&town, authority, role, name);
        assert_eq!(price(&town, "/journals/a", name).await.0, journal, "{name}");
        assert_eq!(price(&town, "/theses/a", name).await.0, thesis, "{name}");
    }
    let config = obol_daemon::Config::load(&town.path("shop.toml")).unwrap();
    let watched = ["ca/anchor.pem", "league/anchor.pem"].map(std::path::PathBuf::from);
    assert_eq!(config.merchant.unwrap().watched_files(), watched);
}

#[tokio::test]
async fn a_revoked_issuer_gets_in_by_neither_door() {
    let town = with_league().await;
    for (authority, name) in [("league", "college"), ("league", "lyceum"), ("ca", "school")] {
        certify(&town, authority, "issuer", name);
    }
    town.run("authority revoke league college.localhost").ok();
    town.run("authority revoke ca school.localhost").ok();
    town.edit(
        "shop.toml",
        "[merchant]",
        "[[trust]]\nanchor = \"league/anchor.pem\"\ncrl = [\"league/crl.pem\"]\n[merchant]",
    );
    town.start("shop").await;
    assert_eq!(price(&town, "/journals/a", "lyceum").await.0, "0.50");
    for (path, name) in [("/journals/a", "college"), ("/theses/a", "school")] {
        let (price, why) = price(&town, path, name).await;
        assert!(price == "1.00" && why.ends_with("is revoked"), "{name}: {price} {why}");
    }
}

#[tokio::test]
async fn the_wallet_says_which_membership_would_count_without_showing_it() {
    let town = with_league().await;
    town.issuer("uni").await;
    town.shop("other", crate::town::OFFERS).await;
    town.stock("/papers/a", 10);
    let other = town.url("other");
    let uni = town.url("uni");
    town.admit(
        "alice",
        "uni",
        "undergrad --claim department=Physics --claim year=3 --claim born=2001",
    );
    town.run_as("alice", &format!("wallet associate {other} --issuer {uni} --group undergrad"))
        .ok();
    town.run_as("alice", &format!("get {other}/papers/a")).exits(3, "0.50");
    town.kill("uni");

    let hint = town
        .get("alice", "/theses/a")
        .exits(3, "\"undergrad\" from uni.localhost, with department, year, you would pay 0.20");
    assert!(!town.get("alice", "/journals/a").exits(3, "1.00").stderr.contains("uni.localhost"));
    let (_proxy, browser) = town.browser().await;
    let consent = browser.open(&town.link("/theses/a")).await;
    let page = browser.submit(&consent, "/wallet/consent", &[]).await.shows(200, "Pay 1.00 USD");
    page.shows(200, "year (<bdi>3</bdi>)").shows(200, "0.20 USD");
    let wallet = town.wallet("alice", &Clock::system()).await;
    let log =
        wallet.disclosures().list(obol_wallet::ListRange { skip: 0, limit: 100 }).await.unwrap();
    let at_shop: Vec<_> =
        log.iter().filter(|entry| entry.merchant.as_str() == "shop.localhost").collect();
    assert!(!at_shop.is_empty() && at_shop.iter().all(|entry| entry.shown.is_empty()));

    let option = hint.stderr.lines().find_map(|line| line.split_once("pay 0.20: ")).unwrap().1;
    town.start("uni").await;
    assert_eq!(town.buy("alice", &format!("/theses/a {option}")), "0.20");
}

#[tokio::test]
async fn the_operator_is_told_which_rule_gives_which_price() {
    let town = with_league().await;
    let explain = |rest: &str| town.run(&format!("merchant price shop.toml {rest}"));
    let member = "--under ca/anchor.pem --member undergrad@uni.localhost,department=Physics";
    assert_eq!(
        explain(&format!("/theses/a {member},year=1")).ok().text(),
        "/theses/a is under offer 2 (/theses/**): list price 1.00\n  \
         undergrad@uni.localhost, rule 1 (student from any issuer under CA with department physics, year from 2): does not count: year is 1\n  \
         undergrad@uni.localhost, rule 2 (student from any issuer under CA): 0.10 off\n\
         price 0.90\n"
            .replace("CA", town.trust().anchors()[0].certificate().subject().as_str())
    );
    let report = explain(&format!("/theses/a {member},year=2 --json")).ok().json();
    assert_eq!([&report["price"], &report["findings"][0]["off"]], ["0.20", "0.80"]);
    assert!(
        explain("/journals/a --member student@far.example")
            .ok()
            .text()
            .contains("no [[trust]] may name")
    );
    explain("/nothing").exits(1, "nothing for sale at /nothing");
    explain("/journals/a --member student").exits(2, "write GROUP@ISSUER");
}

#[tokio::test(flavor = "multi_thread")]
async fn the_upstream_is_given_no_name_that_only_a_consortium_vouches_for() {
    let (town, origin) = Origin::guarded().await;
    town.run("authority init league --realm league.example").ok();
    certify(&town, "league", "issuer", "uni");
    town.edit("shop.toml", "issuer = \"uni.localhost\"", "under = \"league/anchor.pem\"");
    town.start("shop").await;
    let raw = town.raw("alice", &Clock::system());
    let told = async |path| {
        raw.receive(path, &[&credential(&town, "uni", Claims::new())], "alice").await;
        origin.requests(path)[0].header("obol-memberships").unwrap().to_owned()
    };
    assert!(told("/papers/a").await.contains(r#""issuer_under_ca":"uni.localhost""#));
    assert_eq!(told("/api/a").await, "[]");

    let claims = (0..8).map(|at| (parse(&format!("c{at}")), parse(&"x".repeat(1000))));
    let refusal = raw.quote("/papers/a", &[&credential(&town, "uni", claims.collect())]).await;
    assert!(refusal.unwrap_err().to_string().contains("show fewer claims"));
}

#[tokio::test]
async fn a_refusal_for_members_only_names_the_membership_that_would_admit_her() {
    let town = Town::new().await;
    let uni = town.url("uni");
    town.run_as(
        "alice",
        &format!("wallet associate other.localhost --issuer {uni} --group student"),
    )
    .ok();
    town.get("alice", "/comics/a").exits(4, "\"student\" from uni.localhost you would pay 0.05");
}
