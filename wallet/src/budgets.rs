//! What may be spent without asking: at a merchant that the owner chose, or by a program's token.

use std::time::Duration;

use obol_protocol::crypto::{Digest, Secret};
use obol_protocol::encoding::Invalid;
use obol_protocol::money::Money;
use obol_protocol::name::ServerName;
use obol_protocol::time::Time;
use serde::{Deserialize, Serialize};
use sqlx::{SqliteConnection, query, query_as, query_scalar};

use crate::{Error, Wallet};

/// A day is any 24 hours, so a budget cannot be spent twice over around midnight.
const DAY: Duration = Duration::from_secs(86_400);

/// Whose budget.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Spender {
    /// The owner's own purchases at this merchant.
    Merchant(ServerName),
    /// The program that holds the token with this name, at any merchant.
    Token(String),
}

/// A budget and its use.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Budget {
    /// Whose it is.
    #[serde(flatten)]
    pub spender: Spender,
    /// The most for one item.
    pub per_item: Money,
    /// The most in any 24 hours.
    pub per_day: Money,
    /// What it has paid in the last 24 hours, and what its open orders may yet pay.
    pub spent: Money,
}

impl Budget {
    /// The highest price that it covers now.
    pub fn allowance(&self) -> Money {
        self.per_item.min(self.per_day.saturating_sub(self.spent))
    }
}

impl std::fmt::Display for Spender {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.pad(&self.key())
    }
}

impl Spender {
    pub(crate) fn key(&self) -> String {
        match self {
            Self::Merchant(name) => format!("merchant {name}"),
            Self::Token(name) => format!("token {name}"),
        }
    }

    fn from_key(key: &str) -> Result<Self, Invalid> {
        match key.split_once(' ') {
            Some(("token", name)) => Ok(Self::Token(name.into())),
            Some(("merchant", name)) => name.parse().map(Self::Merchant),
            _ => Err(Invalid::value(key, "a budget's name", "the wallet is damaged")),
        }
    }
}

impl Wallet {
    /// Sets a merchant's budget.
    pub async fn set_budget(
        &self,
        merchant: &ServerName,
        per_item: Money,
        per_day: Money,
    ) -> Result<(), Error> {
        query("INSERT OR REPLACE INTO budgets VALUES ($1, $2, $3, NULL)")
            .bind(Spender::Merchant(merchant.clone()).key())
            .bind(per_item.millionths())
            .bind(per_day.millionths())
            .execute(self.database.pool())
            .await?;
        Ok(())
    }

    /// Makes a token with a budget of its own. Only its digest is kept, so it is shown once.
    pub async fn create_token(
        &self,
        name: &str,
        per_item: Money,
        per_day: Money,
    ) -> Result<Secret, Error> {
        let (name, token) = (name.trim(), Secret::generate());
        if !(1..=64).contains(&name.len())
            || !name.chars().all(|c| c.is_alphanumeric() || " -_.".contains(c))
        {
            return Err(Invalid::value(
                name,
                "a token's name",
                "use 1 to 64 letters, digits, spaces and - _ .",
            )
            .into());
        }
        let insert = query("INSERT OR IGNORE INTO budgets VALUES ($1, $2, $3, $4)")
            .bind(Spender::Token(name.into()).key())
            .bind(per_item.millionths())
            .bind(per_day.millionths())
            .bind(Digest::of(token.expose()).to_string());
        match insert.execute(self.database.pool()).await?.rows_affected() {
            0 => {
                Err(Invalid(format!("there is already a token named {name:?}; remove it first"))
                    .into())
            }
            _ => Ok(token),
        }
    }

    /// Whose token this is. It is looked up by digest, so the time taken tells nothing about it.
    pub async fn find_token(&self, token: &Secret) -> Result<Option<Spender>, Error> {
        let select = query_scalar("SELECT spender FROM budgets WHERE token_digest = $1");
        let key: Option<String> = select
            .bind(Digest::of(token.expose()).to_string())
            .fetch_optional(self.database.pool())
            .await?;
        Ok(key.as_deref().map(Spender::from_key).transpose()?)
    }

    /// Removes a budget, or a token with its budget, and says whether there was one.
    pub async fn remove_budget(&self, spender: &Spender) -> Result<bool, Error> {
        let delete = query("DELETE FROM budgets WHERE spender = $1").bind(spender.key());
        Ok(delete.execute(self.database.pool()).await?.rows_affected() > 0)
    }

    /// One budget. Where none was set it is zero.
    pub async fn budget(&self, spender: &Spender) -> Result<Budget, Error> {
        read(&mut *self.database.pool().acquire().await?, spender, self.clock.now()).await
    }

    /// Every budget.
    pub async fn budgets(&self) -> Result<Vec<Budget>, Error> {
        let keys: Vec<String> = query_scalar("SELECT spender FROM budgets ORDER BY spender")
            .fetch_all(self.database.pool())
            .await?;
        let mut budgets = Vec::new();
        for key in keys {
            budgets.push(self.budget(&Spender::from_key(&key)?).await?);
        }
        Ok(budgets)
    }
}

/// Run in the transaction that stores the order, this holds however many purchases race.
pub(crate) async fn check(
    database: &mut SqliteConnection,
    spender: &Spender,
    price: Money,
    now: Time,
) -> Result<(), Error> {
    match read(database, spender, now).await?.allowance() {
        allowed if price > allowed => Err(Error::OverBudget { price, allowed }),
        _ => Ok(()),
    }
}

async fn read(
    database: &mut SqliteConnection,
    spender: &Spender,
    now: Time,
) -> Result<Budget, Error> {
    let select = query_as(
        "SELECT per_item, per_day, (SELECT COALESCE(SUM(price), 0) FROM orders
                                    WHERE spender = $1 AND time > $2 AND state IN ('open', 'paid'))
         FROM budgets WHERE spender = $1",
    );
    let row: Option<(i64, i64, i64)> =
        select.bind(spender.key()).bind((now - DAY).unix()).fetch_optional(database).await?;
    let (per_item, per_day, spent) = row.unwrap_or_default();
    let money = |millionths| {
        Money::from_millionths(millionths).ok_or(Invalid::new("a budget in the wallet is damaged"))
    };
    Ok(Budget {
        spender: spender.clone(),
        per_item: money(per_item)?,
        per_day: money(per_day)?,
        spent: money(spent)?,
    })
}
