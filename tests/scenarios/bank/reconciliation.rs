//! Setting the books beside the real money.

use serde_json::{Value, json};

use crate::town::Town;

fn amounts(part: &Value) -> Value {
    let lines = part["lines"].as_array().unwrap().iter();
    lines.map(|line| (line["name"].as_str().unwrap(), line["amount"].clone())).collect()
}

#[tokio::test]
async fn every_part_of_the_difference_has_its_cause() {
    let town = Town::new().await;
    town.set_terms("fee = \"2%\"\ndispute_days = 0").await;
    let codes = town.voucher("2.50 --count 2");
    town.run_as("alice", &format!("wallet redeem {}", codes.lines().next().unwrap())).ok();
    town.person("bob", "0.25");
    let hers = town.reference("alice");
    let his = town.reference("bob");
    let mut lines = vec![
        (2, "C20", "A1", &*hers),
        (3, "C2", "A2", &his),
        (4, "C7", "A3", "for whom?"),
        (5, "C1", "A4", "interest"),
        (6, "D3", "A5", "charges"),
    ];
    town.import_lines(100, &lines).ok();
    town.run("bank set-aside bank.toml 4 --reason interest").ok();
    town.buy("bob", "/archive/a");
    town.run("bank payout bank.toml --ref january").ok();
    lines.push((7, "RC2", "A6", &his));
    town.import_lines(100, &lines).ok();

    let report = town.run("bank reconcile bank.toml --json").ok().json();
    assert_eq!(
        amounts(&report["owed"]),
        json!({"accounts": "32.50", "fees": "0.04", "unmatched": "7.00"})
    );
    assert_eq!(amounts(&report["held"]), json!({"real_account": "125.00"}));
    assert_eq!([&report["difference"]["total"], &report["unexplained"]], ["85.46", "0.00"]);
    let causes = json!({
        "not_in_entries": "100.00", "by_hand": "-10.25", "vouchers": "-2.50", "debts": "-1.75",
        "payouts_not_shown": "1.96", "other_money_out": "-3.00", "set_aside": "1.00",
    });
    assert_eq!(amounts(&report["difference"]), causes);
    let text = town.run("bank reconcile bank.toml").ok().text();
    assert!(text.contains("balance of 2026-01-31") && text.contains("Vouchers for 2.50"), "{text}");

    town.tamper("UPDATE accounts SET balance = balance + 1000000 WHERE name = 'alice'").await;
    town.run("bank reconcile bank.toml").exits(1, "-1.00 of the difference has no cause");
}

#[tokio::test]
async fn a_returned_payout_cannot_also_be_deposited() {
    let town = Town::new().await;
    town.set_terms("dispute_days = 0").await;
    town.buy("alice", "/archive/a");
    let run = town.run("bank payout bank.toml --ref january --json").ok().json();
    let id = run[0]["end_to_end_id"].as_str().unwrap();
    town.import_lines(0, &[(9, "C2", "A1", &format!("account closed {id}"))]).ok();
    town.run("bank assign bank.toml 1 shop").exits(1, &format!("returns the payout {id}"));
    town.run(&format!("bank payment return bank.toml {id}")).ok();
    town.run("bank set-aside bank.toml 1 --reason returned").ok();
    assert_eq!(town.balance("shop"), "2.00");
    town.run("bank reconcile bank.toml").ok();
}
