//! What Stripe holds for the bank.

use std::collections::BTreeSet;

use super::objects::{Balance, BalanceTransaction, Listed};
use super::stripe::Stripe;
use crate::StripeError;

/// The bank's money at Stripe, and where the rest of it went. Amounts are signed millionths of the
/// bank's currency.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct AtStripe {
    /// What Stripe holds now, available or pending.
    pub balance: i64,
    /// All that Stripe has charged, less the fees that it gave back.
    pub fees: i64,
    /// All that it has sent to the bank's real account, less the payouts that failed.
    pub payouts: i64,
    /// The other currencies in which it holds money. No amount here includes them.
    pub other_currencies: BTreeSet<String>,
}

/// Reads the balance, and every transaction that it has had.
pub(super) async fn read(stripe: &Stripe) -> Result<AtStripe, StripeError> {
    let units = &stripe.units;
    let mut fees = 0i128;
    let mut payouts = 0i128;
    let add = |Listed { fields, .. }: Listed<BalanceTransaction>| {
        if fields.currency != units.code {
            return;
        }
        fees += i128::from(fields.fee);
        match fields.kind.as_str() {
            "payout" | "payout_cancel" | "payout_failure" => payouts -= i128::from(fields.amount),
            "stripe_fee" | "stripe_fx_fee" | "tax_fee" => fees -= i128::from(fields.amount),
            _ => {}
        }
    };
    stripe.list("/v1/balance_transactions", &[("currency", units.code.as_str())], add).await?;

    let Balance { available, pending } = stripe.get("/v1/balance", &[]).await?;
    let mut balance = 0i128;
    let mut other_currencies = BTreeSet::new();
    for funds in available.iter().chain(&pending).filter(|funds| funds.amount != 0) {
        if funds.currency == units.code {
            balance += i128::from(funds.amount);
        } else {
            other_currencies.insert(funds.currency.to_ascii_uppercase());
        }
    }
    Ok(AtStripe {
        balance: units.millionths(balance)?,
        fees: units.millionths(fees)?,
        payouts: units.millionths(payouts)?,
        other_currencies,
    })
}
