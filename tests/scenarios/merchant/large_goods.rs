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
