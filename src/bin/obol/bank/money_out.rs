//! The `obol bank` commands for vouchers, and for money that goes out.

use std::path::PathBuf;

use anyhow::Result;
use clap::Subcommand;
use jiff::civil::Date;
use obol_daemon::bank::Books;
use obol_daemon::bank::payouts::Payout;
use obol_protocol::money::Money;
use obol_protocol::name::Account;
use obol_protocol::time::Time;

use super::{end_of, now, open, tell_if_dry};
use crate::terminal::{print, print_json, print_records, tell};

#[derive(Subcommand)]
pub(crate) enum Command {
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

fn print_payouts(books: &Books, payouts: Vec<Payout>, json: bool) -> Result<()> {
    let rows = payouts.into_iter().map(|Payout { time, reference, account, amount, .. }| {
        let currency = books.currency.to_string();
        [time.to_string(), reference, account.to_string(), amount.to_string(), currency]
    });
    print_records(json, ["time", "reference", "account", "amount", "currency"], rows)
}
