//! Virtual cards and local policies, from the command line.

use obol_protocol::credential::assert_claims;
use obol_protocol::payment::PriceRequest;
use obol_transport::Clock;
use obol_wallet::ListRange;
use serde_json::{Value, json};

use crate::town::{Run, Town, parse};

const OFFERS: &str = r#"
[[merchant.offer]]
path = "/papers/**"
price = "1.00"
[[merchant.offer.member]]
group = "student"
issuer = "UNI"
where = { year = { min = 2 } }
price = "0.30"
[[merchant.offer.member]]
self_asserted = true
claims = ["country", "town"]
price = "0.90"

[[merchant.offer]]
path = "/passes/**"
price = "1.00"
members_only = true
[[merchant.offer.member]]
group = "student"
issuer = "UNI"
type = "urn:example:pass"

[[merchant.offer]]
path = "/league/**"
price = "1.00"
[[merchant.offer.member]]
group = "stu*"
under = "ca/anchor.pem"
price = "0.10"
"#;

/// Alice is in her second year, and her wallet is empty.
async fn campus() -> Town {
    let town = Town::empty().await;
    town.bank().await;
    town.configure("uni", "issuer", "[issuer.types]\n\"urn:example:pass\" = \"student\"");
    town.start("uni").await;
    town.shop("shop", &OFFERS.replace("UNI", &town.url("uni"))).await;
    town.person("alice", "10");
    town.admit("alice", "uni", "student --claim year=2 --claim born=2004");
    town
}

fn matches(town: &Town, path: &str) -> Vec<Value> {
    let listed =
        town.run_as("alice", &format!("wallet match {}{path} --json", town.url("shop"))).ok();
    listed.json().as_array().unwrap().clone()
}

/// A request for the path with the nth candidate.
fn with_card(town: &Town, path: &str, nth: usize) -> String {
    format!("{path} --card {}", matches(town, path)[nth]["id"].as_str().unwrap())
}

fn cards(town: &Town) -> Value {
    town.run_as("alice", "wallet card list --json").ok().json()
}

/// Every card that a merchant has been shown, the latest first.
async fn disclosed(town: &Town) -> Value {
    let log = town
        .wallet("alice", &Clock::system())
        .await
        .disclosures()
        .list(ListRange::ALL)
        .await
        .unwrap();
    let shown = log.into_iter().flat_map(|entry| entry.shown);
    shown.map(|shown| json!([shown.membership.map(|held| held.group), shown.claims])).collect()
}

#[tokio::test]
async fn an_empty_wallet_reaches_the_members_price_and_keeps_the_card() {
    let town = campus().await;
    town.kill("uni");
    let offered = matches(&town, "/papers/a");
    let facts = |it: &Value| json!([it["virtual"], it["missing"], it["price"], it["verdict"]]);
    assert_eq!(
        offered.iter().map(facts).collect::<Value>(),
        json!([
            [true, ["year"], "0.30", "allowed"],
            [true, ["country", "town"], "0.90", "allowed"]
        ])
    );
    let request = with_card(&town, "/papers/a", 0);
    town.start("uni").await;

    assert_eq!(town.buy("alice", &format!("{request} --no-keep")), "0.30");
    assert_eq!(cards(&town), json!([]));
    assert_eq!(town.buy("alice", &request.replace("/a", "/b")), "0.30");
    assert_eq!(cards(&town)[0]["claims"], json!(["year"]));
    assert_eq!(
        matches(&town, "/papers/c").iter().map(facts).collect::<Value>(),
        json!([[false, [], "0.30", "allowed"]])
    );
    assert_eq!(town.buy("alice", &request.replace("/a", "/c")), "0.30");
    assert_eq!(disclosed(&town).await, json!([["student", {"year": "2"}]]));
    assert_eq!(town.buy("alice", "/papers/d"), "1.00");
}

#[tokio::test]
async fn a_card_grows_only_once_its_issuer_has_given_and_the_merchant_has_counted() {
    let town = campus().await;
    town.run_as(
        "alice",
        &format!("wallet associate other.localhost --issuer {} --group student", town.url("uni")),
    )
    .ok();
    let before = cards(&town);
    let offered = matches(&town, "/papers/a");
    assert_eq!(
        json!([offered[0]["base"]["group"], offered[0]["missing"], offered[1]["base"]]),
        json!(["student", ["year"], null])
    );
    let request = with_card(&town, "/papers/a", 0) + " --max-price 1";

    town.admit("alice", "uni", "student");
    town.get("alice", &request).exits(1, "uni.localhost cannot give the claim \"year\"");
    town.admit("alice", "uni", "student --claim year=1");
    town.get("alice", &request).exits(1, "year is 1");
    assert_eq!((disclosed(&town).await, town.balance("alice")), (json!([]), "10.00".into()));

    // Her card is now known to fall short, so only the new one is left to try.
    let request = with_card(&town, "/papers/a", 0);
    town.admit("alice", "uni", "student --claim year=3");
    town.edit("shop.toml", "[\"*.localhost\"]", "[\"bank.localhost\"]");
    town.start("shop").await;
    town.get("alice", &request).exits(3, "the card was not kept");
    assert_eq!(cards(&town), before);

    town.edit("shop.toml", "[\"bank.localhost\"]", "[\"*.localhost\"]");
    town.start("shop").await;
    assert_eq!(town.buy("alice", &request), "0.30");
    assert_eq!((&cards(&town)[0]["claims"], &cards(&town)[1]), (&json!(["year"]), &Value::Null));

    town.run_as("alice", &format!("wallet card remove {}", before[0]["id"].as_str().unwrap())).ok();
    assert_eq!(town.run_as("alice", "wallet associations --json").ok().json(), json!([]));
}

#[tokio::test]
async fn a_personal_card_asks_for_what_it_lacks_and_counts_only_where_her_word_does() {
    let town = campus().await;
    town.run_as("alice", "wallet card add home --claim country=GR --claim year=5").ok();
    let request = with_card(&town, "/papers/a", 0);
    town.get("alice", &request).exits(1, "--value 'town=VALUE'");
    town.get("alice", &format!("{request} --value town=Delos --value age=9"))
        .exits(1, "no value for \"age\"");
    town.get("alice", &format!("{request} --value town=Delos --group student"))
        .exits(1, "a personal card has no issuer and no group");
    assert_eq!(town.buy("alice", &format!("{request} --value town=Delos")), "0.90");
    assert_eq!(disclosed(&town).await, json!([[null, {"country": "GR", "town": "Delos"}]]));
    assert_eq!(cards(&town)[0]["claims"], json!({"country": "GR", "town": "Delos", "year": "5"}));

    town.person("bob", "1");
    let clock = Clock::system();
    let shop = parse(&town.url("shop"));
    let client = town.wallet("alice", &clock).await.owner().client().unwrap();
    let all: obol_protocol::credential::Claims =
        serde_json::from_value(cards(&town)[0]["claims"].clone()).unwrap();
    let word = |name| assert_claims(all.clone(), &town.identity(name), clock.now());
    let own = word("alice");
    let bobs = word("bob");
    let forged =
        format!("{}.{}", own.rsplit_once('.').unwrap().0, bobs.rsplit_once('.').unwrap().1);
    for (credential, price, ignored) in [(own, "0.90", 0), (bobs, "1.00", 1), (forged, "1.00", 1)] {
        let request =
            PriceRequest { credentials: vec![credential], ..PriceRequest::new(parse("/papers/a")) };
        let quote = client.call(&shop, &request).await.unwrap().quote;
        assert_eq!((quote.price, quote.ignored.len()), (parse(price), ignored));
    }
}

#[tokio::test]
async fn a_card_gains_a_type_or_takes_an_issuer_and_group_that_she_names() {
    let town = campus().await;
    let request = with_card(&town, "/league/a", 0);
    town.get("alice", &request).exits(1, "--issuer URL");
    let named = format!("{request} --issuer {}", town.url("uni"));
    town.get("alice", &format!("{named} --group staff")).exits(1, "the merchant takes stu*");
    town.get("alice", &format!("{named} --group stuart")).exits(1, "no such membership");
    town.get("alice", &format!("{named} --group student --value year=9"))
        .exits(1, "takes no values");
    assert_eq!(town.buy("alice", &format!("{named} --group student")), "0.10");

    town.associate("alice", "uni", "student");
    town.get("alice", "/passes/a --max-price 1").exits(4, "as urn:example:pass");
    assert_eq!(matches(&town, "/passes/a")[0]["lacks"], json!(["type"]));
    assert_eq!(town.buy("alice", &with_card(&town, "/passes/a", 0)), "1.00");
    assert_eq!(cards(&town)[0]["types"], json!(["urn:example:pass", "urn:obol:membership"]));

    town.admit("alice", "uni", "staff");
    town.associate("alice", "uni", "staff --type urn:example:pass");
    town.get("alice", "/papers/a").exits(3, "signs no urn:example:pass for the group \"staff\"");
}

#[tokio::test]
async fn both_policy_files_apply_and_the_users_cannot_loosen_the_administrators() {
    let town = campus().await;
    town.stock("/papers/a", 10);
    let request = format!(
        "get {}{} --again --no-keep --max-price 0.30 -o out",
        town.url("shop"),
        with_card(&town, "/papers/a", 0)
    );
    let run = |admin: &str, user: &str, command: &str| {
        town.write("admin.toml", admin);
        town.write("alice.wallet/policy.toml", user);
        Run::of(town.command("alice", command).env("OBOL_ADMIN_POLICY", "admin.toml"))
    };
    let never = "never_disclose = [\"year\"]";
    let agreeing = format!("{request} --agree");
    let giving_way = |winner| format!("conflict = \"{winner}\"\n{never}");
    for (admin, user, rule) in [
        (never, &*giving_way("merchant"), "never_disclose has year, in admin.toml"),
        (&giving_way("merchant"), never, "policy.toml"),
        (
            "issuers.deny = [\"*.localhost\"]",
            "issuers.allow = [\"uni.localhost\"]",
            "issuers.deny has uni.localhost",
        ),
        ("", "issuers.allow = [\"club.localhost\"]", "issuers.allow does not have uni.localhost"),
        ("max_missing_claims = 0", "max_missing_claims = 9", "max_missing_claims is 0"),
        ("required_claims = [\"born\"]", "", "required_claims has born"),
        (
            "allowed_types = [\"urn:obol:personal\"]",
            "",
            "allowed_types does not have urn:obol:membership",
        ),
        ("never_disclose = \"year\"", "", "admin.toml: TOML parse error at line 1"),
        ("", "never_disclosed = []", "unknown field `never_disclosed`"),
    ] {
        run(admin, user, &agreeing).exits(1, rule);
    }
    let listed = run(never, "", &format!("wallet match {}/papers/a", town.url("shop"))).ok().text();
    assert!(
        listed.trim_end().ends_with("blocked: never_disclose has year, in admin.toml"),
        "{listed}"
    );
    for asking in [&giving_way("ask"), "issuers.ask = [\"uni.localhost\"]"] {
        run(asking, "", &request).exits(1, "give --agree");
    }
    assert_eq!(disclosed(&town).await, json!([]));

    run(&giving_way("ask"), "", &agreeing).ok();
    run(&giving_way("merchant"), "", &request).ok();
    town.associate("alice", "uni", "student --claim year");
    run(never, "", &format!("get {}/papers/a --again", town.url("shop")))
        .exits(3, "was not shown, because never_disclose");
    let export =
        format!("wallet credential --issuer {} --group student --claim year", town.url("uni"));
    run(never, "", &export).exits(1, "never_disclose");
}

#[tokio::test]
async fn a_policy_with_too_many_pages_is_refused() {
    let town = Town::new().await;
    let value = "x".repeat(70_000);
    let rule = format!(
        "[[merchant.offer.member]]\nself_asserted = true\nwhere = {{ a = \"{value}\" }}\nprice = \"0\"\n"
    );
    for (rules, cause) in [
        (rule.repeat(65), "more than 64 pages"),
        (rule.replace(&value, &value.repeat(4)), "max_message_bytes"),
    ] {
        town.shop("shop", &format!("[[merchant.offer]]\npath = \"/**\"\nprice = \"1\"\n{rules}"))
            .await;
        let refused = town.run_as("alice", &format!("wallet match {}/a", town.url("shop")));
        refused.exits(1, "its policy was refused").exits(1, cause);
    }
}
