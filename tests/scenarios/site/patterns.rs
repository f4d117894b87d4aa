//! No goods are given away because a pattern misses them.

use crate::town::{Town, http};

const PUBLIC: &str = "[[merchant.offer]]\npath = \"/**\"\npublic = true\n";

fn priced(pattern: &str) -> String {
    format!("[[merchant.offer]]\npath = '{pattern}'\nprice = \"1\"\n")
}

#[tokio::test]
async fn a_price_covers_its_folder_however_the_name_was_copied() {
    let town = Town::empty().await;
    town.bank().await;
    let cases = [
        ("/My%20Papers/**", "My Papers", "My%20Papers"),
        ("/[2030] papers/**", "[2030] papers", "[2030]%20papers"),
        ("/reports/", "reports", "reports"),
        ("/notes", "notes", "notes"),
        ("/caf\u{e9}/**", "cafe\u{301}", "cafe%CC%81"),
    ];
    for (_, folder, _) in cases {
        town.write(&format!("goods/{folder}/deep/a.txt"), "priced");
    }
    town.write("goods/reports.txt", "public");
    town.shop("shop", &(cases.map(|(pattern, ..)| priced(pattern)).concat() + PUBLIC)).await;
    for (pattern, _, spelt) in cases {
        let reply = http::get(town.port("shop"), &format!("/{spelt}/deep/a.txt")).await;
        assert_eq!(reply.status, 402, "{pattern}");
    }
    http::get(town.port("shop"), "/reports.txt").await.shows(200, "public");
    assert_eq!(town.run("check shop.toml").ok().stderr, "shop.toml is in order.\n");
}

#[tokio::test]
async fn check_names_each_offer_that_would_miss_its_goods() {
    let town = Town::empty().await;
    for file in ["papers/a.pdf", "papers/2030/b.pdf", "papers/c.PDF", "index.html"] {
        town.write(&format!("goods/{file}"), "");
    }
    town.configure("shop", "merchant", "[merchant]\nbank = \"bank.localhost\"\naccount = \"shop\"");
    let head = String::from_utf8(town.read("shop.toml")).unwrap();
    let check = |stock: &str, offers: String| {
        town.write("shop.toml", format!("{head}{stock}\n{offers}"));
        town.run("check shop.toml")
    };
    let folder = "root = \"goods\"";
    let upstream = "upstream = \"http://127.0.0.1:1\"";
    for (stock, pattern, warning) in [
        (folder, "/Papers/**", "just misses /papers/2030/b.pdf"),
        (folder, "/papers/*", "just misses /papers/2030/b.pdf"),
        (folder, "/papers/**/*.pdf", "just misses /papers/c.PDF"),
        (folder, "/paper/**", "matches no file"),
        (upstream, "/papers/", "write \"/papers/**\""),
        (upstream, "/papers", "write \"/papers/**\""),
        (upstream, "/papers/**.pdf", "whole segment"),
        (upstream, "/view.php?id=*", "does not see the query"),
    ] {
        check(stock, priced(pattern) + PUBLIC).exits(0, warning);
    }
    check(upstream, PUBLIC.to_owned() + &priced("/papers/**")).exits(0, "put it first");
    check(folder, priced("/papers/") + &priced("/**").replace('1', "0.10")).exits(0, "is cheaper");
    let bundled = priced("/papers/**") + "bundle = \"/films/*/\"\n";
    check(upstream, bundled.clone()).exits(1, "needs a [merchant.site]");
    let site = "[merchant.site]\nlogo = \"/logo.svg\"\n";
    check(upstream, bundled + site).exits(0, "covers nothing in its bundle").exits(0, "logo");

    let front_pages = "[[merchant.offer]]\npath = \"/*\"\npublic = true\n".to_owned();
    for offers in [front_pages + &priced("/**"), priced("/papers/**") + PUBLIC] {
        assert_eq!(check(folder, offers).ok().stderr, "shop.toml is in order.\n");
    }
}
