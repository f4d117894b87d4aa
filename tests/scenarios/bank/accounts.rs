//! Self-service, shared and frozen accounts.

use futures_util::future::join_all;
use obol_protocol::payment::Decline;
use obol_transport::Clock;

use super::receipt;
use crate::town::Town;

impl Town {
    /// A certificate and a wallet, and nothing at the bank.
    fn newcomer(&self, name: &str) {
        self.run(&format!(
            "authority issue ca --role person --name {name}@example.org --out {name}"
        ))
        .ok();
        self.init_wallet(name);
    }

    /// Why the bank declines her order: as it tells her, and as the receipt tells anyone.
    async fn reasons(&self, name: &str, account: &str) -> [Decline; 2] {
        let buyer = self.raw(name, &Clock::system());
        let request = buyer.sign(&buyer.receive("/papers/a", &[], account).await);
        let answer = buyer.pay(&request).await.unwrap();
        [answer.note.clone().unwrap().reason, receipt(self, &request, &answer).reason]
            .map(Option::unwrap)
    }
}

#[tokio::test]
async fn a_newcomer_of_a_trusted_realm_gets_one_account_with_one_starting_balance() {
    let town = Town::new().await;
    town.set_terms("[bank.self_service]\nrealms = [\"other.org\"]\nstarting_balance = \"2\"").await;
    ["bob", "carol", "dave"].into_iter().for_each(|name| town.newcomer(name));
    town.get("bob", "/papers/a --max-price 1").exits(5, "holds no account");
    town.edit("bank.toml", "other.org", "example.org");
    town.start("bank").await;

    for account in ["alice", "carol"] {
        assert_eq!(
            town.reasons("bob", account).await,
            [Decline::AccountName, Decline::BuyerAccount]
        );
    }
    assert_eq!(town.buy("bob", "/papers/a"), "0.50");
    assert_eq!(town.balance("bob"), "1.50");
    town.run("bank unshare bank.toml bob --holder bob@example.org").ok();
    assert_eq!(town.reasons("bob", "bob@example.org").await[0], Decline::NotHolder);

    for _ in 0..2 {
        assert!(town.run_as("carol", "wallet balance").ok().text().contains("2.00 USD"));
    }
    town.account("dave", "alice", "1");
    assert_eq!(town.reasons("dave", "dave").await[0], Decline::AccountName);
    let redeem = format!("wallet redeem {} --account dave@example.org", town.voucher("1"));
    town.run_as("dave", &redeem).exits(0, "holds 3.00 USD");
    town.audit();
}

#[tokio::test]
async fn each_holder_of_a_shared_account_stays_within_her_cap() {
    let town = Town::new().await;
    town.newcomer("bob");
    town.buy("alice", "/papers/a --memo private");
    town.run("bank share bank.toml alice --holder bob@example.org --cap 1.20").ok();
    let bob = town.raw("bob", &Clock::system());
    let deliveries = join_all((0..6).map(|_| bob.receive("/papers/a", &[], "alice"))).await;
    let requests: Vec<_> = deliveries.iter().map(|delivery| bob.sign(delivery)).collect();
    join_all(requests.iter().map(|request| bob.pay(request))).await;
    assert_eq!(town.balance("alice"), "8.50");
    assert_eq!(town.reasons("bob", "alice").await, [Decline::OverCap, Decline::BuyerAccount]);
    assert_eq!(town.buy("alice", "/archive/a"), "2.00");

    let allowance =
        || town.run_as("bob", "wallet balance --json").json()["accounts"][0]["allowance"].clone();
    town.run("bank share bank.toml alice --holder bob@example.org --cap 1.30").ok();
    assert_eq!(allowance(), "0.30");
    let sales = town.run("merchant sales shop.toml --json").json();
    town.run(&format!("merchant refund shop.toml {} --ref r", sales[1]["order"].as_str().unwrap()))
        .ok();
    assert_eq!(allowance(), "0.80");

    let his = town.run_as("bob", "wallet statement --account alice").ok().text();
    assert!(his.contains("/papers/a") && !his.contains("/archive/a") && !his.contains("private"));
    assert!(town.run_as("alice", "wallet statement").text().contains("private"));
    assert!(
        town.run("bank accounts bank.toml")
            .text()
            .contains("bob@example.org (a cap of 1.30 in all)")
    );
    town.run("bank unshare bank.toml alice --holder bob@example.org").ok();
    assert_eq!(town.reasons("bob", "alice").await[0], Decline::NotHolder);
    town.run("bank unshare bank.toml alice --holder bob@example.org").exits(1, "holds no account");
    town.run("bank share bank.toml none --holder bob@example.org").exits(1, "there is no account");
}

#[tokio::test]
async fn a_frozen_account_neither_pays_nor_is_paid_until_it_is_thawed() {
    let town = Town::new().await;
    town.buy("alice", "/papers/a");
    let refund = format!("merchant refund shop.toml {} --ref r", town.last_order("alice"));
    town.run("bank freeze bank.toml alice").ok();
    assert_eq!(town.reasons("alice", "alice").await, [Decline::Frozen, Decline::BuyerAccount]);
    town.run_as("alice", &format!("wallet redeem {}", town.voucher("1")))
        .exits(1, "alice is frozen");
    town.run("bank unfreeze bank.toml alice").ok();
    town.run("bank freeze bank.toml shop").ok();
    assert_eq!(town.reasons("alice", "alice").await, [Decline::MerchantFrozen; 2]);
    town.run(&refund).exits(1, "shop is frozen");
    town.run("bank unfreeze bank.toml shop").ok();
    town.run(&refund).ok();
    assert_eq!(town.buy("alice", "/papers/b"), "0.50");
    town.run("bank freeze bank.toml none").exits(1, "there is no account");
}
