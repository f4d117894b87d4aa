//! Titles, and searching the library.

use crate::proxy::{Browser, attribute};
use crate::town::Town;

const OFFERS: &str = r#"
[[merchant.offer]]
path = "/named.*"
description = "The merchant's title"
price = "0.10"

[[merchant.offer]]
path = "/papers/**"
description = "A paper"
price = "0.10"

[[merchant.offer]]
path = "/free/**"
price = "0"

[[merchant.offer]]
path = "/**"
price = "0.10"
"#;

async fn town() -> Town {
    let town = Town::empty().await;
    town.bank().await;
    town.shop("shop", OFFERS).await;
    town.person("alice", "10");
    town
}

fn buy(town: &Town, path: &str, title: &str) {
    town.write(&format!("goods{path}"), format!("<title>{title}</title>"));
    town.get("alice", &format!("{path} --max-price 1 -o out")).ok();
}

/// The titles on a page, as HTML.
async fn titles(browser: &Browser, path: &str) -> Vec<String> {
    let page = browser.open(path).await.shows(200, "<main").text();
    let titles = page.split("<bdi>").skip(1);
    titles.map(|rest| rest.split_once("</bdi>").unwrap().0.into()).collect()
}

#[tokio::test]
async fn a_title_is_the_merchants_or_the_pages_own_or_the_files() {
    let town = town().await;
    let (_proxy, browser) = town.browser().await;
    let mut expected = Vec::new();
    for (path, title) in [
        ("/named.html", "The merchant's title"),
        ("/papers/a.html", "Tides &amp; &lt;b&gt;"),
        ("/papers/a.pdf", "A paper (a.pdf)"),
        ("/b.html", "Tides &amp; &lt;b&gt;"),
        ("/b.txt", "b.txt"),
    ] {
        buy(&town, path, "Tides &amp; <b>");
        expected.insert(0, title);
    }
    for page in ["library", "orders", "statement"] {
        assert_eq!(titles(&browser, &format!("/wallet/{page}")).await, expected, "{page}");
    }

    let order = town.last_order("alice");
    town.run(&format!("merchant refund shop.toml {order} --ref sorry")).ok();
    assert_eq!(titles(&browser, "/wallet/statement").await[..2], ["b.txt"; 2]);
    buy(&town, "/free/c.html", "For nothing");
    assert_eq!(titles(&browser, "/wallet/library").await[0], "For nothing");
}

#[tokio::test]
async fn a_merchant_without_a_site_tells_no_title_before_it_is_paid() {
    let town = town().await;
    town.write("goods/a.html", "<title>The answer</title>");
    let (_proxy, browser) = town.introduced_browser().await;
    let quote = browser.open(&town.link("/a.html")).await.shows(200, "Your price");
    assert!(!quote.text().contains("The answer"));
}

#[tokio::test]
async fn a_search_takes_every_word_as_text() {
    let town = town().await;
    buy(&town, "/a.html", "Données de MARÉE");
    buy(&town, "/b.html", "100% of the tide_table");
    let (_proxy, browser) = town.browser().await;
    for (query, found) in [
        ("mar%C3%A9e+DONNEES", &["Données de MARÉE"][..]),
        ("shop.localhost", &["100% of the tide_table", "Données de MARÉE"]),
        ("shop+tide", &["100% of the tide_table"]),
        ("%25", &["100% of the tide_table"]),
        ("_", &["100% of the tide_table"]),
        ("donnees+tide", &[]),
        ("%27+OR+1%3D1+--", &[]),
    ] {
        assert_eq!(titles(&browser, &format!("/wallet/library?q={query}")).await, found, "{query}");
    }
    browser.open("/wallet/library?q=%22%3E%3Cb%3E").await.shows(200, "&quot;&gt;&lt;b&gt;");
    browser.open(&format!("/wallet/library?q={}", "a".repeat(201))).await.shows(400, "at most 200");
}

#[tokio::test]
async fn a_search_of_ten_thousand_items_is_paged() {
    let town = town().await;
    buy(&town, "/a.html", "The first");
    let copies = "WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 10000)
        INSERT INTO items (id, merchant, product, is_paid, file, record)
        SELECT i, merchant, i, is_paid, i, json_set(record, '$.listing.own_title',
            iif(i % 150 = 0, 'R&D ', 'Other ') || i) FROM n, items";
    let mut database = town.database("alice.wallet/wallet.db").await;
    sqlx::raw_sql(copies).execute(&mut database).await.unwrap();

    let (_proxy, browser) = town.browser().await;
    let first = "/wallet/library?q=r%26d";
    let page = browser.open(first).await.text();
    let older = attribute(page.split_once("</table>").unwrap().1, "href");
    let mut found = titles(&browser, first).await;
    assert_eq!(found.len(), 50);
    found.extend(titles(&browser, &format!("/wallet/library{older}")).await);
    let expected: Vec<_> = (1..=66).rev().map(|n| format!("R&amp;D {}", n * 150)).collect();
    assert_eq!(found, expected);
    assert_eq!(titles(&browser, "/wallet/library?q=first").await, ["The first"]);
}
