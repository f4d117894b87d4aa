//! `obol bank payee`.

use std::path::PathBuf;

use anyhow::Result;
use clap::Subcommand;
use obol_daemon::bank::payouts::RecordedPayee;
use obol_protocol::banking::{Bic, Iban, Payee, PayeeName, sepa_text};
use obol_protocol::encoding::Invalid;
use obol_protocol::name::Account;

use crate::bank::open;
use crate::terminal::{cell, print_records, tell};

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Record or correct where an account is paid out to
    #[command(after_help = "Example:\n  \
        obol bank payee set bank.toml shop --name \"Tide Press\" --iban NL91ABNA0417164300")]
    Set {
        /// The bank's configuration
        config: PathBuf,
        /// The account, or "(fees)" for the bank's own
        #[arg(value_parser = account_or_fees)]
        account: Account,
        /// The real account's holder, as its bank has the name
        #[arg(long)]
        name: PayeeName,
        /// The real account
        #[arg(long)]
        iban: Iban,
        /// Its bank, which a transfer within SEPA does not need
        #[arg(long)]
        bic: Option<Bic>,
    },
    /// Pay an account again as before, although a transfer came back
    #[command(after_help = "Example:\n  obol bank payee confirm bank.toml shop")]
    Confirm {
        /// The bank's configuration
        config: PathBuf,
        /// The account
        #[arg(value_parser = account_or_fees)]
        account: Account,
    },
    /// Export the payees as CSV
    #[command(after_help = "Example:\n  obol bank payee list bank.toml")]
    List {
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
            Self::Set { config, account, name, iban, bic } => {
                let payee = Payee { name, iban, bic };
                open(&config).await?.payouts.payees().set(&account, &payee).await?;
                let name = sepa_text(payee.name.as_str());
                tell(format_args!("The payee of {account} is {name}, {}.", payee.iban.spaced()));
            }
            Self::Confirm { config, account } => {
                match open(&config).await?.payouts.payees().confirm(&account).await? {
                    true => tell(format_args!("The next run pays {account} again.")),
                    false => tell(format_args!("Payouts of {account} were not stopped.")),
                }
            }
            Self::List { config, json } => {
                let payees = open(&config).await?.payouts.payees().list().await?;
                let header = ["account", "name", "iban", "bic", "state"];
                print_records(json, header, payees.into_iter().map(row))?;
            }
        }
        Ok(())
    }
}

fn row(RecordedPayee { account, payee, is_stopped, .. }: RecordedPayee) -> [String; 5] {
    let Payee { name, iban, bic } = payee;
    let state = if is_stopped { "stopped" } else { "active" };
    [account.to_string(), name.to_string(), iban.to_string(), cell(bic), state.into()]
}

pub(super) fn account_or_fees(text: &str) -> Result<Account, Invalid> {
    let fees = Account::fees();
    if text.trim() == fees.as_str() { Ok(fees) } else { text.parse() }
}
