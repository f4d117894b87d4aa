//! Site-licensed goods.

use std::path::PathBuf;

use anyhow::{Result, ensure};
use clap::Args;
use futures_util::future::try_join_all;
use obol_protocol::address::ItemUrl;
use obol_protocol::limits::Limits;

use crate::buyer::{Buyer, Wanted};
use crate::round::{Bounds, Round};
use crate::town::Town;

/// Fetch goods that a membership makes free, each time with one credential picked at random
#[derive(Args)]
pub(crate) struct Requests {
    item: ItemUrl,
    /// What `credentials` wrote for this many buyers
    #[arg(long)]
    credentials: PathBuf,
    /// Each keeps one connection, with one request on it at a time
    #[arg(long)]
    buyers: usize,
    /// Show every credential first, so that the merchant's cache has them all
    #[arg(long)]
    show_all: bool,
    #[command(flatten)]
    bounds: Bounds,
}

impl Requests {
    pub(crate) async fn run(self) -> Result<()> {
        let town = Town::open()?;
        let wanted = Wanted::new(&self.item)?;
        let file = std::fs::read_to_string(&self.credentials)?;
        let mut held = vec![Vec::new(); self.buyers];
        file.lines().enumerate().for_each(|(number, line)| held[number % self.buyers].push(line));
        ensure!(held.iter().all(|hers| !hers.is_empty()), "a buyer has no credential");

        let warm_up = async |(number, hers): (usize, &Vec<&str>)| {
            let mut buyer = Buyer::new(&town, &wanted, number).await?;
            let shown = if self.show_all { hers } else { &hers[..1] };
            for several in shown.chunks(Limits::default().max_credentials) {
                buyer.license(several.iter().map(|&one| one.into()).collect()).await?;
            }
            anyhow::Ok(buyer)
        };
        let mut buyers = try_join_all(held.iter().enumerate().map(warm_up)).await?;

        let round = Round::begin(self.bounds)?;
        let fetch = async |(buyer, hers): (&mut Buyer<'_>, &Vec<&str>)| {
            while round.next().is_some() {
                buyer.license(vec![hers[fastrand::usize(..hers.len())].into()]).await?;
            }
            anyhow::Ok(())
        };
        try_join_all(buyers.iter_mut().zip(&held).map(fetch)).await?;
        round.end()
    }
}
