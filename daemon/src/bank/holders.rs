//! Who may spend from an account, and how much.

use std::str::FromStr;

use jiff::tz::TimeZone;
use obol_protocol::encoding::{Invalid, from_word};
use obol_protocol::money::Money;
use obol_protocol::name::{Account, Name};
use obol_protocol::refusal::{Code, Refusal};
use obol_protocol::time::Time;
use serde::{Deserialize, Serialize};
use sqlx::any::AnyRow;
use sqlx::{AnyConnection, Row, query};

use super::ledger;
use crate::Error;

/// The most that one holder may spend from an account.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub struct Cap {
    /// The most in one period.
    pub amount: Money,
    /// How often the count starts afresh.
    pub per: CapPeriod,
}

/// The time over which a cap counts. Days and months are those of UTC.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum CapPeriod {
    /// A calendar day.
    Day,
    /// A calendar month.
    Month,
    /// All time since the cap was set.
    Total,
}

/// An account as one of its holders stands with it.
#[derive(Clone, Copy)]
pub(super) struct Holding {
    pub(super) balance: Money,
    pub(super) is_frozen: bool,
    pub(super) pin_above: Option<Money>,
    pub(super) cap: Option<Cap>,
    /// What counts against the cap, and from when.
    spent: Money,
    since: Time,
}

impl Holding {
    pub(super) async fn find(
        database: &mut AnyConnection,
        account: &Account,
        holder: &Name,
    ) -> Result<Option<Self>, Error> {
        let select = query(
            "SELECT * FROM holders JOIN accounts ON account = name WHERE account = $1 AND holder = $2",
        );
        let row =
            select.bind(account.as_str()).bind(holder.as_str()).fetch_optional(database).await?;
        row.as_ref().map(Self::from_row).transpose()
    }

    /// For a call that only a holder may make.
    pub(super) async fn require(
        database: &mut AnyConnection,
        account: &Account,
        holder: &Name,
    ) -> Result<Self, Refusal> {
        Self::find(database, account, holder).await?.ok_or_else(|| {
            Refusal::new(Code::Forbidden, format_args!("{holder} holds no account {account}"))
        })
    }

    /// Reads a row of `holders` joined to `accounts`.
    pub(super) fn from_row(row: &AnyRow) -> Result<Self, Error> {
        let cap = match (row.try_get("cap")?, row.try_get("period")?) {
            (Some(cap), Some(per)) => {
                Some(Cap { amount: ledger::to_money(cap)?, per: from_word(per)? })
            }
            _ => None,
        };
        Ok(Self {
            balance: ledger::to_money(row.try_get("balance")?)?,
            is_frozen: row.try_get::<i64, _>("frozen")? != 0,
            pin_above: row
                .try_get::<Option<i64>, _>("pin_above")?
                .map(ledger::to_money)
                .transpose()?,
            cap,
            spent: ledger::to_money(row.try_get("spent")?)?,
            since: Time::from_unix(row.try_get("since")?),
        })
    }

    pub(super) fn with_balance(self, balance: Money) -> Self {
        Self { balance, ..self }
    }

    /// What her cap still allows, if she has one.
    pub(super) fn allowance(&self, now: Time) -> Option<Money> {
        self.cap.map(|cap| cap.amount.saturating_sub(self.counted(cap.per, now).0))
    }

    /// Counts a purchase against her cap, and says whether she has one.
    pub(super) async fn spend(
        &mut self,
        database: &mut AnyConnection,
        account: &Account,
        holder: &Name,
        price: Money,
        now: Time,
    ) -> Result<bool, Error> {
        let Some(cap) = self.cap else { return Ok(false) };
        let (spent, since) = self.counted(cap.per, now);
        self.spent = ledger::to_money(spent.millionths() + price.millionths())?;
        self.since = since;
        query("UPDATE holders SET spent = $3, since = $4 WHERE holder = $1 AND account = $2")
            .bind(holder.as_str())
            .bind(account.as_str())
            .bind(self.spent.millionths())
            .bind(since.unix())
            .execute(database)
            .await?;
        Ok(true)
    }

    /// What counts against the cap now, and since when. A new period starts from zero.
    fn counted(&self, period: CapPeriod, now: Time) -> (Money, Time) {
        match period.start(now) {
            start if start > self.since => (Money::ZERO, start),
            _ => (self.spent, self.since),
        }
    }
}

/// Gives a refund back to her cap, if the purchase still counts against it.
pub(super) async fn restore(
    database: &mut AnyConnection,
    account: &Account,
    holder: &Name,
    amount: Money,
    paid: Time,
) -> Result<(), Error> {
    query(
        "UPDATE holders SET spent = CASE WHEN spent > $3 THEN spent - $3 ELSE 0 END
         WHERE holder = $1 AND account = $2 AND since <= $4",
    )
    .bind(holder.as_str())
    .bind(account.as_str())
    .bind(amount.millionths())
    .bind(paid.unix())
    .execute(database)
    .await?;
    Ok(())
}

impl CapPeriod {
    fn start(self, now: Time) -> Time {
        const DAY_SECONDS: i64 = 86_400;
        let days_back = match self {
            Self::Day => 0,
            Self::Month => i64::from(TimeZone::UTC.to_datetime(now.timestamp()).day()) - 1,
            Self::Total => return Time::from_unix(0),
        };
        Time::from_unix((now.unix() / DAY_SECONDS - days_back) * DAY_SECONDS)
    }
}

impl FromStr for CapPeriod {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        from_word(text).map_err(|_| Invalid::value(text, "a period", "write day, month or total"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cap_starts_afresh_with_its_period() {
        let allowance = |per, now: &str| {
            let cap = Some(Cap { amount: Money::ONE, per });
            let since = "2030-01-30T12:00:00Z".parse().unwrap();
            let holding = Holding {
                balance: Money::MAX,
                is_frozen: false,
                pin_above: None,
                cap,
                spent: Money::ONE,
                since,
            };
            holding.allowance(now.parse().unwrap()).unwrap()
        };
        assert_eq!(allowance(CapPeriod::Day, "2030-01-30T23:59:59Z"), Money::ZERO);
        assert_eq!(allowance(CapPeriod::Day, "2030-01-31T00:00:00Z"), Money::ONE);
        assert_eq!(allowance(CapPeriod::Month, "2030-01-31T23:59:59Z"), Money::ZERO);
        assert_eq!(allowance(CapPeriod::Month, "2030-02-01T00:00:00Z"), Money::ONE);
        assert_eq!(allowance(CapPeriod::Total, "2040-01-01T00:00:00Z"), Money::ZERO);
    }
}
