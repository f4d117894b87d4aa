//! The sums that a reconciliation needs, in millionths, from one moment of the books.

use obol_protocol::money::{Currency, Money};
use obol_protocol::time::Time;
use sqlx::{AnyConnection, query_as, query_scalar};

use crate::Error;
use crate::bank::vouchers;

pub(super) struct Figures {
    pub(super) in_accounts: i128,
    pub(super) in_fees: i128,
    pub(super) in_real_account: i128,
    /// The day of the balance on which that rests.
    pub(super) balance_day: Option<String>,
    pub(super) other_real_accounts: Vec<String>,
    /// The money out on statements that has a payout's id and amount.
    pub(super) payouts_shown: i128,
    pub(super) foreign_waiting: i64,
    pub(super) open_vouchers: Money,
    transfers_by_kind: Vec<(String, i64)>,
    shortfalls_by_kind: Vec<(String, i64)>,
    /// By state and direction, in the bank's currency.
    entries: Vec<(String, String, i64)>,
    /// What was booked for entries in other currencies, by state.
    foreign_entries: Vec<(String, i64)>,
}

impl Figures {
    pub(super) async fn read(
        database: &mut AnyConnection,
        currency: &Currency,
        now: Time,
    ) -> Result<Self, Error> {
        let ours = currency.as_str();
        let in_accounts = query_scalar::<_, i64>(
            "SELECT CAST(COALESCE(SUM(balance), 0) AS BIGINT) FROM accounts WHERE name NOT LIKE '(%'",
        );
        let in_fees = query_scalar::<_, i64>("SELECT balance FROM accounts WHERE name = '(fees)'");
        let transfers =
            query_as("SELECT kind, CAST(SUM(amount) AS BIGINT) FROM transfers GROUP BY kind");
        let shortfalls =
            query_as("SELECT kind, CAST(SUM(amount) AS BIGINT) FROM shortfalls GROUP BY kind");
        let entries = query_as(
            "SELECT state, direction, CAST(SUM(amount) AS BIGINT) FROM statement_entries
             WHERE currency = $1 GROUP BY state, direction",
        );
        let foreign_entries = query_as(
            "SELECT state, CAST(SUM(booked) AS BIGINT) FROM statement_entries
             WHERE currency <> $1 AND booked IS NOT NULL GROUP BY state",
        );
        let foreign_waiting = query_scalar(
            "SELECT COUNT(*) FROM statement_entries WHERE state = 'waiting' AND currency <> $1",
        );
        let payouts_shown = query_scalar::<_, i64>(
            "SELECT CAST(COALESCE(SUM(amount), 0) AS BIGINT) FROM payouts WHERE EXISTS (
                 SELECT 1 FROM statement_entries AS entry WHERE entry.reference = end_to_end_id
                 AND entry.amount = payouts.amount AND entry.state = 'paid' AND entry.currency = $1)",
        );
        let mut figures = Self {
            in_accounts: in_accounts.fetch_one(&mut *database).await?.into(),
            in_fees: in_fees.fetch_one(&mut *database).await?.into(),
            in_real_account: 0,
            balance_day: None,
            other_real_accounts: Vec::new(),
            payouts_shown: payouts_shown.bind(ours).fetch_one(&mut *database).await?.into(),
            foreign_waiting: foreign_waiting.bind(ours).fetch_one(&mut *database).await?,
            open_vouchers: vouchers::outstanding_total(database, now).await?,
            transfers_by_kind: transfers.fetch_all(&mut *database).await?,
            shortfalls_by_kind: shortfalls.fetch_all(&mut *database).await?,
            entries: entries.bind(ours).fetch_all(&mut *database).await?,
            foreign_entries: foreign_entries.bind(ours).fetch_all(&mut *database).await?,
        };
        figures.read_real_account(database, ours).await?;
        Ok(figures)
    }

    /// What the ledger has moved by transfers of this kind.
    pub(super) fn moved(&self, kind: &str) -> i128 {
        sum_of(&self.transfers_by_kind, kind)
    }

    /// What accounts could not cover when money of this kind was taken back.
    pub(super) fn shortfall(&self, kind: &str) -> i128 {
        sum_of(&self.shortfalls_by_kind, kind)
    }

    /// What statements have shown, of the entries that are now in this state.
    pub(super) fn shown(&self, state: &str, direction: &str) -> i128 {
        let found = self.entries.iter().find(|sum| sum.0 == state && sum.1 == direction);
        found.map_or(0, |(_, _, amount)| (*amount).into())
    }

    /// What clerks have booked for the entries in other currencies that are in this state.
    pub(super) fn converted(&self, state: &str) -> i128 {
        sum_of(&self.foreign_entries, state)
    }

    pub(super) fn net_of_entries(&self) -> i128 {
        let signed = |(_, direction, amount): &(String, String, i64)| match direction.as_str() {
            "in" => i128::from(*amount),
            _ => -i128::from(*amount),
        };
        self.entries.iter().map(signed).sum()
    }

    /// Formats spell one account's number differently, so only the latest balance is used.
    async fn read_real_account(
        &mut self,
        database: &mut AnyConnection,
        ours: &str,
    ) -> Result<(), Error> {
        let balances = query_as(
            "SELECT real_account, day, amount FROM statement_balances ORDER BY day, real_account",
        );
        let mut balances: Vec<(String, String, i64)> = balances.fetch_all(&mut *database).await?;
        let Some((_, day, balance)) = balances.pop() else {
            self.in_real_account = self.net_of_entries();
            return Ok(());
        };
        let later = query_scalar(
            "SELECT CAST(COALESCE(SUM(CASE WHEN direction = 'in' THEN amount ELSE -amount END), 0) AS BIGINT)
             FROM statement_entries WHERE currency = $1 AND day > $2",
        );
        let later: i64 = later.bind(ours).bind(&day).fetch_one(database).await?;
        self.in_real_account = i128::from(balance) + i128::from(later);
        self.balance_day = Some(day);
        let others = balances.into_iter().map(|(number, _, _)| number);
        self.other_real_accounts = others.filter(|number| !number.is_empty()).collect();
        Ok(())
    }
}

fn sum_of(sums: &[(String, i64)], name: &str) -> i128 {
    sums.iter().find(|(other, _)| other == name).map_or(0, |(_, amount)| (*amount).into())
}
