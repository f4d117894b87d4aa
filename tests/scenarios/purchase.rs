//! The main job, through the command line.

use crate::town::http::find;
use crate::town::{Town, parse};
use obol_transport::Clock;
use obol_wallet::{Approval, Notices, Offering, Request};

#[tokio::test]
async fn a_member_pays_the_members_price_and_the_books_balance() {
    let town = Town::new().await;
    town.admit("alice", "uni", "student");
    town.get("alice", "/papers/a").exits(3, "the price is 0.50 USD");
    town.get("alice", "/papers/a --max-price 0.49").exits(3, "--max-price 0.50");
    assert_eq!(town.buy("alice", "/papers/a"), "0.50", "no credential is shown unasked");
    assert_eq!(town.buy("alice", "/papers/a"), "0.00", "an owned item is not charged again");

    town.associate("alice", "uni", "student");
    assert_eq!(town.buy("alice", "/papers/b"), "0.30");
    assert_eq!(town.buy("alice", "/comics/a"), "0.05");
    assert_eq!([town.balance("alice"), town.balance("shop")], ["9.15", "0.85"]);
    assert_eq!(town.audit()["orders"], 3);
}

#[tokio::test]
async fn a_held_credential_needs_no_issuer_and_a_site_licence_no_bank() {
    let town = Town::new().await;
    town.enrol("alice");
    assert_eq!(town.buy("alice", "/papers/a"), "0.30");
    town.kill("uni");
    assert_eq!(town.buy("alice", "/papers/b"), "0.30");
    town.kill("bank");
    town.start("shop").await;
    let report = town.get("alice", "/archive/a -o out --json").ok().json();
    assert_eq!([&report["paid"], &report["currency"]], ["0.00", "USD"]);
    assert!(report["order"].is_null());
}

#[tokio::test]
async fn a_declined_order_leaves_no_file_and_says_why() {
    let town = Town::new().await;
    town.person("bob", "0.60");
    assert_eq!(town.buy("bob", "/papers/a"), "0.50");
    let message = "error: the bank declined to pay 0.50 USD from bob, and nothing was charged\n  \
                   the account's balance is too low\n  the account holds 0.10 USD\n";
    town.get("bob", "/papers/b --max-price 1 -o declined").exits(5, message);
    let stolen = town
        .get("bob", "/papers/b --max-price 1 --account alice")
        .exits(5, "holds no account of that name");
    assert!(!stolen.stderr.contains("10.00") && !town.path("declined").exists());
    assert_eq!((town.stored_files("bob"), town.balance("alice").as_str()), (1, "10.00"));
    let orders = town.run_as("bob", "wallet orders --json").json();
    assert!(orders[0]["state"] == "declined" && orders[0]["receipt"].is_string());
}

#[tokio::test]
async fn discounts_add_up_and_a_claim_is_shown_only_when_chosen() {
    let town = Town::new().await;
    town.issuer("club").await;
    town.enrol("alice");
    town.admit("alice", "club", "member");
    town.associate("alice", "club", "member");
    assert_eq!(town.buy("alice", "/stacked/a"), "0.60");
    town.admit("alice", "club", "member --claim branch=North");
    assert_eq!(town.buy("alice", "/stacked/b"), "0.60");
    town.associate("alice", "club", "member --claim branch");
    assert_eq!(
        town.buy("alice", "/stacked/c"),
        "0.35",
        "a credential that lacks the claim is fetched again"
    );
    assert_eq!(
        town.run_as("alice", "wallet associations --json").json().as_array().unwrap().len(),
        2
    );
}

#[tokio::test]
async fn a_bid_is_taken_from_the_floor_up() {
    let town = Town::new().await;
    assert_eq!(town.buy("alice", "/papers/a --bid 0.25"), "0.25");
    town.get("alice", "/papers/b --bid 0.24 --max-price 0.24").exits(3, "the price is 0.50");
    assert_eq!(
        town.buy("alice", "/stacked/a --bid 0.99"),
        "1.00",
        "an offer with no floor takes no bid"
    );
}

#[tokio::test]
async fn goods_of_any_size_arrive_whole() {
    let town = Town::new().await;
    for size in [0, 1, 65_535, 65_536, 262_144, 262_145, 3_000_000] {
        town.stock(&format!("/papers/{size}"), size);
        assert_eq!(town.buy("alice", &format!("/papers/{size}")), "0.50");
    }
}

#[tokio::test]
async fn the_library_keeps_ciphertext_and_opens_it_offline() {
    let town = Town::new().await;
    let goods = town.stock("/papers/café", 200_000);
    town.buy("alice", "/papers/café");
    ["shop", "bank", "uni"].iter().for_each(|name| town.kill(name));
    let item = &town.run_as("alice", "library list --json").json()[0];
    assert_eq!(item["url"], format!("{}/papers/caf%C3%A9", town.url("shop")));
    let id = item["id"].as_str().unwrap();
    let file = item["file"].as_str().unwrap();
    let mut stored = town.read(file);
    assert!(stored.len() > goods.len() && find(&stored, &goods[..32]).is_none());
    assert!(town.run_as("alice", &format!("library open {id}")).ok().stdout == goods);
    assert_eq!(town.buy("alice", "/papers/café"), "0.00");

    town.write("out", "what was there before");
    stored[100_000] ^= 1;
    town.write(file, &stored);
    town.run_as("alice", &format!("library open {id} -o out"))
        .exits(1, "altered or cut short at byte 65536");
    town.write(file, &stored[..8 + 65_552]);
    town.run_as("alice", &format!("library open {id} -o out")).exits(1, "cut short");
    assert_eq!(town.read("out"), b"what was there before");
}

#[tokio::test]
async fn one_file_is_sold_once_under_any_spelling_unless_asked() {
    let town = Town::new().await;
    assert_eq!(town.buy("alice", "/papers/a?utm=1"), "0.50");
    assert_eq!(
        [town.buy("alice", "/papers/a?utm=2"), town.buy("alice", "/papers/a")],
        ["0.00", "0.00"]
    );
    assert_eq!(town.buy("alice", "/papers/a --again"), "0.50");
    assert_eq!([town.buy("alice", "/calls/a"), town.buy("alice", "/calls/a")], ["0.01", "0.01"]);
}

#[tokio::test]
async fn concurrent_gets_pay_once_for_one_item_and_all_succeed() {
    let town = Town::new().await;
    let paths = ["/papers/a", "/papers/a", "/papers/a", "/papers/a", "/papers/b", "/papers/c"];
    paths.iter().for_each(|path| drop(town.stock(path, 300_000)));
    let mut paid = std::thread::scope(|scope| {
        paths.map(|path| scope.spawn(|| town.buy("alice", path))).map(|buyer| buyer.join().unwrap())
    });
    paid.sort();
    assert_eq!(paid, ["0.00", "0.00", "0.00", "0.50", "0.50", "0.50"]);
    assert_eq!((town.balance("alice").as_str(), town.stored_files("alice")), ("8.50", 3));
}

#[tokio::test]
async fn free_goods_are_refreshed_and_stay_hers_when_no_longer_free() {
    let town = Town::new().await;
    town.enrol("alice");
    assert_eq!(town.buy("alice", "/archive/a"), "0.00");
    let revised = town.stock("/archive/a", 123);
    assert_eq!((town.buy("alice", "/archive/a").as_str(), town.stored_files("alice")), ("0.00", 1));

    town.run_as(
        "alice",
        &format!(
            "wallet dissociate {} --issuer {} --group student",
            town.url("shop"),
            town.url("uni")
        ),
    )
    .ok();
    assert!(
        town.get("alice", "/archive/a --max-price 5").exits(0, "no longer free").stdout == revised
    );
    assert_eq!(town.balance("alice"), "10.00");
}

#[tokio::test]
async fn either_side_can_ask_for_a_receipt_at_price_zero() {
    let town = Town::new().await;
    town.enrol("alice");
    assert_eq!(town.buy("alice", "/archive/a --receipt"), "0.00");
    town.edit("shop.toml", "price = \"2.00\"", "price = \"2.00\"\nreceipt = true");
    town.start("shop").await;
    assert_eq!(town.buy("alice", "/archive/b"), "0.00");
    assert_eq!(town.order_states("alice"), ["paid", "paid"]);
    assert_eq!((&town.audit()["orders"], town.balance("alice").as_str()), (&2.into(), "10.00"));
}

#[tokio::test]
async fn get_takes_purchase_urls_and_discloses_nothing_new_for_them() {
    let town = Town::new().await;
    town.admit("alice", "uni", "student");
    town.stock("/papers/a", 10);
    let shop = town.port("shop");
    let uni = town.port("uni");
    let get = |directive: &str| {
        town.run_as(
            "alice",
            &format!("get http://localhost:8887/shop.localhost:{shop}/papers/a{directive}"),
        )
    };
    let named = format!(";CR_P;ATR=student,SRV=uni.localhost:{uni}");
    get(&named).exits(3, "the price is 0.50").exits(3, "not associated");
    get(&format!(";CR_A;SRV=uni.localhost:{uni},ATR=student,MID=shop.localhost:{shop}"))
        .exits(1, "needs your consent");
    town.associate("alice", "uni", "student");
    get("").exits(3, "the price is 0.50");
    get(";CR_P").exits(3, "the price is 0.30");
    get(&named).exits(3, "the price is 0.30");
}

#[tokio::test]
async fn a_quote_that_ran_out_is_renewed_within_the_same_approval() {
    let town = Town::new().await;
    let clock = Clock::system();
    let _servers = [town.start_here("bank", &clock).await, town.start_here("shop", &clock).await];
    town.stock("/papers/a", 10);
    let wallet = town.wallet("alice", &clock).await;
    let request = Request::new(parse(&format!("{}/papers/a", town.url("shop"))));
    let Offering::Quoted(quoted) = wallet.quote(request, &mut Notices::new()).await.unwrap() else {
        panic!("she owns nothing")
    };
    let first = quoted.terms().order;
    clock.shift(3600);
    let purchase = wallet.buy(*quoted, &Approval::up_to(parse("0.50")), &|_| {}).await.unwrap();
    assert!(purchase.paid == parse("0.50") && purchase.order != Some(first));
}
