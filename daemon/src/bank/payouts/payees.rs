//! The real account that each account is paid out to.

use obol_protocol::banking::Payee;
use obol_protocol::name::Account;
use sqlx::{AnyConnection, Row, query};

use super::payout::{read_account, read_payee};
use crate::Error;
use crate::bank::ledger;
use crate::store::Store;

/// An account's payee.
#[derive(Debug)]
#[non_exhaustive]
pub struct RecordedPayee {
    /// The account that is paid out.
    pub account: Account,
    /// Where to.
    pub payee: Payee,
    /// Whether a transfer came back from there, and nobody has looked into it yet.
    pub is_stopped: bool,
}

/// The payees that the operator has recorded.
pub struct Payees {
    store: Store,
}

impl Payees {
    pub(super) fn new(store: Store) -> Self {
        Self { store }
    }

    /// Records or corrects an account's payee, for the runs from now on.
    pub async fn set(&self, account: &Account, payee: &Payee) -> Result<(), Error> {
        let mut transaction = self.store.write().await?;
        ledger::require_account(&mut transaction, account).await?;
        // The same details again correct nothing, as when a script records every payee each month.
        if find(&mut transaction, account).await?.as_ref() == Some(payee) {
            return Ok(());
        }
        query(
            "INSERT INTO payees VALUES ($1, $2, $3, $4)
             ON CONFLICT (account) DO UPDATE SET name = $2, iban = $3, bic = $4",
        )
        .bind(account.as_str())
        .bind(payee.name.as_str())
        .bind(payee.iban.as_str())
        .bind(payee.bic.as_ref().map(|bic| bic.as_str()))
        .execute(&mut *transaction)
        .await?;
        query("DELETE FROM stopped_payees WHERE account = $1 AND iban IN ($2, '')")
            .bind(account.as_str())
            .bind(payee.iban.as_str())
            .execute(&mut *transaction)
            .await?;
        Ok(transaction.commit().await?)
    }

    /// Lets an account be paid again wherever a transfer came back from. Returns `false` if
    /// nothing was stopped.
    pub async fn confirm(&self, account: &Account) -> Result<bool, Error> {
        let mut transaction = self.store.write().await?;
        ledger::require_account(&mut transaction, account).await?;
        let delete = query("DELETE FROM stopped_payees WHERE account = $1").bind(account.as_str());
        let was_stopped = delete.execute(&mut *transaction).await?.rows_affected() > 0;
        transaction.commit().await?;
        Ok(was_stopped)
    }

    /// Every payee, by its account's name.
    pub async fn list(&self) -> Result<Vec<RecordedPayee>, Error> {
        let select = query(
            "SELECT payees.*, stop.account AS stopped FROM payees LEFT JOIN stopped_payees AS stop
             ON stop.account = payees.account AND stop.iban = payees.iban ORDER BY payees.account",
        );
        let mut payees = Vec::new();
        for row in select.fetch_all(self.store.pool()).await? {
            payees.push(RecordedPayee {
                account: read_account(&row, "account")?,
                payee: read_payee(&row)?,
                is_stopped: row.try_get::<Option<&str>, _>("stopped")?.is_some(),
            });
        }
        Ok(payees)
    }
}

pub(super) async fn find(
    database: &mut AnyConnection,
    account: &Account,
) -> Result<Option<Payee>, Error> {
    let select = query("SELECT * FROM payees WHERE account = $1").bind(account.as_str());
    select.fetch_optional(database).await?.as_ref().map(read_payee).transpose()
}

pub(super) async fn stop(
    database: &mut AnyConnection,
    account: &Account,
    payee: Option<&Payee>,
) -> Result<(), Error> {
    let insert = query("INSERT INTO stopped_payees VALUES ($1, $2) ON CONFLICT DO NOTHING");
    insert.bind(account.as_str()).bind(stop_key(payee)).execute(database).await?;
    Ok(())
}

pub(super) async fn is_stopped(
    database: &mut AnyConnection,
    account: &Account,
    payee: Option<&Payee>,
) -> Result<bool, Error> {
    let select = query("SELECT iban FROM stopped_payees WHERE account = $1 AND iban = $2");
    let found = select.bind(account.as_str()).bind(stop_key(payee)).fetch_optional(database);
    Ok(found.await?.is_some())
}

fn stop_key(payee: Option<&Payee>) -> &str {
    payee.map_or("", |payee| payee.iban.as_str())
}
