//! `obol bank card`.

use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::Subcommand;
use obol_protocol::encoding::to_word;
use serde_json::json;

use super::{now, open};
use crate::terminal::{print_json, print_table, tell};

#[derive(Subcommand)]
pub(crate) enum Command {
    /// List the top-ups by card, the oldest first
    #[command(after_help = "Example:\n  obol bank card list bank.toml")]
    List {
        /// The bank's configuration
        config: PathBuf,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Ask Stripe now for payments, refunds and disputes that are not yet booked
    #[command(after_help = "Example:\n  obol bank card check bank.toml")]
    Check {
        /// The bank's configuration
        config: PathBuf,
    },
}

impl Command {
    pub(super) async fn run(self) -> Result<()> {
        match self {
            Self::List { config, json } => {
                let top_ups = open(&config).await?.cards.list().await?;
                if json {
                    let objects = top_ups.iter().map(|top_up| {
                        json!({
                            "id": top_up.id, "time": top_up.created.to_string(),
                            "account": top_up.account, "holder": top_up.holder,
                            "amount": top_up.amount, "state": top_up.state,
                            "session": top_up.session, "payment": top_up.payment,
                        })
                    });
                    return print_json(&objects.collect::<Vec<_>>());
                }
                let rows = top_ups.iter().map(|top_up| {
                    [
                        top_up.id.to_string(),
                        top_up.created.to_string(),
                        top_up.account.to_string(),
                        top_up.amount.to_string(),
                        to_word(&top_up.state),
                        top_up.payment.clone().unwrap_or_default(),
                    ]
                });
                print_table(["TOP-UP", "TIME", "ACCOUNT", "AMOUNT", "STATE", "PAYMENT"], rows)
            }
            Self::Check { config } => {
                let checked = open(&config).await?.cards.catch_up(now()).await?;
                let count = checked.with_context(|| {
                    format!("{} has no [bank.stripe] section", config.display())
                })?;
                tell(format_args!(
                    "All that Stripe has reported is booked. Top-ups checked: {count}."
                ));
                Ok(())
            }
        }
    }
}
