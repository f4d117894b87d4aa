//! From a purchase URL to the goods.

mod best_price;

use futures_util::future::join_all;

use super::{TYPED, form_body};
use crate::town::rogue::{Rogue, Trick};
use crate::town::{Town, eventually};

fn student(town: &Town) -> String {
    format!(r#"{{"issuer":"{}","group":"student","claims":[]}}"#, town.url("uni"))
}

#[tokio::test(flavor = "multi_thread")]
async fn the_first_visit_asks_before_the_merchant_learns_who_she_is() {
    let town = Town::new().await;
    town.enrol("alice");
    let (_proxy, browser) = town.browser().await;
    let rogue = Rogue::replace_shop(&town, Trick::None).await;
    let consent = browser
        .open(&town.link("/a;CR_P"))
        .await
        .shows(200, "Introduce you to shop.localhost?")
        .shows(200, "student");
    assert!(rogue.learnt.lock().unwrap().is_empty());
    assert_eq!(std::fs::read_dir(town.path("alice.wallet/tickets")).unwrap().count(), 0);
    browser.submit(&consent, "/wallet/consent", &[]).await.shows(200, "Pay 0.50 USD");
    assert_eq!(rogue.learnt.lock().unwrap()[0]["credentials"].as_array().unwrap().len(), 1);
}

#[tokio::test]
async fn a_price_needs_a_post_and_a_price_of_zero_no_click() {
    let town = Town::new().await;
    town.enrol("alice");
    let (_proxy, browser) = town.introduced_browser().await;
    browser.open(&town.link("/archive/a.txt;CR_P")).await.shows(200, "the goods at /archive/a.txt");
    browser.open(&town.link("/archive/b.txt")).await.shows(200, "Pay 2.00 USD");
    let quote = browser
        .open(&town.link("/papers/a.txt;CR_P?utm=1"))
        .await
        .shows(200, "Pay 0.30 USD")
        .shows(200, "0.50 USD");
    assert_eq!(town.balance("alice"), "10.00");
    browser.submit(&quote, "/wallet/pay", &[]).await.shows(200, "the goods at /papers/a.txt");
    browser.open(&town.link("/papers/a.txt")).await.shows(200, "the goods at /papers/a.txt");
    assert_eq!(town.balance("alice"), "9.70");
}

#[tokio::test]
async fn a_membership_that_a_link_names_is_shown_only_once_ticked() {
    let town = Town::new().await;
    town.admit("alice", "uni", "student");
    let (_proxy, browser) = town.introduced_browser().await;
    let link = town
        .link(&format!("/papers/a;CR_P;ATR=student+staff,SRV=uni.localhost:{}", town.port("uni")));
    let quote =
        browser.open(&link).await.shows(200, "Pay 0.50 USD").shows(200, "the link asks for this");
    assert!(!browser.open("/wallet/disclosures").await.text().contains("student"));

    let ticked = browser
        .submit(&quote, "/wallet/quote", &[("show", &student(&town))])
        .await
        .shows(200, "Pay 0.30 USD");
    browser.open("/wallet/disclosures").await.shows(200, "student");
    browser.open(&link).await.shows(200, "Pay 0.50 USD");
    browser
        .submit(&ticked, "/wallet/quote", &[("remember", "on")])
        .await
        .shows(200, "Pay 0.30 USD");
    browser.open(&link).await.shows(200, "Pay 0.30 USD");
}

#[tokio::test]
async fn an_association_waits_for_consent_and_may_be_for_another_merchant() {
    let town = Town::new().await;
    town.admit("alice", "uni", "student");
    town.write("goods/index.html", "welcome");
    let (_proxy, browser) = town.browser().await;
    let link = |merchant: &str| {
        town.link(&format!(
            "/;CR_A;SRV=uni.localhost:{},ATR=student,MID={merchant}",
            town.port("uni")
        ))
    };
    let associations = || town.run_as("alice", "wallet associations --json").json();

    let consent = browser
        .open(&link("press.example.org"))
        .await
        .shows(200, "press.example.org")
        .shows(200, "another server");
    assert_eq!(associations(), serde_json::json!([]));
    browser.submit(&consent, "/wallet/consent", &[]).await.shows(200, "welcome");
    assert_eq!(associations()[0]["merchant"], "https://press.example.org");
    browser
        .open(&town.link("/comics/a;CR_P"))
        .await
        .shows(403, "for members only")
        .shows(403, "and pay <span class=\"nowrap\">0.05 USD");

    let consent = browser.open(&link(&format!("shop.localhost:{}", town.port("shop")))).await;
    browser.submit(&consent, "/wallet/consent", &[]).await.shows(200, "welcome");
    browser.open(&town.link("/comics/a;CR_P")).await.shows(200, "Pay 0.05 USD");
}

#[tokio::test]
async fn a_link_may_ask_for_every_group_of_an_issuer() {
    let town = Town::new().await;
    town.admit("alice", "uni", "student");
    let (_proxy, browser) = town.browser().await;
    let link = town.link(&format!("/papers/a;CR_A;SRV=uni.localhost:{},ATR=*", town.port("uni")));
    let consent = browser.open(&link).await.shows(200, "at uni.localhost, now or later");
    assert_eq!(town.run_as("alice", "wallet card list --json").json(), serde_json::json!([]));
    browser.submit(&consent, "/wallet/consent", &[]).await.shows(200, "Pay 0.30 USD");
    browser.open(&link).await.shows(200, "Pay 0.30 USD");
}

#[tokio::test]
async fn double_clicks_two_tabs_and_an_old_form_pay_once() {
    let town = Town::new().await;
    let (proxy, browser) = town.introduced_browser().await;
    let mut tabs = Vec::new();
    for path in ["/papers/a.txt", "/calls/a.txt"].repeat(4) {
        tabs.push(browser.open(&town.link(path)).await);
    }
    let pay_in_every_tab = async || {
        for reply in join_all(tabs.iter().map(|tab| browser.submit(tab, "/wallet/pay", &[]))).await
        {
            reply.shows(200, "the goods at");
        }
    };
    pay_in_every_tab().await;
    drop(proxy);
    let _restarted = town.browser().await;
    pay_in_every_tab().await;
    assert_eq!(town.balance("alice"), "9.49");

    let again = browser.open(&town.link("/calls/a.txt")).await.shows(200, "open that copy");
    for _ in 0..2 {
        browser.submit(&again, "/wallet/pay", &[]).await.shows(200, "the goods at");
    }
    assert_eq!(town.balance("alice"), "9.48");
}

#[tokio::test]
async fn she_pays_no_more_than_the_page_showed_and_from_the_account_she_chose() {
    let town = Town::new().await;
    town.account("grant", "alice", "3");
    let (_proxy, browser) = town.introduced_browser().await;
    let quote = browser.open(&town.link("/papers/a.txt")).await.shows(200, "grant (3.00 USD)");
    town.edit("shop.toml", "price = \"0.50\"", "price = \"0.60\"");
    town.start("shop").await;
    browser
        .submit(&quote, "/wallet/pay", &[])
        .await
        .shows(402, "higher than you approved")
        .shows(402, "Nothing was charged");
    let quote = browser.open(&town.link("/papers/a.txt")).await;
    browser.submit(&quote, "/wallet/pay", &[("account", "grant")]).await.shows(200, "the goods at");
    assert_eq!([town.balance("alice"), town.balance("grant")], ["10.00", "2.40"]);
}

#[tokio::test]
#[cfg_attr(windows, ignore = "no file can have its name")]
async fn goods_have_their_type_name_and_ranges_for_one_charge() {
    let town = Town::new().await;
    let song = town.stock("/calls/chanson \"été\".ogg", 200_000);
    let (_proxy, browser) = town.introduced_browser().await;
    let quote = browser
        .open(&format!(
            "/shop.localhost:{}/calls/chanson%20%22%C3%A9t%C3%A9%22.ogg",
            town.port("shop")
        ))
        .await;
    let receipt = browser.submit(&quote, "/wallet/pay", &[]).await.shows(200, "Paid");
    let url = receipt.header("refresh").unwrap().strip_prefix("2; url=").unwrap();
    let whole = browser.open(url).await;
    assert!(whole.body == song && whole.header("content-type") == Some("audio/ogg"));
    let name = "inline; filename=\"chanson __t__.ogg\"; filename*=UTF-8''chanson%20%22%C3%A9t%C3%A9%22%2Eogg";
    assert_eq!(whole.header("content-disposition"), Some(name));

    for (range, start, end) in [
        ("0-0", 0, 0),
        ("65530-131080", 65_530, 131_080),
        ("199990-", 199_990, 199_999),
        ("-5", 199_995, 199_999),
    ] {
        let part = browser.request("GET", url, &[("Range", &format!("bytes={range}"))], "").await;
        assert_eq!(
            (part.status, part.header("content-range").unwrap()),
            (206, &*format!("bytes {start}-{end}/200000"))
        );
        assert!(part.body == song[start..=end]);
    }
    assert_eq!(browser.request("GET", url, &[("Range", "bytes=200000-")], "").await.status, 416);
    assert_eq!(
        browser
            .request("GET", url, &[("Range", "bytes=0-0"), ("If-Range", "\"other\"")], "")
            .await
            .status,
        200
    );
    assert_eq!(town.balance("alice"), "9.99");

    let quote = browser.open(&town.link("/papers/table.csv")).await;
    let receipt = browser.submit(&quote, "/wallet/pay", &[]).await.shows(200, "Download");
    let download =
        browser.open(receipt.header("refresh").unwrap().strip_prefix("0; url=").unwrap()).await;
    assert!(
        download
            .header("content-disposition")
            .unwrap()
            .starts_with("attachment; filename=\"table.csv\"")
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_long_download_shows_its_progress() {
    let town = Town::new().await;
    let (_proxy, browser) = town.introduced_browser().await;
    let _rogue = Rogue::replace_shop(&town, Trick::Stall).await;
    let form = form_body(&browser.open(&town.link("/a")).await, "/wallet/pay", &[]);
    let page = browser.post("/wallet/pay", &form).await.header("location").unwrap().to_owned();
    assert_eq!(browser.post("/wallet/pay", &form).await.header("location"), Some(&*page));
    eventually("progress shows", async || {
        browser.request("GET", &page, &TYPED, "").await.text().contains("108.0 kB of 144.0 kB")
    })
    .await;
}

#[tokio::test]
async fn each_failure_says_what_happened_to_the_money_and_what_to_do() {
    let town = Town::new().await;
    town.account("empty", "alice", "0.01");
    let (_proxy, browser) = town.introduced_browser().await;
    let quote = browser.open(&town.link("/papers/a.txt")).await;
    let failures = [
        browser
            .submit(&quote, "/wallet/pay", &[("account", "empty")])
            .await
            .shows(402, "There is not enough"),
        browser.open(&town.link("/unlisted")).await.shows(404, "nothing for sale"),
        browser.open(&town.link("/papers/a;CR_P;X=1")).await.shows(400, "the parameters are"),
        browser
            .open(&format!("/other.localhost:{}/a", town.port("shop")))
            .await
            .shows(502, "could not prove who it is"),
        browser
            .open(&format!("/gone.localhost:{}/a", town.port("gone")))
            .await
            .shows(502, "did not answer"),
    ];
    for page in failures {
        assert!(
            page.text().contains("Nothing was charged") && page.text().contains("What to do"),
            "{}",
            page.text()
        );
    }

    town.kill("bank");
    browser
        .submit(&quote, "/wallet/pay", &[])
        .await
        .shows(503, "It is not known yet whether you were charged");
    browser.open("/").await.shows(200, "Open orders");
    town.start("bank").await;
    eventually("the proxy settles it unasked", async || {
        browser.open("/wallet/orders").await.text().contains("cancelled")
    })
    .await;
    assert_eq!(town.balance("alice"), "10.00");
}
