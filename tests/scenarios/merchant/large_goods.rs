//! Goods that are too large to dispute.

use std::fs::File;

use obol_protocol::payment::BankTermsRequest;
use obol_transport::Clock;

use crate::town::Town;

const OFFERS: &str = r#"
[[merchant.offer]]
path = "/films/**"
price = "2.00"

[[merchant.offer]]
path = "/**"
public = true
"#;

#[tokio::test]
#[cfg_attr(windows, ignore = "its files would not be sparse")]
async fn check_warns_of_priced_files_past_the_limit_that_the_bank_states() {
    let town = Town::empty().await;
    town.bank().await;
    town.person("alice", "10");
    town.shop("shop", OFFERS).await;
    let alice = town.raw("alice", &Clock::system());
    let terms = alice.client.call(&alice.bank, &BankTermsRequest {}).await.unwrap();
    let limit = terms.max_dispute_bytes.unwrap();
    let stock = |path: &str, size_bytes| {
        town.stock(path, 0);
        File::create(town.path(&format!("goods{path}"))).unwrap().set_len(size_bytes).unwrap();
    };
    stock("/films/fits", limit);
    stock("/trailer", limit + 1);
    assert!(!town.run("check shop.toml").ok().stderr.contains("dispute"));

    stock("/films/long", limit + 1);
    town.run("check shop.toml").exits(0, "the priced file /films/long is over 4294967296 bytes");
    stock("/films/longer", limit + 2);
    town.run("check shop.toml").exits(0, "2 priced files, such as /films/long, are over");
}

#[tokio::test]
async fn the_quote_says_when_her_bank_would_hear_no_dispute() {
    let town = Town::empty().await;
    let bank = "[bank]\ncurrency = \"USD\"\n[bank.disputes]\nmax_upload_bytes = 17000000";
    town.configure("bank", "bank", bank);
    town.start("bank").await;
    town.person("alice", "10");
    town.shop("shop", OFFERS).await;
    for (size_bytes, is_told) in [(17_000_000, false), (17_000_001, true)] {
        town.write("goods/films/a", vec![0; size_bytes]);
        let quoted = town.get("alice", "/films/a").exits(3, "2.00");
        assert_eq!(quoted.stderr.contains("hears no dispute"), is_told);
    }
}
