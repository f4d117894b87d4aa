//! Statements that are tables.

use serde_json::Value;

use crate::town::{Run, Town};

/// A bank that is not running, with an empty account for alice.
async fn town() -> Town {
    let town = Town::empty().await;
    town.configure("bank", "bank", "[bank]\ncurrency = \"USD\"");
    town.run("bank open bank.toml alice --holder alice@example.org").ok();
    town
}

fn rehearse(town: &Town, file: &str, flags: &str) -> Run {
    town.write("in.csv", file);
    town.run(&format!("bank import bank.toml in.csv --dry-run --json {flags}"))
}

fn summary(town: &Town, file: &str, flags: &str) -> Value {
    rehearse(town, file, flags).ok().json()
}

/// Two rows for alice, with these further columns.
fn statement([headings, first, second]: [&str; 3]) -> String {
    format!(
        "Date,Account,Reference,{headings}\n2030-01-02,alice,T1,{first}\n2030-01-03,alice,T2,{second}\n"
    )
}

#[tokio::test]
async fn money_that_went_out_or_never_came_is_not_deposited() {
    let town = town().await;
    for columns in [
        ["Amount,Debit/Credit", "20,Credit", "5,Debit"],
        ["Amount,", "20,H", "5,S"],
        ["Amount,Sign", "20,+", "5,-"],
        ["Amount,Debit,Credit", "20,,20", "5,5,"],
        ["Haben,Soll", "20,0", "0,5"],
        ["Amount,State", "20,COMPLETED", "5,REVERTED"],
        ["Amount,Stand", "20,gebucht", "5,vorgemerkt"],
        ["Amount,Valuuttakoodi", "20,USD", "5,JPY"],
        ["Amount", "20", "5 JPY"],
    ] {
        assert_eq!(summary(&town, &statement(columns), "")["total"], "20.00", "{columns:?}");
    }
    let in_yen = [
        statement(["Amount (JPY)", "20", "5"]),
        format!("Currency:,JPY\n{}", statement(["Amount", "20", "5"])),
    ];
    for file in in_yen {
        rehearse(&town, &file, "").exits(1, "it is all in JPY");
    }
}

#[tokio::test]
async fn a_column_that_is_not_understood_stops_the_import_until_a_flag_settles_it() {
    let town = town().await;
    for (columns, heading, value) in [
        (["Amount,Suunta", "20,Pano", "5,Otto"], "Suunta", "Pano"),
        (["Amount,Type", "20,TOPUP", "5,CARD_PAYMENT"], "Type", "TOPUP"),
        (["Amount,Status", "20,Completed", "5,Frozen"], "Status", "Completed"),
        (["Credit,Tila", "20,Kirjattu", "5,Hylätty"], "Tila", "Kirjattu"),
        (["Amount,Storno", "20,", "5,X"], "Storno", ""),
        (["Amount,Menot", "20,", "5,5"], "Menot", ""),
        (["Amount,Balance", "20,120", "5,115"], "Balance", "120"),
    ] {
        let file = statement(columns);
        rehearse(&town, &file, "").exits(1, &format!("--ignore-column \"{heading}\""));
        assert_eq!(summary(&town, &file, &format!("--where {heading}={value}"))["total"], "20.00");
        assert_eq!(summary(&town, &file, &format!("--ignore-column {heading}"))["total"], "25.00");
    }
    let harmless =
        statement(["Amount,Name,Note,Office", "20,Ann,rent,North", "5,Bo,pending,North"]);
    assert_eq!(summary(&town, &harmless, "")["total"], "25.00");
    rehearse(&town, &harmless, "--where Nmae=Ann").exits(1, "it has no column \"Nmae\"");
}

#[tokio::test]
async fn an_export_imports_with_its_titles_continuation_lines_and_footers() {
    let town = town().await;
    let reference = town.run("bank reference bank.toml alice").ok().text();
    let (start, end) = reference.trim().split_at(7);
    let file = format!(
        "Konto;DE89370400440532013000\n\nBuchungstag;Account;Text;Text;Betrag\n\
         02.01.2030;0532013000;Miete;;-1.000,00\n13.01.2030;0532013000;danke;{start};20,00\n;;{end}\n\
         14.01.2030;0532013000;Zinsen;;0,10\n31.01.2030;;Endsaldo;;99,00\n\
         Old balance;16,89 USD\nSumme;;;;20,10\n"
    );
    let summary = summary(&town, &file, "");
    assert_eq!(summary["total"], "20.00");
    assert_eq!([&summary["unmatched"], &summary["skipped"]], [1, 1]);
    rehearse(&town, &format!("{file}Yhteensä;;;;20,10\n"), "")
        .exits(1, "--where-not \"Buchungstag=Yhteensä\"");
    let with_pending = format!("{file}Vorgemerkte Umsätze\n15.01.2030;;a;;1,00\n");
    rehearse(&town, &with_pending, "").exits(1, "line 12: the title above it");
    rehearse(&town, "account,reference,amount\nalice,a,1,200.50\n", "").exits(1, "has no heading");
}

#[tokio::test]
async fn a_deposit_made_from_a_file_with_no_dates_is_known_by_its_reference() {
    let town = town().await;
    town.run("bank deposit bank.toml alice 5 --ref T1").ok();
    for file in [
        "account,amount,transaction id\nalice,5,T1\n",
        "account,amount,transaction id,reference\nalice,5,other,T1\n",
    ] {
        assert_eq!(summary(&town, file, "")["already_made"], 1);
    }
}

#[tokio::test]
async fn columns_are_named_by_number_and_a_mapping_keeps_the_flags() {
    let town = town().await;
    let file = "01/02/2030;alice;20,00;\"a\"\"b\"\n01/03/2030;alice;5,00;no\n";
    rehearse(&town, file, "").exits(1, "--column \"amount=#2\"");
    let flags = "--column amount=#3 --column account=#2 --where #4=a\"b --date-order dmy";
    assert_eq!(summary(&town, file, &format!("{flags} --save-mapping m.toml"))["total"], "20.00");
    assert_eq!(summary(&town, file, "--mapping m.toml")["total"], "20.00");
    assert_eq!(summary(&town, file, "--mapping m.toml --where #4=no")["total"], "25.00");
    rehearse(&town, file, &format!("{flags} --save-mapping in.csv")).exits(1, "is not a mapping");
    town.edit("m.toml", "version = 1", "version = 2");
    rehearse(&town, file, "--mapping m.toml").exits(2, "version 2");

    let twice = statement(["Amount,Amount", "1,20", "2,5"]);
    rehearse(&town, &twice, "").exits(1, "--column \"amount=#5\"");
    assert_eq!(summary(&town, &twice, "--column amount=#5 --ignore-column #4")["total"], "25.00");
}

#[tokio::test]
async fn the_guide_to_tables_works() {
    let town = town().await;
    town.follow_guide("tables.md").await;
    assert_eq!(town.balance("alice"), "45.00");
}
