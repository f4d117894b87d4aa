//! The part of the books that one batch of orders touches: read at once, changed in memory, and
//! written at once. So a batch costs a few statements, however many orders it has.
//!
//! A batch lives inside one write transaction, so nothing else changes what it has read. Whatever
//! reads balances or outcomes from the database in that time must have the batch written first.

use std::collections::{BTreeMap, HashMap};

use obol_protocol::money::Money;
use obol_protocol::name::{Account, Name};
use obol_protocol::payment::{Order, OrderId, Transfer};
use obol_protocol::time::Time;
use sqlx::{AnyConnection, Row};

use super::decided_order::{self, OrderRow};
use super::holders::Holding;
use super::ledger::{FEES, TransferKind, to_money};
use crate::Error;
use crate::store::{Columns, for_rows};

pub(super) struct LedgerBatch<'a> {
    /// Takings count as held if their window ends after this.
    time: Time,
    accounts: HashMap<Account, Funds>,
    /// The balance in each is the one that was read. `accounts` has the present one.
    holdings: HashMap<Account, HashMap<Name, Holding>>,
    /// Of the latest transfer, written or not. The write lock keeps anyone else from taking the next.
    last_number: i64,
    unwritten: Changes<'a>,
}

/// An account's money as the batch has left it so far, in millionths.
struct Funds {
    balance: i64,
    /// Its limit and its held takings, which no purchase may go into.
    reserved: i64,
}

#[derive(Default)]
struct Changes<'a> {
    transfers: Vec<TransferRow>,
    /// What to add to the held takings of each account, by the end of their window.
    holds: BTreeMap<(String, Time), i64>,
    orders: Vec<OrderRow<'a>>,
}

/// A row of `transfers`.
struct TransferRow {
    number: i64,
    time: Time,
    kind: TransferKind,
    order: OrderId,
    debit: String,
    credit: String,
    amount: i64,
    sale: Option<i64>,
}

impl<'a> LedgerBatch<'a> {
    pub(super) fn new(time: Time) -> Self {
        Self {
            time,
            accounts: Default::default(),
            holdings: Default::default(),
            last_number: 0,
            unwritten: Default::default(),
        }
    }

    /// Reads each account that its name holds. There must be no unwritten change.
    pub(super) async fn read(
        &mut self,
        database: &mut AnyConnection,
        mut wanted: Vec<(Account, Name)>,
    ) -> Result<(), Error> {
        const SELECT: &str =
            "SELECT holder, name, balance, frozen, pin_above, cap, period, spent, since,
                lowest + (SELECT CAST(COALESCE(SUM(amount), 0) AS BIGINT) FROM holds
                          WHERE holds.account = column1 AND ends > column3) AS reserved,
                (SELECT COALESCE(MAX(number), 0) FROM transfers) AS last_number
            FROM ({rows}) AS asked CROSS JOIN holders CROSS JOIN accounts
            WHERE account = column1 AND holder = column2 AND name = column1";
        wanted.sort_unstable();
        wanted.dedup();
        let time = self.time.unix();
        let rows = for_rows(database, SELECT, 3, &wanted, |select, (account, holder)| {
            select.bind(account.as_str()).bind(holder.as_str()).bind(time)
        });
        for row in rows.await? {
            let account: Account = row.parsed("name")?;
            let holding = Holding::from_row(&row)?;
            let balance = holding.balance.millionths();
            let reserved = row.try_get("reserved")?;
            self.accounts.insert(account.clone(), Funds { balance, reserved });
            self.holdings.entry(account).or_default().insert(row.parsed("holder")?, holding);
            self.last_number = row.try_get("last_number")?;
        }
        Ok(())
    }

    /// How a holder now stands with an account that was read for her.
    pub(super) fn holding(
        &self,
        account: &Account,
        holder: &Name,
    ) -> Result<Option<Holding>, Error> {
        let Some(holding) = self.holdings.get(account).and_then(|holders| holders.get(holder))
        else {
            return Ok(None);
        };
        Ok(Some(holding.with_balance(to_money(self.accounts[account].balance)?)))
    }

    /// Notes what her cap has counted.
    pub(super) fn update_holding(&mut self, account: &Account, holder: &Name, holding: Holding) {
        self.holdings.entry(account.clone()).or_default().insert(holder.clone(), holding);
    }

    /// Moves the price, takes the fee out of it and holds the rest, and returns the purchase's
    /// number. If the funds are short, or an account was not read, it changes nothing.
    pub(super) fn post_purchase(
        &mut self,
        order: &Order,
        Transfer { from, to }: &Transfer,
        fee: Money,
        held_until: Option<Time>,
        time: Time,
    ) -> Option<i64> {
        let price = order.price.millionths();
        let fee = fee.min(order.price).millionths();
        // Both sides are found before either changes. They may be one account.
        self.accounts.get(to)?;
        let payer =
            self.accounts.get_mut(from).filter(|payer| payer.balance - price >= payer.reserved)?;
        payer.balance -= price;
        let payee = self.accounts.get_mut(to).expect("it was there a moment ago");
        payee.balance += price - fee;
        if let Some(until) = held_until {
            payee.reserved += price - fee;
            *self.unwritten.holds.entry((to.to_string(), until)).or_default() += price - fee;
        }

        let mut post = |kind, debit: &str, credit: &str, amount, sale| {
            self.last_number += 1;
            self.unwritten.transfers.push(TransferRow {
                number: self.last_number,
                time,
                kind,
                order: order.id,
                debit: debit.into(),
                credit: credit.into(),
                amount,
                sale,
            });
            self.last_number
        };
        let sale = post(TransferKind::Purchase, from.as_str(), to.as_str(), price, None);
        if fee > 0 {
            post(TransferKind::Fee, to.as_str(), FEES, fee, Some(sale));
        }
        Some(sale)
    }

    /// Adds an order's outcome.
    pub(super) fn add_order(&mut self, row: OrderRow<'a>) {
        self.unwritten.orders.push(row);
    }

    /// Writes the transfers, the balances, the holds, and last the orders, which refer to transfers.
    ///
    /// Balances change by the sums of the transfers, and the table's own check bounds each again.
    pub(super) async fn write(&mut self, database: &mut AnyConnection) -> Result<(), Error> {
        const POST: &str = "INSERT INTO transfers (number, time, kind, reference, debit, credit, amount, sale) {rows}";
        const MOVE: &str = "UPDATE accounts SET balance = balance + column2 FROM ({rows}) AS moved WHERE name = column1";
        const HOLD: &str = "INSERT INTO holds {rows}
            ON CONFLICT (account, ends) DO UPDATE SET amount = holds.amount + excluded.amount";

        let Changes { transfers, holds, orders } = std::mem::take(&mut self.unwritten);
        let mut moved = BTreeMap::<&str, i64>::new();
        for TransferRow { debit, credit, amount, .. } in &transfers {
            *moved.entry(debit).or_default() -= amount;
            *moved.entry(credit).or_default() += amount;
        }
        let moved = Vec::from_iter(moved);
        let holds = Vec::from_iter(holds);
        for_rows(database, POST, 8, &transfers, |insert, row| {
            let TransferRow { number, time, kind, order, debit, credit, amount, sale } = row;
            insert
                .bind(number)
                .bind(time.unix())
                .bind(kind.as_str())
                .bind(order.to_string())
                .bind(debit)
                .bind(credit)
                .bind(amount)
                .bind(sale)
        })
        .await?;
        for_rows(database, MOVE, 2, &moved, |update, (account, sum)| {
            update.bind(*account).bind(sum)
        })
        .await?;
        for_rows(database, HOLD, 3, &holds, |insert, ((account, until), amount)| {
            insert.bind(account).bind(until.unix()).bind(amount)
        })
        .await?;
        decided_order::insert(database, &orders).await
    }
}
