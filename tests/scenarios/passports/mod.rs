//! A library that is bound to a machine, and then to its owner.

mod authority;
mod pages;

use std::fs;

use obol_transport::Clock;
use serde_json::Value;

use crate::town::rogue::{Rogue, Trick};
use crate::town::{Run, Town, eventually};

const ITEM: &str = "/papers/a";
const PASSWORD: &str = "--password-file secret";

/// A running authority with this policy for passports, and alice with one item on her laptop.
async fn open(policy: &str) -> Town {
    let town = Town::new().await;
    town.edit(
        "ca/authority.toml",
        "[authority.passports]",
        &format!("[authority.passports]\n{policy}"),
    );
    town.authority().await;
    town.write("secret", "a passport's password");
    town.write("other", "another password");
    town.move_to_machine("alice", "machine_id=laptop");
    town.buy("alice", ITEM);
    town
}

/// `obol passport`, at the town's authority.
fn at_authority(town: &Town, wallet: &str, command: &str) -> Run {
    town.run_as(wallet, &format!("passport {command} --authority {}", town.url("ca")))
}

fn convert(town: &Town, wallet: &str) -> Run {
    at_authority(town, wallet, &format!("convert {PASSWORD}"))
}

fn copy_to_new_machine(town: &Town, from: &str, to: &str) {
    town.copy_wallet(from, to);
    town.move_to_machine(to, &format!("machine_id={to}"));
}

fn items(town: &Town, wallet: &str) -> Vec<Value> {
    town.run_as(wallet, "library list --json").ok().json().as_array().unwrap().clone()
}

fn item(town: &Town, wallet: &str, path: &str) -> Value {
    items(town, wallet)
        .into_iter()
        .find(|item| item["url"].as_str().unwrap().ends_with(path))
        .unwrap()
}

fn passport_of(town: &Town, wallet: &str, path: &str) -> String {
    item(town, wallet, path)["passport"].as_str().unwrap().into()
}

fn passport_file(town: &Town, wallet: &str) -> String {
    format!("{wallet}.wallet/passports/{}.passport", passport_of(town, wallet, ITEM))
}

/// Opens an item, and checks whatever comes out against the shop's bytes.
fn read(town: &Town, wallet: &str, path: &str, options: &str) -> Run {
    let id = item(town, wallet, path)["id"].as_str().unwrap().to_owned();
    let run = town.run_as(wallet, &format!("library open {id} {options}"));
    let expected =
        if run.code == Some(0) { town.read(&format!("goods{path}")) } else { Vec::new() };
    assert!(run.stdout == expected, "{}", run.stderr);
    run
}

#[tokio::test]
async fn the_wallet_stores_no_plaintext_and_no_bare_key_and_buys_with_no_authority() {
    let town = Town::new().await;
    town.move_to_machine("alice", "machine_id=laptop");
    town.buy("alice", ITEM);
    let order = town
        .wallet("alice", &Clock::system())
        .await
        .orders()
        .list(None, obol_wallet::ListRange::ALL)
        .await
        .unwrap()
        .remove(0);
    let key = town.raw("alice", &Clock::system()).settle(&order.signed).await.unwrap().key.unwrap();

    assert!(town.stores("bank.db", key.expose()));
    for secret in [&key.expose()[..], &town.read("goods/papers/a")[..32]] {
        assert!(!town.stores("alice.wallet", secret));
    }
    town.kill("shop");
    town.kill("bank");
    read(&town, "alice", ITEM, "").ok();
    let passport = &town.run_as("alice", "passport list --json").ok().json()[0];
    assert_eq!([&passport["binding"], &passport["state"]], ["machine", "open"]);
    assert_eq!(passport["id"], *passport_of(&town, "alice", ITEM));
    town.write("secret", "a password");
    town.run_as("alice", &format!("passport convert {PASSWORD}")).exits(1, "give --authority URL");
}

#[tokio::test]
async fn a_copied_library_opens_on_another_machine_only_after_conversion() {
    let town = open("").await;
    copy_to_new_machine(&town, "alice", "before");
    let refused = read(&town, "before", ITEM, "").exits(1, "bound to another machine");
    assert!(
        ["passport convert", "passport recover"]
            .iter()
            .all(|remedy| refused.stderr.contains(remedy))
    );
    convert(&town, "before").exits(1, "bound to another machine");

    let listed = items(&town, "alice");
    let file = listed[0]["file"].as_str().unwrap();
    let state = || (fs::read(file).unwrap(), fs::metadata(file).unwrap().modified().unwrap());
    let at_first = state();
    convert(&town, "alice").exits(0, "opens on any machine");
    assert!(state() == at_first && items(&town, "alice") == listed);
    convert(&town, "alice").exits(1, "already bound to you");
    assert!(!town.stores("alice.wallet/passports", b"alice"));

    town.buy("alice", &format!("/papers/b {PASSWORD}"));
    town.kill("ca/authority");
    copy_to_new_machine(&town, "alice", "after");
    read(&town, "after", ITEM, "").exits(1, "needs its password");
    read(&town, "after", ITEM, "--password-file other").exits(1, "not the password");
    for path in [ITEM, "/papers/b"] {
        read(&town, "after", path, PASSWORD)
            .exits(0, "Licensed to alice@example.org, account alice");
    }
}

#[tokio::test]
async fn an_exported_library_opens_in_another_wallet_under_its_owners_name() {
    let town = open("").await;
    town.run_as("alice", "library export stick").exits(1, "obol passport convert makes one");
    convert(&town, "alice").ok();
    town.run_as("alice", "library export stick").exits(0, "(1)");
    town.run_as("alice", "library export stick").exits(1, "not empty");
    assert!(!town.stores("stick", &town.read("goods/papers/a")[..32]));

    town.person("bob", "10");
    town.move_to_machine("bob", "machine_id=desktop");
    for new in ["(1)", "(0)"] {
        town.run_as("bob", "library import stick").exits(0, new);
    }
    read(&town, "bob", ITEM, PASSWORD).exits(0, "Licensed to alice@example.org");
    town.buy("bob", "/papers/b");
    assert_ne!(passport_of(&town, "bob", "/papers/b"), passport_of(&town, "bob", ITEM));
}

#[tokio::test]
async fn a_conversion_that_was_cut_off_leaves_the_goods_open_and_can_be_repeated() {
    let town = open("").await;
    let name = passport_file(&town, "alice");
    let old = town.read(&name);
    convert(&town, "alice").ok();
    // The authority has converted it, and the new file never took the old one's place.
    town.write("alice.wallet/passports/.tmpHalf", &town.read(&name)[..100]);
    town.write(&name, old);

    read(&town, "alice", ITEM, "").ok();
    convert(&town, "alice").ok();
    read(&town, "alice", ITEM, PASSWORD).exits(0, "Licensed to");
}

#[tokio::test]
async fn a_new_machine_and_a_lost_or_altered_file_each_have_a_way_back() {
    let town = open("max_reissues = 9").await;
    at_authority(&town, "alice", "register").ok();
    town.move_to_machine("alice", "machine_id=laptop disk=new memory=64");
    read(&town, "alice", ITEM, "").ok();

    let name = passport_file(&town, "alice");
    let harms: [(&dyn Fn(), _); 3] = [
        (&|| town.move_to_machine("alice", "machine_id=reinstalled"), "bound to another machine"),
        (&|| fs::remove_file(town.path(&name)).unwrap(), "is missing"),
        (&|| town.edit(&name, "\"machine\"", "\"key_file\""), "has been altered"),
    ];
    for (harm, message) in harms {
        harm();
        read(&town, "alice", ITEM, "").exits(1, message);
        at_authority(&town, "alice", "recover").exits(0, "opens here again");
        read(&town, "alice", ITEM, "").ok();
    }

    convert(&town, "alice").ok();
    fs::remove_file(town.path(&name)).unwrap();
    at_authority(&town, "alice", "recover").exits(1, "needs a new password");
    at_authority(&town, "alice", "recover --new-password-file other").ok();
    read(&town, "alice", ITEM, "--password-file other").ok();
}

#[tokio::test]
async fn goods_of_a_passport_that_no_authority_kept_come_back_through_the_bank() {
    let town = open("").await;
    town.move_to_machine("alice", "machine_id=reinstalled");
    at_authority(&town, "alice", "recover").exits(1, "obol library rekey");
    town.run_as("alice", "library rekey").exits(0, "(1)");
    read(&town, "alice", ITEM, "").ok();
    assert_eq!(town.balance("alice"), "9.50");
}

#[tokio::test]
async fn a_machine_with_no_identifier_says_so_and_uses_a_key_file() {
    let town = Town::new().await;
    town.move_to_machine("alice", "cpu=zen");
    town.get("alice", "/papers/a --max-price 1 -o out").exits(0, "no stable identifier");
    read(&town, "alice", ITEM, "").ok();

    let key = obol_transport::files::read_secret(&town.path("alice.wallet/machine.key")).unwrap();
    assert!(!town.stores("alice.wallet/passports", key.expose()));
    fs::remove_file(town.path("alice.wallet/machine.key")).unwrap();
    read(&town, "alice", ITEM, "").exits(1, "obol passport recover");
}

#[tokio::test]
async fn her_other_machines_are_added_up_to_a_limit_and_another_persons_never() {
    let town = open("max_added = 1").await;
    town.person("bob", "10");
    town.buy("bob", ITEM);
    at_authority(&town, "bob", "register").ok();
    for (machine, path) in [("desktop", "/papers/b"), ("tablet", "/papers/c")] {
        town.move_to_machine("alice", &format!("machine_id={machine}"));
        town.buy("alice", path);
        at_authority(&town, "alice", "register").ok();
    }
    town.move_to_machine("alice", "machine_id=laptop");
    convert(&town, "alice").ok();

    let add = |wallet, path| {
        town.run_as(
            "alice",
            &format!("passport add {} {PASSWORD}", passport_of(&town, wallet, path)),
        )
    };
    add("bob", ITEM).exits(1, "alice@example.org has registered no passport");
    read(&town, "alice", "/papers/b", PASSWORD).exits(1, "another machine");
    add("alice", "/papers/b").ok();
    read(&town, "alice", "/papers/b", PASSWORD).exits(0, "Licensed to");
    add("alice", "/papers/c").exits(1, "max_added");
    town.run_as("alice", "library export stick").exits(0, "more items (1)");
}

#[tokio::test]
async fn no_later_change_loses_a_key_that_was_added() {
    let town = open("").await;
    for (machine, path) in [("desktop", "/papers/b"), ("tablet", "/papers/c")] {
        town.move_to_machine("alice", &format!("machine_id={machine}"));
        town.buy("alice", path);
        at_authority(&town, "alice", "register").ok();
    }
    town.move_to_machine("alice", "machine_id=laptop");
    convert(&town, "alice").ok();
    copy_to_new_machine(&town, "alice", "twin");
    let [stolen, new] = ["/papers/b", "/papers/c"].map(|path| passport_of(&town, "alice", path));
    town.run_as("alice", &format!("passport add {stolen} {PASSWORD}")).ok();
    town.run(&format!("authority passport revoke ca {stolen}")).ok();
    town.run_as("alice", &format!("passport add {new} {PASSWORD}")).ok();
    read(&town, "alice", "/papers/b", PASSWORD).ok();

    // The twin's renewed terms name both keys, and its file holds neither.
    at_authority(&town, "twin", "renew").ok();
    town.run_as("twin", "library export stale").ok();
    town.run_as("alice", "library import stale").ok();
    at_authority(&town, "twin", &format!("recover {PASSWORD}")).exits(1, "was revoked");
    town.run_as("alice", "library export whole").ok();
    town.run_as("twin", "library import whole").ok();
    for wallet in ["alice", "twin"] {
        read(&town, wallet, "/papers/b", PASSWORD).ok();
    }
}

#[tokio::test]
async fn a_running_wallet_sees_a_file_that_was_restored_in_place() {
    let town = Town::new().await;
    town.buy("alice", ITEM);
    let name = passport_file(&town, "alice");
    let wallet = town.wallet("alice", &Clock::system()).await;
    let backup = town.read(&name);
    for (contents, is_lost) in [(&b"{"[..], true), (&backup, false)] {
        town.write(&name, contents);
        assert_eq!(wallet.passports().list().unwrap()[0].state.is_lost(), is_lost);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_key_is_wrapped_to_the_passport_that_binds_when_it_arrives() {
    let town = open("").await;
    let rogue = Rogue::replace_shop(&town, Trick::Dawdle).await;
    let lost = passport_of(&town, "alice", ITEM);
    let buyer =
        town.spawn("get", "alice", &format!("get {}/b --max-price 1 -o out", town.url("shop")));
    eventually("the order is sent", async || !rogue.endorsed.lock().unwrap().is_empty()).await;
    fs::remove_file(town.path(&passport_file(&town, "alice"))).unwrap();
    rogue.signal.notify_one();
    assert_eq!(buyer.wait().await, Some(0), "{}", town.log("get"));
    assert_ne!(passport_of(&town, "alice", "/b"), lost);
}
