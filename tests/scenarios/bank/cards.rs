//! Adding money, as far as it can be tried without Stripe. `tests/interop` has a stand-in for that.

use obol_protocol::payment::FundingRequest;
use obol_protocol::refusal::Code;
use obol_transport::Clock;

use crate::town::{Town, http, parse};

const REAL_ACCOUNT: &str = "[bank.real_account]\nname = \"Harbour <Bank>\"\n\
    iban = \"DE89370400440532013000\"\ninstructions = \"Routing number 110000000\"";

#[tokio::test]
async fn only_a_holder_learns_how_to_add_money_to_an_account() {
    let town = Town::new().await;
    town.set_terms(REAL_ACCOUNT).await;
    let funding = town.run_as("alice", "wallet add-money --json").ok().json();
    assert_eq!(funding["transfer"]["iban"], "DE89370400440532013000");
    assert!(funding["cards"].is_null());
    let reference = town.run("bank reference bank.toml alice").ok().text().replace([' ', '\n'], "");
    assert_eq!(funding["transfer"]["reference"], reference);
    assert!(town.run_as("alice", "wallet add-money").ok().text().contains("DE89 3704 0044"));

    let shop = town.raw("shop", &Clock::system());
    let asked = shop.client.call(&shop.bank, &FundingRequest { account: parse("alice") }).await;
    assert_eq!(asked.unwrap_err().code(), Some(Code::Forbidden));

    let (_proxy, browser) = town.browser().await;
    let page = browser.open("/wallet/add-money").await.shows(200, "Harbour &lt;Bank&gt;");
    assert!(!page.text().contains("<svg"), "the QR code is for euros only");
    town.run("bank freeze bank.toml alice").ok();
    let page = browser.open("/wallet/add-money").await.shows(200, "is frozen");
    assert!(!page.text().contains("IBAN"));
}

#[tokio::test]
async fn a_bank_with_nothing_configured_offers_vouchers_and_has_no_webhook() {
    let town = Town::new().await;
    town.run_as("alice", "wallet add-money --card 5").exits(1, "takes no cards");
    town.run("bank card check bank.toml").exits(1, "no [bank.stripe]");
    http::send(town.port("bank"), "POST /stripe/webhook", &[], b"{}").await.shows(404, "Not found");
    let (_proxy, browser) = town.browser().await;
    browser
        .open("/wallet/add-money")
        .await
        .shows(200, "Ask whoever runs it")
        .shows(200, "Voucher code");
    browser.open("/wallet/add-money?account=shop").await.shows(200, "no account shop in your name");
}

#[tokio::test]
async fn the_way_back_is_a_purchase_link_of_this_wallet() {
    let town = Town::new().await;
    let (_proxy, browser) = town.browser().await;
    let open = async |back: &str| {
        let back: String = url::form_urlencoded::byte_serialize(back.as_bytes()).collect();
        browser.open(&format!("/wallet/add-money?back={back}")).await
    };
    open("/shop.localhost/a?b=1").await.shows(200, "href=\"/shop.localhost/a?b=1\"");
    for elsewhere in [
        "https://other.localhost/a",
        "//other.localhost/a",
        "/\\other.localhost/a",
        "javascript:alert(1)",
        "/wallet/settings",
    ] {
        open(elsewhere).await.shows(400, "not a purchase link");
    }
}

#[tokio::test]
async fn each_mistake_in_stripes_settings_is_named_and_no_secret_is_shown() {
    let town = Town::new().await;
    town.write("stripe.key", "\u{feff}sk_test_hidden\r\n");
    town.write("stripe.webhook", "whsec_hidden\n");
    let section = format!(
        "\n[bank.stripe]\nsecret_key_file = \"stripe.key\"\nwebhook_secret_file = \"stripe.webhook\"\n\
         min_amount = \"5\"\nmax_amount = \"50.50\"\napi = \"http://localhost:{}\"\n",
        town.port("stripe")
    );
    let good = String::from_utf8(town.read("bank.toml")).unwrap() + &section;
    for (from, to, cause) in [
        ("\"stripe.key\"", "\"stripe.webhook\"", "begins with sk_live_"),
        ("\"stripe.webhook\"", "\"stripe.key\"", "begins with whsec_"),
        ("\"5\"", "\"60\"", "in that order"),
        ("\"5\"", "\"0\"", "above zero"),
        ("\"USD\"", "\"JPY\"", "multiples of 1.00 JPY"),
        ("\"USD\"", "\"CREDITS\"", "cannot charge cards in CREDITS"),
        ("api = \"http:", "api = \"ftp:", "must begin with https://"),
    ] {
        town.write("wrong.toml", good.replace(from, to));
        let run = town.run("check wrong.toml").exits(1, cause);
        assert!(!run.stderr.contains("hidden"));
    }
    town.write("cards.toml", good);
    town.run("bank card check cards.toml").exits(1, "Stripe did not answer");
}
