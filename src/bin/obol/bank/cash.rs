//! The `obol bank` commands by which money comes in and goes out.

use std::path::PathBuf;

use anyhow::Result;
use clap::Subcommand;
use jiff::civil::Date;
use obol_daemon::bank::{Books, DecimalMark, DepositImport, ImportedDeposits, Payout};
use obol_protocol::money::Money;
use obol_protocol::name::Account;
use obol_protocol::time::Time;

use super::accounts::AccountArguments;
use super::{end_of, now, open};
use crate::issuer::TableFlags;
use crate::terminal::{print, print_json, print_records, tell};

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Credit an account with money that the bank has received
    #[command(
        after_help = "Example:\n  obol bank deposit bank.toml alice 10.00 --ref transfer-0017"
    )]
    Deposit {
        #[command(flatten)]
        target: AccountArguments,
        /// How much, such as 10.00
        #[arg(allow_negative_numbers = true)]
        amount: Money,
        /// What identifies this deposit; the same one again changes nothing
        #[arg(long = "ref", value_name = "REF")]
        reference: String,
    },
    /// Make the deposits in a statement; importing it again changes nothing
    #[command(after_help = "Example:\n  \
        obol bank import bank.toml january.csv --column \"account=Payment note\" --dry-run")]
    Import {
        /// The bank's configuration
        config: PathBuf,
        /// CSV, TSV or xlsx with the columns account, amount and reference
        file: PathBuf,
        /// Whether 1.234 or 1,234 is a little over one: point or comma
        #[arg(long, value_name = "MARK")]
        decimal: Option<DecimalMark>,
        /// Check the file and count the deposits, but make none
        #[arg(long)]
        dry_run: bool,
        /// Print JSON
        #[arg(long)]
        json: bool,
        #[command(flatten)]
        table_flags: TableFlags,
    },
    /// Make single-use vouchers, and print their codes this once
    #[command(after_help = "Example:\n  \
        obol bank voucher bank.toml 5.00 --count 100 --until 2030-06-30 > codes.txt")]
    Voucher {
        /// The bank's configuration
        config: PathBuf,
        /// What each is worth
        #[arg(allow_negative_numbers = true)]
        amount: Money,
        /// How many
        #[arg(long, default_value_t = 1)]
        count: u32,
        /// The last day on which they can be redeemed, in UTC
        #[arg(long, value_name = "DATE")]
        until: Option<Date>,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Pay merchants the takings that can no longer be disputed, and list the payments as CSV
    #[command(after_help = "Example:\n  obol bank payout bank.toml --ref 2030-01 > payouts.csv")]
    Payout {
        /// The bank's configuration
        config: PathBuf,
        /// What identifies this run; the same one again only lists it
        #[arg(long = "ref", value_name = "REF")]
        reference: String,
        /// Pay out this account alone, whoever holds it
        #[arg(long)]
        account: Option<Account>,
        /// List the payments, but make none
        #[arg(long)]
        dry_run: bool,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Export every payout as CSV
    #[command(after_help = "Example:\n  obol bank payouts bank.toml > payouts.csv")]
    Payouts {
        /// The bank's configuration
        config: PathBuf,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
}

impl Command {
    pub(super) async fn run(self) -> Result<()> {
        match self {
            Self::Deposit { target: AccountArguments { config, account }, amount, reference } => {
                let books = open(&config).await?;
                let is_new = books.deposits.make(&account, amount, &reference, now()).await?;
                let what = if is_new { "Deposited." } else { "That deposit was already made." };
                let balance = books.accounts.balance(&account).await?;
                let currency = &books.currency;
                tell(format_args!("{what} {account} holds {balance} {currency}."));
                Ok(())
            }
            Self::Import { config, file, decimal, dry_run, json, table_flags } => {
                let books = open(&config).await?;
                let import = DepositImport { table: table_flags.into(), decimal, dry_run };
                let summary = import.run(&books.deposits, &file, now()).await?;
                tell_if_dry(dry_run);
                if json {
                    return print_json(&summary);
                }
                let ImportedDeposits { deposits, total, already_made, skipped, .. } = summary;
                print(format_args!(
                    "Deposits: {deposits}, for {total} {}. Already made: {already_made}. Not money in: {skipped}.",
                    books.currency
                ))
            }
            Self::Voucher { config, amount, count, until, json } => {
                let expires = until.map_or(Ok(Time::NEVER), end_of)?;
                let codes =
                    open(&config).await?.vouchers.make(amount, count, expires, now()).await?;
                match json {
                    true => print_json(&codes),
                    false => codes.iter().try_for_each(|code| print(code.expose())),
                }
            }
            Self::Payout { config, reference, account, dry_run, json } => {
                let books = open(&config).await?;
                let run = books.payouts.run(&reference, account.as_ref(), dry_run, now()).await?;
                tell_if_dry(dry_run);
                if !run.is_new {
                    tell("These payouts were already made. Do not pay them a second time.");
                } else if run.payouts.is_empty() {
                    tell("Nothing is due. obol bank accounts shows what is held or frozen.");
                }
                print_payouts(&books, run.payouts, json)
            }
            Self::Payouts { config, json } => {
                let books = open(&config).await?;
                print_payouts(&books, books.payouts.list().await?, json)
            }
        }
    }
}

fn tell_if_dry(dry_run: bool) {
    if dry_run {
        tell("This is a dry run: the books are as they were.");
    }
}

fn print_payouts(books: &Books, payouts: Vec<Payout>, json: bool) -> Result<()> {
    let rows = payouts.into_iter().map(|Payout { time, reference, account, amount, .. }| {
        let currency = books.currency.to_string();
        [time.to_string(), reference, account.to_string(), amount.to_string(), currency]
    });
    print_records(json, ["time", "reference", "account", "amount", "currency"], rows)
}
