//! Each account's payment reference.

use obol_protocol::banking::PaymentReference;
use obol_protocol::name::Account;
use sqlx::{AnyConnection, query, query_scalar};

use super::ledger;
use crate::Error;
use crate::store::{Schema, Store};

pub(super) const SCHEMA: Schema = Schema {
    part: "bank references",
    steps: &["CREATE TABLE payment_references (
        reference TEXT PRIMARY KEY,
        account TEXT NOT NULL UNIQUE REFERENCES accounts (name)
    )"],
};

/// What payers write on a transfer, so that it reaches an account.
#[derive(Clone)]
pub struct References {
    store: Store,
}

impl References {
    pub(super) fn new(store: Store) -> Self {
        Self { store }
    }

    /// An account's reference. It is made when it is first asked for, and never changes.
    pub async fn of(&self, account: &Account) -> Result<PaymentReference, Error> {
        let mut database = self.store.pool().acquire().await?;
        ledger::require_account(&mut database, account).await?;
        // A second round reads what was inserted. A third is needed only if that one was taken.
        loop {
            let select =
                query_scalar("SELECT reference FROM payment_references WHERE account = $1");
            let kept: Option<String> =
                select.bind(account.as_str()).fetch_optional(&mut *database).await?;
            if let Some(reference) = kept {
                return Ok(reference.parse()?);
            }
            query("INSERT INTO payment_references VALUES ($1, $2) ON CONFLICT DO NOTHING")
                .bind(PaymentReference::generate().to_string())
                .bind(account.as_str())
                .execute(&mut *database)
                .await?;
        }
    }
}

/// The account that has this reference.
pub(super) async fn account_of(
    database: &mut AnyConnection,
    reference: &PaymentReference,
) -> Result<Option<Account>, Error> {
    let select = query_scalar("SELECT account FROM payment_references WHERE reference = $1");
    let account: Option<String> = select.bind(reference.as_str()).fetch_optional(database).await?;
    Ok(account.map(|account| account.parse()).transpose()?)
}
