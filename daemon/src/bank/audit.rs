//! Checking the books from their rows alone.

use std::collections::HashMap;

use futures_util::TryStreamExt;
use obol_protocol::payment::Outcome;
use serde::Serialize;
use sqlx::{AnyConnection, Row, query, query_as};

use super::decided_order::DecidedOrder;
use super::ledger::TransferKind;
use super::paid_order::{PaidOrder, select_paid_orders};
use super::{cards, debts, entries, payouts};
use crate::Error;
use crate::store::Store;

const MAX_FAULTS_LISTED: usize = 100;

/// Each query finds the transfers that have the fault beside it.
const CAUSES: [(&str, &str); 4] = [
    (
        "SELECT moved.number FROM transfers AS moved
         LEFT JOIN transfers AS paid ON paid.number = moved.sale AND paid.kind = 'purchase'
         WHERE CASE
             WHEN moved.kind IN ('deposit', 'voucher', 'welcome', 'card')
                 AND moved.debit = '(cash)' AND moved.credit NOT LIKE '(%' THEN 0
             WHEN moved.kind = 'payout' AND moved.debit <> '(cash)' AND moved.credit = '(cash)' THEN 0
             WHEN moved.kind = 'return' AND moved.debit = '(cash)' AND moved.credit <> '(cash)' THEN 0
             WHEN moved.kind IN ('reversal', 'card_refund', 'card_chargeback', 'repayment')
                 AND moved.debit NOT LIKE '(%' AND moved.credit = '(cash)' THEN 0
             WHEN moved.kind = 'purchase' AND moved.debit NOT LIKE '(%' AND moved.credit NOT LIKE '(%' THEN 0
             WHEN moved.kind = 'fee' AND moved.debit = paid.credit AND moved.credit = '(fees)' THEN 0
             WHEN moved.kind = 'fee_refund' AND moved.debit = '(fees)' AND moved.credit = paid.credit THEN 0
             WHEN moved.kind IN ('refund', 'chargeback')
                 AND moved.debit = paid.credit AND moved.credit = paid.debit THEN 0
             ELSE 1 END = 1 LIMIT 100",
        "is not between the accounts that its kind calls for",
    ),
    (
        "SELECT number FROM transfers LEFT JOIN vouchers ON transfer = number
         WHERE (kind = 'voucher' OR digest IS NOT NULL)
             AND (kind <> 'voucher' OR COALESCE(vouchers.amount, 0) <> transfers.amount) LIMIT 100",
        "does not match a voucher",
    ),
    (
        "SELECT MAX(number) FROM transfers LEFT JOIN welcomes ON account = credit WHERE kind = 'welcome'
         GROUP BY credit HAVING SUM(transfers.amount) <> COALESCE(MAX(welcomes.amount), 0) LIMIT 100",
        "does not match a person's one starting balance",
    ),
    (
        "SELECT number FROM transfers LEFT JOIN disputes ON purchase = sale AND state = 'refunded'
         WHERE kind = 'chargeback' AND purchase IS NULL LIMIT 100",
        "refunds a dispute that was not won",
    ),
];

/// What an audit looked at, and what it found.
#[derive(Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Audit {
    /// How many accounts customers hold.
    pub accounts: u64,
    /// How many transfers the ledger has.
    pub transfers: u64,
    /// How many orders have an outcome, whatever it is.
    pub orders: u64,
    /// The first hundred faults. The books balance if there are none.
    pub faults: Vec<String>,
}

/// Checks the books. It changes nothing.
pub struct Auditor {
    store: Store,
}

impl Auditor {
    pub(super) fn new(store: Store) -> Self {
        Self { store }
    }

    /// Checks, at one moment of the books, that every balance is the sum of its transfers, that they
    /// sum to zero, and that each purchase has one paid order at its signed price, with its key.
    /// Every other transfer must have its cause too, and the holds must match the sales.
    pub async fn audit(&self) -> Result<Audit, Error> {
        let mut audit = Audit::default();
        let mut snapshot = self.store.snapshot().await?;
        audit.check_balances(&mut snapshot).await?;
        audit.check_orders(&mut snapshot).await?;
        audit.check_sales(&mut snapshot).await?;
        audit.check_causes(&mut snapshot).await?;
        Ok(audit)
    }
}

impl Audit {
    async fn check_balances(&mut self, database: &mut AnyConnection) -> Result<(), Error> {
        let mut sums = HashMap::<String, i128>::new();
        let mut transfers =
            query_as("SELECT debit, credit, amount FROM transfers").fetch(&mut *database);
        while let Some(transfer) = transfers.try_next().await? {
            let (debit, credit, amount): (String, String, i64) = transfer;
            *sums.entry(debit).or_default() -= i128::from(amount);
            *sums.entry(credit).or_default() += i128::from(amount);
            self.transfers += 1;
        }
        drop(transfers);

        let mut total = 0i128;
        let mut accounts = query_as("SELECT name, balance, lowest FROM accounts").fetch(database);
        while let Some(account) = accounts.try_next().await? {
            let (name, balance, lowest): (String, i64, i64) = account;
            let sum = sums.remove(&name).unwrap_or(0);
            if sum != i128::from(balance) {
                self.fault(format!(
                    "{name} holds {balance} millionths, but its transfers sum to {sum}"
                ));
            }
            if balance < lowest {
                self.fault(format!("{name} is past its limit"));
            }
            total += i128::from(balance);
            self.accounts += u64::from(!name.starts_with('('));
        }
        sums.keys()
            .for_each(|name| self.fault(format!("transfers name {name}, which is not an account")));
        if total != 0 {
            self.fault(format!("the balances sum to {total} millionths, not to zero"));
        }
        Ok(())
    }

    async fn check_orders(&mut self, database: &mut AnyConnection) -> Result<(), Error> {
        let select =
            "SELECT orders.*, amount, debit FROM orders LEFT JOIN transfers ON number = transfer";
        let mut rows = query(select).fetch(&mut *database);
        while let Some(row) = rows.try_next().await? {
            self.orders += 1;
            let id: &str = row.try_get("id")?;
            let Ok(DecidedOrder { order, outcome, key, note, .. }) = DecidedOrder::from_row(&row)
            else {
                self.fault(format!("order {id} cannot be read"));
                continue;
            };
            let moved: Option<i64> = row.try_get("amount")?;
            let debited: Option<&str> = row.try_get("debit")?;
            let due = if outcome == Outcome::Paid { order.price.millionths() } else { 0 };
            if moved.unwrap_or(0) != due {
                self.fault(format!(
                    "order {id} should have moved {due} millionths, and moved {}",
                    moved.unwrap_or(0)
                ));
            }
            if debited.is_some() && debited != note.account.as_ref().map(|account| account.as_str())
            {
                self.fault(format!("order {id} was charged to an account that it did not name"));
            }
            if outcome == Outcome::Paid && key.map(|key| key.digest()) != Some(order.key_digest) {
                self.fault(format!("order {id} was paid, and its key is missing or wrong"));
            }
        }
        drop(rows);

        let unmatched = query_as(
            "SELECT number FROM transfers
             LEFT JOIN (SELECT transfer, COUNT(*) AS uses FROM orders GROUP BY transfer) AS used ON transfer = number
             WHERE kind = $1 AND COALESCE(uses, 0) <> 1 LIMIT 100",
        );
        let unmatched: Vec<(i64,)> =
            unmatched.bind(TransferKind::Purchase.as_str()).fetch_all(database).await?;
        unmatched.iter().for_each(|(number,)| {
            self.fault(format!("transfer {number} does not have exactly one order"))
        });
        Ok(())
    }

    async fn check_sales(&mut self, database: &mut AnyConnection) -> Result<(), Error> {
        let mut holds = HashMap::<(String, i64), i128>::new();
        let mut rows = query(select_paid_orders!("")).fetch(&mut *database);
        while let Some(row) = rows.try_next().await? {
            let id: &str = row.try_get("id")?;
            let Ok(sale) = PaidOrder::from_row(&row) else {
                self.fault(format!("the sale of order {id} cannot be read"));
                continue;
            };
            if sale.refunded.max(sale.fee) > sale.order.price {
                self.fault(format!("the refunds or the fee of order {id} pass its price"));
            }
            if sale.fee_refunded != sale.fee_share(sale.refunded) {
                self.fault(format!(
                    "the fee of order {id} was not returned in step with its refunds"
                ));
            }
            if sale.dispute.as_deref() == Some("refunded") && !sale.remaining().is_zero() {
                self.fault(format!("order {id} won its dispute, and was not refunded in full"));
            }
            if let Some(until) = sale.held_until {
                let hold = holds.entry((sale.payee.to_string(), until.unix())).or_default();
                *hold += i128::from(sale.into_line().net().millionths());
            }
        }
        drop(rows);

        let mut rows = query_as("SELECT account, ends, amount FROM holds").fetch(database);
        while let Some(hold) = rows.try_next().await? {
            let (account, ends, amount): (String, i64, i64) = hold;
            *holds.entry((account, ends)).or_default() -= i128::from(amount);
        }
        for ((account, _), _) in holds.iter().filter(|(_, difference)| **difference != 0) {
            self.fault(format!("the takings held in {account} do not match its sales"));
        }
        Ok(())
    }

    async fn check_causes(&mut self, database: &mut AnyConnection) -> Result<(), Error> {
        let of_parts = [debts::CAUSES, entries::CAUSES, cards::CAUSES, payouts::CAUSES];
        for &(select, fault) in CAUSES.iter().chain(of_parts.into_iter().flatten()) {
            let found: Vec<(i64,)> = query_as(select).fetch_all(&mut *database).await?;
            found.iter().for_each(|(number,)| self.fault(format!("transfer {number} {fault}")));
        }
        Ok(())
    }

    fn fault(&mut self, fault: String) {
        if self.faults.len() < MAX_FAULTS_LISTED {
            self.faults.push(fault);
        }
    }
}
