//! The wallet's own pages.

mod faults;
mod library;

use super::attribute;
use crate::bank::junk;
use crate::town::Town;

#[tokio::test]
async fn memberships_are_added_edited_removed_and_forgotten() {
    let town = Town::new().await;
    town.admit("alice", "uni", "student --claim year=2 --claim born=2001-02-03");
    let (_proxy, browser) = town.introduced_browser().await;
    let shop = town.url("shop");
    let uni = town.url("uni");
    let save = async |group, claims| {
        let fields = [("merchant", &*shop), ("issuer", &uni), ("group", group), ("claims", claims)];
        browser
            .submit(&browser.open("/wallet/memberships").await, "/wallet/memberships", &fields)
            .await
    };
    // A membership with a claim gets a form of its own, through which the later saves edit it.
    save("staff", "year").await.shows(200, "<strong>staff</strong> at uni.localhost");
    save("<b>", "").await.shows(400, "is not a group");
    let page = save("student", "year").await.shows(200, "with year");
    let associations = town.run_as("alice", "wallet associations --json").text();
    assert!(associations.contains("student") && !associations.contains("staff"));
    let quote = browser
        .open(&town.link("/papers/a;CR_P"))
        .await
        .shows(200, "year: <bdi>2</bdi>")
        .shows(200, "counted");
    assert!(!quote.text().contains("2001-02-03"));
    browser.open("/wallet/disclosures").await.shows(200, "year: <bdi>2</bdi>");

    browser
        .post("/wallet/memberships/remove", &super::form_body(&page, "/wallet/memberships", &[]))
        .await;
    browser.open(&town.link("/papers/a;CR_P")).await.shows(200, "Pay 0.50 USD");
    browser.submit(&page, "/wallet/memberships/forget", &[]).await;
    browser.open(&town.link("/papers/a;CR_P")).await.shows(200, "first visit");
}

#[tokio::test]
async fn receipts_statement_and_balances_tell_the_same_story() {
    let town = Town::new().await;
    town.account("small", "alice", "1.20");
    let (_proxy, browser) = town.browser().await;
    assert!(!browser.open("/").await.shows(200, "1.20 USD").text().contains("Low funds"));
    town.buy("alice", "/papers/a --account small --memo =1+1");
    browser.open("/").await.shows(200, "0.70 USD").shows(200, "Low funds");

    let path = attribute(
        browser.open("/wallet/orders").await.text().split_once("<td>").unwrap().1,
        "href",
    );
    browser.open(&path).await.shows(200, "paid").shows(200, "0.50 USD");
    let signed = browser.open(&format!("{path}/receipt.jws")).await.text();
    assert_eq!(town.run_as("alice", "wallet orders --json").json()[0]["receipt"], signed);
    browser
        .open("/wallet/statement?account=small")
        .await
        .shows(200, "<bdi>a</bdi>")
        .shows(200, "+1.20");

    (0..30).for_each(|number| {
        drop(town.run(&format!("bank deposit bank.toml small 1 --ref r{number}")).ok())
    });
    let export = browser
        .open("/wallet/statement.csv?account=small")
        .await
        .shows(200, ",shop.localhost,/papers/a,'=1+1\r\n");
    assert_eq!(export.text().lines().count(), 33);
    town.kill("bank");
    browser.open("/").await.shows(200, "The balances are not known");
    browser.open("/wallet/library").await.shows(200, "0.50 USD");
}

#[tokio::test]
async fn a_voucher_is_redeemed_under_money() {
    let town = Town::new().await;
    let code = town.run("bank voucher bank.toml 2.50").ok().text().to_lowercase();
    let (_proxy, browser) = town.browser().await;
    let money = browser.open("/wallet/money").await;
    let redeem = async |code: &str| {
        browser.submit(&money, "/wallet/redeem", &[("code", code), ("account", "alice")]).await
    };
    redeem("<b>").await.shows(400, "24 letters and digits");
    redeem(&"0".repeat(24)).await.shows(403, "no voucher with this code");
    redeem(&code).await.shows(200, "+2.50").shows(200, "12.50 USD");
    redeem(&code).await.shows(200, "12.50 USD");
    town.run("bank share bank.toml alice --holder alice@example.org --cap 3").ok();
    town.run("bank freeze bank.toml alice").ok();
    browser.open("/").await.shows(200, "Frozen").shows(200, "Your cap allows 3.00 more");
}

#[tokio::test(flavor = "multi_thread")]
async fn spending_counts_what_was_paid_and_not_what_was_declined_or_refunded() {
    let town = Town::new().await;
    town.account("empty", "alice", "0.01");
    let (_proxy, browser) = town.browser().await;
    let spent = async |total: &str| {
        browser.open("/wallet/money").await.shows(200, &format!("<strong>{total} USD</strong>"));
    };
    town.buy("alice", "/papers/a");
    town.stock("/papers/b", 10);
    town.get("alice", "/papers/b --max-price 1 --account empty -o b").exits(5, "declined");
    spent("0.50").await;

    junk::replace_shop(&town).await;
    town.get("alice", "/papers/junk --max-price 1 -o junk").exits(1, "altered");
    spent("1.00").await;
    town.run_as("alice", &format!("wallet dispute {}", town.last_order("alice"))).ok();
    spent("0.50").await;
}

#[tokio::test]
async fn a_receipt_comes_before_goods_that_a_browser_may_save() {
    let town = Town::new().await;
    let (_proxy, browser) = town.introduced_browser().await;
    for (name, seconds) in [("a.csv", 0), ("a.pdf", 2), ("a.wav", 2), ("a.tiff", 2)] {
        let quote = browser.open(&town.link(&format!("/papers/{name}"))).await;
        let receipt = browser.submit(&quote, "/wallet/pay", &[]).await.shows(200, "<h1>Paid");
        assert!(!receipt.text().contains("id=\"next\""));
        let (delay, url) = receipt.header("refresh").unwrap().split_once("; url=").unwrap();
        assert_eq!(delay, seconds.to_string());
        browser.open(url).await.shows(200, &format!("the goods at /papers/{name}"));
    }
}
