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
pub(crate) struct Purchases {
    item: ItemUrl,
    #[arg(long)]
    bank: ServerUrl,
    /// Each has her own account, and makes one purchase at a time
    #[arg(long)]
    buyers: usize,
    /// Accept the quote in a call of its own, even for a small file
    #[arg(long)]
    quote_first: bool,
    #[command(flatten)]
    bounds: Bounds,
}

impl Purchases {
    pub(crate) async fn run(self) -> Result<()> {
        let town = Town::open()?;
        let wanted = Wanted::new(&self.item)?;
        let warm_up = async |number| {
            let mut buyer = Buyer::new(&town, &wanted, number).await?;
            let at_bank = town.ticket(&buyer.identity, &self.bank).await?;
            buyer.buy(&at_bank, !self.quote_first).await?;
            anyhow::Ok((buyer, at_bank))
        };
        let mut buyers = try_join_all((0..self.buyers).map(warm_up)).await?;

        let round = Round::begin(self.bounds)?;
        let shop = async |(buyer, at_bank): &mut (Buyer<'_>, _)| {
            while round.next().is_some() {
                buyer.buy(at_bank, !self.quote_first).await?;
            }
            anyhow::Ok(())
        };
        try_join_all(buyers.iter_mut().map(shop)).await?;
        round.end()
    }
}
