//! What a bank's operator does: open accounts, take deposits, read balances.

use obol_protocol::money::{Currency, Money};
use obol_protocol::name::{Account, Name};
use obol_protocol::text::is_control;
use obol_protocol::time::Time;
use sqlx::{AnyConnection, query, query_as, query_scalar};

use super::ledger::{self, CASH, Kind, Posting};
use crate::store::Store;
use crate::{Config, Error};

const MAX_REFERENCE_CHARS: usize = 200;

/// A bank's books. They can be changed while the daemon runs.
pub struct Books {
    pub(super) store: Store,
    currency: Currency,
}

impl Books {
    /// Opens the books of the bank that `config` describes.
    pub async fn open(config: &Config) -> Result<Self, Error> {
        config.section("bank", &config.bank)?;
        Self::with_store(config, Store::open(config).await?).await
    }

    pub(super) async fn with_store(config: &Config, store: Store) -> Result<Self, Error> {
        let currency = config.section("bank", &config.bank)?.currency.clone();
        store.migrate(&ledger::SCHEMA).await?;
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
        Ok(Self { store, currency })
    }

    /// The currency of every amount.
    pub fn currency(&self) -> &Currency {
        &self.currency
    }

    /// Opens an empty account. It returns `false`, and changes nothing, if she already holds it.
    pub async fn open_account(&self, account: &Account, holder: &Name) -> Result<bool, Error> {
        let mut transaction = self.store.write().await?;
        if ledger::held_balance(&mut transaction, account, holder).await?.is_some() {
            return Ok(false);
        }
        let open = query(
            "INSERT INTO accounts (name, balance, lowest) VALUES ($1, 0, 0) ON CONFLICT DO NOTHING",
        );
        if open.bind(account.as_str()).execute(&mut *transaction).await?.rows_affected() == 0 {
            return Err(Error::invalid(format_args!(
                "the account {account} exists, and someone else holds it"
            )));
        }
        let hold = query("INSERT INTO holders (holder, account) VALUES ($1, $2)");
        hold.bind(holder.as_str()).bind(account.as_str()).execute(&mut *transaction).await?;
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
        let reference = reference.trim();
        if !(1..=MAX_REFERENCE_CHARS).contains(&reference.chars().count())
            || reference.contains(is_control)
        {
            return Err(Error::invalid("a deposit's reference is one line of 1 to 200 characters"));
        }
        if amount.is_zero() {
            return Err(Error::invalid("a deposit must be more than zero"));
        }
        let mut transaction = self.store.write().await?;
        balance(&mut transaction, account).await?;
        let earlier = query_as(
            "SELECT credit, amount FROM transfers WHERE kind = 'deposit' AND reference = $1",
        );
        if let Some((credited, millionths)) =
            earlier.bind(reference).fetch_optional(&mut *transaction).await?
        {
            let earlier: (String, Money) = (credited, ledger::to_money(millionths)?);
            if earlier == (account.to_string(), amount) {
                return Ok(false);
            }
            return Err(Error::invalid(format_args!(
                "the reference {reference:?} was already used, for {} to {}; nothing was changed",
                earlier.1, earlier.0
            )));
        }
        let posting = Posting {
            kind: Kind::Deposit,
            reference,
            debit: CASH,
            credit: account.as_str(),
            amount,
            time: now,
        };
        if ledger::post(&mut transaction, posting).await?.is_none() {
            return Err(Error::invalid(format_args!(
                "the bank cannot hold more than {} in all",
                Money::MAX
            )));
        }
        transaction.commit().await?;
        Ok(true)
    }

    /// An account's balance.
    pub async fn balance(&self, account: &Account) -> Result<Money, Error> {
        balance(&mut *self.store.pool().acquire().await?, account).await
    }
}

async fn balance(database: &mut AnyConnection, account: &Account) -> Result<Money, Error> {
    let select =
        query_scalar("SELECT balance FROM accounts WHERE name = $1").bind(account.as_str());
    match select.fetch_optional(database).await? {
        Some(millionths) => ledger::to_money(millionths),
        None => Err(Error::invalid(format_args!(
            "there is no account {account}\n  open it with obol bank open"
        ))),
    }
}
