//! The `obol bank` commands for vouchers, and for money that goes out.

mod payees;
mod payments;
mod vouchers;

use std::path::PathBuf;

use anyhow::Result;
use clap::Subcommand;
use jiff::civil::Date;
use obol_daemon::bank::payouts::{LeftOut, Obstacle, PainVersion, PaymentFile, RunRequest};
use obol_protocol::money::Money;
use obol_protocol::name::Account;
use obol_protocol::time::Time;

use self::payees::account_or_fees;
use self::payments::print_payouts;
use super::{end_of, now, open, tell_if_dry};
use crate::terminal::{print, print_json, tell};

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
    /// List and cancel the vouchers that can still be redeemed
    #[command(subcommand)]
    Vouchers(vouchers::Command),
    /// Record the real accounts that payouts go to
    #[command(subcommand)]
    Payee(payees::Command),
    /// Pay withdrawals and the takings that can no longer be disputed, and list the payments as CSV
    #[command(
        after_help = "Examples:\n  obol bank payout bank.toml --ref 2030-01 > payouts.csv\n  \
        obol bank payout bank.toml --ref 2030-02 --pain 2030-02.xml"
    )]
    Payout {
        /// The bank's configuration
        config: PathBuf,
        /// What identifies this run; the same one again only lists it
        #[arg(long = "ref", value_name = "REF")]
        reference: String,
        /// Pay out this account alone, whoever holds it; "(fees)" is the bank's own
        #[arg(long, value_parser = account_or_fees)]
        account: Option<Account>,
        /// Write the payments as a pain.001 file for your real bank
        #[arg(long, value_name = "FILE")]
        pain: Option<PathBuf>,
        /// The file's version: 09, or 03 for a bank that wants the older one
        #[arg(long, value_name = "VERSION", default_value = "09", requires = "pain")]
        pain_version: PainVersion,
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
    /// Book back a payment that the payee's bank returned
    #[command(subcommand)]
    Payment(payments::PaymentCommand),
    /// List and reject the withdrawals that wait for a payout run
    #[command(subcommand)]
    Withdrawal(payments::WithdrawalCommand),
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
            Self::Payout { config, reference, account, pain, pain_version, dry_run, json } => {
                let books = open(&config).await?;
                let file = pain.as_deref().map(|path| PaymentFile { path, version: pain_version });
                let request =
                    RunRequest { reference: &reference, only: account.as_ref(), dry_run, file };
                let run = books.payouts.make_run(request, now()).await?;
                tell_if_dry(dry_run);
                run.left_out.iter().for_each(warn);
                if !run.is_new {
                    tell("These payouts were already made. Do not pay them a second time.");
                } else if run.payouts.is_empty() && run.left_out.is_empty() {
                    tell("Nothing is due. obol bank accounts shows what is held or frozen.");
                }
                match pain {
                    Some(_) if dry_run || run.payouts.is_empty() => tell("No file was written."),
                    Some(path) => tell(format_args!("The payments are in {}.", path.display())),
                    None => {}
                }
                print_payouts(&books, run.payouts, json)
            }
            Self::Payouts { config, json } => {
                let books = open(&config).await?;
                print_payouts(&books, books.payouts.list().await?, json)
            }
            Self::Vouchers(command) => command.run().await,
            Self::Payee(command) => command.run().await,
            Self::Payment(command) => command.run().await,
            Self::Withdrawal(command) => command.run().await,
        }
    }
}

fn warn(LeftOut { account, amount, obstacle, .. }: &LeftOut) {
    let why = match obstacle {
        Obstacle::NoPayee => "it has no payee\n  record one with obol bank payee set",
        Obstacle::Stopped => {
            "a transfer to its payee came back\n  \
             correct the payee with obol bank payee set, or use obol bank payee confirm"
        }
        Obstacle::Frozen => {
            "it is frozen or in debt\n  obol bank withdrawal reject gives the money back to it"
        }
    };
    tell(format_args!("warning: {amount} for {account} is left out, because {why}"));
}
