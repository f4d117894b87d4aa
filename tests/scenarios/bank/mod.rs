//! The ledger, and one outcome for each order.

mod accounts;
mod batches;
mod cards;
mod deposits;
mod disputes;
mod formats;
pub mod junk;
mod names;
mod payouts;
mod reconciliation;
mod tables;
mod takings;
mod transfers;
mod unpaid;

use futures_util::future::join_all;
use obol_protocol::payment::{
    Decline, Order, Outcome, PayRequest, Receipt, Settlement, StatementRequest,
};
use obol_protocol::refusal::Code;
use obol_transport::Clock;

use crate::town::{OFFERS, Town, parse};

impl Town {
    /// Restarts the bank with more settings at the end of `[bank]`.
    async fn set_terms(&self, terms: &str) {
        self.edit("bank.toml", "currency = \"USD\"", &format!("currency = \"USD\"\n{terms}"));
        self.start("bank").await;
    }

    /// The id of her latest order.
    pub fn last_order(&self, name: &str) -> String {
        self.run_as(name, "wallet orders --json").json()[0]["order"].as_str().unwrap().into()
    }

    fn voucher(&self, options: &str) -> String {
        self.run(&format!("bank voucher bank.toml {options}")).ok().text().trim().into()
    }

    /// Changes the books behind the bank's back.
    async fn tamper(&self, statement: &'static str) {
        let mut database = self.database("bank.db").await;
        assert!(sqlx::query(statement).execute(&mut database).await.unwrap().rows_affected() > 0);
    }
}

fn receipt(town: &Town, request: &PayRequest, settlement: &Settlement) -> Receipt {
    let order = Order::read_unverified(&request.order).unwrap();
    let receipt =
        Receipt::verify(&settlement.receipt, &order, &town.trust(), Clock::system().now()).unwrap();
    assert_eq!(
        settlement.key.as_ref().map(|key| key.digest()),
        (receipt.outcome == Outcome::Paid).then_some(order.key_digest)
    );
    receipt
}

#[tokio::test]
async fn an_order_sent_twice_is_charged_once_even_across_a_crash() {
    let town = Town::new().await;
    town.stock("/papers/a", 10);
    let alice = town.raw("alice", &Clock::system());
    let request = alice.sign(&alice.receive("/papers/a", &[], "alice").await);
    let mut answers =
        join_all([alice.pay(&request), alice.pay(&request), alice.pay(&request)]).await;
    town.start("bank").await;
    town.start("shop").await;
    answers.extend([alice.pay(&request).await, alice.settle(&request.order).await]);

    let receipts: Vec<_> =
        answers.into_iter().map(|answer| receipt(&town, &request, &answer.unwrap())).collect();
    assert!(receipts.iter().all(|each| *each == receipts[0] && each.outcome == Outcome::Paid));
    assert_eq!([town.balance("alice"), town.balance("shop")], ["9.50", "0.50"]);
}

#[tokio::test]
async fn an_altered_price_is_not_endorsed() {
    let town = Town::new().await;
    town.stock("/papers/a", 10);
    let alice = town.raw("alice", &Clock::system());
    let mut delivery = alice.receive("/papers/a", &[], "alice").await;
    delivery.order.price = parse("0.01");
    let request = alice.sign(&delivery);
    assert_eq!(alice.pay(&request).await.unwrap_err().code(), Some(Code::OrderMismatch));
    assert_eq!(
        receipt(&town, &request, &alice.settle(&request.order).await.unwrap()).outcome,
        Outcome::Cancelled
    );
}

#[tokio::test]
async fn a_third_party_cannot_ask_for_an_orders_key() {
    let town = Town::new().await;
    let clock = Clock::system();
    town.person("mallory", "1");
    town.stock("/papers/a", 10);
    let alice = town.raw("alice", &clock);
    let mallory = town.raw("mallory", &clock);
    let delivery = alice.receive("/papers/a", &[], "alice").await;
    let request = alice.sign(&delivery);
    alice.pay(&request).await.unwrap();

    for stranger in [&mallory, &town.raw("uni", &clock)] {
        assert_eq!(
            stranger.settle(&request.order).await.unwrap_err().code(),
            Some(Code::Forbidden)
        );
        assert_eq!(stranger.pay(&request).await.unwrap_err().code(), Some(Code::Forbidden));
    }
    let renamed = Order { buyer: parse("mallory@example.org"), ..delivery.order }
        .sign(mallory.client.identity());
    assert!(mallory.settle(&renamed).await.unwrap().key.is_none());
    let statement = mallory
        .client
        .call(&mallory.bank, &StatementRequest { account: parse("alice"), before: None })
        .await;
    assert_eq!(statement.unwrap_err().code(), Some(Code::Forbidden));
    assert!(town.raw("shop", &clock).settle(&request.order).await.unwrap().note.is_none());
}

#[tokio::test]
async fn concurrent_orders_never_pass_the_balance() {
    let town = Town::new().await;
    town.person("bob", "2.75");
    town.stock("/papers/a", 10);
    let bob = town.raw("bob", &Clock::system());
    let deliveries = join_all((0..20).map(|_| bob.receive("/papers/a", &[], "bob"))).await;
    let requests: Vec<_> = deliveries.iter().map(|delivery| bob.sign(delivery)).collect();
    let answers: Vec<_> = join_all(requests.iter().map(|request| bob.pay(request)))
        .await
        .into_iter()
        .flatten()
        .collect();
    let receipts: Vec<_> = requests
        .iter()
        .zip(&answers)
        .map(|(request, answer)| receipt(&town, request, answer))
        .collect();
    assert_eq!(receipts.iter().filter(|each| each.outcome == Outcome::Paid).count(), 5);
    assert_eq!(
        receipts.iter().filter(|each| each.reason == Some(Decline::BuyerAccount)).count(),
        15
    );
    assert_eq!([town.balance("bob"), town.balance("shop")], ["0.25", "2.50"]);

    town.run("bank deposit bank.toml bob 100 --ref more").ok();
    join_all(requests.iter().map(|request| bob.pay(request))).await;
    assert_eq!(town.balance("shop"), "2.50", "a decline is final");
    assert_eq!(town.audit()["orders"], 20);
}

#[tokio::test]
async fn whichever_of_payment_and_cancellation_comes_first_decides_for_both() {
    let town = Town::new().await;
    town.stock("/calls/a", 10);
    let alice = town.raw("alice", &Clock::system());
    let new_order = async || alice.sign(&alice.receive("/calls/a", &[], "alice").await);
    let pay = async |request| receipt(&town, request, &alice.pay(request).await.unwrap()).outcome;
    let cancel = async |request| {
        let request: &PayRequest = request;
        receipt(&town, request, &alice.settle(&request.order).await.unwrap()).outcome
    };

    let paid_first = new_order().await;
    assert_eq!(pay(&paid_first).await, Outcome::Paid);
    assert_eq!(cancel(&paid_first).await, Outcome::Paid);
    assert_eq!(town.balance("shop"), "0.01");

    let cancelled_first = new_order().await;
    assert_eq!(cancel(&cancelled_first).await, Outcome::Cancelled);
    assert_eq!(pay(&cancelled_first).await, Outcome::Cancelled);
    assert_eq!(town.balance("shop"), "0.01");

    // Both orders are forced above. Here the two overlap, and either may win.
    let contested = new_order().await;
    let (payment, cancellation) = tokio::join!(pay(&contested), cancel(&contested));
    assert_eq!(payment, cancellation);
    assert_eq!(town.balance("shop"), if payment == Outcome::Paid { "0.02" } else { "0.01" });
}

#[tokio::test]
async fn a_merchant_is_paid_only_into_its_own_account() {
    let town = Town::new().await;
    town.edit("shop.toml", "account = \"shop\"", "account = \"alice\"");
    town.start("shop").await;
    town.get("alice", "/papers/a --max-price 1").exits(5, "the merchant does not hold the account");
}

#[tokio::test]
async fn a_person_can_hold_several_accounts_and_read_their_statements() {
    let town = Town::new().await;
    town.account("Grant", "ALICE", "3");
    assert_eq!(town.buy("alice", "/papers/a --account grant --memo thesis"), "0.50");
    let balances = town.run_as("alice", "wallet balance --json").ok().json();
    assert_eq!(
        balances["accounts"],
        serde_json::json!([{"account": "alice", "balance": "10.00"}, {"account": "grant", "balance": "2.50"}])
    );

    (0..30).for_each(|number| {
        drop(town.run(&format!("bank deposit bank.toml grant 1 --ref r{number}")).ok())
    });
    let wallet = town.wallet("alice", &Clock::system()).await;
    let first = wallet.accounts().statement(&parse("grant"), None).await.unwrap();
    let second = wallet.accounts().statement(&parse("grant"), first.older).await.unwrap();
    assert_eq!((first.lines.len(), second.lines.len(), second.older), (25, 7, None));
    let purchase = &second.lines[5];
    assert_eq!(
        (purchase.debit, &purchase.party, &purchase.memo),
        (parse("0.50"), &Some(parse("shop.localhost")), &Some(parse("thesis")))
    );

    let shop = town.raw("shop", &Clock::system());
    let sales = shop
        .client
        .call(&shop.bank, &StatementRequest { account: parse("shop"), before: None })
        .await
        .unwrap();
    assert_eq!((sales.lines[0].credit, &sales.lines[0].memo), (parse("0.50"), &None));
}

#[tokio::test]
async fn a_deposit_is_made_once_and_a_mistake_changes_nothing() {
    let town = Town::new().await;
    town.run("bank deposit bank.toml alice 10.00 --ref first-alice").exits(0, "already made");
    town.run("bank deposit bank.toml alice 11 --ref first-alice")
        .exits(1, "already used, for 10.00 to alice");
    town.run("bank deposit bank.toml nobody 1 --ref a").exits(1, "there is no account nobody");
    town.run("bank deposit bank.toml alice 0 --ref a").exits(1, "more than zero");
    town.run("bank deposit bank.toml alice -1 --ref a").exits(2, "negative");
    town.run("bank deposit bank.toml alice 0.0000001 --ref a").exits(2, "six decimal places");
    town.run("bank deposit bank.toml alice 1000000000000 --ref a")
        .exits(1, "cannot hold more than");
    town.run("bank open bank.toml alice --holder bob@example.org")
        .exits(1, "someone else holds it");
    assert_eq!(town.balance("alice"), "10.00");
    town.edit("bank.toml", "USD", "EUR");
    town.run("bank audit bank.toml").exits(1, "these books are kept in USD");
}

#[tokio::test]
async fn the_audit_finds_books_that_were_tampered_with() {
    let town = Town::new().await;
    town.buy("alice", "/papers/a");
    town.kill("bank");
    let tamperings = [
        (
            "UPDATE accounts SET balance = balance + 1 WHERE name = 'shop'",
            "the balances sum to 1 millionths",
        ),
        (
            "UPDATE transfers SET amount = 1 WHERE kind = 'purchase'",
            "should have moved 500000 millionths",
        ),
        (
            "UPDATE orders SET goods_key = 'AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA'",
            "its key is missing or wrong",
        ),
        ("DELETE FROM orders", "does not have exactly one order"),
        ("UPDATE schema_versions SET version = 99", "have version 99"),
    ];
    each_is_found(&town, &tamperings).await;
}

#[tokio::test]
async fn the_audit_checks_every_kind_of_transfer_against_its_cause() {
    let town = Town::new().await;
    town.set_terms(
        "fee = \"10%\"\n[bank.self_service]\nrealms = [\"*\"]\nstarting_balance = \"1\"",
    )
    .await;
    town.buy("alice", "/papers/a --account alice@example.org");
    let order = town.last_order("alice");
    town.run(&format!("merchant refund shop.toml {order} --amount 0.10 --ref r")).ok();
    town.run_as("alice", &format!("wallet redeem {}", town.voucher("1"))).ok();
    town.run("bank payout bank.toml --ref p --account alice").ok();
    town.audit();
    let tamperings = [
        ("UPDATE holds SET amount = 0", "the takings held in shop do not match"),
        ("UPDATE vouchers SET transfer = NULL", "does not match a voucher"),
        ("DELETE FROM welcomes", "one starting balance"),
        (
            "UPDATE transfers SET credit = 'shop' WHERE kind = 'payout'",
            "is not between the accounts",
        ),
        ("UPDATE transfers SET amount = 1 WHERE kind = 'fee_refund'", "in step with its refunds"),
        (
            "UPDATE transfers SET kind = 'chargeback' WHERE kind = 'refund'",
            "a dispute that was not won",
        ),
        (
            "INSERT INTO disputes SELECT transfer, buyer, 'refunded', 0, 0 FROM orders",
            "not refunded in full",
        ),
        ("UPDATE transfers SET amount = 500001 WHERE kind = 'chargeback'", "pass its price"),
    ];
    each_is_found(&town, &tamperings).await;
}

async fn each_is_found(town: &Town, tamperings: &[(&'static str, &str)]) {
    for (tampering, fault) in tamperings {
        assert!(!town.run("bank audit bank.toml").stderr.contains(fault), "{fault}");
        town.tamper(tampering).await;
        town.run("bank audit bank.toml").exits(1, fault);
    }
}

#[tokio::test]
#[cfg_attr(windows, ignore = "it needs sh")]
async fn the_guide_can_be_followed() {
    let town = Town::empty().await;
    town.run("authority issue ca --role person --name alice@example.org --out alice").ok();
    town.init_wallet("alice");
    let goods = town.stock("/papers/tides.txt", 100);
    let head = format!(
        "[merchant]\nbank = \"{}\"\naccount = \"shop\"\nroot = \"goods\"",
        town.url("bank")
    );
    town.configure("shop", "merchant", &(head + OFFERS));
    town.start("shop").await;
    let printed = town.follow_guide("bank.md").await;
    assert!(printed.contains("the tables are missing") && printed.contains("The books balance"));
    assert_eq!(town.read("disputed.txt"), goods);
    assert_eq!([town.balance("alice"), town.balance("shop")], ["1235.50", "0.00"]);
}
