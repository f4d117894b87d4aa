//! `obol wallet budget` and `obol wallet token`.

use anyhow::{Result, bail};
use clap::{Args, Subcommand};
use obol_protocol::address::ServerUrl;
use obol_protocol::money::Money;
use obol_wallet::{BudgetTerms, Spender, Wallet};

use crate::terminal::{print, print_json, print_table, tell};

#[derive(Subcommand)]
pub(crate) enum BudgetCommand {
    /// Set a merchant's budget
    #[command(
        after_help = "Example:\n  obol wallet budget set https://shop.example.org --per-item 0.50 --per-day 2"
    )]
    Set {
        /// The merchant
        #[arg(value_name = "MERCHANT_URL")]
        merchant: ServerUrl,
        #[command(flatten)]
        caps: Caps,
    },
    /// Remove a merchant's budget
    Remove {
        /// The merchant
        #[arg(value_name = "MERCHANT_URL")]
        merchant: ServerUrl,
    },
    /// List the budgets of merchants and tokens, and what each has spent
    List {
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
}

#[derive(Subcommand)]
pub(crate) enum TokenCommand {
    /// Make a token, and print it once
    #[command(after_help = "Example:\n  obol wallet token add crawler --per-item 0.05 --per-day 1")]
    Add {
        /// A name for it
        name: String,
        #[command(flatten)]
        caps: Caps,
    },
    /// Withdraw a token
    Remove {
        /// Its name
        name: String,
    },
}

#[derive(Args)]
pub(crate) struct Caps {
    /// The most for one item
    #[arg(long, value_name = "AMOUNT")]
    per_item: Money,
    /// The most in any 24 hours
    #[arg(long, value_name = "AMOUNT")]
    per_day: Money,
    /// Refuse a program any price that a card of yours would beat; a browser always asks
    #[arg(long)]
    best_price_only: bool,
}

impl From<Caps> for BudgetTerms {
    fn from(Caps { per_item, per_day, best_price_only }: Caps) -> Self {
        Self { per_item, per_day, best_price_only }
    }
}

impl BudgetCommand {
    pub(crate) async fn run(self, wallet: &Wallet) -> Result<()> {
        match self {
            Self::Set { merchant, caps } => {
                let Caps { per_item, per_day, .. } = caps;
                wallet.budgets().set(merchant.name(), caps.into()).await?;
                tell(format_args!(
                    "{} is paid up to {per_item} an item and {per_day} a day without asking.",
                    merchant.name()
                ));
                Ok(())
            }
            Self::Remove { merchant } => {
                remove(wallet, Spender::Merchant(merchant.name().clone())).await
            }
            Self::List { json: true } => print_json(&wallet.budgets().list().await?),
            Self::List { json: false } => {
                let rows = wallet.budgets().list().await?.into_iter().map(|budget| {
                    [
                        budget.spender.to_string(),
                        budget.per_item.to_string(),
                        budget.per_day.to_string(),
                        budget.spent.to_string(),
                    ]
                });
                print_table(["FOR", "PER ITEM", "PER DAY", "SPENT"], rows)
            }
        }
    }
}

impl TokenCommand {
    pub(crate) async fn run(self, wallet: &Wallet) -> Result<()> {
        match self {
            Self::Add { name, caps } => {
                print(&*wallet.budgets().create_token(&name, caps.into()).await?.expose_base64url())
            }
            Self::Remove { name } => remove(wallet, Spender::Token(name)).await,
        }
    }
}

async fn remove(wallet: &Wallet, spender: Spender) -> Result<()> {
    if !wallet.budgets().remove(&spender).await? {
        bail!("there is no budget for the {spender}");
    }
    tell(format_args!("Removed the budget of the {spender}."));
    Ok(())
}
