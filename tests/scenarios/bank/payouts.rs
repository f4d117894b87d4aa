//! Money going out: runs and their files, returns, fees, vouchers and withdrawals.

use std::time::Duration;

use obol_daemon::Config;
use obol_daemon::bank::Books;
use obol_protocol::banking::{Payee, Withdrawal, WithdrawalOrder};
use obol_protocol::name::Account;
use obol_protocol::refusal::Code;
use obol_transport::Clock;
use serde_json::Value;

use super::each_is_found;
use crate::town::{Run, Town, parse};

const REAL_ACCOUNT: &str =
    "[bank.real_account]\nname = \"Obol Bank\"\niban = \"DE89370400440532013000\"";
const DUTCH: &str = "NL91ABNA0417164300";
const BELGIAN: &str = "BE68539007547034";

async fn town_with(terms: &str) -> Town {
    let town = Town::new().await;
    town.set_terms(&format!("{terms}\n{REAL_ACCOUNT}")).await;
    town
}

fn pay_out(town: &Town, options: &str) -> Run {
    town.run(&format!("bank payout bank.toml --json {options}"))
}

fn set_payee(town: &Town, account: &str, iban: &str) -> Run {
    town.run(&format!("bank payee set bank.toml {account} --name Tides --iban {iban}"))
}

fn withdraw(town: &Town, wallet: &str, options: &str) -> Run {
    town.run_as(wallet, &format!("wallet withdraw --name Alice --iban {DUTCH} {options}"))
}

fn column(rows: &Value, name: &str) -> Vec<String> {
    rows.as_array().unwrap().iter().map(|row| row[name].as_str().unwrap().into()).collect()
}

#[tokio::test]
async fn a_run_pays_whole_cents_and_carries_the_fraction_over() {
    let town = town_with("fee = \"1%\"\ndispute_days = 0").await;
    town.buy("alice", "/papers/a");
    assert_eq!(pay_out(&town, "--ref jan").ok().json()[0]["amount"], "0.49");
    assert_eq!(town.balance("shop"), "0.005");
    pay_out(&town, "--ref idle").exits(0, "Nothing is due");
    town.buy("alice", "/papers/b");
    assert_eq!(pay_out(&town, "--ref feb").ok().json()[0]["amount"], "0.50");
    pay_out(&town, "--ref jan --pain jan.xml").exits(1, "could pay it twice");
    town.audit();
}

#[tokio::test]
async fn a_file_is_written_with_the_debit_and_again_as_it_was() {
    let town = town_with("dispute_days = 0").await;
    town.buy("alice", "/papers/a");
    pay_out(&town, "--ref jan --pain jan.xml").exits(0, "it has no payee");
    set_payee(&town, "shop", "NL91ABNA0417164301").exits(2, "check digits");
    set_payee(&town, "nobody", DUTCH).exits(1, "no account nobody");
    set_payee(&town, "shop", DUTCH).ok();
    pay_out(&town, "--ref jan --pain jan.xml --dry-run").exits(0, "No file was written");
    pay_out(&town, "--ref jan --pain missing/jan.xml").exits(1, "folder does not exist");
    pay_out(&town, "--ref jan --pain bank.toml").exits(1, "is not this run's file");
    assert!(!town.path("jan.xml").exists());
    assert_eq!(town.balance("shop"), "0.50");

    pay_out(&town, "--ref jan --pain jan.xml").ok();
    assert_eq!(town.balance("shop"), "0.00");
    set_payee(&town, "shop", BELGIAN).ok();
    town.edit("bank.toml", "Obol Bank", "Renamed");
    town.buy("alice", "/papers/b");
    pay_out(&town, "--ref jan --pain jan.xml").exits(0, "already made");
    pay_out(&town, "--ref jan --pain again.xml").exits(0, "already made");
    assert_eq!(town.read("again.xml"), town.read("jan.xml"));
    assert!(String::from_utf8(town.read("again.xml")).unwrap().contains(DUTCH));
    assert_eq!(town.balance("shop"), "0.50");
}

#[tokio::test]
async fn a_returned_transfer_is_booked_once_and_stops_its_payee() {
    let town = town_with("dispute_days = 0").await;
    town.buy("alice", "/papers/a");
    set_payee(&town, "shop", DUTCH).ok();
    let pay_and_return = |reference: &str| {
        let paid = pay_out(&town, &format!("--ref {reference}")).ok().json();
        let id = column(&paid, "end_to_end_id")[0].to_lowercase();
        let command = format!("bank payment return bank.toml {id}");
        town.run(&command).exits(0, "was booked back");
        town.run(&command).exits(0, "already been booked back");
        pay_out(&town, "--ref stopped").exits(0, "came back");
        assert_eq!(town.balance("shop"), "0.50");
    };
    pay_and_return("first");
    set_payee(&town, "shop", DUTCH).ok();
    assert_eq!(town.run("bank payee list bank.toml --json").json()[0]["state"], "stopped");
    town.run("bank payee confirm bank.toml shop").ok();
    pay_and_return("second");
    set_payee(&town, "shop", BELGIAN).ok();
    assert_eq!(pay_out(&town, "--ref third").ok().json()[0]["iban"], BELGIAN);
    town.run("bank payment return bank.toml OBOL1").exits(1, "not the end-to-end id");
    town.audit();
}

#[tokio::test]
async fn fees_are_paid_out_when_they_are_safe_and_a_later_refund_still_works() {
    let town = town_with("fee = \"10%\"").await;
    town.buy("alice", "/papers/a");
    let order = town.last_order("alice");
    pay_out(&town, "--ref early --account (fees)").exits(0, "Nothing is due");
    let books = Books::open(&Config::load(&town.path("bank.toml")).unwrap()).await.unwrap();
    let later = Clock::system().now() + Duration::from_secs(8 * 86_400);
    let fees_paid = async |reference| {
        let run = books.payouts.run(reference, Some(&Account::fees()), false, later).await;
        run.unwrap().payouts.iter().map(|payout| payout.amount.to_string()).collect::<Vec<_>>()
    };
    assert_eq!(fees_paid("jan").await, ["0.05"]);
    town.run(&format!("merchant refund shop.toml {order} --ref late")).ok();
    assert_eq!([town.balance("alice"), town.balance("shop")], ["10.00", "0.00"]);

    town.buy("alice", "/papers/b");
    town.buy("alice", "/papers/c");
    assert_eq!(fees_paid("feb").await, ["0.05"], "the refunded fee is not taken twice");
    assert_eq!(town.run("bank payouts bank.toml --json").ok().json()[0]["account"], "(fees)");
    town.audit();
}

#[tokio::test]
async fn a_cancelled_voucher_cannot_be_redeemed() {
    let town = Town::new().await;
    let [used, leaked, _kept] = ["1", "2", "4"].map(|amount| town.voucher(amount));
    town.run_as("alice", &format!("wallet redeem {used}")).ok();
    town.write("codes", format!("{leaked}\nnonsense\n"));
    town.run("bank vouchers cancel bank.toml --file codes").exits(1, "line 2");
    town.run("bank vouchers list bank.toml").exits(0, "Together: 6.00 USD");
    town.write("codes", format!("\u{feff}{used}\r\n\r\n{}\r\n", leaked.to_lowercase()));
    town.run("bank vouchers cancel bank.toml --file codes")
        .exits(1, "line 1: it has been redeemed");
    let open = town.run("bank vouchers list bank.toml --json").exits(0, "Together: 4.00 USD");
    assert_eq!(column(&open.json(), "amount"), ["4.00"]);
    let redeem = format!("wallet redeem {leaked}");
    town.run_as("alice", &redeem).exits(1, "cancelled this voucher");
    // As a bank sees it that does not know the table.
    town.tamper("DELETE FROM cancelled_vouchers").await;
    town.run_as("alice", &redeem).exits(1, "expired");
}

#[tokio::test]
async fn a_buyer_withdraws_her_own_cash_once() {
    let town = town_with("withdrawals = false").await;
    withdraw(&town, "alice", "--ref a").exits(1, "offers no withdrawals");
    town.edit("bank.toml", "withdrawals = false", "withdrawals = true");
    town.start("bank").await;
    town.run_as("alice", &format!("wallet redeem {}", town.voucher("5"))).ok();
    town.buy("alice", "/papers/a");
    withdraw(&town, "alice", "10.01 --ref a").exits(1, "10.00 USD can be withdrawn");
    withdraw(&town, "alice", "1.005 --ref a").exits(1, "no bank can transfer");
    withdraw(&town, "alice", "4 --ref a").exits(0, "alice holds 10.50");
    withdraw(&town, "alice", "4 --ref a").exits(0, "already asked");
    withdraw(&town, "alice", "3 --ref a").exits(1, "already used");
    withdraw(&town, "alice", "--ref rest").exits(0, "alice holds 4.50");

    let waiting = town.run("bank withdrawal list bank.toml --json").ok().json();
    let id_of = |amount: &str| {
        let at = column(&waiting, "amount").iter().position(|each| each == amount).unwrap();
        column(&waiting, "end_to_end_id").swap_remove(at)
    };
    town.run(&format!("bank payment return bank.toml {}", id_of("6.00"))).exits(1, "no run");
    town.run(&format!("bank withdrawal reject bank.toml {}", id_of("6.00"))).ok();
    withdraw(&town, "alice", "--ref rest").exits(0, "refused or came back");
    town.run("bank freeze bank.toml alice").ok();
    withdraw(&town, "alice", "--ref b").exits(1, "frozen");
    pay_out(&town, "--ref jan --pain jan.xml").exits(0, "frozen or in debt");
    town.run("bank unfreeze bank.toml alice").ok();
    assert_eq!(column(&pay_out(&town, "--ref jan --pain jan.xml").ok().json(), "amount"), ["4.00"]);
    withdraw(&town, "alice", "4 --ref a").exits(0, "has been sent");
    town.run(&format!("bank withdrawal reject bank.toml {}", id_of("4.00")))
        .exits(1, "already been sent");
    town.run(&format!("bank payment return bank.toml {}", id_of("4.00"))).ok();
    withdraw(&town, "alice", "--ref b").exits(1, "came back");
    assert_eq!(town.balance("alice"), "14.50");
    town.audit();
}

#[tokio::test]
async fn a_withdrawal_needs_the_signature_of_an_uncapped_holder() {
    let town = town_with("withdrawals = true").await;
    town.person("bob", "1");
    withdraw(&town, "bob", "--account alice --ref a").exits(1, "holds no account");
    town.run("bank share bank.toml alice --holder bob@example.org --cap 5 --per month").ok();
    withdraw(&town, "bob", "1 --account alice --ref a").exits(1, "spending cap");

    let now = Clock::system().now();
    let alice = town.raw("alice", &Clock::system());
    let bank = alice.client.session(&alice.bank).await.unwrap().server().clone();
    let payee = Payee { name: parse("Alice"), iban: parse(DUTCH), bic: None };
    let withdrawal = Withdrawal { id: "a".into(), account: parse("alice"), amount: None, payee };
    for (signer, bank, time, code) in [
        ("bob", bank.clone(), now, Some(Code::Untrusted)),
        ("alice", parse("other.localhost"), now, Some(Code::WrongServer)),
        ("alice", bank.clone(), now - Duration::from_secs(3600), Some(Code::Forbidden)),
        ("alice", bank, now, None),
    ] {
        let order =
            WithdrawalOrder::new(withdrawal.clone(), parse("alice@example.org"), bank, time);
        let answer = alice.client.call(&alice.bank, &order.sign(&town.identity(signer))).await;
        assert_eq!(answer.err().map(|error| error.code().unwrap()), code);
    }
    assert_eq!(town.balance("alice"), "0.00");
}

#[tokio::test]
async fn an_account_with_a_pin_needs_it_for_any_withdrawal() {
    let town = town_with("withdrawals = true").await;
    town.write("pin", "739184");
    town.write("wrong", "550913");
    town.move_to_machine("alice", "machine_id=id-4711 board=board-77 disk=a cpu=zen memory=16");
    town.run_as("alice", "wallet device enrol --above 5 --pin-file pin").ok();
    let payee = Payee { name: parse("Alice"), iban: parse(DUTCH), bic: None };
    let amount = Some(parse("1"));
    let withdrawal = Withdrawal { id: "a".into(), account: parse("alice"), amount, payee };
    let wallet = town.wallet("alice", &Clock::system()).await;
    let refused = wallet.accounts().withdraw(withdrawal, None).await.unwrap_err();
    assert!(refused.to_string().contains("needs your PIN"), "{refused}");
    withdraw(&town, "alice", "1 --ref a --pin-file wrong").exits(1, "the PIN is wrong");
    let devices = town.run_as("alice", "wallet device list --json").ok().json();
    assert_eq!(devices[0]["history"][0]["event"], "wrong PIN");
    for reference in ["a", "b", "c"] {
        withdraw(&town, "alice", &format!("1 --ref {reference} --pin-file pin")).ok();
    }
    withdraw(&town, "alice", "1 --ref d --pin-file pin").exits(1, "are waiting to be paid");
    assert_eq!(town.balance("alice"), "7.00");
}

#[tokio::test]
async fn the_audit_checks_money_that_goes_out() {
    let town = town_with("withdrawals = true").await;
    town.run_as("alice", &format!("wallet redeem {}", town.voucher("1"))).ok();
    withdraw(&town, "alice", "4 --ref a").ok();
    let id = &column(&pay_out(&town, "--ref jan").ok().json(), "end_to_end_id")[0];
    town.run(&format!("bank payment return bank.toml {id}")).ok();
    town.audit();
    let tamperings = [
        ("UPDATE payouts SET iban = 'BE68539007547034'", "does not match its withdrawal"),
        ("DELETE FROM withdrawals", "ordered by no run and no holder"),
        ("UPDATE payouts SET amount = 1", "the payment that was ordered"),
        (
            "UPDATE transfers SET credit = 'shop' WHERE kind = 'return'",
            "the payout that it returns",
        ),
        ("UPDATE payouts SET returned = NULL", "returns no payout"),
        ("INSERT INTO cancelled_vouchers SELECT digest, 0 FROM vouchers", "that was cancelled"),
    ];
    each_is_found(&town, &tamperings).await;
}

#[tokio::test]
#[cfg_attr(windows, ignore = "it needs sh")]
async fn the_guide_to_payouts_can_be_followed() {
    let town = town_with("withdrawals = true\ndispute_days = 0\nfee = \"2%\"").await;
    town.buy("alice", "/papers/a");
    town.follow_guide("payouts.md").await;
    let paid = town.run("bank payouts bank.toml --json").ok().json();
    let mut amounts = column(&paid, "amount");
    amounts.sort();
    assert_eq!(amounts, ["0.01", "0.49", "5.00"]);
    town.audit();
}
