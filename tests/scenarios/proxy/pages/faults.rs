//! A page says what failed in its own words, and never in the system's.

use std::fs;

use crate::proxy::attribute;
use crate::town::Town;
use crate::town::http::Reply;

const NOT_RUNNING: &str = "could not be reached: it is not running";

fn plain(page: Reply) -> Reply {
    for words in ["os error", "Connection refused", "No such file", "Is a directory", ".goods"] {
        assert!(!page.text().contains(words), "{}", page.text());
    }
    page
}

#[tokio::test]
async fn a_stopped_issuer_bank_or_merchant_is_named_in_plain_words() {
    let town = Town::new().await;
    town.associate("alice", "uni", "student");
    let (_proxy, browser) = town.introduced_browser().await;
    let link = town.link("/papers/a;CR_P");

    town.kill("uni");
    let quote = plain(browser.open(&link).await).shows(200, "uni.localhost did not issue");
    let quote = quote.shows(200, NOT_RUNNING);

    town.kill("bank");
    for path in ["/", "/wallet/money"] {
        plain(browser.open(path).await).shows(200, NOT_RUNNING);
    }
    plain(browser.open("/wallet/statement").await).shows(502, NOT_RUNNING);
    plain(browser.submit(&quote, "/wallet/pay", &[]).await).shows(503, NOT_RUNNING);

    town.kill("shop");
    let away = plain(browser.open(&town.link("/papers/b")).await);
    away.shows(502, &format!("{} {NOT_RUNNING}", town.url("shop"))).shows(502, "What to do");
}

#[tokio::test]
async fn a_server_that_lacks_https_is_told_in_plain_words() {
    let town = Town::new().await;
    let (_proxy, browser) = town.browser().await;
    let link = format!("/https:shop.localhost:{}/papers/a", town.port("shop"));
    plain(browser.open(&link).await).shows(502, "does not answer with HTTPS");
}

#[tokio::test]
async fn a_damaged_or_missing_file_of_the_library_is_told_in_plain_words() {
    let town = Town::new().await;
    town.buy("alice", "/papers/a");
    let (_proxy, browser) = town.browser().await;
    let library = browser.open("/wallet/library").await.text();
    let link = attribute(library.split_once("<td>").unwrap().1, "href");
    let items = town.run_as("alice", "library list --json").json();
    let file = town.path(items[0]["file"].as_str().unwrap());

    let mut altered = fs::read(&file).unwrap();
    *altered.last_mut().unwrap() ^= 1;
    fs::write(&file, altered).unwrap();
    plain(browser.open(&link).await).shows(500, "the goods are altered");
    fs::remove_file(&file).unwrap();
    plain(browser.open(&link).await).shows(500, "it does not exist").shows(500, "from a backup");
}
