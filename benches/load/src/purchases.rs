//! Paid purchases.

use anyhow::Result;
use clap::Args;
use futures_util::future::try_join_all;
use obol_protocol::address::{ItemUrl, ServerUrl};

use crate::buyer::{Buyer, Wanted};
use crate::round::{Bounds, Round};
use crate::town::Town;

/// Buy an item again and again. Each buyer first makes one purchase that is not measured
#[derive(Args)]
pub struct Purchases {
    item: ItemUrl,
    #[arg(long)]
    bank: ServerUrl,
    /// Each has her own account, and makes one purchase at a time
    #[arg(long)]
    buyers: usize,
    /// Ask for delivery with the quote, at the price that was seen before
    #[arg(long)]
    at_seen_price: bool,
    #[command(flatten)]
    bounds: Bounds,
}

impl Purchases {
    pub async fn run(self) -> Result<()> {
        let (town, wanted) = (Town::open()?, Wanted::new(&self.item)?);
        let warm_up = async |number| {
            let mut buyer = Buyer::new(&town, number)?;
            let price = buyer.buy(&wanted, &self.bank, None).await?.price;
            anyhow::Ok((buyer, self.at_seen_price.then_some(price)))
        };
        let mut buyers = try_join_all((0..self.buyers).map(warm_up)).await?;

        let round = Round::begin(self.bounds)?;
        let shop = async |(buyer, seen): &mut (Buyer, _)| {
            while round.next().is_some() {
                buyer.buy(&wanted, &self.bank, *seen).await?;
            }
            anyhow::Ok(())
        };
        try_join_all(buyers.iter_mut().map(shop)).await?;
        round.end(&[])
    }
}
