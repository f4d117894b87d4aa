//! `obol bank payment` and `obol bank withdrawal`, and the list of payments.

use std::path::PathBuf;

use anyhow::Result;
use clap::Subcommand;
use obol_daemon::bank::Books;
use obol_daemon::bank::payouts::{Payout, Returned};

use crate::bank::{now, open};
use crate::terminal::{cell, print_records, tell};

const COLUMNS: [&str; 10] = [
    "time",
    "reference",
    "account",
    "amount",
    "currency",
    "end_to_end_id",
    "name",
    "iban",
    "bic",
    "returned",
];

#[derive(Subcommand)]
pub(crate) enum PaymentCommand {
    /// Give a returned payment back to its account, and stop paying that payee
    #[command(
        after_help = "Example:\n  obol bank payment return bank.toml OBOL5F0C2E7A91D84B36A0C4D1E8"
    )]
    Return {
        /// The bank's configuration
        config: PathBuf,
        /// Its end-to-end id, from your statement or obol bank payouts --json
        id: String,
    },
}

#[derive(Subcommand)]
pub(crate) enum WithdrawalCommand {
    /// Export the withdrawals that the next run will pay, as CSV
    #[command(after_help = "Example:\n  obol bank withdrawal list bank.toml")]
    List {
        /// The bank's configuration
        config: PathBuf,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Give a waiting withdrawal back to its account
    #[command(
        after_help = "Example:\n  obol bank withdrawal reject bank.toml OBOL5F0C2E7A91D84B36A0C4D1E8"
    )]
    Reject {
        /// The bank's configuration
        config: PathBuf,
        /// Its end-to-end id, from obol bank withdrawal list
        id: String,
    },
}

impl PaymentCommand {
    pub(super) async fn run(self) -> Result<()> {
        let Self::Return { config, id } = self;
        let books = open(&config).await?;
        let returned = books.payouts.book_return(&id, now()).await?;
        report(&books, &returned);
        if returned.is_new {
            tell("That payee is not paid again until obol bank payee set or confirm.");
        }
        Ok(())
    }
}

impl WithdrawalCommand {
    pub(super) async fn run(self) -> Result<()> {
        match self {
            Self::List { config, json } => {
                let books = open(&config).await?;
                let waiting = books.payouts.waiting_withdrawals().await?;
                print_records(json, COLUMNS, waiting.into_iter().map(|payout| row(&books, payout)))
            }
            Self::Reject { config, id } => {
                let books = open(&config).await?;
                report(&books, &books.payouts.reject_withdrawal(&id, now()).await?);
                Ok(())
            }
        }
    }
}

/// A bank that records no payees gets the five columns that its spreadsheets expect.
pub(super) fn print_payouts(books: &Books, payouts: Vec<Payout>, json: bool) -> Result<()> {
    let is_plain = payouts.iter().all(|payout| payout.payee.is_none() && !payout.is_returned);
    let rows = payouts.into_iter().map(|payout| row(books, payout));
    if is_plain && !json {
        return print_records(json, first_five(COLUMNS), rows.map(first_five));
    }
    print_records(json, COLUMNS, rows)
}

fn first_five<T>([time, reference, account, amount, currency, ..]: [T; 10]) -> [T; 5] {
    [time, reference, account, amount, currency]
}

fn row(books: &Books, payout: Payout) -> [String; 10] {
    let payee = payout.payee.as_ref();
    [
        payout.time.to_string(),
        payout.reference,
        payout.account.to_string(),
        payout.amount.to_string(),
        books.currency.to_string(),
        cell(payout.end_to_end_id),
        cell(payee.map(|payee| &payee.name)),
        cell(payee.map(|payee| &payee.iban)),
        cell(payee.and_then(|payee| payee.bic.as_ref())),
        cell(payout.is_returned.then_some("yes")),
    ]
}

fn report(books: &Books, Returned { payout, is_new, .. }: &Returned) {
    let Payout { amount, account, .. } = payout;
    let verb = if *is_new { "was" } else { "had already been" };
    tell(format_args!("{amount} {} {verb} booked back to {account}.", books.currency));
}
