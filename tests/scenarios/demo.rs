//! `obol demo`.

use crate::proxy::Browser;
use crate::site::visitor::Visitor;
use crate::town::{Process, Town, eventually, http};

async fn start(town: &Town) -> (Process, Browser, u16) {
    let mut demo = town.spawn(
        "demo",
        "nobody",
        &format!("demo --dir demo --port {} --no-open", town.port("proxy")),
    );
    eventually("the demo is ready", async || {
        assert!(demo.is_running(), "{}", town.log("demo"));
        town.log("demo").contains("Ctrl-C")
    })
    .await;
    let log = town.log("demo");
    let shop = log.lines().find_map(|line| line.strip_prefix("http://shop.localhost:")).unwrap();
    (
        demo,
        Browser::unlock(town.port("proxy"), &log).await,
        shop.trim_end_matches('/').parse().unwrap(),
    )
}

#[cfg(unix)]
#[tokio::test]
async fn the_demo_sells_at_a_members_price_stops_cleanly_and_carries_on() {
    let town = Town::empty().await;
    let (demo, browser, shop) = start(&town).await;
    let front = http::get(shop, "/").await.shows(200, "Ferry Press").text();
    let link = |text: &str| {
        front
            .split("href=\"")
            .filter_map(|rest| rest.split('"').next())
            .find(|url| url.contains(text))
            .unwrap()
            .to_owned()
    };

    let site = format!("http://shop.localhost:{shop}");
    let visitor = Visitor::at(site.clone()).unlocking(&browser);
    visitor.click_through(&link("ATR=student,MID")).await.0.reply.shows(200, "Welcome, member");
    let (essay, clicks) = visitor.click_through(&link("ferrymans-fee")).await;
    assert!(essay.url.starts_with(&site) && clicks == 2);
    essay.reply.shows(200, "The ferryman kept no list");
    for part in ["/style.css", "/logo.svg"] {
        assert_eq!(visitor.get(part).await.status, 200);
    }
    visitor.click_through(&link("three-heads")).await.0.reply.shows(403, "for members only");

    let archive =
        link("archive.localhost").trim_end_matches('/').rsplit(':').next().unwrap().to_owned();
    let consent =
        browser.open(&format!("/archive.localhost:{archive}/charts/inner-harbour.txt")).await;
    let selector =
        browser.submit(&consent, "/wallet/consent", &[]).await.shows(200, "your card, extended");
    browser.submit(&selector, "/wallet/card", &[]).await.shows(200, "Pay 0.25 USD");

    demo.signal("INT");
    assert_eq!(demo.wait().await, Some(0));
    assert!(std::net::TcpStream::connect(("127.0.0.1", shop)).is_err());
    assert_eq!(town.run("bank balance demo/bank.toml alice").ok().text(), "9.70 USD\n");
    for config in ["ca/authority", "bank", "uni", "club", "shop", "archive"] {
        town.run(&format!("check demo/{config}.toml")).ok();
    }

    let _demo = start(&town).await;
    visitor.get(&link("ferrymans-fee")).await.shows(200, "The ferryman kept no list");
    town.run(&format!("demo --dir ca --port {}", town.port("other"))).exits(1, "holds other files");
}

#[tokio::test]
async fn the_quiz_grants_a_discount_for_the_right_answer() {
    let town = Town::empty().await;
    let (_demo, browser, shop) = start(&town).await;
    let quiz = http::get(shop, "/quiz.html").await.shows(200, "How many obols").text();
    let answer = |word: &str| quiz.split('"').find(|part| part.contains(word)).unwrap();
    let essay = format!("/shop.localhost:{shop}/essays/the-ferrymans-fee.html;CR_P");

    let visitor = Visitor::at(format!("http://shop.localhost:{shop}")).unlocking(&browser);
    visitor.click_through(answer("/four.html")).await.0.reply.shows(200, "Not quite");
    browser.open(&essay).await.shows(200, "Pay 0.50 USD");
    browser.open(answer("/six.html")).await.shows(200, "Six is right");
    browser.open(&essay).await.shows(200, "Pay 0.30 USD");
}
