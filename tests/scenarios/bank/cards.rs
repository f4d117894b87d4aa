//! Adding money, as far as it can be tried without Stripe. `tests/interop` has a stand-in for that.

use axum::routing::get;
use axum::{Json, Router};
use obol_daemon::Config;
use obol_daemon::bank::Books;
use obol_protocol::payment::FundingRequest;
use obol_protocol::refusal::Code;
use obol_transport::Clock;
use serde_json::json;
use tokio::net::TcpListener;

use crate::town::{Town, http, parse};

const REAL_ACCOUNT: &str = "[bank.real_account]\nname = \"Harbour <Bank>\"\n\
    iban = \"DE89370400440532013000\"\ninstructions = \"Routing number 110000000\"";

/// The bank's configuration, with a Stripe that is on this port.
fn with_stripe(town: &Town, port: u16) -> String {
    town.write("stripe.key", "\u{feff}sk_test_hidden\r\n");
    town.write("stripe.webhook", "whsec_hidden\n");
    let section = format!(
        "\n[bank.stripe]\nsecret_key_file = \"stripe.key\"\nwebhook_secret_file = \"stripe.webhook\"\n\
         min_amount = \"5\"\nmax_amount = \"50.50\"\napi = \"http://localhost:{port}\"\n"
    );
    String::from_utf8(town.read("bank.toml")).unwrap() + &section
}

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
    browser.open("/wallet/withdraw").await.shows(200, "offers no withdrawals");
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
    let good = with_stripe(&town, town.port("stripe"));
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

#[tokio::test]
async fn stripes_balance_fees_and_payouts_are_summed_over_every_page() {
    let entry = |id: &str, kind: &str, amount: i64, fee: i64| json!({ "id": id, "type": kind, "amount": amount, "fee": fee, "currency": "usd" });
    let first = json!({ "has_more": true, "data": [
        entry("a", "adjustment", -2000, 1500), entry("b", "stripe_fee", -10, 0), entry("c", "payout_failure", 300, 0),
    ] });
    let second = json!({ "has_more": false, "data": [
        entry("d", "payout", -300, 0), entry("e", "payout", -1000, 0), entry("f", "charge", 2000, 88),
    ] });
    let balance = json!({
        "available": [{ "amount": -2698, "currency": "usd" }, { "amount": 7, "currency": "eur" }],
        "pending": [{ "amount": 100, "currency": "usd" }, { "amount": 0, "currency": "gbp" }],
    });
    let page = async move |uri: axum::http::Uri| {
        Json(if uri.query().unwrap().contains("starting_after=c") { second } else { first })
    };
    let routes = Router::new()
        .route("/v1/balance", get(async move || Json(balance)))
        .route("/v1/balance_transactions", get(page));
    let town = Town::new().await;
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    town.write("cards.toml", with_stripe(&town, listener.local_addr().unwrap().port()));
    tokio::spawn(axum::serve(listener, routes).into_future());

    let at_stripe = async |file: &str| {
        let books = Books::open(&Config::load(&town.path(file)).unwrap()).await.unwrap();
        books.cards.at_stripe().await.unwrap()
    };
    assert_eq!(at_stripe("bank.toml").await, None);
    let held = at_stripe("cards.toml").await.unwrap();
    assert_eq!([held.balance, held.fees, held.payouts], [-25_980_000, 15_980_000, 10_000_000]);
    let books = Books::open(&Config::load(&town.path("cards.toml")).unwrap()).await.unwrap();
    let report = books.reconciler.report(Some(&held), Clock::system().now()).await.unwrap();
    let causes =
        report.difference.lines.iter().map(|line| format!("{} {}", line.name, line.amount));
    assert_eq!(
        Vec::from_iter(causes),
        ["by_hand -10.00", "stripe_fees -15.98", "stripe_payouts -10.00"]
    );
    assert_eq!([report.held.total.to_string(), report.unexplained.to_string()], ["-25.98", "0.00"]);
    assert_eq!(Vec::from_iter(held.other_currencies), ["EUR"]);
}
