//! The page that a visitor with no pass is shown.

use super::open_site;
use super::visitor::Visitor;
use crate::town::eventually;

#[tokio::test(flavor = "multi_thread")]
async fn the_paywall_shows_the_page_and_its_publisher_and_none_of_its_text() {
    let (town, publisher) = open_site().await;
    let settings =
        "[merchant.site]\nname = \"Ferry & Co\"\nlogo = \"/logo.svg\"\nwallet_help = \"/help\"";
    town.edit("shop.toml", "[merchant.site]", settings);
    town.start("shop").await;
    let visitor = Visitor::new(&town);
    let knows_currency = async || visitor.get("/api/a").await.json()["currency"] == "USD";
    eventually("the bank has named its currency", knows_currency).await;
    let from = format!("{}/contents?page=2", town.url("shop"));
    let headers = [("Accept", "text/html"), ("Referer", &from), ("Cookie", "own=1")];
    let page = visitor.send("GET", "/licensed/a", &headers, "").await;
    assert_eq!((page.status, page.header("cache-control")), (402, Some("no-store")));
    for part in [
        "Tides &amp; &lt;Moons&gt;",
        "It's wet.",
        "Ferry &amp; Co",
        "src=\"/logo.svg\"",
        "2.00 USD",
        "student from uni.localhost</td><td>Free",
        "href=\"/contents?page=2\"",
        "href=\"/help\"",
    ] {
        assert!(page.text().contains(part), "{part}: {}", page.text());
    }
    assert!(!page.text().contains("edition"));
    assert_eq!(publisher.last_header("cookie"), None);

    // Only a page that someone will see is looked at, once, and never goods that cost each time.
    visitor.open("/licensed/a?utm_source=b").await.reply.shows(402, "Tides");
    visitor.open("/api/a").await.reply.shows(402, "0.01 USD");
    assert_eq!(visitor.get("/licensed/b").await.json()["status"], 402);
    assert_eq!(publisher.requests(), 1);
    town.reader("alice").await.open("/articles/a").await.reply.shows(402, "reading as alice@");

    town.edit("shop.toml", "[merchant.site]", "[merchant.site]\npreviews = false");
    town.start("shop").await;
    let before = publisher.requests();
    visitor.open("/licensed/a.html").await.reply.shows(402, "<title>a.html");
    assert_eq!(publisher.requests(), before);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_publishers_template_replaces_it_and_text_stays_text() {
    let (town, _publisher) = open_site().await;
    town.edit("shop.toml", "[merchant.site]", "[merchant.site]\npaywall = \"wall.html\"");
    town.write("wall.html", "<h1>{{titel}}</h1>");
    town.run("check shop.toml").exits(1, "wall.html: line 1: \"titel\"");
    let template =
        "\u{feff}<h1 title='{{description}}'>{{title}}</h1>\r\n<a href=\"{{link}}\">{{price}}";
    town.write("wall.html", template.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>());
    town.start("shop").await;
    let expected = format!(
        "<h1 title='It&#39;s wet.'>Tides &amp; &lt;Moons&gt;</h1>\n\
         <a href=\"http://localhost:8887/shop.localhost:{}/articles/a&#39;b;CR_P\">0.50",
        town.port("shop")
    );
    Visitor::new(&town).open("/articles/a'b").await.reply.shows(402, &expected);
}
