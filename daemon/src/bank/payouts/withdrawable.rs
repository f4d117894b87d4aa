//! Which part of a balance is its holder's own cash.
//!
//! Vouchers and starting balances are gifts to spend. Card money must go back to its card, or a
//! stolen card would become a transfer. All three are *tied*, and purchases use tied money first.

use std::collections::HashMap;

use futures_util::TryStreamExt;
use obol_protocol::money::Money;
use obol_protocol::name::Account;
use sqlx::{AnyConnection, Row, query};

use crate::Error;
use crate::bank::ledger;

/// An account's history, summed by where its money came from. Amounts are millionths.
#[derive(Default)]
pub(super) struct Sources {
    /// The last transfer that has been counted.
    through: i64,
    balance: i64,
    tied: i64,
    /// Deposits, less all that has gone back out by transfer.
    deposited: i64,
    /// The tied money in each purchase, which is tied again if it is refunded.
    tied_in_purchases: HashMap<i64, i64>,
}

impl Sources {
    /// Counts the account's transfers since the last call.
    pub(super) async fn catch_up(
        &mut self,
        database: &mut AnyConnection,
        account: &Account,
    ) -> Result<(), Error> {
        let select = query(
            "SELECT number, kind, -amount AS change, sale FROM transfers
             WHERE debit = $1 AND number > $2
             UNION ALL SELECT number, kind, amount, sale FROM transfers
             WHERE credit = $1 AND number > $2 ORDER BY number, change",
        );
        let mut rows = select.bind(account.as_str()).bind(self.through).fetch(database);
        while let Some(row) = rows.try_next().await? {
            self.through = row.try_get("number")?;
            self.count(row.try_get("kind")?, row.try_get("change")?, row.try_get("sale")?);
        }
        Ok(())
    }

    /// What is not tied or `held`. It never passes what was deposited, so tied money cannot be
    /// freed by buying from one's own shop.
    pub(super) fn cash(&self, held: Money) -> Result<Money, Error> {
        let free = self.balance - self.tied - held.millionths();
        ledger::to_money(free.min(self.deposited).max(0))
    }

    fn count(&mut self, kind: &str, change: i64, sale: Option<i64>) {
        self.balance += change;
        match kind {
            "voucher" | "welcome" | "card" | "card_refund" | "card_chargeback" => {
                self.tied += change;
            }
            // Like a purchase, it uses tied money first.
            "repayment" => {
                let from_tied = self.tied.min(-change);
                self.tied -= from_tied;
                self.deposited = self.deposited.saturating_add(change + from_tied);
            }
            "deposit" | "reversal" | "payout" | "return" => {
                self.deposited = self.deposited.saturating_add(change);
            }
            "purchase" if change < 0 && self.tied > 0 => {
                let spent = self.tied.min(-change);
                self.tied -= spent;
                self.tied_in_purchases.insert(self.through, spent);
            }
            "refund" | "chargeback" if change > 0 => {
                if let Some(spent) = sale.and_then(|sale| self.tied_in_purchases.get_mut(&sale)) {
                    let back = change.min(*spent);
                    *spent -= back;
                    self.tied += back;
                }
            }
            _ => {}
        }
        self.tied = self.tied.min(self.balance).max(0);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A refund is of the transfer before it.
    fn cash_after(history: &[(&str, i64)]) -> i64 {
        let mut sources = Sources::default();
        for (kind, change) in history {
            sources.through += 1;
            sources.count(kind, *change, Some(sources.through - 1));
        }
        sources.cash(Money::ZERO).unwrap().millionths()
    }

    #[test]
    fn tied_money_never_becomes_cash() {
        assert_eq!(cash_after(&[("deposit", 10), ("purchase", -10), ("card", 10)]), 0);
        assert_eq!(cash_after(&[("welcome", 3), ("deposit", 10), ("purchase", -4)]), 9);
        assert_eq!(cash_after(&[("card", 5), ("deposit", 10), ("card_refund", -5)]), 10);
        assert_eq!(cash_after(&[("deposit", 2), ("purchase", 50)]), 2);
        let spent = [("deposit", 9), ("purchase", -8), ("voucher", 5), ("purchase", -6)];
        assert_eq!(cash_after(&[&spent[..], &[("refund", 6)]].concat()), 1);
    }

    #[test]
    fn a_debt_that_card_money_repaid_does_not_hold_back_later_cash() {
        let won = [("card", 100), ("purchase", -100), ("card", 100), ("repayment", -100)];
        assert_eq!(cash_after(&[&won[..], &[("deposit", 100)]].concat()), 100);
    }
}
