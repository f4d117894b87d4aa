//! What may be spent without asking: at a merchant that the owner chose, or by a program's token.

use std::sync::Arc;
use std::time::Duration;

use obol_protocol::crypto::{Digest, Secret};
use obol_protocol::encoding::Invalid;
use obol_protocol::money::Money;
use obol_protocol::name::ServerName;
use obol_protocol::time::Time;
use obol_transport::Clock;
use serde::Serialize;

use crate::database::{Database, Sql};
use crate::error::Error;
use crate::records::Spender;

/// A day is any 24 hours, so a budget cannot be spent twice over around midnight.
const DAY: Duration = Duration::from_secs(86_400);

/// What she sets for a budget.
#[derive(Clone, Copy, Debug)]
pub struct BudgetTerms {
    /// The most for one item.
    pub per_item: Money,
    /// The most in any 24 hours.
    pub per_day: Money,
    /// Whether to refuse a program a price that a card of hers would beat. A browser always asks her.
    pub best_price_only: bool,
}

/// A budget and its use.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Budget {
    /// The merchant or the token that it is for.
    #[serde(flatten)]
    pub spender: Spender,
    /// The most for one item.
    pub per_item: Money,
    /// The most in any 24 hours.
    pub per_day: Money,
    /// What it has paid in the last 24 hours, and what its open orders may yet pay.
    pub spent: Money,
    /// Whether a program is refused a price that a card of hers would beat.
    pub best_price_only: bool,
}

impl BudgetTerms {
    fn row(
        self,
        spender: &Spender,
        token: Option<Digest>,
    ) -> (String, i64, i64, Option<String>, bool) {
        let token = token.map(|digest| digest.to_string());
        (
            spender.key(),
            self.per_item.millionths(),
            self.per_day.millionths(),
            token,
            self.best_price_only,
        )
    }
}

impl Budget {
    /// The highest price that it covers now.
    pub fn allowance(&self) -> Money {
        self.per_item.min(self.left_today())
    }

    /// What it may still spend in these 24 hours.
    pub fn left_today(&self) -> Money {
        self.per_day.saturating_sub(self.spent)
    }

    fn covering(self, price: Money) -> Result<Self, Error> {
        match self.allowance() {
            allowed if price > allowed => Err(Error::OverBudget { price, allowed }),
            _ => Ok(self),
        }
    }
}

/// The budgets of merchants and tokens. It owns the table `budgets`.
///
/// What each has spent is summed from the orders, so an order counts from the commit that stores it.
pub struct Budgets {
    database: Arc<Database>,
    clock: Clock,
}

impl Budgets {
    pub(crate) fn new(database: &Arc<Database>, clock: &Clock) -> Arc<Self> {
        Arc::new(Self { database: database.clone(), clock: clock.clone() })
    }

    /// Sets a merchant's budget.
    pub async fn set(&self, merchant: &ServerName, terms: BudgetTerms) -> Result<(), Error> {
        let row = terms.row(&Spender::Merchant(merchant.clone()), None);
        let insert = "INSERT OR REPLACE INTO budgets VALUES (?1, ?2, ?3, ?4, ?5)";
        self.database.execute(insert, row).await.map(drop)
    }

    /// Makes a token with a budget of its own. Only its digest is kept, so it is shown once.
    pub async fn create_token(&self, name: &str, terms: BudgetTerms) -> Result<Secret, Error> {
        let name = name.trim();
        let token = Secret::generate();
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
        let row = terms.row(&Spender::Token(name.into()), Some(Digest::of(token.expose())));
        match self
            .database
            .execute("INSERT OR IGNORE INTO budgets VALUES (?1, ?2, ?3, ?4, ?5)", row)
            .await?
        {
            0 => {
                Err(Invalid(format!("there is already a token named {name:?}; remove it first"))
                    .into())
            }
            _ => Ok(token),
        }
    }

    /// Whose token this is. It is looked up by digest, so the time taken tells nothing about it.
    pub async fn find_token(&self, token: &Secret) -> Result<Option<Spender>, Error> {
        let select = "SELECT spender FROM budgets WHERE token_digest = ?1";
        let digest = Digest::of(token.expose());
        let key: Option<String> =
            self.database.read(|sql| sql.value(select, [digest.to_string()]))?;
        Ok(key.as_deref().map(Spender::from_key).transpose()?)
    }

    /// Removes a budget, or a token with its budget, and says whether there was one.
    pub async fn remove(&self, spender: &Spender) -> Result<bool, Error> {
        let spender = spender.clone();
        self.database.write(move |sql| delete(sql, &spender)).await
    }

    /// A spender's budget. Where none was set it is zero.
    pub async fn of(&self, spender: &Spender) -> Result<Budget, Error> {
        self.database.read(|sql| read(sql, spender, self.clock.now()))
    }

    /// Refuses a price that the budget does not cover now. Only [`check`] holds against a race.
    pub(crate) fn check_ahead(&self, spender: &Spender, price: Money) -> Result<Budget, Error> {
        self.database.read(|sql| read(sql, spender, self.clock.now())?.covering(price))
    }

    /// The budgets of merchants, and then those of tokens.
    pub async fn list(&self) -> Result<Vec<Budget>, Error> {
        self.database.read(|sql| {
            let keys: Vec<(String,)> =
                sql.rows("SELECT spender FROM budgets ORDER BY spender", ())?;
            keys.iter()
                .map(|(key,)| read(sql, &Spender::from_key(key)?, self.clock.now()))
                .collect()
        })
    }
}

/// Run in the transaction that stores the order, this holds however many purchases race.
pub(crate) fn check(sql: Sql<'_>, spender: &Spender, price: Money, now: Time) -> Result<(), Error> {
    read(sql, spender, now)?.covering(price).map(drop)
}

/// Says whether there was such a budget.
pub(crate) fn delete(sql: Sql<'_>, spender: &Spender) -> Result<bool, Error> {
    Ok(sql.execute("DELETE FROM budgets WHERE spender = ?1", [spender.key()])? > 0)
}

fn read(sql: Sql<'_>, spender: &Spender, now: Time) -> Result<Budget, Error> {
    // Whole hours come summed. Only the hour in which the day began is read order by order.
    let select = "SELECT per_item, per_day, best_price_only,
            (SELECT COALESCE(SUM(amount), 0) FROM spending WHERE spender = ?1 AND hour > ?2 / 3600)
            + (SELECT COALESCE(SUM(price), 0) FROM orders WHERE spender = ?1 AND state IN ('open', 'paid')
               AND time > ?2 AND time < (?2 / 3600 + 1) * 3600)
        FROM budgets WHERE spender = ?1";
    let row = sql.rows(select, (spender.key(), (now - DAY).unix()))?.pop();
    let (per_item, per_day, best_price_only, spent): (i64, i64, bool, i64) =
        row.unwrap_or_default();
    let money = |millionths| {
        Money::from_millionths(millionths)
            .ok_or_else(|| Invalid::new("a budget in the wallet is damaged"))
    };
    Ok(Budget {
        spender: spender.clone(),
        per_item: money(per_item)?,
        per_day: money(per_day)?,
        spent: money(spent)?,
        best_price_only,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn what_was_spent_is_the_sum_of_the_last_day_s_open_and_paid_orders() {
        let folder = tempfile::tempdir().unwrap();
        let database = Database::open(&folder.path().join("wallet.db")).await.unwrap();
        let check_every_window = |sql: Sql<'_>| {
            let mut rng = fastrand::Rng::with_seed(8);
            let mut counted = Vec::new();
            sql.execute("INSERT INTO budgets VALUES ('token a', 1, 1, NULL, 0)", ())?;
            for number in 0..400 {
                let price = rng.i64(0..1000);
                let time = rng.i64(50..350) * 900 + rng.i64(-1..=1);
                let spender =
                    [Some("token a"), Some("token a"), Some("token b"), None][rng.usize(..4)];
                let state = ["open", "paid", "declined", "cancelled"][rng.usize(..4)];
                let insert =
                    "INSERT INTO orders (number, merchant, id, state, price, spender, time, record)
                    VALUES (?1, 'shop', ?1, 'open', ?2, ?3, ?4, '')";
                sql.execute(insert, (number, price, spender, time))?;
                for _ in 0..2 {
                    sql.execute("UPDATE orders SET state = ?2 WHERE number = ?1", (number, state))?;
                }
                if spender == Some("token a") && ["open", "paid"].contains(&state) {
                    counted.push((time, price));
                }
            }
            for now in (100..450).flat_map(|step| [-1, 0, 1].map(|off| step * 900 + off)) {
                let recent = counted.iter().filter(|(time, _)| *time > now - 86_400);
                let spent = read(sql, &Spender::Token("a".into()), now.into())?.spent;
                assert_eq!(
                    spent.millionths(),
                    recent.map(|(_, price)| price).sum::<i64>(),
                    "at {now}"
                );
            }
            Ok(())
        };
        database.write(check_every_window).await.unwrap();
    }
}
