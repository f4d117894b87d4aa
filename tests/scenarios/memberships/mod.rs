//! Adding an issuer by its address, and showing a merchant every group from it.

mod page;
mod stand_in;

use obol_daemon::Config;
use obol_daemon::issuer::{Roster, RosterEntry};
use obol_transport::Clock;
use obol_wallet::IssuerAssociation;
use serde_json::{Value, json};

use self::stand_in::StandIn;
use crate::town::{Run, Town, parse};

impl Town {
    fn add_issuer(&self, wallet: &str, issuer: &str) -> Run {
        self.run_as(wallet, &format!("wallet issuer add {} --json", self.url(issuer)))
    }

    /// `wallet associate` or `wallet dissociate`, for `shop` and `uni`.
    fn at_shop_from_uni(&self, verb: &str, options: &str) -> Run {
        let which = format!("{} --issuer {}", self.url("shop"), self.url("uni"));
        self.run_as("alice", &format!("wallet {verb} {which} {options}"))
    }

    /// The field `group` of each thing that a command of alice's lists.
    fn listed_groups(&self, command: &str) -> Vec<String> {
        groups(&self.run_as("alice", &format!("wallet {command} --json")).ok().json())
    }

    /// Restarts `uni` with more in its `[issuer]` section.
    async fn reconfigure_uni(&self, settings: &str) {
        self.kill("uni");
        self.edit("uni.toml", "[issuer]", &format!("[issuer]\n{settings}"));
        self.start("uni").await;
    }
}

fn groups(list: &Value) -> Vec<String> {
    list.as_array().unwrap().iter().map(|one| one["group"].as_str().unwrap().into()).collect()
}

fn student_list(merchants: Value) -> Value {
    let student =
        json!({ "group": "student", "ends": null, "types": ["urn:obol:membership"], "claims": [] });
    json!({ "groups": [student], "more": false, "merchants": merchants })
}

#[tokio::test]
async fn an_issuer_lists_only_the_callers_current_groups_and_they_become_cards() {
    let town = Town::new().await;
    town.reconfigure_uni("ages = [18]\ntypes = { \"urn:example:pass\" = [\"student\"] }").await;
    town.admit("alice", "uni", "student --until 2999-06-30 --claim born=2001-02-03");
    town.admit("alice", "uni", "member");
    town.admit("alice", "uni", "pupil --until 2019-06-30");
    town.admit("bob", "uni", "faculty");

    let added = town.add_issuer("alice", "uni").ok().json();
    let expected = json!([
        { "group": "member", "ends": null, "types": ["urn:obol:membership"], "claims": [] },
        {
            "group": "student", "ends": "2999-07-01T00:00:00Z",
            "types": ["urn:example:pass", "urn:obol:membership"], "claims": ["age_over_18", "born"],
        },
    ]);
    assert_eq!(added["groups"], expected);
    assert_eq!(town.run_as("alice", "wallet issuer list --json").ok().json(), json!([added]));
    assert_eq!(town.listed_groups("card list"), ["member", "student"]);

    assert_eq!(town.buy("alice", "/papers/a"), "0.50", "adding an issuer shows nothing");
    let found = town.run_as("alice", &format!("wallet match {}/papers/a --json", town.url("shop")));
    let best = &found.ok().json()[0];
    assert_eq!((&best["virtual"], &best["price"]), (&json!(false), &json!("0.30")));
}

#[tokio::test]
async fn a_membership_that_was_bought_is_listed_with_its_end() {
    let town = Town::new().await;
    let offers = "[[merchant.offer]]\npath = \"/join\"\nprice = \"1.00\"\n\
        grant = { group = \"subscriber\", days = 30 }\n[issuer]";
    town.shop("press", offers).await;
    town.stock("/join", 10);
    assert_eq!(town.add_issuer("alice", "press").ok().json()["groups"], json!([]));
    town.run_as("alice", &format!("get {}/join --max-price 1 -o out", town.url("press"))).ok();
    let listed = town.add_issuer("alice", "press").ok().json()["groups"].clone();
    assert_eq!(groups(&listed), ["subscriber"]);
    assert!(listed[0]["ends"].is_string());
}

#[tokio::test]
async fn asking_again_follows_the_roster_and_removing_takes_everything() {
    let town = Town::new().await;
    town.enrol("alice");
    let known = town.run_as("alice", "wallet issuer list --json").ok().json();
    assert_eq!((&known[0]["issuer"], &known[0]["asked"]), (&json!(town.url("uni")), &Value::Null));

    town.admit("alice", "uni", "alum");
    town.run("issuer remove uni.toml alice@example.org --group student").ok();
    town.run_as("alice", "wallet issuer refresh").exits(0, "does not list you in \"student\"");
    assert_eq!(town.listed_groups("card list"), ["alum"]);
    assert!(town.listed_groups("associations").is_empty());

    town.kill("uni");
    town.run_as("alice", "wallet issuer refresh uni.localhost").exits(1, "could not be reached");
    assert_eq!(town.listed_groups("card list"), ["alum"]);

    town.at_shop_from_uni("associate", "--all-groups").ok();
    town.run_as("alice", "wallet issuer remove uni.localhost").ok();
    for list in ["issuer list", "card list", "associations"] {
        assert!(town.listed_groups(list).is_empty(), "{list}");
    }
    town.run_as("alice", "wallet issuer remove uni.localhost").exits(1, "not one of your issuers");
    town.add_issuer("alice", "shop").exits(1, "shop.localhost is not an issuer");
}

#[tokio::test]
async fn every_group_of_an_issuer_is_shown_until_she_takes_one_back() {
    let town = Town::new().await;
    town.admit("alice", "uni", "member");
    town.at_shop_from_uni("associate", "").exits(2, "--group");
    town.at_shop_from_uni("associate", "--all-groups --claim year").exits(2, "cannot be used with");
    town.at_shop_from_uni("associate", "--all-groups").exits(0, "Today that is \"member\"");
    assert_eq!(town.listed_groups("associations"), ["*"]);
    assert_eq!(town.buy("alice", "/papers/a"), "0.50");

    town.admit("alice", "uni", "student --claim born=2001-02-03");
    town.run_as("alice", "wallet issuer refresh").ok();
    assert_eq!(town.buy("alice", "/papers/b"), "0.30");
    let wallet = town.wallet("alice", &Clock::system()).await;
    let shown = wallet.memberships().associated_with(&parse("shop.localhost")).await.unwrap();
    assert!(shown.len() == 2 && shown.iter().all(|shown| shown.claims.is_empty()));
    assert!(
        wallet.memberships().associated_with(&parse("other.localhost")).await.unwrap().is_empty()
    );

    town.at_shop_from_uni("dissociate", "--group staff").exits(1, "is not associated");
    assert_eq!(town.listed_groups("associations"), ["*"]);
    town.at_shop_from_uni("dissociate", "--group student").ok();
    assert_eq!(town.listed_groups("associations"), ["member"]);
    assert_eq!(town.buy("alice", "/papers/c"), "0.50");
    town.at_shop_from_uni("dissociate", "--all-groups").ok();
    town.at_shop_from_uni("dissociate", "--all-groups").exits(1, "no group from uni.localhost");

    town.at_shop_from_uni("associate", "--all-groups").ok();
    wallet.memberships().forget_merchant(&parse("shop.localhost")).await.unwrap();
    assert!(town.listed_groups("associations").is_empty());
}

#[tokio::test]
async fn a_member_of_very_many_groups_gets_a_bounded_list_and_can_still_buy() {
    let town = Town::new().await;
    let roster = Roster::open(&Config::load(&town.path("uni.toml")).unwrap()).await.unwrap();
    for number in 0..70 {
        let entry = RosterEntry {
            member: parse("alice@example.org"),
            group: parse(&format!("course {number}")),
            until: None,
            accounts: [].into(),
            claims: [].into(),
        };
        roster.add(&entry).await.unwrap();
    }
    town.enrol("alice");
    let added = town.add_issuer("alice", "uni").exits(0, "only some of your groups").json();
    let listed = groups(&added["groups"]);
    assert_eq!((listed.len(), &*listed[0]), (65, "student"), "a cut list removes no card");
    town.at_shop_from_uni("associate", "--all-groups").ok();
    assert_eq!(town.buy("alice", "/papers/a"), "0.30");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_link_for_every_group_needs_her_consent_and_the_issuer_hears_of_no_merchant() {
    let town = Town::new().await;
    let uni = StandIn::replace_uni(&town, Some(student_list(json!([])))).await;
    let path = format!("/papers/a;CR_A;SRV=uni.localhost:{},ATR=*", town.port("uni"));
    town.get("alice", &format!("{path} --max-price 1 -o out")).exits(1, "--all-groups");
    assert!(uni.calls.lock().unwrap().is_empty());

    let shop = parse(&town.url("shop"));
    let link = parse(&format!("{shop}{path}"));
    let wallet = town.wallet("alice", &Clock::system()).await;
    let memberships = wallet.memberships();
    let asked = memberships.consent_for(&link).await.unwrap();
    let proposed =
        IssuerAssociation { merchant: parse(&town.url("shop")), issuer: parse(&town.url("uni")) };
    assert_eq!(asked.issuers_to_associate, [proposed]);
    assert!(asked.agreed.is_empty());
    let added = memberships.agree_to_issuers(&shop, &asked.issuers_to_associate).await.unwrap();
    let asked = memberships.consent_for(&link).await.unwrap();
    assert!(added.len() == 1 && asked.agreed == added && asked.issuers_to_associate.is_empty());

    assert_eq!(town.buy("alice", &path), "0.30");
    assert_eq!(town.buy("alice", "/papers/b"), "0.30");
    let expected = [
        ("issuer.groups".to_owned(), json!({})),
        ("issuer.credential".to_owned(), json!({ "group": "student", "account": null })),
    ];
    assert_eq!(*uni.calls.lock().unwrap(), expected);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_released_issuer_cannot_list_groups_so_she_names_hers() {
    let town = Town::new().await;
    StandIn::replace_uni(&town, None).await;
    town.add_issuer("alice", "uni").exits(1, "cannot list your groups").exits(1, "--group GROUP");
    town.at_shop_from_uni("associate", "--all-groups").exits(1, "cannot list your groups");
    let add = format!("wallet issuer add {} --group", town.url("uni"));
    town.run_as("alice", &format!("{add} staff")).exits(1, "no such membership");
    assert!(town.listed_groups("card list").is_empty());

    town.run_as("alice", &format!("{add} student")).ok();
    town.at_shop_from_uni("associate", "--all-groups").ok();
    assert_eq!(town.buy("alice", "/papers/a"), "0.30");
}

#[tokio::test]
async fn every_member_gets_the_same_merchants_and_a_bad_list_stops_the_issuer() {
    let town = Town::new().await;
    town.person("bob", "1");
    town.admit("alice", "uni", "student");
    let entry = r#"{ name = "The Shop", url = "https://shop.example.org/papers/" }"#;
    town.reconfigure_uni(&format!("honoured_at = [{entry}]")).await;
    for person in ["alice", "bob"] {
        assert_eq!(
            town.add_issuer(person, "uni").ok().json()["honoured_at"],
            json!([{ "name": "The Shop", "url": "https://shop.example.org/papers/" }])
        );
    }
    town.kill("uni");
    let good = town.read("uni.toml");
    for (from, to, message) in [
        ("https://shop.example.org", "javascript:", "must begin with https://"),
        ("The Shop", " ", "needs a name"),
        ("{ name", "{ note = 1, name", "unknown field"),
        (entry, &vec![entry; 201].join(",\n"), "at most 200 merchants"),
    ] {
        town.edit("uni.toml", from, to);
        town.run("check uni.toml").exits(1, message);
        town.write("uni.toml", &good);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn an_answer_with_a_script_for_a_link_or_too_many_entries_is_refused() {
    let town = Town::new().await;
    let uni = StandIn::replace_uni(&town, None).await;
    let script = student_list(json!([{ "name": "a", "url": "javascript:alert(1)" }]));
    let mut long = student_list(json!([]));
    long["groups"] = vec![long["groups"][0].clone(); 65].into();
    for (list, message) in [(script, "not a web address"), (long, "more than 64 groups")] {
        *uni.list.lock().unwrap() = Some(list);
        town.add_issuer("alice", "uni").exits(1, "bad reply").exits(1, message);
    }
    assert!(town.listed_groups("card list").is_empty());
}
