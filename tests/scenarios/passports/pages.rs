//! Passports and view-only goods, through the proxy.

use super::{ITEM, at_authority, items, open};
use crate::proxy::attribute;
use crate::town::{Town, http};

const VIEW_ONLY: &str = "[[merchant.offer]]\npath = \"/**\"\nprice = \"0.50\"\nview_only = true";

#[tokio::test]
async fn the_pages_recover_convert_unlock_and_reset() {
    let town = open("fields = [\"postcode\"]").await;
    at_authority(&town, "alice", "register").ok();
    town.move_to_machine("alice", "machine_id=desktop");
    let (proxy, browser) = town.browser().await;
    let authority = town.url("ca");
    let page = browser.open("/wallet/library").await;
    let link = attribute(page.text().split_once("<td>").unwrap().1, "href");
    browser.open(&link).await.shows(200, "bound to another machine");

    let mut fields = vec![("authority", &*authority)];
    let library = browser.submit(&page, "/wallet/passports/recover", &fields).await;
    assert!(!library.shows(200, "<h1>Library").text().contains("will not open"));
    let page = browser.open("/wallet/settings").await.shows(200, "Bound to this machine");
    assert!(browser.open(&link).await.body == town.read(&format!("goods{ITEM}")));
    fields.extend([("password", "first"), ("password_again", "first")]);
    let page = browser
        .submit(&page, "/wallet/passports/convert", &fields)
        .await
        .shows(200, "Your postcode");
    fields.push(("field:postcode", "84600"));
    let page = browser
        .submit(&page, "/wallet/passports/convert", &fields)
        .await
        .shows(200, "Bound to alice@example.org");
    browser
        .submit(
            &page,
            "/wallet/passports/reset",
            &[("password", "second"), ("password_again", "second")],
        )
        .await
        .shows(200, "<h1>Settings");

    drop(proxy);
    let (_proxy, browser) = town.browser().await;
    let page = browser.open(&link).await.shows(200, "needs its password");
    let unlock = async |password| {
        browser.submit(&page, "/wallet/passports/unlock", &[("password", password)]).await
    };
    unlock("first").await.shows(409, "not the password");
    unlock("second").await.shows(200, "<h1>Library");
    browser.open(&link).await.shows(200, "Licensed to");
    let goods = browser.open_with(&link, &[]).await;
    assert_eq!(goods.header("obol-licensed-to"), Some("alice@example.org; account=alice"));
}

#[tokio::test]
async fn view_only_goods_are_shown_and_not_exported() {
    let town = Town::empty().await;
    town.bank().await;
    town.shop("shop", VIEW_ONLY).await;
    town.person("alice", "10");
    let (_proxy, browser) = town.introduced_browser().await;
    let link = town.link("/a.txt");

    town.get("alice", "/a.txt --max-price 1 -o out").exits(1, "view it from the library");
    let bearer = format!("Bearer {}", browser.secret);
    let by_program = async || {
        http::send(browser.port, &format!("GET {link}"), &[("Authorization", &bearer)], b"").await
    };
    by_program().await.shows(403, "view_only");
    assert_eq!(town.balance("alice"), "10.00");

    let quote = browser.open(&link).await.shows(200, "View only");
    let shown = browser.submit(&quote, "/wallet/pay", &[]).await.shows(200, "the goods at /a.txt");
    assert!(shown.header("content-disposition").unwrap().starts_with("inline"));
    by_program().await.shows(403, "view_only");
    let id = items(&town, "alice")[0]["id"].as_str().unwrap().to_owned();
    assert!(town.run_as("alice", &format!("library open {id}")).exits(1, "view").stdout.is_empty());

    town.edit("shop.toml", "price = \"0.50\"", "public = true");
    town.run("check shop.toml").exits(1, "");
}
