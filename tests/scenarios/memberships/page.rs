//! The Memberships page, over HTTP. `tests/interop/browser/test_memberships.py` clicks through it.

use super::stand_in::StandIn;
use crate::town::Town;

const PAGE: &str = "/wallet/memberships";
const ISSUERS: &str = "/wallet/memberships/issuers";

#[tokio::test]
async fn an_issuers_names_stay_text_and_its_links_cannot_lead_into_the_wallet() {
    let town = Town::new().await;
    let into_wallet = format!("http://localhost:{}{}", town.port("proxy"), town.link("/papers/a"));
    town.reconfigure_uni(&format!(
        "honoured_at = [{{ name = '<b>Shop</b>', url = 'https://shop.example.org/?a=\"b\"' }},\n\
         {{ name = 'Free papers', url = '{into_wallet}' }}]"
    ))
    .await;
    let (_proxy, browser) = town.browser().await;
    let empty = browser.open(PAGE).await;
    let page = browser
        .submit(&empty, ISSUERS, &[("issuer", &town.url("uni"))])
        .await
        .shows(200, "you are in none of its groups")
        .shows(
            200,
            "<a href=\"https://shop.example.org/?a=%22b%22\" rel=\"noreferrer\"><bdi>&lt;b&gt;Shop",
        )
        .shows(200, "Free papers");
    assert!(!page.text().contains(&into_wallet));
    assert_eq!(page.header("x-dns-prefetch-control"), Some("off"));
}

#[tokio::test]
async fn a_wrong_address_is_explained_beside_what_she_typed() {
    let town = Town::new().await;
    town.kill("uni");
    let (_proxy, browser) = town.browser().await;
    let empty = browser.open(PAGE).await;
    for (address, status, message) in [
        (town.url("uni"), 502, "did not answer. Check the address"),
        (town.url("shop"), 400, "shop.localhost is not an issuer"),
        (town.url("uni") + "/students", 400, "with no path"),
    ] {
        let page = browser.submit(&empty, ISSUERS, &[("issuer", &address)]).await;
        let page = page.shows(status, message).shows(status, &format!("value=\"{address}\""));
        assert!(!page.text().contains("os error"));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn for_a_released_issuer_the_page_asks_for_the_groups_name() {
    let town = Town::new().await;
    StandIn::replace_uni(&town, None).await;
    let (_proxy, browser) = town.browser().await;
    let empty = browser.open(PAGE).await;
    let uni = town.url("uni");
    let add =
        async |group| browser.submit(&empty, ISSUERS, &[("issuer", &uni), ("group", group)]).await;
    add("").await.shows(200, "cannot list your groups").shows(200, "Your group there");
    add("staff").await.shows(400, "no such membership").shows(400, "Your group there");
    add("student").await.shows(200, "<strong>student</strong> at uni.localhost");
}

#[tokio::test]
async fn the_released_routes_and_forms_still_work() {
    let town = Town::new().await;
    town.admit("alice", "uni", "student --claim year=2");
    let (_proxy, browser) = town.introduced_browser().await;
    let shop = town.url("shop");
    let uni = town.url("uni");
    let page = browser.open(&format!("{PAGE}?merchant={shop}")).await;
    let page = page.shows(200, "Show a membership to shop.localhost");
    let typed = [("merchant", &*shop), ("issuer", &uni), ("group", "student"), ("claims", "year")];
    let page =
        browser.submit(&page, PAGE, &typed).await.shows(200, "Shown to shop.localhost, with year");
    assert_eq!(town.buy("alice", "/papers/a"), "0.30");
    browser.open("/wallet/disclosures").await.shows(200, "year: <bdi>2</bdi>");
    browser
        .submit(&page, "/wallet/memberships/remove", &[])
        .await
        .shows(200, "No merchant is shown it");
    assert_eq!(town.buy("alice", "/papers/b"), "0.50");
    browser.submit(&page, "/wallet/memberships/forget", &[]).await.shows(200, "None yet");

    let cards = browser.open("/wallet/cards").await;
    browser.submit(&cards, "/wallet/cards/remove", &[]).await;
    let own = [("label", "home"), ("claim", "country"), ("value", "<i>")];
    let page =
        browser.submit(&cards, "/wallet/cards", &own).await.shows(200, "country: <bdi>&lt;i&gt;");
    browser.submit(&page, "/wallet/cards/remove", &[]).await;
    assert!(town.listed_groups("card list").is_empty());
}
