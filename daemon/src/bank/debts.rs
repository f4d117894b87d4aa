//! Money that a real bank or a card's issuer takes back, which its account may have spent.
//!
//! No balance goes below zero. What the account cannot cover is a *shortfall*: the account is
//! frozen, and whatever comes in later pays that debt first.

use obol_protocol::money::Money;
use obol_protocol::name::Account;
use obol_protocol::time::Time;
use sqlx::{AnyConnection, query, query_scalar};

use super::ledger::{self, CASH, Posting, TransferKind};
use crate::Error;
use crate::store::Schema;

pub(super) const SCHEMA: Schema = Schema {
    part: "bank debts",
    steps: &["CREATE TABLE shortfalls (
        account TEXT NOT NULL REFERENCES accounts (name),
        kind TEXT NOT NULL,
        reference TEXT NOT NULL,
        amount BIGINT NOT NULL CHECK (amount > 0),
        time BIGINT NOT NULL,
        PRIMARY KEY (account, kind, reference)
    )"],
};

/// Each query finds the transfers that have the fault beside it.
pub(super) const CAUSES: &[(&str, &str)] = &[(
    "SELECT MAX(number) FROM transfers WHERE kind = 'repayment' GROUP BY debit
     HAVING SUM(amount) > (SELECT COALESCE(SUM(amount), 0) FROM shortfalls WHERE account = debit) LIMIT 100",
    "repays more than was owed",
)];

/// Money that comes into an account from outside the bank, or is taken back out of it.
pub(super) struct Movement<'a> {
    pub(super) kind: TransferKind,
    /// The caller sees to it that each is made once.
    pub(super) reference: &'a str,
    pub(super) account: &'a Account,
    pub(super) amount: Money,
    pub(super) time: Time,
}

/// Credits the account, and takes from that what it owes. Returns the credit's transfer number.
pub(super) async fn credit(
    database: &mut AnyConnection,
    Movement { kind, reference, account, amount, time }: Movement<'_>,
) -> Result<i64, Error> {
    let credit = account.as_str();
    let posting = Posting { kind, reference, debit: CASH, credit, amount, time, sale: None };
    let number = ledger::post(database, posting).await?.ok_or_else(ledger::full)?;
    let debt = of(database, account).await?;
    if !debt.is_zero() {
        let kind = TransferKind::Repayment;
        take_what_is_there(database, &Movement { kind, reference, account, amount: debt, time })
            .await?;
    }
    Ok(number)
}

/// Debits the account as far as it can be, and returns the shortfall.
pub(super) async fn take_back(
    database: &mut AnyConnection,
    movement: Movement<'_>,
) -> Result<Money, Error> {
    let shortfall = movement.amount.saturating_sub(take_what_is_there(database, &movement).await?);
    if !shortfall.is_zero() {
        query("INSERT INTO shortfalls VALUES ($1, $2, $3, $4, $5)")
            .bind(movement.account.as_str())
            .bind(movement.kind.as_str())
            .bind(movement.reference)
            .bind(shortfall.millionths())
            .bind(movement.time.unix())
            .execute(&mut *database)
            .await?;
        let freeze = query("UPDATE accounts SET frozen = 1 WHERE name = $1");
        freeze.bind(movement.account.as_str()).execute(database).await?;
    }
    Ok(shortfall)
}

/// What the account still owes.
pub(super) async fn of(database: &mut AnyConnection, account: &Account) -> Result<Money, Error> {
    // Few accounts have a shortfall, and only theirs have their transfers read.
    let select = query_scalar(
        "SELECT CAST(SUM(amount) - (SELECT COALESCE(SUM(amount), 0) FROM transfers
                                    WHERE debit = $1 AND kind = 'repayment') AS BIGINT)
         FROM shortfalls WHERE account = $1 GROUP BY account",
    );
    let owed: Option<i64> = select.bind(account.as_str()).fetch_optional(database).await?;
    ledger::to_money(owed.unwrap_or(0))
}

/// Takings that can still be disputed stay, since they are their buyers' until then.
async fn take_what_is_there(
    database: &mut AnyConnection,
    &Movement { kind, reference, account, amount, time }: &Movement<'_>,
) -> Result<Money, Error> {
    let debit = account.as_str();
    let balance = ledger::balance(database, account).await?;
    let amount = amount.min(balance.saturating_sub(ledger::held(database, debit, time).await?));
    if amount.is_zero() {
        return Ok(amount);
    }
    let posting = Posting { kind, reference, debit, credit: CASH, amount, time, sale: None };
    Ok(ledger::post(database, posting).await?.map_or(Money::ZERO, |_| amount))
}
