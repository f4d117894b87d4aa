//! `obol wallet withdraw`.

use std::path::PathBuf;

use anyhow::{Context, Result};
use obol_protocol::banking::{Bic, Iban, Payee, PayeeName, Withdrawal, WithdrawalState, Withdrawn};
use obol_protocol::money::Money;
use obol_wallet::Pin;

use super::banking::OnAccount;
use super::location::Location;
use crate::terminal::{self, print_json, tell};

/// Have your money sent to your real account
#[derive(clap::Args)]
#[command(after_help = "Example:\n  \
    obol wallet withdraw --name \"Alice Adams\" --iban NL91ABNA0417164300 --ref leaving")]
pub(crate) struct Withdraw {
    /// How much [default: all that can be withdrawn]
    #[arg(allow_negative_numbers = true)]
    amount: Option<Money>,
    /// The real account's holder, as its bank has the name
    #[arg(long)]
    name: PayeeName,
    /// The real account
    #[arg(long)]
    iban: Iban,
    /// Its bank, which a transfer within SEPA does not need
    #[arg(long)]
    bic: Option<Bic>,
    /// What identifies this withdrawal; the same one again only tells how far it has come
    #[arg(long = "ref", value_name = "REF")]
    reference: String,
    /// A file whose first line is the PIN, if the account needs one
    #[arg(long, value_name = "FILE")]
    pin_file: Option<PathBuf>,
    #[command(flatten)]
    on: OnAccount,
}

impl Withdraw {
    pub(super) async fn run(self, location: &Location) -> Result<()> {
        let Self { amount, name, iban, bic, reference, pin_file, on } = self;
        let wallet = location.unlock(&on.password).await?;
        let accounts = wallet.accounts();
        let account = accounts.named_or_default(on.account.as_ref()).await;
        // If this is refused, so is a new withdrawal, but a repeated one still gets its answer.
        let terms = accounts.withdrawable(&account).await;
        let mut pin = None;
        if terms.is_ok_and(|terms| terms.needs_pin) {
            let typed = terminal::password(pin_file.as_deref(), "Your PIN: ")?;
            pin = Some(Pin::new(&typed.context("a withdrawal needs your PIN; give --pin-file")?)?);
        }
        let to = iban.spaced();
        let payee = Payee { name, iban, bic };
        let withdrawal = Withdrawal { id: reference, account: account.clone(), amount, payee };
        let withdrawn = accounts.withdraw(withdrawal, pin.as_ref()).await?;
        let Withdrawn { amount, balance, currency, state, is_new } = &withdrawn;
        if !is_new {
            tell("You had already asked for this withdrawal.");
        }
        let progress = match state {
            WithdrawalState::Waiting => "waits for the bank's next payout run",
            WithdrawalState::Paid => "has been sent",
            WithdrawalState::Returned => "was refused or came back",
            _ => "is known to the bank",
        };
        tell(format_args!(
            "{amount} {currency} for {to} {progress}. {account} holds {balance} {currency}."
        ));
        if on.json { print_json(&withdrawn) } else { Ok(()) }
    }
}
