//! The `obol bank` commands about accounts and their holders.

use std::path::PathBuf;

use anyhow::Result;
use clap::{Args, Subcommand};
use obol_daemon::bank::{AccountSummary, Cap, CapPeriod, Holder};
use obol_protocol::encoding::to_word;
use obol_protocol::money::Money;
use obol_protocol::name::{Account, Name};
use obol_protocol::payment::StatementLine;
use serde_json::json;

use super::{now, open};
use crate::operator_advice::warn_if_untrusted;
use crate::terminal::{print, print_json, print_records, print_table, tell};

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Open an account for a person or a merchant
    #[command(after_help = "Examples:\n  \
        obol bank open bank.toml alice --holder alice@example.org\n  \
        obol bank open bank.toml shop --holder shop.example.org")]
    Open(AccountAndHolder),
    /// Add a holder to an account, or change her spending cap
    #[command(after_help = "Example:\n  \
        obol bank share bank.toml lab --holder bob@example.org --cap 20 --per month")]
    Share {
        #[command(flatten)]
        target: AccountAndHolder,
        /// The most that she may spend [default: no cap]
        #[arg(long, value_name = "AMOUNT")]
        cap: Option<Money>,
        /// Over what time, in UTC: day, month or total
        #[arg(long, value_name = "PERIOD", default_value = "total", requires = "cap")]
        per: CapPeriod,
    },
    /// Take a holder off an account
    #[command(after_help = "Example:\n  obol bank unshare bank.toml lab --holder bob@example.org")]
    Unshare(AccountAndHolder),
    /// Stop an account from paying, being paid and being paid out
    #[command(after_help = "Example:\n  obol bank freeze bank.toml shop")]
    Freeze(AccountArguments),
    /// Undo a freeze
    #[command(after_help = "Example:\n  obol bank unfreeze bank.toml shop")]
    Unfreeze(AccountArguments),
    /// Print an account's balance
    #[command(after_help = "Example:\n  obol bank balance bank.toml alice --json")]
    Balance {
        #[command(flatten)]
        target: AccountArguments,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Export an account's statement as CSV, the newest first
    #[command(after_help = "Example:\n  obol bank statement bank.toml alice > alice.csv")]
    Statement {
        #[command(flatten)]
        target: AccountArguments,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// List the accounts, with their holders and held takings
    #[command(after_help = "Example:\n  obol bank accounts bank.toml")]
    Accounts {
        /// The bank's configuration
        config: PathBuf,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
}

#[derive(Args)]
pub(crate) struct AccountArguments {
    /// The bank's configuration
    pub(super) config: PathBuf,
    /// The account
    pub(super) account: Account,
}

#[derive(Args)]
pub(crate) struct AccountAndHolder {
    #[command(flatten)]
    target: AccountArguments,
    /// The holder: name@realm, or a merchant's DNS name
    #[arg(long, value_name = "NAME")]
    holder: Name,
}

impl Command {
    pub(super) async fn run(self) -> Result<()> {
        match self {
            Self::Open(AccountAndHolder {
                target: AccountArguments { config, account },
                holder,
            }) => {
                warn_if_untrusted(&config, &holder)?;
                match open(&config).await?.accounts.open(&account, &holder).await? {
                    true => tell(format_args!("Opened {account} for {holder}.")),
                    false => tell(format_args!("{holder} already holds {account}.")),
                }
            }
            Self::Share {
                target: AccountAndHolder { target: AccountArguments { config, account }, holder },
                cap,
                per,
            } => {
                warn_if_untrusted(&config, &holder)?;
                let cap = cap.map(|amount| Cap { amount, per });
                open(&config).await?.accounts.share(&account, &holder, cap, now()).await?;
                let limit = cap.map_or("no cap".into(), describe_cap);
                tell(format_args!("{holder} holds {account}, with {limit}."));
            }
            Self::Unshare(AccountAndHolder {
                target: AccountArguments { config, account },
                holder,
            }) => {
                open(&config).await?.accounts.unshare(&account, &holder).await?;
                tell(format_args!("{holder} no longer holds {account}."));
            }
            Self::Freeze(AccountArguments { config, account }) => {
                open(&config).await?.accounts.set_frozen(&account, true).await?;
                tell(format_args!("{account} is frozen."));
            }
            Self::Unfreeze(AccountArguments { config, account }) => {
                open(&config).await?.accounts.set_frozen(&account, false).await?;
                tell(format_args!("{account} is not frozen."));
            }
            Self::Balance { target: AccountArguments { config, account }, json } => {
                let books = open(&config).await?;
                let balance = books.accounts.balance(&account).await?;
                let currency = &books.currency;
                match json {
                    true => print_json(&json!({ "balance": balance, "currency": currency }))?,
                    false => print(format_args!("{balance} {currency}"))?,
                }
            }
            Self::Statement { target: AccountArguments { config, account }, json } => {
                let pages = open(&config).await?.statements.all_pages(&account).await?;
                print_records(
                    json,
                    StatementLine::COLUMNS,
                    pages.iter().flat_map(|page| page.rows()),
                )?;
            }
            Self::Accounts { config, json } => {
                match open(&config).await?.accounts.list(now()).await? {
                    accounts if json => print_json(&accounts)?,
                    accounts => print_table(
                        ["ACCOUNT", "BALANCE", "HELD", "STATE", "HOLDERS"],
                        accounts.into_iter().map(account_row),
                    )?,
                }
            }
        }
        Ok(())
    }
}

fn account_row(summary: AccountSummary) -> [String; 5] {
    let AccountSummary { account, balance, held, frozen, holders, .. } = summary;
    let holders = holders.into_iter().map(|Holder { name, cap, .. }| {
        cap.map_or(name.to_string(), |cap| format!("{name} ({})", describe_cap(cap)))
    });
    let state = if frozen { "frozen" } else { "open" };
    let holders = holders.collect::<Vec<_>>();
    [account, balance.to_string(), held.to_string(), state.into(), holders.join(", ")]
}

fn describe_cap(Cap { amount, per }: Cap) -> String {
    match per {
        CapPeriod::Total => format!("a cap of {amount} in all"),
        _ => format!("a cap of {amount} a {}", to_word(&per)),
    }
}
