//! The bank's own earnings, and what it may have to give back of them.

use obol_protocol::money::Money;
use obol_protocol::name::Account;
use obol_protocol::time::Time;
use sqlx::{AnyConnection, query_scalar};

use crate::Error;
use crate::bank::ledger::{self, CASH, FEES, Posting, TransferKind};

/// What must stay in `(fees)`: the fees of sales that can still be disputed, and all that was ever
/// advanced to it. No real money came in for an advance, so later earnings make up for it.
pub(super) async fn reserve(database: &mut AnyConnection, now: Time) -> Result<Money, Error> {
    let select = query_scalar(
        "SELECT CAST(
             (SELECT COALESCE(SUM(CASE WHEN kind = 'fee' THEN amount ELSE -amount END), 0)
              FROM transfers JOIN orders ON orders.transfer = sale
              WHERE kind IN ('fee', 'fee_refund') AND held_until > $1)
           + (SELECT COALESCE(SUM(transfers.amount), 0)
              FROM transfers LEFT JOIN payouts ON returned = number
              WHERE credit = '(fees)' AND kind = 'return' AND returned IS NULL) AS BIGINT)",
    );
    ledger::to_money(select.bind(now.unix()).fetch_one(database).await?)
}

/// Advances to `(fees)` what it lacks to give `fee` back. A merchant can refund a sale at any
/// time, and that must not fail because the bank has paid the fee out.
pub(in crate::bank) async fn cover_fee_refund(
    database: &mut AnyConnection,
    fee: Money,
    reference: &str,
    time: Time,
) -> Result<(), Error> {
    let amount = fee.saturating_sub(ledger::balance(database, &Account::fees()).await?);
    if !amount.is_zero() {
        let kind = TransferKind::Return;
        let posting =
            Posting { kind, reference, debit: CASH, credit: FEES, amount, time, sale: None };
        ledger::post(database, posting).await?.ok_or_else(ledger::full)?;
    }
    Ok(())
}
