//! Money leaving the bank. The operator makes the real transfers from the list.

use axum::body::Body;
use obol_protocol::money::Money;
use obol_protocol::name::Account;
use obol_protocol::time::Time;
use sqlx::{AnyConnection, Row, query, query_as};

use super::ledger::{self, CASH, Posting, TransferKind};
use crate::Error;
use crate::config::BankConfig;
use crate::gate::Admitted;
use crate::store::{Columns, Schema, Store};

const SCHEMA: Schema =
    Schema { part: "bank payouts", steps: &[include_str!("../schema/payouts-1.sql")] };

/// Each query finds the transfers that have the fault beside it.
pub(super) const CAUSES: &[(&str, &str)] = &[];

/// What one account was paid in one run.
#[derive(Debug)]
#[non_exhaustive]
pub struct Payout {
    /// When the run was made.
    pub time: Time,
    /// What the operator called the run.
    pub reference: String,
    /// The account that was debited.
    pub account: Account,
    /// What the operator owes its holder.
    pub amount: Money,
}

/// The payouts under one reference.
#[derive(Debug)]
#[non_exhaustive]
pub struct PayoutRun {
    /// One for each account that had something due, in the order of their names.
    pub payouts: Vec<Payout>,
    /// `false` if they had been made before.
    pub is_new: bool,
}

/// Pays takings out of the bank.
pub struct Payouts {
    store: Store,
}

impl Payouts {
    pub(super) async fn open(store: Store, _settings: &BankConfig) -> Result<Self, Error> {
        store.migrate(&SCHEMA).await?;
        Ok(Self { store })
    }

    /// Answers a holder's call, if it is one about money going out.
    pub(super) async fn answer(&self, call: &Admitted) -> Body {
        call.unsupported()
    }

    /// Pays out all that is not held: from `only`, or else from every account that merchants alone
    /// hold. Frozen accounts are passed over. A reference that has paid before pays nothing more.
    pub async fn run(
        &self,
        reference: &str,
        only: Option<&Account>,
        dry_run: bool,
        now: Time,
    ) -> Result<PayoutRun, Error> {
        let reference = ledger::reference(reference)?;
        let mut transaction = self.store.write().await?;
        let payouts = list(&mut transaction, Some(reference)).await?;
        if !payouts.is_empty() {
            if only.is_some_and(|only| payouts.iter().all(|payout| payout.account != *only)) {
                return Err(Error::invalid(format_args!(
                    "the reference {reference:?} was already used for another payout"
                )));
            }
            return Ok(PayoutRun { payouts, is_new: false });
        }
        if let Some(account) = only {
            ledger::require_account(&mut transaction, account).await?;
        }
        let due = query_as(
            "SELECT name, balance FROM accounts WHERE frozen = 0 AND balance > 0 AND (name = $1
             OR $1 = '' AND name IN (SELECT account FROM holders WHERE holder NOT LIKE '%@%'
                                     EXCEPT SELECT account FROM holders WHERE holder LIKE '%@%'))",
        );
        let due: Vec<(String, i64)> =
            due.bind(only.map_or("", Account::as_str)).fetch_all(&mut *transaction).await?;
        for (debit, balance) in &due {
            let held = ledger::held(&mut transaction, debit, now).await?;
            let amount = ledger::to_money(*balance)?.saturating_sub(held);
            if !amount.is_zero() {
                let posting = Posting {
                    kind: TransferKind::Payout,
                    reference,
                    debit,
                    credit: CASH,
                    amount,
                    time: now,
                    sale: None,
                };
                ledger::post(&mut transaction, posting).await?;
            }
        }
        let payouts = list(&mut transaction, Some(reference)).await?;
        if !dry_run {
            transaction.commit().await?;
        }
        Ok(PayoutRun { payouts, is_new: true })
    }

    /// Every payout, the oldest first.
    pub async fn list(&self) -> Result<Vec<Payout>, Error> {
        list(&mut *self.store.pool().acquire().await?, None).await
    }
}

async fn list(database: &mut AnyConnection, run: Option<&str>) -> Result<Vec<Payout>, Error> {
    let select = query(
        "SELECT * FROM transfers WHERE kind = 'payout' AND reference = COALESCE($1, reference)
         ORDER BY time, reference, debit",
    );
    let mut payouts = Vec::new();
    for row in select.bind(run).fetch_all(database).await? {
        payouts.push(Payout {
            time: Time::from_unix(row.try_get("time")?),
            reference: row.try_get("reference")?,
            account: row.parsed("debit")?,
            amount: ledger::to_money(row.try_get("amount")?)?,
        });
    }
    Ok(payouts)
}
