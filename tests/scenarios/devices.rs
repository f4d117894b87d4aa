//! Payments that need a PIN and an enrolled machine.

use obol_protocol::crypto::Secret;
use obol_protocol::device::{Component, DeviceKey, EnrolDeviceRequest};
use obol_protocol::payment::{Decline, Outcome, Payer, Receipt};
use obol_transport::Clock;
use serde_json::Value;

use crate::town::{Run, Town, parse};

const LAPTOP: &str =
    "machine_id=id-4711 board=board-77 disk=disk-a network=02:aa:bb cpu=zen memory=16";

/// Alice's account needs her PIN on her laptop above 0.10.
async fn guarded(policy: &str) -> Town {
    let town = Town::new().await;
    town.edit(
        "bank.toml",
        "currency = \"USD\"",
        &format!("currency = \"USD\"\n[bank.devices]\n{policy}"),
    );
    town.start("bank").await;
    town.write("pin", "739184\n");
    town.write("other-pin", "550913\n");
    town.move_to_machine("alice", LAPTOP);
    town.run_as("alice", "wallet device enrol --pin-file pin").exits(1, "say above what amount");
    town.run_as("alice", "wallet device enrol --above 0.10 --label laptop --pin-file pin").ok();
    town
}

fn pay(town: &Town, wallet: &str, pin: &str) -> Run {
    town.get(wallet, &format!("/papers/a --again --max-price 1 -o out --pin-file {pin}"))
}

fn change(town: &Town, components: &str) {
    town.move_to_machine("alice", &format!("{LAPTOP} {components}"));
}

fn device(town: &Town, label: &str) -> Value {
    let devices = town.run("bank device list bank.toml alice --json").ok().json();
    devices.as_array().unwrap().iter().find(|device| device["label"] == label).unwrap().clone()
}

fn operator(town: &Town, verb: &str, label: &str) -> Run {
    town.run(&format!(
        "bank device {verb} bank.toml {}",
        device(town, label)["id"].as_str().unwrap()
    ))
}

#[tokio::test]
async fn a_large_payment_needs_both_the_pin_and_the_machine() {
    let town = guarded("").await;
    assert_eq!(town.buy("alice", "/calls/a"), "0.01");
    town.get("alice", "/papers/a --max-price 1").exits(5, "give it with --pin-file");
    pay(&town, "alice", "other-pin").exits(5, "the PIN is wrong");
    pay(&town, "alice", "pin").ok();

    town.copy_wallet("alice", "thief");
    town.move_to_machine("thief", &LAPTOP.replace("4711", "666"));
    pay(&town, "thief", "pin").exits(5, "not enrolled");
    town.run_as("thief", "wallet device enrol --above 100 --pin-file other-pin")
        .exits(1, "only the bank's operator");
    town.run_as("thief", "wallet device enrol --label stolen --pin-file other-pin")
        .exits(0, "until the bank approves");
    pay(&town, "thief", "other-pin").exits(5, "ask the bank to approve it");
    assert_eq!(town.balance("alice"), "9.49");

    for secret in ["739184", "id-4711", "board-77", "02:aa:bb"] {
        assert!(
            !town.stores("bank.", secret.as_bytes())
                && !town.stores("alice.wallet", secret.as_bytes()),
            "{secret}"
        );
    }
    assert!(town.log("shop").contains("BuyerAccount") && !town.log("shop").contains("Pin"));
    operator(&town, "remove", "laptop").ok();
    pay(&town, "alice", "pin").exits(5, "not enrolled");
    town.run("bank device require bank.toml alice --off").ok();
    assert_eq!(town.buy("alice", "/papers/b"), "0.50");
    town.audit();
}

#[tokio::test]
async fn drift_is_enrolled_again_at_the_threshold_and_awaits_an_operator_past_it() {
    let town = guarded("max_changed = 2\nmax_reenrolments = 2").await;
    change(&town, "disk=b memory=32");
    pay(&town, "alice", "other-pin").exits(5, "the PIN is wrong");
    pay(&town, "alice", "pin").ok();
    change(&town, "disk=c memory=64 cpu=new");
    pay(&town, "alice", "pin").exits(5, "ask the bank to approve it");
    assert_eq!(device(&town, "laptop")["state"], "changed");
    operator(&town, "approve", "laptop").ok();
    pay(&town, "alice", "pin").ok();

    for (disk, code) in [("d", 0), ("e", 0), ("f", 5)] {
        change(&town, &format!("disk={disk} memory=64 cpu=new"));
        pay(&town, "alice", "pin").exits(code, "");
    }
    change(&town, "machine_id=reinstalled disk=e memory=64 cpu=new");
    pay(&town, "alice", "pin").exits(5, "not enrolled");

    let history = town.run_as("alice", "wallet device list").ok().text();
    for event in [
        "enrolled again after a change to: disk, memory",
        "awaits approval after a change to: disk, cpu, memory",
        "approved by the operator",
    ] {
        assert!(history.contains(event), "{history}");
    }
}

#[tokio::test]
async fn wrong_pins_lock_the_device_and_two_pins_are_two_identities() {
    let town = guarded("max_wrong_pins = 2").await;
    town.write("guess", "0000");
    for (pin, code) in [("guess", 5), ("pin", 0), ("guess", 5), ("guess", 5)] {
        pay(&town, "alice", pin).exits(code, "");
    }
    pay(&town, "alice", "pin").exits(5, "locked after too many wrong PINs");
    assert_eq!(device(&town, "laptop")["history"][0]["event"], "wrong PIN; locked");

    town.run_as("alice", "wallet device enrol --label second --pin-file other-pin").ok();
    operator(&town, "approve", "second").ok();
    pay(&town, "alice", "other-pin").ok();
    pay(&town, "alice", "pin").exits(5, "nothing was charged");
    operator(&town, "approve", "laptop").exits(0, "is active");
    pay(&town, "alice", "pin").ok();
    operator(&town, "approve", "laptop").exits(1, "awaits nothing");
}

#[tokio::test]
async fn a_proof_is_worthless_for_another_order_and_the_merchant_cannot_see_that_there_is_one() {
    let town = Town::new().await;
    town.stock("/papers/a", 10);
    let raw = town.raw("alice", &Clock::system());
    let account = parse("alice");
    let key = DeviceKey::new(
        &Secret::generate(),
        &account,
        "739184",
        &[(Component::MachineId, "one".into())].into(),
    );
    let verifier = key.verifier();
    let tokens = key.tokens().clone();
    let above = Some(parse("0"));
    let request = EnrolDeviceRequest {
        account: account.clone(),
        label: parse("raw"),
        above,
        verifier,
        tokens,
    };
    let recipient = raw.client.call(&raw.bank, &request).await.unwrap().recipient;

    let mut first = raw.receive("/papers/a", &[], "alice").await;
    let mut second = raw.receive("/papers/a", &[], "alice").await;
    let payer = Payer { account, nonces: Vec::new(), memo: None };
    let at_bank = raw.client.session(&raw.bank).await.unwrap();
    first.order.prove_device(&payer, &key, &recipient, &at_bank).unwrap();
    assert_eq!(first.order.payer.0.len(), second.order.payer.0.len());
    second.order.payer = first.order.payer.clone();
    for (delivery, outcome, reason, told) in [
        (first, Outcome::Paid, None, None),
        (second, Outcome::Declined, Some(Decline::WrongPin), Some(Decline::BuyerAccount)),
    ] {
        let settled = raw.pay(&raw.sign(&delivery)).await.unwrap();
        let receipt = Receipt::verify(
            &settled.receipt,
            &delivery.order,
            &town.trust(),
            Clock::system().now(),
        )
        .unwrap();
        assert_eq!(
            (receipt.outcome, settled.note.unwrap().reason, receipt.reason),
            (outcome, reason, told)
        );
    }
}

#[tokio::test]
async fn on_a_shared_account_the_operator_sets_the_amount_and_approves_each_device() {
    let town = Town::new().await;
    town.write("pin", "739184");
    town.move_to_machine("alice", "cpu=zen memory=16");
    town.run_as("alice", "wallet device enrol --above 0 --pin-file pin").exits(1, "no identifier");
    town.move_to_machine("alice", LAPTOP);
    town.run("bank share bank.toml alice --holder bob@example.org").ok();
    town.run_as("alice", "wallet device enrol --above 0 --pin-file pin")
        .exits(1, "others hold this account");
    town.run("bank device require bank.toml alice --above 0.49").ok();
    for _ in 0..2 {
        town.run_as("alice", "wallet device enrol --label laptop --pin-file pin")
            .exits(0, "until the bank approves");
    }
    assert_eq!(
        town.run_as("alice", "wallet device list --json").ok().json().as_array().unwrap().len(),
        1
    );
    operator(&town, "approve", "laptop").ok();

    let (_proxy, browser) = town.introduced_browser().await;
    town.run_as(
        "alice",
        &format!("wallet budget set {} --per-item 1 --per-day 5", town.url("shop")),
    )
    .ok();
    let quote = browser.open(&town.link("/papers/a.txt")).await.shows(200, "Your PIN");
    browser.submit(&quote, "/wallet/pay", &[("pin", "0000")]).await.shows(402, "the PIN is wrong");
    browser.submit(&quote, "/wallet/pay", &[("pin", "739184")]).await.shows(200, "the goods at");
}
