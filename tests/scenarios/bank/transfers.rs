//! Matching transfers to accounts, and what waits for a clerk.

use serde_json::{Value, json};

use crate::town::{Run, Town};

/// One line of a statement: the day in January 2026, `C`, `D` or `RC` with an amount, the bank's id
/// or nothing, and the payer's text.
pub type Line<'a> = (u8, &'a str, &'a str, &'a str);

impl Town {
    pub fn reference(&self, account: &str) -> String {
        self.run(&format!("bank reference bank.toml {account}")).ok().text().trim().into()
    }

    /// Imports an MT940 statement that opens with this many whole units.
    pub fn import_lines(&self, opening: i64, lines: &[Line<'_>]) -> Run {
        let mut text = format!(":20:JAN\n:25:12345678/1\n:28C:1/1\n:60F:C260101USD{opening},\n");
        let mut balance = opening;
        for (day, movement, id, words) in lines {
            let amount: i64 = movement.trim_start_matches(['R', 'C', 'D']).parse().unwrap();
            balance += if movement.starts_with('C') { amount } else { -amount };
            let id = if id.is_empty() { String::new() } else { format!("//{id}") };
            text += &format!(":61:2601{day:02}{movement},NTRFNONREF{id}\n:86:{words}\n");
        }
        self.write("jan.sta", format!("{text}:62F:C260131USD{balance},\n-\n"));
        self.run("bank import bank.toml jan.sta --json")
    }

    pub fn unmatched(&self) -> Value {
        self.run("bank unmatched bank.toml --json").ok().json()
    }

    fn import_rows(&self, rows: &str) -> Run {
        self.write("rows.csv", rows);
        self.run("bank import bank.toml rows.csv --json")
    }
}

fn counts(import: Run) -> [u64; 4] {
    let summary = import.ok().json();
    ["deposits", "already_made", "unmatched", "reversals"]
        .map(|name| summary[name].as_u64().unwrap())
}

#[tokio::test]
async fn a_reference_is_found_however_it_is_spaced_and_statements_may_overlap() {
    let town = Town::new().await;
    let hers = town.reference("alice");
    assert_eq!(town.reference("alice"), hers);
    assert_ne!(town.reference("shop"), hers);
    let broken = format!("top-up {} {}\n{}", hers[..4].to_lowercase(), &hers[4..9], &hers[9..]);
    let lines = [
        (2, "C20", "A1", &*broken),
        (3, "C5", "", &hers),
        (3, "C5", "", &hers),
        (4, "D7", "A2", &hers),
    ];
    assert_eq!(counts(town.import_lines(0, &lines[..2])), [2, 0, 0, 0]);
    assert_eq!(counts(town.import_lines(0, &lines)), [1, 2, 0, 0]);
    assert_eq!(counts(town.import_lines(0, &lines)), [0, 3, 0, 0]);
    assert_eq!(town.balance("alice"), "40.00");
    town.audit();
}

#[tokio::test]
async fn money_that_matches_no_one_account_waits_for_a_clerk() {
    let town = Town::new().await;
    let hers = town.reference("alice");
    let slipped = format!("{}{}", &hers[..15], if hers.ends_with('0') { 1 } else { 0 });
    let both = format!("{hers} {}", town.reference("shop"));
    let lines = [
        (2, "C20", "A1", &*slipped),
        (2, "C3", "A2", &both),
        (2, "C1", "A3", "=interest for alice"),
    ];
    for _ in 0..2 {
        assert_eq!(counts(town.import_lines(0, &lines).exits(0, "wait for a clerk")), [0, 0, 3, 0]);
    }
    let waiting = town.unmatched();
    assert_eq!(
        [&waiting[0]["id"], &waiting[0]["amount"], &waiting[0]["currency"]],
        ["1", "20.00", "USD"]
    );
    assert_eq!(waiting[1]["reason"], "it names both alice and shop");
    assert!(town.run("bank unmatched bank.toml").ok().text().contains("'=interest"));
    assert_eq!(town.balance("alice"), "10.00");

    town.run("bank assign bank.toml 1 nobody").exits(1, "no account nobody");
    town.run("bank assign bank.toml 1 alice --amount 99").exits(1, "worth its own amount");
    town.run("bank assign bank.toml 1 alice").exits(0, "Deposited 20.00 USD");
    town.run("bank assign bank.toml 1 shop").exits(1, "it was booked to alice");
    town.run("bank assign bank.toml 9 shop").exits(1, "no statement has an entry 9");
    town.run("bank set-aside bank.toml 2 --reason mistake").ok();
    town.run("bank set-aside bank.toml 3 --reason interest").ok();
    assert_eq!(town.unmatched(), json!([]));
    town.run("bank assign bank.toml 2 alice").ok();
    assert_eq!(counts(town.import_lines(0, &lines)), [0, 3, 0, 0]);
    assert_eq!(town.balance("alice"), "33.00");
    town.audit();
}

#[tokio::test]
async fn another_currency_is_never_taken_at_face_value() {
    let town = Town::new().await;
    let header = "account,amount,currency,reference\n";
    town.import_rows(&format!("{header}alice,2000,JPY,a\n")).exits(1, "not the bank's currency");
    let mixed = format!("{header}alice,2000,JPY,a\nalice,5,USD,b\nnobody,1,USD,c\n");
    assert_eq!(counts(town.import_rows(&mixed)), [1, 0, 2, 0]);
    town.run("bank assign bank.toml 1 alice").exits(1, "must be given with --amount");
    town.run("bank assign bank.toml 1 alice --amount 13.40").ok();
    assert_eq!(counts(town.import_rows(&mixed)), [0, 2, 1, 0]);
    assert_eq!(town.balance("alice"), "28.40");
    town.audit();
}

#[tokio::test]
async fn a_standing_order_counts_each_month_and_a_deposit_made_by_hand_once() {
    let town = Town::new().await;
    let rows = |days: &[&str]| {
        let row = |day: &&str| format!("{day},alice,10.00,Top-up\n");
        format!("Date,Account,Amount,Reference\n{}", days.iter().map(row).collect::<String>())
    };
    town.run("bank deposit bank.toml alice 10 --ref Top-up").ok();
    let january = town.import_rows(&rows(&["2020-01-13"]));
    assert_eq!(counts(january.exits(0, "by their reference")), [0, 1, 0, 0]);
    assert_eq!(counts(town.import_rows(&rows(&["2020-02-13"]))), [1, 0, 0, 0]);
    let pasted = rows(&["2020-01-13", "2020-02-13", "2020-03-13", "2020-03-13"]);
    assert_eq!(counts(town.import_rows(&pasted)), [1, 2, 1, 0]);
    assert_eq!(town.balance("alice"), "40.00");
    town.audit();
}

#[tokio::test]
async fn what_may_be_one_payment_in_two_exports_is_not_made_twice() {
    let town = Town::new().await;
    let hers = town.reference("alice");
    assert_eq!(counts(town.import_lines(0, &[(13, "C20", "A1", &hers)])), [1, 0, 0, 0]);
    assert_eq!(counts(town.import_lines(0, &[(14, "C20", "A1", &hers)])), [0, 0, 1, 0]);
    let table = "Date,Account,Amount,Reference\n2026-01-13,alice,20.00,X\n";
    assert_eq!(counts(town.import_rows(table)), [0, 0, 1, 0]);
    assert_eq!(town.unmatched()[1]["reason"], "it may repeat entry 1, from another export");
    assert_eq!(town.balance("alice"), "30.00");
}

#[tokio::test]
async fn a_reversal_is_taken_back_and_freezes_an_account_that_has_spent_it() {
    let town = Town::new().await;
    town.person("bob", "0.10");
    let his = town.reference("bob");
    let paid_in = (2, "C1", "A1", &*his);
    town.import_lines(0, &[paid_in]).ok();
    town.buy("bob", "/papers/a");
    // The newest comes first, and one reversal has only the id of what it undoes.
    let lines = [
        (9, "RC4", "A2", "recall"),
        (8, "RC1", "B1", &*his),
        (3, "C4", "A2", "for whom?"),
        paid_in,
    ];
    let summary = town.import_lines(9, &lines).exits(0, "bob could not cover a reversal").json();
    assert_eq!(summary["reversals"], 2);
    assert_eq!(town.unmatched(), json!([]));
    assert_eq!(counts(town.import_lines(9, &lines)), [0, 2, 0, 0]);
    let bob = || {
        let accounts = town.run("bank accounts bank.toml --json").ok().json();
        let his = accounts.as_array().unwrap().iter().find(|it| it["account"] == "bob").unwrap();
        json!([his["balance"], his["debt"], his["frozen"]])
    };
    assert_eq!(bob(), json!(["0.00", "0.40", true]));
    town.run("bank deposit bank.toml bob 1 --ref amends").ok();
    assert_eq!(bob(), json!(["0.60", "0.00", true]));

    assert_eq!(counts(town.import_lines(9, &[(20, "RC1", "B2", &his)])), [0, 0, 1, 0]);
    town.audit();
    town.tamper("UPDATE shortfalls SET amount = 1").await;
    town.run("bank audit bank.toml")
        .exits(1, "repays more than was owed")
        .exits(1, "the reversals on");
    town.tamper("UPDATE statement_entries SET booked = 7 WHERE number = 1").await;
    town.run("bank audit bank.toml").exits(1, "does not match its statement's entry");
}

#[tokio::test]
async fn a_payment_that_waited_is_not_credited_twice_or_taken_for_anothers() {
    let town = Town::new().await;
    let row = |account: &str| format!("account,amount,reference\n{account},20,TX-1\n");
    assert_eq!(counts(town.import_rows(&row("alicia"))), [0, 0, 1, 0]);
    town.import_rows(&row("shop")).exits(1, "already used, for 20.00 in entry 1");
    town.run("bank deposit bank.toml alice 20 --ref TX-1").ok();
    town.import_rows(&row("nobody")).exits(1, "already used, for 20.00 to alice");
    town.run("bank assign bank.toml 1 alice").exits(1, "may be the same payment");

    let hers = town.reference("alice");
    town.import_lines(0, &[(2, "C5", "A1", &hers[..12]), (2, "C5", "A2", &hers)]).ok();
    town.run("bank assign bank.toml 2 alice").exits(1, "give --another");
    town.run("bank assign bank.toml 2 alice --another").ok();
    assert_eq!(town.balance("alice"), "40.00");
}
