//! Paying without asking.

use futures_util::future::join_all;
use obol_transport::Clock;
use obol_wallet::Spender;

use super::Browser;
use crate::town::{Town, parse};

async fn set_budget(browser: &Browser, per_item: &str, per_day: &str) {
    let fields = [("merchant", "shop.localhost"), ("per_item", per_item), ("per_day", per_day)];
    browser
        .submit(&browser.open("/wallet/budgets").await, "/wallet/budgets", &fields)
        .await
        .shows(200, "Remove");
}

#[tokio::test]
async fn a_budget_pays_within_its_limits_and_shows_the_receipt() {
    let town = Town::new().await;
    let (_proxy, browser) = town.introduced_browser().await;
    browser.open(&town.link("/calls/a.txt")).await.shows(200, "Pay 0.01 USD");
    set_budget(&browser, "0.50", "5").await;
    browser.open(&town.link("/papers/a.txt")).await.shows(200, "0.50 USD, from your");
    browser.open(&town.link("/stacked/a.txt")).await.shows(200, "Pay 1.00 USD");
    let link = town.link("/calls/a.txt");
    join_all([browser.open(&link), browser.open(&link)]).await;
    browser.open(&link).await.shows(200, "open that copy");
    assert_eq!(town.balance("alice"), "9.49");

    browser
        .submit(
            &browser.open("/wallet/budgets").await.shows(200, "0.51"),
            "/wallet/budgets/remove",
            &[],
        )
        .await;
    browser.open(&town.link("/papers/b.txt")).await.shows(200, "Pay 0.50 USD");
}

#[tokio::test]
async fn a_budget_holds_under_concurrent_purchases_and_across_restarts() {
    let town = Town::new().await;
    let (proxy, browser) = town.introduced_browser().await;
    set_budget(&browser, "0.50", "1.75").await;
    let links: Vec<_> = (0..12).map(|number| town.link(&format!("/papers/{number}.txt"))).collect();
    join_all(links.iter().map(|link| browser.open(link))).await;
    assert_eq!(town.balance("alice"), "8.50");

    drop(proxy);
    let _restarted = town.browser().await;
    browser.open(&town.link("/papers/later.txt")).await.shows(200, "Pay 0.50 USD");
    let clock = Clock::system();
    let wallet = town.wallet("alice", &clock).await;
    let spender = Spender::Merchant(parse("shop.localhost"));
    clock.shift(23 * 3600);
    assert_eq!(wallet.budgets().of(&spender).await.unwrap().allowance(), parse("0.25"));
    clock.shift(3600);
    assert_eq!(wallet.budgets().of(&spender).await.unwrap().allowance(), parse("0.50"));
}

#[tokio::test]
async fn a_budget_is_spent_only_when_she_provably_asked() {
    let town = Town::new().await;
    let (_proxy, browser) = town.introduced_browser().await;
    set_budget(&browser, "1", "5").await;
    let link = town.link("/papers/a.txt");
    let shop = format!("{}/", town.url("shop"));
    let [click, cross_site] = [("Sec-Fetch-User", "?1"), ("Sec-Fetch-Site", "cross-site")];
    for unproven in [
        &[][..],
        &[cross_site, ("Referer", &shop)],
        &[cross_site, click],
        &[cross_site, click, ("Referer", "http://evil.localhost/")],
        &[("Sec-Fetch-Site", "same-site"), click, ("Referer", "http://localhost:3000/")],
    ] {
        browser.open_with(&link, unproven).await.shows(200, "Pay 0.50 USD");
    }
    browser
        .open_with(&link, &[cross_site, click, ("Referer", &shop)])
        .await
        .shows(200, "from your");
    browser.open_with(&link, &[cross_site]).await.shows(200, "You already have this");
    assert_eq!(town.balance("alice"), "9.50");
}
