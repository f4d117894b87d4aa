//! Which account a person's name gives her.

use obol_proxy::{Port, Proxy};
use obol_transport::Clock;
use serde_json::Value;

use crate::proxy::Browser;
use crate::town::{Run, Town};

const SECRET: &str = "correct horse battery";

/// A bank that trusts two realms and has self-service for these, and a running authority.
async fn open(realms: &str) -> Town {
    let town = Town::new().await;
    town.edit("bank.toml", "[\"example.org\"]", "[\"example.org\", \"other.org\"]");
    town.set_terms(&format!("[bank.self_service]\nrealms = {realms}\nstarting_balance = \"2\""))
        .await;
    town.authority().await;
    town.write("secret", SECRET);
    town
}

fn run(town: &Town, wallet: &str, command: &str) -> Run {
    town.run_as(wallet, &format!("wallet {command} --password-file secret"))
}

fn enrol(town: &Town, wallet: &str, name: &str, options: &str) {
    let invitation = town.run(&format!("authority invite ca --name {name}")).ok().text();
    run(town, wallet, &format!("enrol {invitation} --bank {} {options}", town.url("bank"))).ok();
}

fn default_account(town: &Town, wallet: &str) -> String {
    let settings = town.read(&format!("{wallet}.wallet/wallet.json"));
    serde_json::from_slice::<Value>(&settings).unwrap()["account"].as_str().unwrap().into()
}

#[tokio::test]
async fn namesakes_of_two_realms_get_their_full_names_and_nobody_gets_the_handle() {
    for realms in [r#"["example.org", "other.org"]"#, r#"["*.org"]"#] {
        let town = open(realms).await;
        enrol(&town, "grasping", "erin@other.org", "--account erin");
        assert_eq!(
            run(&town, "grasping", "balance --json").ok().json()["accounts"][0],
            Value::Null
        );
        for name in ["dana@other.org", "dana@example.org"] {
            enrol(&town, name, name, "");
            assert_eq!(default_account(&town, name), name);
            assert_eq!(town.balance(name), "2.00");
        }
        town.run("bank deposit bank.toml dana 5 --ref r").exits(1, "there is no account");
        assert_eq!(town.buy("alice", "/papers/a"), "0.50");
    }
}

#[tokio::test]
async fn one_realm_gives_the_handle_unless_it_is_someone_elses() {
    let town = open(r#"["example.org"]"#).await;
    enrol(&town, "dana", "dana", "");
    assert_eq!(default_account(&town, "dana"), "dana");

    town.account("erin", "alice", "1");
    enrol(&town, "erin", "erin", "");
    assert_eq!(default_account(&town, "erin"), "erin@example.org");

    enrol(&town, "fay", "fay", "--account gil@example.org");
    assert_eq!(run(&town, "fay", "balance --json").ok().json()["accounts"][0], Value::Null);
    assert_eq!(default_account(&town, "fay"), "gil@example.org");
}

#[tokio::test]
async fn an_account_that_the_operator_opens_later_is_found_at_first_use() {
    let town = open(r#"["other.org"]"#).await;
    enrol(&town, "dana", "dana", "");
    town.kill("bank");
    enrol(&town, "erin", "erin", "");
    town.start("bank").await;
    for name in ["dana", "erin"] {
        assert_eq!(default_account(&town, name), format!("{name}@example.org"));
        town.account(name, name, "1");
    }
    assert_eq!(town.buy("dana", "/papers/a --password-file secret"), "0.50");
    run(&town, "erin", &format!("redeem {}", town.voucher("1"))).exits(0, "erin holds 2.00");
    assert_eq!(["dana", "erin"].map(|name| default_account(&town, name)), ["dana", "erin"]);
}

#[tokio::test]
async fn a_name_with_punctuation_pays_and_stays_text_in_files_and_links() {
    let town = open(r#"["example.org"]"#).await;
    let name = "=o'b&r#i%e+n@example.org";
    enrol(&town, "odd", name, "");
    assert_eq!(default_account(&town, "odd"), name);
    town.write("in.csv", format!("account,amount,reference\n{name},5.00,TX-1\n"));
    town.run("bank import bank.toml in.csv").ok();
    assert_eq!(town.buy("odd", "/papers/a --password-file secret"), "0.50");
    assert_eq!(town.balance(name), "6.50");
    assert!(town.run("merchant sales shop.toml").ok().text().contains(&format!(",'{name},")));
    town.audit();

    let wallet = town.wallet("odd", &Clock::system()).await;
    wallet.owner().unlock(SECRET).unwrap();
    let port = Port::bind(0).await.unwrap();
    let number = port.number();
    let proxy = Proxy::start(wallet, port).unwrap();
    let browser = Browser::unlock(number, &proxy.link(None)).await;
    let link = "/wallet/statement?account=%3Do%27b%26r%23i%25e%2Bn%40example.org";
    browser.open("/").await.shows(200, link);
    browser.open(link).await.shows(200, "TX-1");
}
