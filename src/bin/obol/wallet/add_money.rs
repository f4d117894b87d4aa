//! `obol wallet add-money`.

use anyhow::{Result, bail};
use obol_protocol::money::Money;
use obol_protocol::name::Account;
use obol_protocol::payment::{CardLimits, Funding, TransferDetails};

use super::banking::OnAccount;
use super::location::Location;
use crate::terminal::{self, print_json, tell};

/// Show how to add money to an account, or begin a card payment
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  obol wallet add-money\n  obol wallet add-money --card 20")]
pub(crate) struct AddMoney {
    /// Print the address of a page on which to pay this amount by card
    #[arg(long, value_name = "AMOUNT")]
    card: Option<Money>,
    #[command(flatten)]
    on: OnAccount,
}

impl AddMoney {
    pub(super) async fn run(self, location: &Location) -> Result<()> {
        let OnAccount { account, password, json } = self.on;
        let wallet = location.unlock(&password).await?;
        let account = &wallet.accounts().named_or_default(account.as_ref()).await;
        let Some(funding) = wallet.top_ups().options(account).await? else {
            bail!("the bank is too old to say how to add money\n  {}", ask_the_bank(account));
        };
        let Some(amount) = self.card else {
            return if json { print_json(&funding) } else { describe(account, &funding) };
        };
        let top_up = wallet.top_ups().start(account, amount, None).await?;
        let currency = &top_up.currency;
        tell(format_args!("Pay on this page to add {amount} {currency} to {account}."));
        match &top_up.url {
            _ if json => print_json(&top_up),
            Some(url) => terminal::print(url),
            None => bail!("the bank gave no page to pay on; try again"),
        }
    }
}

fn describe(
    account: &Account,
    Funding { currency, owed, transfer, cards }: &Funding,
) -> Result<()> {
    if !owed.is_zero() {
        tell(format_args!("{account} owes {owed} {currency}. What you add repays that first."));
    }
    let mut lines = Vec::new();
    if let Some(TransferDetails { name, iban, bic, instructions, reference }) = transfer {
        lines.push(format!("By bank transfer, in {currency}:"));
        lines.push(format!("  Pay to     {name}"));
        lines.extend(iban.iter().map(|iban| format!("  IBAN       {}", iban.spaced())));
        lines.extend(bic.iter().map(|bic| format!("  BIC        {bic}")));
        lines.extend(instructions.iter().map(|text| format!("  Details    {text}")));
        lines.push(format!("  Reference  {}", reference.spaced()));
    }
    if let Some(CardLimits { least, most, .. }) = cards {
        lines.push(format!("By card, from {least} to {most} {currency}:"));
        lines.push("  obol wallet add-money --card AMOUNT".into());
    }
    if lines.is_empty() {
        tell(format_args!(
            "The bank offers you no card payment or transfer; {}.",
            ask_the_bank(account)
        ));
    }
    lines.push("With a voucher:\n  obol wallet redeem".into());
    terminal::print(lines.join("\n"))
}

fn ask_the_bank(account: &Account) -> String {
    format!("ask its operator for a voucher, or for a deposit into {account}")
}
