//! Rosters, and which credentials count.

use obol_protocol::credential::HeldCredential;
use obol_protocol::payment::Decline;
use obol_protocol::refusal::Code;
use obol_transport::Clock;
use obol_wallet::{Approval, Request};
use serde_json::json;

use crate::town::{Town, parse};

#[tokio::test]
async fn the_roster_lists_updates_and_removes_whatever_the_letter_case() {
    let town = Town::new().await;
    town.run(
        "issuer add uni.toml Alice@Example.ORG --group Student --until 2099-06-30 --claim Year=2",
    )
    .ok();
    town.admit("alice", "uni", "staff-it --account grant");
    town.run(
        "issuer add uni.toml alice@example.org --group student --until 2098-01-31 --claim year=3",
    )
    .exits(0, "Was: ");
    let student = json!({"member": "alice@example.org", "group": "student", "until": "2098-01-31", "accounts": [], "claims": {"year": "3"}});
    let staff = json!({"member": "alice@example.org", "group": "staff-it", "until": null, "accounts": ["grant"], "claims": {}});
    assert_eq!(town.run("issuer list uni.toml --json").json(), json!([staff, student]));

    town.run("issuer remove uni.toml ALICE@example.org --group STUDENT").ok();
    town.run("issuer remove uni.toml alice@example.org --group student")
        .exits(1, "is not in the group");
    town.run("issuer add uni.toml alice@example.org --group student --until 01/02/2030")
        .exits(2, "YYYY-MM-DD");
    assert_eq!(town.run("issuer list uni.toml --json").json(), json!([staff]));
}

#[tokio::test]
async fn a_membership_that_ended_is_named_and_the_purchase_goes_on() {
    let town = Town::new().await;
    town.admit("alice", "uni", "student --until 2020-06-30");
    town.associate("alice", "uni", "student");
    let message = "uni.localhost did not issue a \"student\" credential for alice@example.org, so it was not shown: \
                   the membership ended on 2020-06-30";
    town.get("alice", "/comics/a --max-price 1")
        .exits(4, message)
        .exits(4, "for members only: show student from uni.localhost");
    town.get("alice", "/papers/a --max-price 1").exits(0, message).exits(0, "Paid 0.50 USD");
}

#[tokio::test]
async fn a_credential_lasts_a_day_and_never_outlives_the_roster_entry() {
    let town = Town::new().await;
    let clock = Clock::system();
    // An hour past midnight, so that the day cannot change under the test.
    clock.shift(86_400 + 3600 - clock.now().unix() % 86_400);
    let _uni = town.start_here("uni", &clock).await;
    let alice = town.raw("alice", &clock);
    let start = clock.now();
    town.admit("alice", "uni", "student");
    town.admit("alice", "uni", &format!("staff --until {}", &start.to_string()[..10]));
    for (group, hours) in [("student", 24), ("staff", 23)] {
        let issued = alice.credential(&town.url("uni"), group, None).await.unwrap();
        let held = HeldCredential::new(
            issued,
            &parse("uni.localhost"),
            &parse("alice@example.org"),
            &parse(group),
            &parse("a"),
        );
        assert_eq!((held.unwrap().expires().unix() - start.unix() + 1800) / 3600, hours);
    }
}

#[tokio::test]
async fn someone_elses_credential_and_the_wrong_issuers_earn_nothing() {
    let town = Town::new().await;
    let clock = Clock::system();
    town.issuer("club").await;
    town.person("bob", "1");
    town.admit("alice", "uni", "student");
    town.admit("bob", "club", "student");
    town.stock("/papers/a", 10);
    town.stock("/comics/a", 10);
    let alice = town.raw("alice", &clock);
    let bob = town.raw("bob", &clock);
    let hers = alice.credential(&town.url("uni"), "student", None).await.unwrap();
    let his = bob.credential(&town.url("club"), "student", None).await.unwrap();
    assert_eq!(alice.quote("/papers/a", &[&hers]).await.unwrap().price, parse("0.30"));

    let quote = bob.quote("/papers/a", &[&his, &hers]).await.unwrap();
    assert_eq!(
        (quote.price, quote.counted.len(), quote.ignored[0].credential),
        (parse("0.50"), 0, 1)
    );
    assert!(
        quote.ignored[0].reason.as_str().contains("belongs to someone other than bob@example.org")
    );
    assert_eq!(
        bob.quote("/comics/a", &[&his, &hers]).await.unwrap_err().code(),
        Some(Code::MembersOnly)
    );
    assert_eq!(
        bob.credential(&town.url("uni"), "student", None).await.unwrap_err().code(),
        Some(Code::NotMember)
    );
}

#[tokio::test]
async fn the_set_of_credentials_can_change_under_one_ticket() {
    let town = Town::new().await;
    town.issuer("club").await;
    town.admit("alice", "uni", "student");
    town.admit("alice", "club", "member --claim branch=North");
    town.stock("/stacked/a", 10);
    let alice = town.raw("alice", &Clock::system());
    let student = alice.credential(&town.url("uni"), "student", None).await.unwrap();
    let member = alice.credential(&town.url("club"), "member", None).await.unwrap();
    let ticket = alice.client.session(&alice.shop).await.unwrap();
    for (shown, price) in [
        (vec![], "1"),
        (vec![&student], "0.60"),
        (vec![&member, &student], "0.35"),
        (vec![&member; 32], "0.75"),
    ] {
        assert_eq!(alice.quote("/stacked/a", &shown).await.unwrap().price, parse(price));
    }
    assert!(std::sync::Arc::ptr_eq(&ticket, &alice.client.session(&alice.shop).await.unwrap()));
    assert!(
        alice
            .quote("/stacked/a", &[&member; 33])
            .await
            .unwrap_err()
            .to_string()
            .contains("max_credentials")
    );
}

#[tokio::test]
async fn an_expired_credential_does_not_count_from_the_cache_and_the_wallet_renews_its_own() {
    let town = Town::new().await;
    let clock = Clock::system();
    let _servers = [
        town.start_here("bank", &clock).await,
        town.start_here("uni", &clock).await,
        town.start_here("shop", &clock).await,
    ];
    town.enrol("alice");
    let alice = town.raw("alice", &clock);
    let wallet = town.wallet("alice", &clock).await;
    let buy = async |path: &str| {
        town.stock(path, 10);
        let mut request = Request::new(parse(&format!("{}{path}", town.url("shop"))));
        request.show =
            wallet.memberships().associated_with(&parse("shop.localhost")).await.unwrap();
        wallet.get(request, &Approval::up_to(parse("1")), &|_| {}).await.unwrap().paid
    };
    assert_eq!(buy("/papers/a").await, parse("0.30"));
    let student = alice.credential(&town.url("uni"), "student", None).await.unwrap();
    assert_eq!(alice.quote("/papers/a", &[&student]).await.unwrap().price, parse("0.30"));

    clock.shift(24 * 3600 + 1);
    let quote = alice.quote("/papers/a", &[&student]).await.unwrap();
    assert!(
        quote.price == parse("0.50") && quote.ignored[0].reason.as_str().contains("expired at")
    );
    assert_eq!(buy("/papers/b").await, parse("0.30"));
}

#[tokio::test]
async fn a_membership_limited_to_an_account_pays_only_from_it() {
    let town = Town::new().await;
    town.account("grant", "alice", "5");
    town.admit("alice", "uni", "student --account grant");
    town.associate("alice", "uni", "student");
    assert_eq!(town.buy("alice", "/papers/a --account grant"), "0.30");
    town.get("alice", "/papers/b --max-price 1")
        .exits(0, "for paying from grant, not alice")
        .exits(0, "Paid 0.50");
    assert_eq!(town.buy("alice", "/archive/a --account grant"), "0.00");
    assert_eq!(town.order_states("alice").len(), 3, "even a price of zero goes through the bank");

    // A wallet that cheats is stopped by the bank, for a discount, a licence or admission alike.
    town.stock("/comics/a", 10);
    let alice = town.raw("alice", &Clock::system());
    let bound = alice.credential(&town.url("uni"), "student", Some("grant")).await.unwrap();
    for path in ["/papers/a", "/archive/a", "/comics/a"] {
        let settlement =
            alice.pay(&alice.sign(&alice.receive(path, &[&bound], "alice").await)).await.unwrap();
        assert_eq!(
            (settlement.key, settlement.note.unwrap().reason),
            (None, Some(Decline::AccountBinding))
        );
    }
    assert_eq!([town.balance("alice"), town.balance("grant")], ["9.50", "4.70"]);
}
