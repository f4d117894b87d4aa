//! `obol merchant`.

mod price;
mod takings;

use anyhow::Result;
use clap::Subcommand;

#[derive(Subcommand)]
pub(crate) enum Command {
    #[command(flatten)]
    Price(price::Command),
    #[command(flatten)]
    Takings(takings::Command),
}

impl Command {
    pub(crate) async fn run(self) -> Result<()> {
        match self {
            Self::Price(command) => command.run().await,
            Self::Takings(command) => command.run().await,
        }
    }
}
