//! What a bank's operator does: open accounts, take deposits, read balances.

use obol_protocol::money::{Currency, Money};
use obol_protocol::name::{Account, Name};
use obol_protocol::time::Time;
use serde::Serialize;
use sqlx::{AnyConnection, Row, query, query_as, query_scalar};

use super::BankConfig;
use super::holders::{Cap, Holding};
use super::ledger::{self, CASH, Kind, Posting};
use crate::store::{Columns, Store};
use crate::{Config, Error};

/// A bank's books. They can be changed while the daemon runs.
pub struct Books {
    pub(super) store: Store,
    pub(super) terms: BankConfig,
}

/// An account as the operator sees it.
#[derive(Debug, Serialize)]
#[non_exhaustive]
pub struct AccountSummary {
    /// Its name. The bank's earnings are in `(fees)`.
    pub account: String,
    /// What it holds.
    pub balance: Money,
    /// How much of that can still be disputed.
    pub held: Money,
    /// Whether it is frozen.
    pub frozen: bool,
    /// Who may spend from it.
    pub holders: Vec<Holder>,
}

/// One holder of an account.
#[derive(Debug, Serialize)]
#[non_exhaustive]
pub struct Holder {
    /// Who she is.
    pub name: Name,
    /// Her cap.
    pub cap: Option<Cap>,
}

impl Books {
    /// Opens the books of the bank that `config` describes.
    pub async fn open(config: &Config) -> Result<Self, Error> {
        config.section("bank", &config.bank)?;
        Self::with_store(config, Store::open(config).await?).await
    }

    pub(super) async fn with_store(config: &Config, store: Store) -> Result<Self, Error> {
        let terms = config.section("bank", &config.bank)?.clone();
        let currency = &terms.currency;
        store.migrate(&ledger::SCHEMA).await?;
        store.migrate(&super::free_orders::SCHEMA).await?;
        let record =
            query("INSERT INTO bank_settings VALUES ('currency', $1) ON CONFLICT DO NOTHING");
        record.bind(currency.as_str()).execute(store.pool()).await?;
        let kept: String = query_scalar("SELECT value FROM bank_settings WHERE name = 'currency'")
            .fetch_one(store.pool())
            .await?;
        if kept != currency.as_str() {
            let file = config.path.display();
            return Err(Error::invalid(format_args!(
                "{file} says {currency}, but these books are kept in {kept}"
            )));
        }
        Ok(Self { store, terms })
    }

    /// The currency of every amount.
    pub fn currency(&self) -> &Currency {
        &self.terms.currency
    }

    /// Opens an empty account. It returns `false`, and changes nothing, if she already holds it.
    pub async fn open_account(&self, account: &Account, holder: &Name) -> Result<bool, Error> {
        let mut transaction = self.store.write().await?;
        if Holding::find(&mut transaction, account, holder).await?.is_some() {
            return Ok(false);
        }
        if !ledger::create_account(&mut transaction, account, holder).await? {
            return Err(Error::invalid(format_args!(
                "the account {account} exists, and someone else holds it\n  \
                 to add a holder, use obol bank share"
            )));
        }
        transaction.commit().await?;
        Ok(true)
    }

    /// Credits an account. It returns `false`, and changes nothing, if this deposit was made before.
    pub async fn deposit(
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

    /// An account's balance, held takings included.
    pub async fn balance(&self, account: &Account) -> Result<Money, Error> {
        ledger::balance(&mut *self.store.pool().acquire().await?, account).await
    }

    /// Stops an account from paying, being paid and being paid out, or lets it again.
    pub async fn set_frozen(&self, account: &Account, is_frozen: bool) -> Result<(), Error> {
        let mut transaction = self.store.write().await?;
        ledger::balance(&mut transaction, account).await?;
        let update = query("UPDATE accounts SET frozen = $2 WHERE name = $1");
        update.bind(account.as_str()).bind(i64::from(is_frozen)).execute(&mut *transaction).await?;
        Ok(transaction.commit().await?)
    }

    /// Every account, by name.
    pub async fn accounts(&self, now: Time) -> Result<Vec<AccountSummary>, Error> {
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
                    frozen: row.try_get::<i64, _>("frozen")? != 0,
                    holders,
                }),
            }
        }
        Ok(accounts)
    }
}

/// [`Books::deposit`], within the caller's write transaction.
pub(super) async fn deposit(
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
    let kind = Kind::Deposit;
    let credit = account.as_str();
    let posting = Posting { kind, reference, debit: CASH, credit, amount, time, sale: None };
    ledger::post(database, posting).await?.ok_or_else(ledger::full)?;
    Ok(true)
}

/// Checks a deposit without making it, and returns `false` if it was made before.
pub(super) async fn is_new_deposit(
    database: &mut AnyConnection,
    account: &Account,
    amount: Money,
    reference: &str,
) -> Result<bool, Error> {
    if amount.is_zero() {
        return Err(Error::invalid("a deposit must be more than zero"));
    }
    ledger::balance(database, account).await?;
    let earlier =
        query_as("SELECT credit, amount FROM transfers WHERE kind = 'deposit' AND reference = $1");
    let Some((credited, millionths)) = earlier.bind(reference).fetch_optional(database).await?
    else {
        return Ok(true);
    };
    let earlier: (String, Money) = (credited, ledger::to_money(millionths)?);
    if earlier == (account.to_string(), amount) {
        return Ok(false);
    }
    Err(Error::invalid(format_args!(
        "the reference {reference:?} was already used, for {} to {}; nothing was changed",
        earlier.1, earlier.0
    )))
}
