//! The merchant in daily use: in front of an upstream, with many issuers, and granting memberships.

mod grants;
mod large_goods;
pub mod origin;
mod posts;
mod refunded_grants;
mod rules;
mod upstream;

use self::origin::Origin;
use crate::town::Town;

#[tokio::test(flavor = "multi_thread")]
#[cfg_attr(windows, ignore = "it needs sh")]
async fn the_guide_puts_a_price_on_a_web_server_in_five_commands() {
    let town = Town::empty().await;
    town.bank().await;
    town.person("alice", "10");
    let _origin = Origin::start(&town).await;
    let printed = town.follow_guide("merchant.md").await;
    assert!(printed.contains("price 0.30") && printed.contains("Paid 0.50 USD"), "{printed}");
    assert_eq!(town.read("a.pdf"), b"GET /papers/a.pdf ");

    let blocks = include_str!("../../../docs/merchant.md").split("```sh\n").skip(1);
    let commands = blocks.flat_map(|block| block.split("```").next().unwrap().lines());
    assert!(commands.count() <= 5);
}
