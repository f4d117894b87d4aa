//! What a merchant gets to know.

use crate::town::Town;
use crate::town::rogue::{Rogue, Trick, unfold};

#[tokio::test(flavor = "multi_thread")]
async fn the_merchant_learns_no_account_balance_or_unchosen_credential() {
    let town = Town::new().await;
    town.issuer("club").await;
    town.account("acct-4471-secret", "alice", "0.987654");
    town.admit(
        "alice",
        "uni",
        "student --account acct-4471-secret --claim department=Classics --claim birthplace=Thebes",
    );
    town.admit("alice", "club", "gambler");
    // The wallet holds the other credential, and has shown it before.
    town.associate("alice", "club", "gambler");
    town.buy("alice", "/calls/a --account acct-4471-secret");
    town.run_as(
        "alice",
        &format!(
            "wallet dissociate {} --issuer {} --group gambler",
            town.url("shop"),
            town.url("club")
        ),
    )
    .ok();
    town.associate("alice", "uni", "student --claim department");

    let rogue = Rogue::replace_shop(&town, Trick::None).await;
    let options = "--account acct-4471-secret --memo private-memo --max-price 77.125 -o out";
    town.get("alice", &format!("/a {options}")).exits(0, "holds 0.477654");
    town.get("alice", &format!("/b {options}")).exits(5, "too low");

    let learnt = unfold(&serde_json::to_string(&*rogue.learnt.lock().unwrap()).unwrap());
    for chosen in [
        "alice@example.org",
        "\"group\":\"student\"",
        "Classics",
        "\"outcome\":\"declined\"",
        "\"payer\"",
    ] {
        assert!(learnt.contains(chosen), "the search cannot even find {chosen}");
    }
    for secret in [
        "acct-4471",
        "477654",
        "gambler",
        "club.localhost",
        "Thebes",
        "birthplace",
        "private-memo",
        "77.125",
        "insufficient",
    ] {
        assert!(!learnt.contains(secret), "the merchant learnt {secret}");
    }
}
