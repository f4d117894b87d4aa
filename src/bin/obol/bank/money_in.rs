//! The `obol bank` commands by which transfers come in.

use std::path::PathBuf;

use anyhow::Result;
use clap::Subcommand;
use obol_daemon::bank::{Assignment, DecimalMark, DepositImport, ImportedDeposits, UnmatchedEntry};
use obol_protocol::money::{Currency, Money};
use obol_protocol::name::Account;

use super::accounts::AccountArguments;
use super::{now, open, tell_if_dry};
use crate::issuer::TableFlags;
use crate::terminal::{cell, print, print_json, print_records, tell};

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
        /// camt.053, camt.054, MT940, OFX, or a table: CSV, TSV, xlsx or ods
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
    /// Print the reference that a payer writes on a transfer to an account
    #[command(after_help = "Example:\n  obol bank reference bank.toml alice")]
    Reference {
        #[command(flatten)]
        target: AccountArguments,
    },
    /// List the money on statements that waits for a clerk, as CSV
    #[command(after_help = "Example:\n  obol bank unmatched bank.toml")]
    Unmatched {
        /// The bank's configuration
        config: PathBuf,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Book an unmatched entry to an account
    #[command(after_help = "Example:\n  obol bank assign bank.toml 17 alice")]
    Assign {
        /// The bank's configuration
        config: PathBuf,
        /// The entry's id, from obol bank unmatched
        id: i64,
        /// The account that it is for
        account: Account,
        /// What an entry in another currency came to in the bank's
        #[arg(long)]
        amount: Option<Money>,
        /// Book it although the account has a deposit just like it
        #[arg(long)]
        another: bool,
    },
    /// Record that an unmatched entry is no customer's money
    #[command(after_help = "Example:\n  obol bank set-aside bank.toml 17 --reason \"interest\"")]
    SetAside {
        /// The bank's configuration
        config: PathBuf,
        /// The entry's id, from obol bank unmatched
        id: i64,
        /// Why, for the record
        #[arg(long)]
        reason: String,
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
                tell_what_needs_a_look(&summary);
                if json { print_json(&summary) } else { print_summary(&summary, &books.currency) }
            }
            Self::Reference { target: AccountArguments { config, account } } => {
                print(open(&config).await?.references.of(&account).await?)
            }
            Self::Unmatched { config, json } => {
                print_unmatched(open(&config).await?.unmatched.list().await?, json)
            }
            Self::Assign { config, id, account, amount, another } => {
                let books = open(&config).await?;
                let assignment =
                    Assignment { account: account.clone(), value: amount, is_another: another };
                let entry = books.unmatched.assign(id, &assignment, now()).await?;
                let done = if entry.is_out { "Took back" } else { "Deposited" };
                let balance = books.accounts.balance(&account).await?;
                let UnmatchedEntry { amount, currency, .. } = entry;
                tell(format_args!(
                    "{done} {amount} {currency}. {account} holds {balance} {currency}."
                ));
                Ok(())
            }
            Self::SetAside { config, id, reason } => {
                open(&config).await?.unmatched.set_aside(id, &reason).await?;
                tell(format_args!("Entry {id} is set aside. It can still be assigned."));
                Ok(())
            }
        }
    }
}

fn tell_what_needs_a_look(summary: &ImportedDeposits) {
    for note in &summary.notes {
        tell(format_args!("note: {note}"));
    }
    if summary.unmatched > 0 {
        let count = summary.unmatched;
        tell(format_args!("warning: rows that wait for a clerk: {count}; see obol bank unmatched"));
    }
    for account in &summary.frozen {
        tell(format_args!("warning: {account} could not cover a reversal, and is frozen"));
    }
}

fn print_summary(summary: &ImportedDeposits, currency: &Currency) -> Result<()> {
    let ImportedDeposits { deposits, total, already_made, skipped, unmatched, reversals, .. } =
        summary;
    print(format_args!(
        "Deposits: {deposits}, for {total} {currency}. Already made: {already_made}. \
         Not money in: {skipped}. Unmatched: {unmatched}. Reversals: {reversals}."
    ))
}

fn print_unmatched(entries: Vec<UnmatchedEntry>, json: bool) -> Result<()> {
    let rows = entries.into_iter().map(|entry| {
        [
            entry.id.to_string(),
            cell(entry.day),
            if entry.is_out { "out" } else { "in" }.into(),
            entry.amount.to_string(),
            entry.currency.to_string(),
            cell(entry.party),
            entry.text,
            cell(entry.label),
            entry.reason,
        ]
    });
    let header =
        ["id", "day", "direction", "amount", "currency", "party", "text", "reference", "reason"];
    print_records(json, header, rows)
}
