//! `obol bank vouchers`.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail};
use clap::Subcommand;
use obol_daemon::bank::payouts::{OpenVoucher, VoucherCancellation};
use obol_protocol::payment::VoucherCode;
use obol_transport::files;

use crate::bank::{now, open};
use crate::terminal::{self, cell, print_records, tell};

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Export the vouchers that can still be redeemed as CSV, and give their total
    #[command(after_help = "Example:\n  obol bank vouchers list bank.toml")]
    List {
        /// The bank's configuration
        config: PathBuf,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Cancel vouchers by their codes
    #[command(after_help = "Example:\n  obol bank vouchers cancel bank.toml --file codes.txt")]
    Cancel {
        /// The bank's configuration
        config: PathBuf,
        /// A file with one code on each line [default: ask for one code]
        #[arg(long)]
        file: Option<PathBuf>,
    },
}

impl Command {
    pub(super) async fn run(self) -> Result<()> {
        match self {
            Self::List { config, json } => list(&config, json).await,
            Self::Cancel { config, file } => cancel(&config, file.as_deref()).await,
        }
    }
}

async fn list(config: &Path, json: bool) -> Result<()> {
    let books = open(config).await?;
    let currency = &books.currency;
    let now = now();
    let vouchers = books.vouchers.outstanding(now).await?;
    let total = books.vouchers.outstanding_total(now).await?;
    tell(format_args!("Vouchers: {}. Together: {total} {currency}.", vouchers.len()));
    let rows = vouchers.into_iter().map(|OpenVoucher { id, amount, expires, .. }| {
        [id, amount.to_string(), currency.to_string(), cell(expires)]
    });
    print_records(json, ["id", "amount", "currency", "expires"], rows)
}

async fn cancel(config: &Path, file: Option<&Path>) -> Result<()> {
    let books = open(config).await?;
    let text = match file {
        Some(file) => files::read_text(file)?,
        None => terminal::password(None, "The voucher's code: ")?
            .context("give the codes with --file")?,
    };
    let mut line_numbers = Vec::new();
    let mut codes = Vec::<VoucherCode>::new();
    for (line, number) in text.lines().zip(1usize..).filter(|(line, _)| !line.trim().is_empty()) {
        let code = line.trim().trim_matches('"').parse();
        codes.push(code.map_err(|why| anyhow!("line {number}: {why}; nothing was cancelled"))?);
        line_numbers.push(number);
    }
    let outcomes = books.vouchers.cancel(&codes, now()).await?;
    let count = |wanted| outcomes.iter().filter(|outcome| **outcome == wanted).count();
    tell(format_args!(
        "Cancelled: {}. Cancelled before: {}.",
        count(VoucherCancellation::Cancelled),
        count(VoucherCancellation::AlreadyCancelled)
    ));
    let mut faults = Vec::new();
    for (outcome, number) in outcomes.iter().zip(line_numbers) {
        let why = match outcome {
            VoucherCancellation::Redeemed => "it has been redeemed",
            VoucherCancellation::Unknown => "the bank made no voucher with this code",
            VoucherCancellation::Cancelled | VoucherCancellation::AlreadyCancelled => continue,
        };
        faults.push(format!("line {number}: {why}"));
    }
    if !faults.is_empty() {
        bail!("not every voucher could be cancelled\n  {}", faults.join("\n  "));
    }
    Ok(())
}
