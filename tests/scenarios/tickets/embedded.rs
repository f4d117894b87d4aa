//! Credentials that a ticket vouches for.

use obol_protocol::crypto::public_key_operations;
use obol_transport::Clock;
use obol_wallet::{ListRange, Notices, Offering, Request};

use crate::town::{Town, parse};

async fn embedding(town: Town) -> Town {
    town.enrol("alice");
    town.stock("/papers/a", 10);
    town.stock("/stacked/a", 10);
    town.edit("shop.toml", "[merchant]", "[merchant]\nembed_credentials = true");
    town.start("shop").await;
    town
}

/// The price with everything that is associated, or with nothing, from a wallet opened anew.
async fn price(town: &Town, path: &str, shows: bool) -> String {
    let wallet = town.wallet("alice", &Clock::system()).await;
    let mut request = Request::new(parse(&format!("{}{path}", town.url("shop"))));
    if shows {
        request.show =
            wallet.memberships().associated_with(&parse("shop.localhost")).await.unwrap();
    }
    match wallet.quote(request, &mut Notices::new()).await.unwrap() {
        Offering::Quoted(quoted) => quoted.terms().price.to_string(),
        Offering::Owned(_) => panic!("she has bought nothing"),
    }
}

#[tokio::test]
async fn a_cold_node_gives_the_members_price_with_no_public_key_operation() {
    let town = embedding(Town::alone().await).await;
    assert_eq!(price(&town, "/papers/a", true).await, "0.30");

    let _second = town.start_here("shop", &Clock::system()).await;
    let before = public_key_operations();
    assert_eq!(price(&town, "/papers/a", true).await, "0.30");
    assert_eq!(public_key_operations() - before, 0);
}

#[tokio::test]
async fn only_what_a_request_shows_counts_and_more_can_be_shown_later() {
    let town = embedding(Town::new().await).await;
    let alice = town.raw("alice", &Clock::system());
    let wallet = town.wallet("alice", &Clock::system()).await;
    let log = async || {
        let log = wallet.disclosures().list(ListRange { skip: 0, limit: 10 }).await.unwrap();
        log.iter().map(|entry| entry.shown.len()).collect::<Vec<_>>()
    };
    let ticket = async || {
        let client = town.wallet("alice", &Clock::system()).await.owner().client().unwrap();
        client.session(&alice.shop).await.unwrap().ticket().as_der().to_vec()
    };
    assert_eq!(price(&town, "/stacked/a", false).await, "1.00");
    let plain = ticket().await;
    assert_eq!(log().await, [0]);

    assert_eq!(price(&town, "/stacked/a", true).await, "0.60");
    let embedding = ticket().await;
    assert!(embedding.len() > plain.len());
    assert_eq!(price(&town, "/stacked/a", false).await, "1.00");

    town.issuer("club").await;
    town.admit("alice", "club", "member --claim branch=north");
    town.associate("alice", "club", "member --claim branch");
    assert_eq!(price(&town, "/stacked/a", true).await, "0.35");
    assert_eq!((ticket().await, log().await), (embedding, vec![2, 1, 0]));
}

#[tokio::test]
async fn an_embedded_membership_ends_with_its_credential_or_its_issuer() {
    let town = embedding(Town::new().await).await;
    let clock = Clock::system();
    town.edit("shop.toml", "[[trust]]", "ticket_hours = 48\n[[trust]]");
    let shop = town.start_here("shop", &clock).await;
    let alice = town.raw("alice", &clock);
    let student = alice.credential(&town.url("uni"), "student", None).await.unwrap();
    assert!(alice.client.session(&alice.shop).await.unwrap().could_embed());
    alice.client.embed(&alice.shop, std::slice::from_ref(&student.credential)).await;
    let quote = async || {
        let quote = alice.quote("/papers/a", &[&student]).await.unwrap();
        assert!(!alice.client.session(&alice.shop).await.unwrap().could_embed());
        let reasons = quote.ignored.iter().map(|ignored| ignored.reason.as_str());
        (quote.price.to_string(), reasons.collect::<String>())
    };
    assert_eq!(quote().await, ("0.30".into(), String::new()));

    clock.shift(25 * 3600);
    let (price, reason) = quote().await;
    assert!(price == "0.50" && reason.contains("credential expired"), "{reason}");

    clock.shift(-25 * 3600);
    shop.stop().await;
    town.run("authority revoke ca uni.localhost").ok();
    town.start("shop").await;
    let (price, reason) = quote().await;
    assert!(price == "0.50" && reason.contains("revoked"), "{reason}");
}
