//! `obol bank`.

use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use clap::Subcommand;
use obol_daemon::Config;
use obol_daemon::bank::Books;
use obol_protocol::money::Money;
use obol_protocol::name::{Account, Name};
use obol_transport::Clock;
use serde_json::json;

use crate::terminal::{print, print_json, tell};

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Open an account for a person or a merchant
    #[command(after_help = "Examples:\n  \
        obol bank open bank.toml alice --holder alice@example.org\n  \
        obol bank open bank.toml shop --holder shop.example.org")]
    Open {
        /// The bank's configuration
        config: PathBuf,
        /// The new account's name
        account: Account,
        /// Who holds it: name@realm, or a merchant's DNS name
        #[arg(long, value_name = "NAME")]
        holder: Name,
    },
    /// Credit an account with money that the bank has received
    #[command(
        after_help = "Example:\n  obol bank deposit bank.toml alice 10.00 --ref transfer-0017"
    )]
    Deposit {
        /// The bank's configuration
        config: PathBuf,
        /// The account
        account: Account,
        /// How much, such as 10.00
        #[arg(allow_negative_numbers = true)]
        amount: Money,
        /// What identifies this deposit; the same one again changes nothing
        #[arg(long = "ref", value_name = "REF")]
        reference: String,
    },
    /// Print an account's balance
    #[command(after_help = "Example:\n  obol bank balance bank.toml alice --json")]
    Balance {
        /// The bank's configuration
        config: PathBuf,
        /// The account
        account: Account,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Check that the books balance
    #[command(after_help = "Example:\n  obol bank audit bank.toml")]
    Audit {
        /// The bank's configuration
        config: PathBuf,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
}

impl Command {
    pub(crate) async fn run(self) -> Result<()> {
        match self {
            Self::Open { config, account, holder } => {
                match open(&config).await?.open_account(&account, &holder).await? {
                    true => tell(format_args!("Opened {account} for {holder}.")),
                    false => tell(format_args!("{holder} already holds {account}.")),
                }
            }
            Self::Deposit { config, account, amount, reference } => {
                let books = open(&config).await?;
                let is_new =
                    books.deposit(&account, amount, &reference, Clock::system().now()).await?;
                let what = if is_new { "Deposited." } else { "That deposit was already made." };
                tell(format_args!(
                    "{what} {account} holds {} {}.",
                    books.balance(&account).await?,
                    books.currency()
                ));
            }
            Self::Balance { config, account, json } => {
                let books = open(&config).await?;
                let (balance, currency) = (books.balance(&account).await?, books.currency());
                match json {
                    true => print_json(&json!({ "balance": balance, "currency": currency }))?,
                    false => print(format_args!("{balance} {currency}"))?,
                }
            }
            Self::Audit { config, json } => {
                let audit = open(&config).await?.audit().await?;
                if json {
                    print_json(&audit)?;
                }
                if !audit.faults.is_empty() {
                    bail!("the books do not balance\n  {}", audit.faults.join("\n  "));
                }
                let (accounts, transfers, orders) = (audit.accounts, audit.transfers, audit.orders);
                tell(format_args!(
                    "The books balance. Accounts: {accounts}. Transfers: {transfers}. Orders: {orders}."
                ));
            }
        }
        Ok(())
    }
}

async fn open(config: &Path) -> Result<Books> {
    Ok(Books::open(&Config::load(config)?).await?)
}
