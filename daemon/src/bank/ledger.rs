//! The double-entry ledger. Money moves only here, and only from one account to another.

use obol_protocol::money::Money;
use obol_protocol::name::{Account, Name};
use obol_protocol::time::Time;
use sqlx::{AnyConnection, query, query_scalar};

use crate::Error;
use crate::store::Schema;

/// The other side of every deposit, and the one account below zero. No customer's can have its name.
pub(super) const CASH: &str = "(cash)";

pub(super) const SCHEMA: Schema = Schema { part: "bank", steps: &[include_str!("schema/1.sql")] };

#[derive(Clone, Copy)]
pub(super) enum Kind {
    Deposit,
    Purchase,
}

impl Kind {
    pub(super) fn as_str(self) -> &'static str {
        match self {
            Self::Deposit => "deposit",
            Self::Purchase => "purchase",
        }
    }
}

pub(super) struct Posting<'a> {
    pub(super) kind: Kind,
    pub(super) reference: &'a str,
    pub(super) debit: &'a str,
    pub(super) credit: &'a str,
    pub(super) amount: Money,
    pub(super) time: Time,
}

/// Moves the money and returns the transfer's number. If that would take the debited account past
/// its limit, it changes nothing and returns `None`. The caller holds the write transaction.
pub(super) async fn post(
    database: &mut AnyConnection,
    posting: Posting<'_>,
) -> Result<Option<i64>, Error> {
    let amount = posting.amount.millionths();
    let debit = query(
        "UPDATE accounts SET balance = balance - $2 WHERE name = $1 AND balance - $2 >= lowest",
    );
    if debit.bind(posting.debit).bind(amount).execute(&mut *database).await?.rows_affected() == 0 {
        return Ok(None);
    }
    let credit = query("UPDATE accounts SET balance = balance + $2 WHERE name = $1");
    credit.bind(posting.credit).bind(amount).execute(&mut *database).await?;
    // The foreign key fails the transaction if the credited account does not exist.
    let number = query_scalar(
        "INSERT INTO transfers (number, time, kind, reference, debit, credit, amount)
         VALUES ((SELECT COALESCE(MAX(number), 0) + 1 FROM transfers), $1, $2, $3, $4, $5, $6)
         RETURNING number",
    )
    .bind(posting.time.unix())
    .bind(posting.kind.as_str())
    .bind(posting.reference)
    .bind(posting.debit)
    .bind(posting.credit)
    .bind(amount);
    Ok(Some(number.fetch_one(database).await?))
}

/// The account's balance, if `holder` holds it.
pub(super) async fn held_balance(
    database: &mut AnyConnection,
    account: &Account,
    holder: &Name,
) -> Result<Option<Money>, Error> {
    let select = query_scalar(
        "SELECT balance FROM accounts JOIN holders ON account = name WHERE name = $1 AND holder = $2",
    );
    select
        .bind(account.as_str())
        .bind(holder.as_str())
        .fetch_optional(database)
        .await?
        .map(to_money)
        .transpose()
}

pub(super) fn to_money(millionths: i64) -> Result<Money, Error> {
    Money::from_millionths(millionths).ok_or_else(|| {
        Error::invalid("an amount in the books is out of range; run obol bank audit")
    })
}
