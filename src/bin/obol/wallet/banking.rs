//! The `obol wallet` commands that deal with the bank.

use anyhow::{Context, Result};
use clap::Subcommand;
use obol_protocol::name::Account;
use obol_protocol::payment::{Balance, Balances, Redeemed, Ruling, StatementLine};
use obol_protocol::text::Text;

use super::location::{Location, Password};
use crate::terminal::{self, print_json, print_records, print_table, tell};

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Change the wallet's bank, or the account that pays by default
    Bank {
        /// The bank
        url: obol_protocol::address::ServerUrl,
        /// The account [default: as it is]
        #[arg(long)]
        account: Option<Account>,
    },
    /// Ask the bank for your balances
    Balance {
        #[command(flatten)]
        password: Password,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Export an account's statement as CSV, the newest first
    #[command(after_help = "Example:\n  obol wallet statement --account grant > grant.csv")]
    Statement(OnAccount),
    /// Pay a voucher into an account
    #[command(after_help = "Example:\n  obol wallet redeem 7K2M-Q9XD-4HVB-T0RE-6WNA-P3CZ")]
    Redeem {
        /// The voucher's code [default: ask for it]
        code: Option<String>,
        #[command(flatten)]
        on: OnAccount,
    },
    /// Show the bank goods that you paid for; if they do not decrypt, it refunds you
    #[command(after_help = "Example:\n  \
        obol wallet dispute 5f0c2e7a91d84b36a0c4d1e8f7b29a63 --reason \"half the pages are blank\"")]
    Dispute {
        /// The order, from obol wallet orders, or its item, from obol library list
        order: String,
        /// What is wrong, for an arbitrator to read
        #[arg(long, value_name = "TEXT")]
        reason: Option<Text>,
        #[command(flatten)]
        password: Password,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
}

#[derive(clap::Args)]
pub(crate) struct OnAccount {
    /// The account, if not the wallet's default
    #[arg(long)]
    pub(super) account: Option<Account>,
    #[command(flatten)]
    pub(super) password: Password,
    /// Print JSON
    #[arg(long)]
    pub(super) json: bool,
}

impl Command {
    pub(super) async fn run(self, location: &Location) -> Result<()> {
        match self {
            Self::Bank { url, account } => {
                location.open().await?.banks().change(url.clone(), account).await?;
                tell(format_args!(
                    "The wallet's bank is {url}. Restart obol proxy if it is running."
                ));
                Ok(())
            }
            Self::Balance { password, json } => {
                let balances = location.unlock(&password).await?.accounts().balances().await?;
                if json { print_json(&balances) } else { print_balances(&balances) }
            }
            Self::Statement(OnAccount { account, password, json }) => {
                let wallet = location.unlock(&password).await?;
                let account = &wallet.accounts().named_or_default(account.as_ref()).await;
                let statement = wallet.accounts().whole_statement(account).await?;
                print_records(json, StatementLine::COLUMNS, statement.rows())
            }
            Self::Redeem { code, on: OnAccount { account, password, json } } => {
                let wallet = location.unlock(&password).await?;
                let code = match code {
                    Some(code) => code.into(),
                    None => terminal::password(None, "The voucher's code: ")?
                        .context("give the voucher's code")?,
                };
                let account = &wallet.accounts().named_or_default(account.as_ref()).await;
                let redeemed = wallet.accounts().redeem(code.parse()?, account).await?;
                let Redeemed { amount, balance, currency, is_new } = &redeemed;
                let what = if *is_new { "Redeemed" } else { "You had already redeemed this" };
                tell(format_args!(
                    "{what} {amount} {currency}. {account} holds {balance} {currency}."
                ));
                if json { print_json(&redeemed) } else { Ok(()) }
            }
            Self::Dispute { order, reason, password, json } => {
                let wallet = location.unlock(&password).await?;
                let order = wallet.orders().find_paid(&order).await?;
                let ruling = wallet.disputes().submit(&order, reason).await?;
                match &ruling {
                    Ruling::Refunded => tell(format_args!(
                        "The goods do not decrypt. The bank has refunded {} {} to {}.",
                        order.price, order.currency, order.account
                    )),
                    Ruling::Evidence { file } => tell(format_args!(
                        "The goods decrypt, so nothing was refunded. An arbitrator can ask the bank for {file}."
                    )),
                }
                if json { print_json(&ruling) } else { Ok(()) }
            }
        }
    }
}

fn print_balances(Balances { currency, accounts }: &Balances) -> Result<()> {
    if accounts.is_empty() {
        tell("You hold no account at this bank. Ask its operator to open one.");
        return Ok(());
    }
    let rows =
        accounts.iter().map(|Balance { account, balance, held, allowance, pin_above, frozen }| {
            let notes = [
                frozen.then(|| "frozen".into()),
                pin_above.map(|above| format!("needs the PIN above {above}")),
                held.map(|held| format!("{held} is held")),
                allowance.map(|allowance| format!("your cap allows {allowance} more")),
            ];
            let notes: Vec<String> = notes.into_iter().flatten().collect();
            [account.to_string(), balance.with(Some(currency)), notes.join("; ")]
        });
    print_table(["ACCOUNT", "BALANCE", ""], rows)
}
