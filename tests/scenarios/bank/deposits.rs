//! Money coming in by statement and by voucher.

use futures_util::future::join_all;
use obol_protocol::payment::RedeemRequest;
use obol_transport::Clock;

use crate::town::{Run, Town, parse};

impl Town {
    fn import_statement(&self, contents: &str, options: &str) -> Run {
        self.write("statement.csv", contents);
        self.run(&format!("bank import bank.toml statement.csv {options}"))
    }
}

#[tokio::test]
async fn a_statement_is_imported_once_however_it_was_saved() {
    let town = Town::new().await;
    let plain = "account,amount,reference\nalice,\"$1,200.50\",t1\n,-3.00,t2\nALICE,\"1,000\",t3\n";
    assert_eq!(town.import_statement(plain, "--dry-run --json").ok().json()["total"], "2200.50");
    assert_eq!(town.balance("alice"), "10.00");
    let summary = town.import_statement(plain, "--json").ok().json();
    assert_eq!([&summary["deposits"], &summary["skipped"]], [2, 1]);

    let overlapping = "\u{feff}Kontoauszug\r\n\r\nRef;Note;Paid in;Paid out\r\nt1;alice;1.200,50 USD;\r\n\
                       t2;rent;;3,00\r\nt3;alice;1.000;\r\nt4;alice;0,25;\r\n";
    let summary = town.import_statement(overlapping, "--column account=Note --json").ok().json();
    assert_eq!([&summary["deposits"], &summary["already_made"], &summary["skipped"]], [1, 2, 1]);
    assert_eq!(town.balance("alice"), "2210.75");
    assert_eq!(town.run("bank statement bank.toml alice").ok().text().lines().count(), 5);
    town.audit();
}

#[tokio::test]
async fn one_bad_or_doubtful_row_stops_a_whole_statement() {
    let town = Town::new().await;
    let statement = |row: &str| format!("account;amount;reference;currency\nalice;5;good\n{row}\n");
    for (row, cause) in [
        ("alice;1.234;a", "line 3: the amount may be 1.234 or 1234.00; give --decimal"),
        ("alice;1,234;a", "line 3: the amount may be 1234.00 or 1.234"),
        ("alice;1.50;a\nalice;2,50;b", "line 4: the amount does not have the decimal mark"),
        ("alice;5;good", "line 3: line 2 has the same reference"),
        ("alice;1;first-alice", "already used, for 10.00 to alice"),
        ("alice;1;", "line 3: a reference is one line"),
        ("alice;;a", "is not an amount"),
        ("alice;€1;a", "a number of USD"),
    ] {
        town.import_statement(&statement(row), "").exits(1, cause);
    }
    assert_eq!(town.balance("alice"), "10.00");
    town.import_statement(&statement("alice;1.234;a"), "--decimal comma").ok();
    assert_eq!(town.balance("alice"), "1249.00");
}

#[tokio::test]
async fn a_voucher_pays_once_whoever_races_for_it() {
    let town = Town::new().await;
    town.person("bob", "10");
    let codes = town.voucher("2.50 --count 3 --until 2999-01-01");
    let [raced, kept, late] = codes.lines().collect::<Vec<_>>().try_into().unwrap();
    let redeem = async |name| {
        let holder = town.raw(name, &Clock::system());
        let code = parse(raced);
        holder.client.call(&holder.bank, &RedeemRequest { code, account: parse(name) }).await
    };
    let answers = join_all(["alice", "bob", "alice", "bob"].map(redeem)).await;
    let answers: Vec<_> = answers.into_iter().flatten().collect();
    assert_eq!((answers.len(), answers.iter().filter(|answer| answer.is_new).count()), (2, 1));
    let mut balances = [town.balance("alice"), town.balance("bob")];
    balances.sort();
    assert_eq!(balances, ["10.00", "12.50"]);

    let redeem = |name, code: &str| town.run_as(name, &format!("wallet redeem {code}"));
    redeem("bob", &format!("{kept} --account alice")).exits(1, "holds no account alice");
    redeem("bob", kept).exits(0, "Redeemed 2.50 USD");
    redeem("bob", kept).exits(0, "already redeemed");
    redeem("alice", kept).exits(1, "already been used");
    town.tamper("UPDATE vouchers SET expires = 0").await;
    redeem("alice", late).exits(1, "expired");
    town.run("bank voucher bank.toml 1 --until 2020-01-01").exits(1, "is over");
    town.run("bank voucher bank.toml 0").exits(1, "more than zero");
    town.audit();
}
