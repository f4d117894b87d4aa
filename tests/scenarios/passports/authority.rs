//! What the authority does with passports, and its policy.

use obol_protocol::passport::{MachineSecret, Passport};
use obol_transport::Clock;
use obol_wallet::{Approval, ListRange, Request};

use super::{
    ITEM, PASSWORD, at_authority, convert, copy_to_new_machine, open, passport_file, passport_of,
    read,
};
use crate::town::{Town, parse};

#[tokio::test]
async fn it_asks_for_its_fields_keeps_keys_encrypted_and_resets_a_password() {
    let town = open("fields = [\"postcode\"]").await;
    let passport =
        Passport::read(&town.read(&passport_file(&town, "alice")), &town.trust()).unwrap();
    let unlocked = passport.open_on(&MachineSecret::from_identifier("laptop")).unwrap();
    convert(&town, "alice").exits(1, "asks for your \"postcode\"");
    at_authority(
        &town,
        "alice",
        &format!("convert {PASSWORD} --field postcode=84600 --field shoe=38"),
    )
    .ok();
    for secret in [&unlocked.own().expose().expose()[..], b"laptop", &town.read("secret")] {
        assert!(!town.stores("ca", secret) && !town.stores("alice.wallet", secret));
    }

    town.run_as("alice", "passport reset --new-password-file other").ok();
    read(&town, "alice", ITEM, PASSWORD).exits(1, "not the password");
    read(&town, "alice", ITEM, "--password-file other").ok();
    let kept = &town.run("authority passport list ca alice@example.org --json").ok().json()[0];
    assert_eq!(
        (&kept["account"], &kept["fields"]),
        (&"alice".into(), &serde_json::json!({"postcode": "84600"}))
    );
    let events: Vec<_> =
        kept["history"].as_array().unwrap().iter().map(|line| &line["event"]).collect();
    assert_eq!(events, ["bound to its owner", "password reset"]);
}

#[tokio::test]
async fn reissues_are_limited_and_reported_and_end_with_revocation() {
    let town = open("max_reissues = 2\nusual_machines = 1").await;
    at_authority(&town, "alice", "register").ok();
    let id = passport_of(&town, "alice", ITEM);
    let recover = |machine| {
        copy_to_new_machine(&town, "alice", machine);
        at_authority(&town, machine, "recover")
    };
    recover("first").ok();
    assert_eq!(town.run("authority passport report ca --json").ok().json(), serde_json::json!({}));
    recover("second").ok();
    recover("third").exits(1, "used up its reissues");
    let report = town.run("authority passport report ca").ok().text();
    assert!(report.contains("handed to 2 machines") && report.contains("used up"), "{report}");
    town.run(&format!("authority passport allow ca {id}")).ok();
    recover("fourth").ok();

    town.run(&format!("authority passport revoke ca {id}")).ok();
    recover("fifth").exits(1, "was revoked");
    at_authority(&town, "alice", "renew").ok();
    town.buy("alice", "/papers/b");
    assert_ne!(passport_of(&town, "alice", "/papers/b"), id);
    read(&town, "alice", ITEM, "").ok();
}

#[tokio::test]
async fn its_policy_can_keep_machine_keys_on_their_machines() {
    let town = open("reissue_machine_keys = false\nadd_machine_keys = false").await;
    at_authority(&town, "alice", "register").ok();
    town.move_to_machine("alice", "machine_id=desktop");
    at_authority(&town, "alice", "recover").exits(1, "reissue_machine_keys");

    town.buy("alice", "/papers/b");
    convert(&town, "alice").ok();
    town.run_as("alice", &format!("passport add {} {PASSWORD}", passport_of(&town, "alice", ITEM)))
        .exits(1, "add_machine_keys");
}

#[tokio::test]
async fn a_wallet_that_knows_its_authority_registers_unasked() {
    let town = open("").await;
    town.account("dana", "dana", "10");
    let invitation = town.run("authority invite ca --name dana").ok().text();
    town.run_as(
        "dana",
        &format!("wallet enrol {invitation} {PASSWORD} --bank {}", town.url("bank")),
    )
    .ok();
    town.buy("dana", &format!("{ITEM} {PASSWORD}"));

    std::fs::remove_file(town.path(&passport_file(&town, "dana"))).unwrap();
    town.run_as("dana", &format!("passport recover {PASSWORD}")).ok();
    read(&town, "dana", ITEM, "").ok();
}

#[tokio::test]
async fn an_expired_passport_opens_what_was_bought_and_binds_more_once_renewed() {
    let town = Town::new().await;
    town.edit("ca/authority.toml", "[authority.passports]", "[authority.passports]\ndays = 1");
    town.buy("alice", ITEM);
    town.stock("/papers/b", 10);
    let clock = Clock::system();
    let mut daemons = Vec::new();
    for name in ["ca/authority", "bank", "shop"] {
        daemons.push(town.start_here(name, &clock).await);
    }
    let wallet = town.wallet("alice", &clock).await;
    let id = wallet
        .passport_authority()
        .convert(Some(&parse(&town.url("ca"))), "password", Default::default())
        .await
        .unwrap();

    clock.shift(86_401);
    let buy = async || {
        let request = Request::new(parse(&format!("{}/papers/b", town.url("shop"))));
        wallet.get(request, &Approval::up_to(parse("1")), &|_| {}).await
    };
    assert!(buy().await.err().unwrap().to_string().contains("has expired"));
    assert_eq!(town.balance("alice"), "9.50");
    let old = wallet.library().list(ListRange::ALL).await.unwrap().remove(0);
    assert_eq!(wallet.library().open(&old).await.unwrap().size_bytes(), 70_000);

    wallet.passport_authority().renew(None).await.unwrap();
    assert_eq!(wallet.library().passport_of(&buy().await.unwrap().item).unwrap(), Some(id));
}
