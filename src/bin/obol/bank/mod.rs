//! `obol bank`.

mod accounts;
mod cards;
mod devices;
mod disputes;
mod money_in;
mod money_out;
mod reconcile;

use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use clap::Subcommand;
use jiff::civil::Date;
use jiff::tz::TimeZone;
use obol_daemon::Config;
use obol_daemon::bank::{Audit, Books};
use obol_protocol::time::Time;
use obol_transport::Clock;

pub(crate) use self::devices::print_devices;
pub(crate) use self::disputes::{RefundArguments, report_refund};
use crate::operator_advice::with_advice;
use crate::terminal::{print_json, tell};

#[derive(Subcommand)]
pub(crate) enum Command {
    #[command(flatten)]
    Accounts(accounts::Command),
    #[command(flatten)]
    MoneyIn(money_in::Command),
    #[command(flatten)]
    MoneyOut(money_out::Command),
    #[command(flatten)]
    Disputes(disputes::Command),
    /// List card payments, and check them with Stripe
    #[command(subcommand)]
    Card(cards::Command),
    /// Require a PIN and an enrolled machine, and approve machines
    #[command(subcommand)]
    Device(devices::Command),
    /// Set what the bank owes beside what its statements and Stripe say that it holds
    #[command(after_help = "Example:\n  obol bank reconcile bank.toml")]
    Reconcile {
        /// The bank's configuration
        config: PathBuf,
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
        self.carry_out().await.map_err(with_advice)
    }

    async fn carry_out(self) -> Result<()> {
        match self {
            Self::Accounts(command) => command.run().await,
            Self::MoneyIn(command) => command.run().await,
            Self::MoneyOut(command) => command.run().await,
            Self::Disputes(command) => command.run().await,
            Self::Card(command) => command.run().await,
            Self::Device(command) => command.run().await,
            Self::Reconcile { config, json } => reconcile::run(&config, json).await,
            Self::Audit { config, json } => audit(&config, json).await,
        }
    }
}

async fn audit(config: &Path, json: bool) -> Result<()> {
    let audit = open(config).await?.auditor.audit().await?;
    if json {
        print_json(&audit)?;
    }
    if !audit.faults.is_empty() {
        bail!("the books do not balance\n  {}", audit.faults.join("\n  "));
    }
    let Audit { accounts, transfers, orders, .. } = audit;
    tell(format_args!(
        "The books balance. Accounts: {accounts}. Transfers: {transfers}. Orders: {orders}."
    ));
    Ok(())
}

async fn open(config: &Path) -> Result<Books> {
    Ok(Books::open(&Config::load(config)?).await?)
}

fn now() -> Time {
    Clock::system().now()
}

/// The first moment of a day in UTC.
pub(crate) fn start_of(day: Date) -> Result<Time> {
    Ok(TimeZone::UTC.to_timestamp(day.into())?.into())
}

/// The first moment after a day in UTC.
pub(crate) fn end_of(day: Date) -> Result<Time> {
    start_of(day.tomorrow()?)
}

fn tell_if_dry(dry_run: bool) {
    if dry_run {
        tell("This is a dry run: the books are as they were.");
    }
}
