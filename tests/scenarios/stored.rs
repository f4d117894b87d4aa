//! What each release stored opens whole, and what a later release stored is refused.
//!
//! The folders in `tests/stored/` are never edited. Their keys guard nothing.

use std::collections::HashMap;
use std::fs;
use std::sync::Arc;

use obol_daemon::{Config, Service};
use obol_protocol::device::Component;
use obol_protocol::time::Time;
use obol_transport::{Clock, with_network};
use obol_wallet::{Approval, Enrolment, ListRange, Machine, Pin, Spender, Wallet};
use serde_json::Value;

use crate::town::servers::Servers;
use crate::town::{Town, parse};

const RELEASES: [&str; 1] = ["0.1.0"];
const SECRET: &str = "only for this sample";

async fn restore(release: &str) -> (Town, Value) {
    let town = Town::empty().await;
    fs::remove_dir_all(town.path("ca")).unwrap();
    let sample = format!("{}/tests/stored/{release}", env!("CARGO_MANIFEST_DIR"));
    town.copy_in(sample.as_ref(), "");
    town.write("dana.machine", town.read("alice.machine"));
    let facts = serde_json::from_slice(&town.read("facts.json")).unwrap();
    (town, facts)
}

/// An answer may gain fields, and nothing else.
fn holds(now: &Value, then: &Value) -> bool {
    match (now, then) {
        (Value::Object(now), Value::Object(then)) => {
            then.iter().all(|(key, then)| now.get(key).is_some_and(|now| holds(now, then)))
        }
        (Value::Array(now), Value::Array(then)) => {
            now.len() == then.len() && now.iter().zip(then).all(|(now, then)| holds(now, then))
        }
        _ => now == then,
    }
}

#[tokio::test]
async fn every_store_answers_as_it_did_and_every_item_opens() {
    for release in RELEASES {
        let (town, facts) = restore(release).await;
        let answers: Vec<(String, String, Value)> =
            serde_json::from_value(facts["answers"].clone()).unwrap();
        for (wallet, question, then) in answers {
            let now = town.run_as(&wallet, &format!("{question} --json")).ok().json();
            assert!(
                then != serde_json::json!([]) && holds(&now, &then),
                "{question}: {now:#} was {then:#}"
            );
        }
        town.audit();

        town.run_as("alice", "library import exported").ok();
        for (wallet, count) in [("alice", 3), ("dana", 1)] {
            let items = town.run_as(wallet, "library list --json").ok().json();
            assert_eq!(items.as_array().unwrap().len(), count);
            for item in items.as_array().unwrap() {
                let [id, url] = ["id", "url"].map(|field| item[field].as_str().unwrap());
                let goods = town
                    .run_as(wallet, &format!("library open {id} --password-file secret"))
                    .ok()
                    .text();
                assert_eq!(goods, format!("the goods at /{}", url.rsplit('/').next().unwrap()));
            }
        }
    }
}

#[tokio::test]
async fn business_goes_on_where_it_stopped() {
    for release in RELEASES {
        let (town, facts) = restore(release).await;
        let clock = Clock::stopped_at(Time::from_unix(facts["time"].as_i64().unwrap()));
        let mut servers = HashMap::new();
        for (host, file) in
            [("bank", "bank"), ("ca", "ca/authority"), ("shop", "shop"), ("uni", "uni")]
        {
            let config = Config::load(&town.path(&format!("{file}.toml"))).unwrap();
            servers.insert(
                format!("{host}.localhost"),
                Service::open(&config, clock.clone()).await.unwrap(),
            );
        }
        with_network(Arc::new(Servers::new(servers)), Box::pin(carry_on(&town, &facts, &clock)))
            .await;
        assert_eq!(town.balance("alice"), "10.40");
        town.audit();
    }
}

async fn carry_on(town: &Town, facts: &Value, clock: &Clock) {
    let open = async |name: &str, machine: &str| {
        let machine = Machine::with([(Component::MachineId, machine.into())].into());
        Wallet::open_on(machine, &town.path(&format!("{name}.wallet")), clock.clone())
            .await
            .unwrap()
    };
    let tickets = || {
        let files = fs::read_dir(town.path("alice.wallet/tickets")).unwrap();
        files
            .map(|file| fs::read(file.unwrap().path()).unwrap())
            .collect::<std::collections::BTreeSet<_>>()
    };
    let alice = open("alice", "sample").await;
    let old_tickets = tickets();
    let shop = alice.library().list(ListRange::ALL).await.unwrap().remove(0).listing.url.merchant;
    let mut request = obol_wallet::Request::new(parse(&format!("{shop}/c.txt")));
    request.show = alice.memberships().associated_with(shop.name()).await.unwrap();
    let approval = Approval::up_to(parse("1")).within(Some(Spender::Merchant(shop.name().clone())));
    let bought =
        alice.get(request, &approval.with_pin(Some(Pin::new(SECRET).unwrap())), &|_| {}).await;
    assert_eq!(bought.unwrap().paid, parse("0.30"));
    alice
        .accounts()
        .redeem(parse(facts["voucher"].as_str().unwrap()), &parse("alice"))
        .await
        .unwrap();
    assert!(
        !old_tickets.is_empty() && tickets() == old_tickets,
        "the servers kept their ticket keys"
    );

    // The issuer of a stored card counts as added, and answers from its stored roster.
    let uni = alice.issuers().find(&parse("uni.localhost")).await.unwrap().unwrap();
    assert!(uni.asked.is_none());
    let associations = alice.memberships().associations().await.unwrap();
    let update = alice.issuers().add(&uni.url).await.unwrap();
    assert!(update.removed.is_empty() && update.issuer.groups[0].group == uni.groups[0].group);
    assert_eq!(alice.memberships().associations().await.unwrap(), associations);

    town.raw("alice", clock).credential(&shop.to_string(), "member", None).await.unwrap();
    let moved = open("alice", "another").await;
    assert_eq!(moved.transfers().rekey().await.unwrap(), (3, 0));
    let dana = open("dana", "another").await;
    dana.owner().unlock(SECRET).unwrap();
    dana.passport_authority().reset("a new password").await.unwrap();
    let mut enrolment =
        Enrolment::new(parse(facts["invitation"].as_str().unwrap()), SECRET.to_owned().into());
    enrolment.bank = Some(dana.banks().current().clone());
    let finn = Wallet::enrol(&town.path("finn.wallet"), enrolment, clock.clone()).await.unwrap();
    assert_eq!(finn.owner().name().as_str(), "finn@example.org");
}

#[tokio::test]
async fn a_newer_version_of_each_file_is_refused_by_name() {
    const NEWER: &str = ", and this release of Obol reads";
    let (town, _) = restore(RELEASES[0]).await;
    let item = town.run_as("alice", "library list --json").ok().json()[0].clone();
    let [id, passport, goods] =
        ["id", "passport", "file"].map(|field| item[field].as_str().unwrap());
    let open = format!("library open {id}");
    let passport = format!("alice.wallet/passports/{passport}.passport");
    let later = "version = 2\nadded_later = true\n";
    for (file, from, to, wallet, command) in [
        ("alice.wallet/wallet.json", "\"v\": 1", "\"v\": 2", "alice", "wallet orders"),
        (
            "dana.wallet/identity.seed",
            "\"v\":1",
            "\"v\":2",
            "dana",
            "wallet balance --password-file secret",
        ),
        (&passport, "\"v\":1", "\"v\":2", "alice", &open),
        ("exported/library.json", "\"v\":1", "\"v\":2", "alice", "library import exported"),
        (goods, "\u{1}", "\u{2}", "alice", &open),
        ("bank.toml", "url", &format!("{later}url"), "nobody", "bank audit bank.toml"),
    ] {
        let old = town.read(file);
        let at = crate::town::http::find(&old, from.as_bytes()).unwrap();
        town.write(file, [&old[..at], to.as_bytes(), &old[at + from.len()..]].concat());
        town.run_as(wallet, command).exits(1, NEWER);
        town.write(file, old);
    }

    let newer_tables = "UPDATE schema_versions SET version = 2";
    for (file, change, command) in [
        ("alice.wallet/wallet.db", "PRAGMA user_version = 1000", "wallet orders"),
        ("bank.db", newer_tables, "bank audit bank.toml"),
        ("uni.db", newer_tables, "issuer list uni.toml"),
        ("shop.db", newer_tables, "keytab shop.toml --out keytab"),
        ("ca/authority.db", newer_tables, "authority passport report ca"),
    ] {
        sqlx::raw_sql(change).execute(&mut town.database(file).await).await.unwrap();
        town.run_as("alice", command).exits(1, NEWER);
    }
}

#[tokio::test]
async fn so_are_a_newer_key_file_and_local_policy() {
    let town = Town::new().await;
    town.edit("ca/passports.key", "\"v\":1", "\"v\":2");
    town.run("check ca/authority.toml").exits(1, "has version 2");
    town.stock("/papers/a", 10);
    for (version, code, message) in [(1, 0, ""), (2, 1, "has version 2")] {
        town.write("alice.wallet/policy.toml", format!("version = {version}"));
        town.run_as("alice", &format!("wallet match {}/papers/a", town.url("shop")))
            .exits(code, message);
    }
}

#[tokio::test]
async fn a_wallet_that_cannot_be_opened_is_not_migrated() {
    let (town, _) = restore("0.1.0").await;
    town.write("alice.wallet/trust.pem", "damaged");
    town.run_as("alice", "wallet orders").exits(1, "trust.pem");
    let mut database = town.database("alice.wallet/wallet.db").await;
    let version: i64 =
        sqlx::query_scalar("PRAGMA user_version").fetch_one(&mut database).await.unwrap();
    assert_eq!(version, 1);
}
