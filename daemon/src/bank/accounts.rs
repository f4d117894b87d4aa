//! Opening, sharing, freezing and listing accounts.

use std::collections::HashSet;

use obol_protocol::encoding::to_word;
use obol_protocol::money::Money;
use obol_protocol::name::{Account, Name};
use obol_protocol::time::Time;
use serde::Serialize;
use sqlx::{Row, query, query_scalar};

use super::debts;
use super::holders::{Cap, Holding};
use super::ledger::{self, CASH};
use crate::Error;
use crate::store::{Columns, Store};

/// The accounts and their holders. Nothing here moves money.
pub struct Accounts {
    store: Store,
}

impl Accounts {
    pub(super) fn new(store: Store) -> Self {
        Self { store }
    }

    /// Opens an empty account. It returns `false`, and changes nothing, if she already holds it.
    pub async fn open(&self, account: &Account, holder: &Name) -> Result<bool, Error> {
        let mut transaction = self.store.write().await?;
        if Holding::find(&mut transaction, account, holder).await?.is_some() {
            return Ok(false);
        }
        if !ledger::create_account(&mut transaction, account, holder).await? {
            return Err(Error::AccountTaken { account: account.clone() });
        }
        transaction.commit().await?;
        Ok(true)
    }

    /// An account's balance, held takings included.
    pub async fn balance(&self, account: &Account) -> Result<Money, Error> {
        ledger::balance(&mut *self.store.pool().acquire().await?, account).await
    }

    /// Stops an account from paying, being paid and being paid out, or lets it again.
    pub async fn set_frozen(&self, account: &Account, is_frozen: bool) -> Result<(), Error> {
        let mut transaction = self.store.write().await?;
        ledger::require_account(&mut transaction, account).await?;
        query("UPDATE accounts SET frozen = $2 WHERE name = $1")
            .bind(account.as_str())
            .bind(i64::from(is_frozen))
            .execute(&mut *transaction)
            .await?;
        Ok(transaction.commit().await?)
    }

    /// Every account, by name.
    pub async fn list(&self, now: Time) -> Result<Vec<AccountSummary>, Error> {
        let select = query(
            "SELECT *, (SELECT CAST(COALESCE(SUM(amount), 0) AS BIGINT) FROM holds
                        WHERE holds.account = name AND ends > $2) AS held
             FROM accounts LEFT JOIN holders ON account = name WHERE name <> $1 ORDER BY name, holder",
        );
        let mut accounts = Vec::<AccountSummary>::new();
        for row in select.bind(CASH).bind(now.unix()).fetch_all(self.store.pool()).await? {
            let account: String = row.try_get("name")?;
            let mut holders = Vec::new();
            if let Some(name) = row.optional("holder")? {
                holders.push(Holder { name, cap: Holding::from_row(&row)?.cap });
            }
            match accounts.last_mut().filter(|last| last.account == account) {
                Some(last) => last.holders.extend(holders),
                None => accounts.push(AccountSummary {
                    account,
                    balance: ledger::to_money(row.try_get("balance")?)?,
                    held: ledger::to_money(row.try_get("held")?)?,
                    debt: Money::ZERO,
                    frozen: row.try_get::<i64, _>("frozen")? != 0,
                    holders,
                }),
            }
        }
        let mut database = self.store.pool().acquire().await?;
        let debtors = query_scalar("SELECT DISTINCT account FROM shortfalls");
        let debtors: HashSet<String> =
            debtors.fetch_all(&mut *database).await?.into_iter().collect();
        for summary in accounts.iter_mut().filter(|summary| debtors.contains(&summary.account)) {
            summary.debt = debts::of(&mut database, &summary.account.parse()?).await?;
        }
        Ok(accounts)
    }

    /// Adds a holder to an account, or sets her cap. Under the same period, her spending still counts.
    pub async fn share(
        &self,
        account: &Account,
        holder: &Name,
        cap: Option<Cap>,
        now: Time,
    ) -> Result<(), Error> {
        let mut transaction = self.store.write().await?;
        ledger::require_account(&mut transaction, account).await?;
        query(
            "INSERT INTO holders (holder, account, cap, period, since) VALUES ($1, $2, $3, $4, $5)
             ON CONFLICT (holder, account) DO UPDATE SET cap = $3, period = $4,
                 spent = CASE WHEN holders.period = $4 THEN holders.spent ELSE 0 END,
                 since = CASE WHEN holders.period = $4 THEN holders.since ELSE $5 END",
        )
        .bind(holder.as_str())
        .bind(account.as_str())
        .bind(cap.map(|cap| cap.amount.millionths()))
        .bind(cap.map(|cap| to_word(&cap.per)))
        .bind(now.unix())
        .execute(&mut *transaction)
        .await?;
        Ok(transaction.commit().await?)
    }

    /// Takes a holder off an account.
    pub async fn unshare(&self, account: &Account, holder: &Name) -> Result<(), Error> {
        let mut transaction = self.store.write().await?;
        let delete = query("DELETE FROM holders WHERE holder = $1 AND account = $2")
            .bind(holder.as_str())
            .bind(account.as_str());
        match delete.execute(&mut *transaction).await?.rows_affected() {
            0 => Err(Error::invalid(format_args!("{holder} holds no account {account}"))),
            _ => Ok(transaction.commit().await?),
        }
    }
}

/// An account as the operator sees it.
#[derive(Debug, Serialize)]
#[non_exhaustive]
pub struct AccountSummary {
    /// Its name. The bank's earnings are in `(fees)`.
    pub account: String,
    /// All that is in it, held takings included.
    pub balance: Money,
    /// How much of that can still be disputed.
    pub held: Money,
    /// What was taken back after it had been spent. Money that comes in pays this first.
    pub debt: Money,
    /// Whether it is stopped from paying, being paid and being paid out.
    pub frozen: bool,
    /// Who may spend from it.
    pub holders: Vec<Holder>,
}

/// One holder of an account.
#[derive(Debug, Serialize)]
#[non_exhaustive]
pub struct Holder {
    /// A person, or a merchant by its DNS name.
    pub name: Name,
    /// The most that she may spend, if she is limited.
    pub cap: Option<Cap>,
}
