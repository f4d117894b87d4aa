//! The `obol wallet` commands that deal with the bank.

use anyhow::Result;
use clap::Subcommand;

use super::{Location, Password};
use crate::terminal::{print_json, print_table};

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Ask the bank for your balances
    Balance {
        #[command(flatten)]
        password: Password,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
}

impl Command {
    pub(super) async fn run(self, location: &Location) -> Result<()> {
        match self {
            Self::Balance { password, json } => {
                match location.unlock(&password).await?.balances().await? {
                    balances if json => print_json(&balances)?,
                    balances => {
                        let rows = balances.accounts.iter();
                        let rows = rows.map(|held| {
                            [held.account.to_string(), held.balance.with(Some(&balances.currency))]
                        });
                        print_table(["ACCOUNT", "BALANCE"], rows)?;
                    }
                }
            }
        }
        Ok(())
    }
}
