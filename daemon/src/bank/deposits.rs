//! Money coming into the bank. A deposit's reference makes it happen only once.

use obol_protocol::money::{Currency, Money};
use obol_protocol::name::Account;
use obol_protocol::time::Time;
use sqlx::{AnyConnection, query_as};

use super::debts::{self, Movement};
use super::ledger::{self, TransferKind};
use crate::Error;
use crate::store::Store;

/// Credits accounts with money that the operator has received.
pub struct Deposits {
    pub(super) store: Store,
    pub(super) currency: Currency,
}

impl Deposits {
    pub(super) fn new(store: Store, currency: Currency) -> Self {
        Self { store, currency }
    }

    /// Credits an account. It returns `false`, and changes nothing, if this deposit was made before.
    pub async fn make(
        &self,
        account: &Account,
        amount: Money,
        reference: &str,
        now: Time,
    ) -> Result<bool, Error> {
        let mut transaction = self.store.write().await?;
        let is_new = deposit(&mut transaction, account, amount, reference, now).await?;
        transaction.commit().await?;
        Ok(is_new)
    }
}

/// [`Deposits::make`], within the caller's write transaction.
async fn deposit(
    database: &mut AnyConnection,
    account: &Account,
    amount: Money,
    reference: &str,
    time: Time,
) -> Result<bool, Error> {
    let reference = ledger::reference(reference)?;
    if !is_new_deposit(database, account, amount, reference).await? {
        return Ok(false);
    }
    let kind = TransferKind::Deposit;
    debts::credit(database, Movement { kind, reference, account, amount, time }).await?;
    Ok(true)
}

/// Checks a deposit without making it, and returns `false` if it was made before.
async fn is_new_deposit(
    database: &mut AnyConnection,
    account: &Account,
    amount: Money,
    reference: &str,
) -> Result<bool, Error> {
    if amount.is_zero() {
        return Err(Error::invalid("a deposit must be more than zero"));
    }
    ledger::require_account(database, account).await?;
    let earlier: Option<(String, i64)> =
        query_as("SELECT credit, amount FROM transfers WHERE kind = 'deposit' AND reference = $1")
            .bind(reference)
            .fetch_optional(database)
            .await?;
    let Some((credited, millionths)) = earlier else { return Ok(true) };
    let earlier_amount = ledger::to_money(millionths)?;
    if credited == account.as_str() && earlier_amount == amount {
        return Ok(false);
    }
    Err(Error::invalid(format_args!(
        "the reference {reference:?} was already used, for {earlier_amount} to {credited}; nothing was changed"
    )))
}
