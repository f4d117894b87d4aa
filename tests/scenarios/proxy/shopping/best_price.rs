//! The quote's main button, which shows a card that she holds and pays what it earns.

use futures_util::future::join_all;
use obol_transport::Clock;
use serde_json::{Value, json};

use crate::proxy::{Browser, form_body};
use crate::town::http::Reply;
use crate::town::{Process, Town, parse};

const AS_STUDENT: &str = "Show that you are a student at uni.localhost";

/// Puts her in the group, and has her wallet ask the issuer.
async fn give_card(town: &Town, issuer: &str, group: &str) {
    town.admit("alice", issuer, group);
    let wallet = town.wallet("alice", &Clock::system()).await;
    wallet.issuers().add(&parse(&town.url(issuer))).await.unwrap();
}

async fn student() -> (Town, Process, Browser) {
    let town = Town::new().await;
    give_card(&town, "uni", "student").await;
    let (proxy, browser) = town.introduced_browser().await;
    (town, proxy, browser)
}

/// The words on `#next`.
fn main_button(page: &Reply) -> String {
    let text = page.text();
    let button = text.split_once("id=\"next\"").expect("the page has a #next").1;
    let inside = button.split("</button>").next().unwrap().split('<');
    inside.map(|part| part.split_once('>').unwrap().1).collect()
}

async fn click(browser: &Browser, page: &Reply) -> Reply {
    browser.submit(page, "/wallet/pay", &[]).await
}

async fn disclosed(town: &Town) -> String {
    let wallet = town.wallet("alice", &Clock::system()).await;
    let range = obol_wallet::ListRange { skip: 0, limit: 100 };
    json!(wallet.disclosures().list(range).await.unwrap()).to_string()
}

fn associations(town: &Town) -> Value {
    town.run_as("alice", "wallet associations --json").json()
}

#[tokio::test]
async fn one_click_shows_her_card_pays_its_price_and_is_remembered() {
    let (town, _proxy, browser) = student().await;
    let quote = browser.open(&town.link("/papers/a.txt;CR_P")).await;
    assert_eq!(main_button(&quote), format!("{AS_STUDENT}, and pay 0.30 USD"));
    assert!(!disclosed(&town).await.contains("student"));

    for goods in join_all([click(&browser, &quote), click(&browser, &quote)]).await {
        goods.shows(200, "the goods at /papers/a.txt");
    }
    click(&browser, &quote).await.shows(200, "the goods at /papers/a.txt");
    assert_eq!(town.balance("alice"), "9.70");
    assert!(disclosed(&town).await.contains("student"));
    assert_eq!(main_button(&browser.open(&town.link("/papers/b.txt;CR_P")).await), "Pay 0.30 USD");
}

#[tokio::test]
async fn she_can_pay_list_price_and_show_nothing_or_show_it_just_once() {
    let (town, _proxy, browser) = student().await;
    let quote = browser.open(&town.link("/papers/a.txt;CR_P")).await;
    let quote = quote.shows(200, "value=\"0.50\">Pay 0.50 USD and show nothing<");
    browser.submit(&quote, "/wallet/pay", &[("as_quoted", "0.50")]).await.shows(200, "the goods");
    assert_eq!(town.balance("alice"), "9.50");
    assert!(!disclosed(&town).await.contains("student"));

    let quote = browser.open(&town.link("/papers/b.txt;CR_P")).await;
    let unticked = form_body(&quote, "/wallet/pay", &[]).replace("&remember=yes", "");
    browser.follow(browser.post("/wallet/pay", &unticked).await).await.shows(200, "the goods");
    assert_eq!(town.balance("alice"), "9.20");
    assert_eq!(associations(&town), json!([]));
}

#[tokio::test]
async fn discounts_that_add_up_take_one_click_and_a_card_that_earns_nothing_is_kept_back() {
    let (town, _proxy, browser) = student().await;
    town.issuer("club").await;
    give_card(&town, "club", "member --claim branch=Delos --claim born=2004").await;
    give_card(&town, "uni", "chess").await;
    let quote = browser.open(&town.link("/stacked/a.txt;CR_P")).await;
    let club = "that you are a member of club.localhost, with your branch";
    assert_eq!(main_button(&quote), format!("{AS_STUDENT} and {club}, and pay 0.35 USD"));
    click(&browser, &quote).await.shows(200, "the goods");
    assert_eq!(town.balance("alice"), "9.65");
    let disclosed = disclosed(&town).await;
    assert!(disclosed.contains("Delos") && !disclosed.contains("born"));
    assert!(!disclosed.contains("chess"));
    assert_eq!(main_button(&browser.open(&town.link("/stacked/b.txt;CR_P")).await), "Pay 0.35 USD");
}

#[tokio::test]
async fn the_click_pays_no_more_than_it_said() {
    let (town, _proxy, browser) = student().await;
    let quote = browser.open(&town.link("/papers/a.txt;CR_P")).await;
    town.edit("shop.toml", "price = \"0.50\"", "price = \"0.60\"");
    town.start("shop").await;
    let again = click(&browser, &quote).await.shows(200, "Nothing was paid");
    assert_eq!(main_button(&again), "Pay 0.36 USD");
    assert_eq!(town.balance("alice"), "10.00");
}

#[tokio::test]
async fn a_card_that_fails_is_explained_and_the_next_best_leads() {
    let (town, _proxy, browser) = student().await;
    town.issuer("club").await;
    give_card(&town, "club", "member --claim branch=Delos").await;
    town.kill("uni");
    let quote = browser.open(&town.link("/stacked/a.txt;CR_P")).await;
    let again =
        click(&browser, &quote).await.shows(200, "Nothing was shown or paid: uni.localhost");
    assert!(!disclosed(&town).await.contains("member"));
    assert!(main_button(&again).ends_with("with your branch, and pay 0.75 USD"));
    click(&browser, &again).await.shows(200, "the goods");
    assert_eq!(town.balance("alice"), "9.25");
}

#[tokio::test]
async fn a_remembered_card_that_has_lapsed_does_not_hide_one_that_works() {
    let town = Town::new().await;
    town.associate("alice", "uni", "student");
    town.issuer("club").await;
    give_card(&town, "club", "member --claim branch=Delos").await;
    let (_proxy, browser) = town.introduced_browser().await;
    let quote = browser.open(&town.link("/stacked/a.txt;CR_P")).await.shows(200, "was not shown");
    assert!(main_button(&quote).ends_with("with your branch, and pay 0.75 USD"));
    assert_eq!(main_button(&browser.open(&town.link("/papers/a.txt;CR_P")).await), "Pay 0.50 USD");
}

#[tokio::test]
async fn terms_that_the_members_page_could_not_show_are_shown_before_she_pays() {
    let (town, _proxy, browser) = student().await;
    town.edit("shop.toml", "members_only = true", "members_only = true\nview_only = true");
    town.start("shop").await;
    let page = browser.open(&town.link("/comics/a.txt;CR_P")).await;
    assert_eq!(main_button(&page), format!("{AS_STUDENT}, and pay 0.05 USD"));
    let quote = click(&browser, &page).await.shows(200, "View only");
    assert_eq!(town.balance("alice"), "10.00");
    assert_eq!(main_button(&quote), "Pay 0.05 USD");
}

#[tokio::test]
async fn a_local_policy_blocks_the_main_button_or_has_it_ask_each_time() {
    let (town, _proxy, browser) = student().await;
    let link = town.link("/papers/a.txt;CR_P");
    let before = browser.open(&link).await;
    town.write("alice.wallet/policy.toml", "[issuers]\ndeny = [\"uni.localhost\"]");
    assert_eq!(main_button(&browser.open(&link).await), "Pay 0.50 USD");
    click(&browser, &before).await.shows(200, "a local policy blocks this card");

    town.write("alice.wallet/policy.toml", "[issuers]\nask = [\"uni.localhost\"]");
    click(&browser, &before).await.shows(200, "Nothing was shown or paid");
    assert!(!disclosed(&town).await.contains("student"));
    let quote = browser.open(&link).await.shows(200, "A local policy asks you first");
    click(&browser, &quote).await.shows(200, "the goods");
    assert_eq!(associations(&town), json!([]));
}

#[tokio::test]
async fn a_budget_asks_when_a_card_of_hers_would_earn_less() {
    let (town, _proxy, browser) = student().await;
    let set = format!("wallet budget set {} --per-item 5 --per-day 5", town.url("shop"));
    town.run_as("alice", &set).ok();
    browser.open(&town.link("/calls/a.txt;CR_P")).await.shows(200, "0.01 USD, from your");
    let licensed = browser.open(&town.link("/archive/a.txt;CR_P")).await;
    assert_eq!(main_button(&licensed), format!("{AS_STUDENT}, and get it free"));
    let quote = browser.open(&town.link("/papers/a.txt;CR_P")).await;
    assert_eq!(town.balance("alice"), "9.99");

    click(&browser, &quote).await.shows(200, "the goods");
    browser.open(&town.link("/papers/b.txt;CR_P")).await.shows(200, "0.30 USD, from your");
    // This link shows nothing, although she has agreed to show the card here.
    let bare = browser.open(&town.link("/papers/c.txt")).await;
    assert_eq!(main_button(&bare), format!("{AS_STUDENT}, and pay 0.30 USD"));
    assert_eq!(town.balance("alice"), "9.39");
}

#[tokio::test]
async fn an_empty_wallet_asks_the_issuer_that_the_merchant_names_and_types_nothing() {
    let town = Town::new().await;
    let reachable = format!("issuer = \"uni.localhost:{}\"", town.port("uni"));
    town.edit("shop.toml", "issuer = \"uni.localhost\"", &reachable);
    town.start("shop").await;
    let (_proxy, browser) = town.introduced_browser().await;
    let quote = browser.open(&town.link("/papers/a.txt;CR_P")).await;
    let quote = quote.shows(200, "Are you a member? Some pay 0.30 USD");
    assert_eq!(main_button(&quote), "Pay 0.50 USD");
    browser.submit(&quote, "/wallet/quote/issuer", &[]).await.shows(200, "lists you in no group");

    town.admit("alice", "uni", "student");
    let quote = browser.submit(&quote, "/wallet/quote/issuer", &[]).await;
    assert_eq!(main_button(&quote), format!("{AS_STUDENT}, and pay 0.30 USD"));
    assert!(!disclosed(&town).await.contains("student"));
}

#[tokio::test]
async fn a_token_can_be_held_to_her_best_price() {
    let (town, _proxy, browser) = student().await;
    let fetch = async |token: &str, product: &str| {
        let bearer = format!("Bearer {}", token.trim());
        browser.request("GET", &town.link(product), &[("Authorization", &bearer)], "").await
    };
    let add = |options| {
        town.run_as("alice", &format!("wallet token add {options} --per-item 1 --per-day 5"))
            .ok()
            .text()
    };
    let careful = add("careful --best-price-only");
    fetch(&careful, "/papers/a.txt;CR_P").await.shows(402, "would earn 0.30");
    fetch(&careful, "/calls/a.txt;CR_P").await.shows(200, "the goods");
    fetch(&add("plain"), "/papers/b.txt;CR_P").await.shows(200, "the goods");
    assert_eq!(town.balance("alice"), "9.49");
    assert!(!disclosed(&town).await.contains("student"));
    town.associate("alice", "uni", "student");
    town.kill("uni");
    fetch(&careful, "/papers/a.txt;CR_P").await.shows(402, "would earn 0.30");
    town.start("uni").await;
    fetch(&careful, "/papers/a.txt;CR_P").await.shows(200, "the goods");
    assert_eq!(town.balance("alice"), "9.19");
}
