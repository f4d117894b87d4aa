//! A wallet outlives its certificates, its keys and its bank.

mod years;

use obol_transport::Clock;

use crate::town::{Town, eventually};

fn invite(town: &Town, name: &str) -> String {
    town.run(&format!("authority invite ca --name {name}")).ok().text().trim().into()
}

/// A town with its authority running, where alice has bought one paper.
async fn town() -> Town {
    let town = Town::new().await;
    town.authority().await;
    town.write("secret", "a long password");
    town.buy("alice", "/papers/a");
    town
}

#[tokio::test]
async fn init_renews_the_same_owner_and_nobody_else() {
    let town = town().await;
    town.run("authority issue ca --role person --name bob --out bob").ok();
    town.run_as("alice", "wallet init --cert bob.pem --key bob.key").exits(1, "wallet of alice@");
    town.run_as("bob", "wallet init --cert bob.pem --key bob.key").exits(2, "--bank");

    town.run("authority issue ca --role person --name alice --out alice --days 700").ok();
    town.run_as("alice", "wallet init --cert alice.pem").exits(0, "Renewed");
    assert!(town.read("alice.pem").starts_with(&town.read("alice.wallet/identity.pem")));
    assert!(!town.path("alice.wallet/previous").exists());

    town.run("authority issue ca --role person --name alice --out other").ok();
    town.run_as("alice", "wallet init --cert other.pem").exits(1, "--key");
    town.run_as("alice", "wallet init --cert other.pem --key other.key").exits(0, "Renewed");
    assert!(town.read("alice.pem").starts_with(&town.read("alice.wallet/previous/identity.pem")));
    assert_eq!([town.buy("alice", "/papers/a"), town.buy("alice", "/papers/b")], ["0.00", "0.50"]);
}

#[tokio::test]
async fn a_renewal_that_a_crash_cut_off_is_finished_by_the_next_command() {
    let town = town().await;
    town.run("authority issue ca --role person --name alice --out other").ok();
    let [chain, key] =
        ["other.pem", "other.key"].map(|file| String::from_utf8(town.read(file)).unwrap());
    let next = serde_json::json!({"v": 1, "key": {"file": key}, "chain": chain});
    town.write("alice.wallet/identity.next", next.to_string());
    town.write("alice.wallet/identity.key", key);
    assert_eq!(town.buy("alice", "/papers/b"), "0.50");
    assert!(!town.path("alice.wallet/identity.next").exists());
}

#[tokio::test]
async fn enrol_replaces_a_revoked_key_and_leaves_anothers_invitation_unused() {
    let town = town().await;
    let bobs = invite(&town, "bob");
    let bank = town.url("bank");
    town.run_as("alice", &format!("wallet enrol {bobs}")).exits(1, "alice@example.org");
    town.run_as("bob", &format!("wallet enrol {bobs} --password-file secret --bank {bank}")).ok();

    town.run("authority revoke ca alice@example.org").ok();
    let enrol = format!("wallet enrol {} --password-file secret", invite(&town, "alice"));
    town.run_as("alice", &enrol).exits(1, "--new-key");
    town.run_as("alice", &format!("{enrol} --new-key")).exits(0, "Renewed");
    town.get("alice", "/papers/b --max-price 1").exits(1, "--password-file");
    let paid = ["a", "b"]
        .map(|paper| town.buy("alice", &format!("/papers/{paper} --password-file secret")));
    assert_eq!(paid, ["0.00", "0.50"]);
}

#[tokio::test]
async fn the_browser_renews_and_a_running_proxy_takes_up_a_renewal() {
    let town = town().await;
    let (_proxy, browser) = town.browser().await;
    browser.open("/wallet/settings").await.shows(200, "lasts until");
    let page = browser.open("/wallet/certificate").await;
    let renew = async |invitation: &str| {
        browser.submit(&page, "/wallet/certificate", &[("invitation", invitation)]).await
    };
    renew(&invite(&town, "bob")).await.shows(400, "It was not renewed");
    let before = town.read("alice.wallet/identity.pem");
    renew(&invite(&town, "alice")).await.shows(200, "Balances");
    assert_ne!(town.read("alice.wallet/identity.pem"), before);

    town.run("authority revoke ca alice@example.org").ok();
    let front_page = async || browser.open("/").await.text();
    eventually("the bank refuses her", async || front_page().await.contains("revoked")).await;
    town.run("authority issue ca --role person --name alice --out other").ok();
    town.run_as("alice", "wallet init --cert other.pem --key other.key").ok();
    eventually("the proxy has the new key", async || front_page().await.contains("9.50 USD")).await;
}

#[tokio::test]
async fn she_is_warned_in_the_last_thirty_days() {
    let town = town().await;
    let clock = Clock::stopped_at(Clock::system().now());
    let wallet = town.wallet("alice", &clock).await;
    for (days, warning) in [(334, None), (2, Some("expires at")), (30, Some("expired at"))] {
        clock.shift(days * 86_400);
        let notice = wallet.owner().certificate_notice().unwrap().map(|notice| notice.to_string());
        assert_eq!(notice.is_some(), warning.is_some());
        assert!(notice.unwrap_or_default().contains(warning.unwrap_or_default()));
    }
}

#[tokio::test]
async fn an_order_stays_with_its_bank_when_she_changes_banks() {
    let town = town().await;
    town.kill("bank");
    town.get("alice", "/papers/b --max-price 1").exits(6, "not known yet");
    town.configure("other", "bank", "[bank]\ncurrency = \"USD\"");
    town.start("other").await;
    town.start("bank").await;
    town.run_as("alice", &format!("wallet bank {}", town.url("other"))).ok();
    town.run_as("alice", "wallet recover").exits(0, "was ");
    assert!(!town.order_states("alice").contains(&"open".into()));

    let orders = town.run_as("alice", "wallet orders --json").ok().json();
    let first = orders.as_array().unwrap().last().unwrap()["order"].as_str().unwrap();
    town.run_as("alice", &format!("wallet dispute {first}")).ok();
    assert!(town.run("bank disputes bank.toml --json").ok().text().contains(first));
}
