//! `obol demo`.

use tokio::sync::Mutex;

use crate::proxy::Browser;
use crate::site::visitor::Visitor;
use crate::town::{Process, Town, eventually, http};

/// A demo takes the same ports each time, and must find them free again when it carries on.
static PORTS: Mutex<()> = Mutex::const_new(());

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
    let _ports = PORTS.lock().await;
    let town = Town::empty().await;
    let (demo, browser, shop) = start(&town).await;
    http::get(shop, "/").await.shows(200, "One essay, three prices");
    let site = format!("http://shop.localhost:{shop}");
    let visitor = Visitor::at(site.clone()).unlocking(&browser);
    let essay = "/essays/the-ferrymans-fee.html";
    let (page, clicks) = visitor.click_through(essay).await;
    assert!(page.url.starts_with(&site) && clicks == 3);
    page.reply.shows(200, "The ferryman kept no list");
    for part in ["/style.css", "/logo.svg"] {
        assert_eq!(visitor.get(part).await.status, 200);
    }

    demo.signal("INT");
    assert_eq!(demo.wait().await, Some(0));
    assert!(std::net::TcpStream::connect(("127.0.0.1", shop)).is_err());
    assert_eq!(town.run("bank balance demo/bank.toml alice").ok().text(), "9.70 USD\n");
    for config in ["ca/authority", "bank", "uni", "club", "shop", "archive", "kiosk"] {
        town.run(&format!("check demo/{config}.toml")).ok();
    }

    // An earlier release's folder has no kiosk.
    std::fs::remove_file(town.path("demo/kiosk.toml")).unwrap();
    let _demo = start(&town).await;
    visitor.get(essay).await.shows(200, "The ferryman kept no list");
    town.run(&format!("demo --dir ca --port {}", town.port("other"))).exits(1, "holds other files");
}

#[tokio::test]
async fn the_quiz_grants_a_discount_for_the_right_answer() {
    let _ports = PORTS.lock().await;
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
