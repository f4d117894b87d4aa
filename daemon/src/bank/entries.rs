//! The payments that statements have shown, and what became of each.

use obol_protocol::money::Money;
use obol_protocol::name::Account;
use obol_protocol::text::is_control;
use obol_protocol::time::Time;
use sqlx::{AnyConnection, query};

use super::debts::{self, Movement};
use super::ledger::TransferKind;
use crate::Error;
use crate::store::Schema;

pub(super) const SCHEMA: Schema =
    Schema { part: "bank statements", steps: &[include_str!("schema/statements-1.sql")] };

/// Each query finds the transfers that have the fault beside it.
pub(super) const CAUSES: &[(&str, &str)] = &[
    (
        "SELECT COALESCE(entry.transfer, 0) FROM statement_entries AS entry
         LEFT JOIN transfers AS moved ON moved.number = entry.transfer
         WHERE entry.state = 'deposited' AND (moved.number IS NULL OR moved.kind <> 'deposit'
             OR moved.credit <> entry.account OR moved.amount <> entry.booked) LIMIT 100",
        "does not match its statement's entry",
    ),
    (
        "SELECT transfer FROM statement_entries WHERE transfer IS NOT NULL
         GROUP BY transfer HAVING COUNT(*) > 1 LIMIT 100",
        "stands for several entries of statements",
    ),
    (
        "SELECT MAX(number) FROM (
             SELECT number, debit AS account, amount FROM transfers WHERE kind = 'reversal'
             UNION ALL SELECT 0, account, amount FROM shortfalls WHERE kind = 'reversal'
             UNION ALL SELECT 0, account, -booked FROM statement_entries WHERE state = 'taken_back'
         ) AS parts GROUP BY account HAVING SUM(amount) <> 0 LIMIT 100",
        "does not match the reversals on statements",
    ),
];

/// A deposit's reference has room for this much of the real bank's, and an entry's number.
const MAX_LABEL_CHARS: usize = 170;

/// What the ledger does for one entry.
pub(super) struct Booking<'a> {
    /// The entry's number.
    pub(super) entry: i64,
    /// What the real bank or the payer calls it.
    pub(super) label: Option<&'a str>,
    pub(super) account: &'a Account,
    pub(super) amount: Money,
    pub(super) time: Time,
}

impl Booking<'_> {
    /// Credits the account, and returns the transfer's number.
    pub(super) async fn deposit(&self, database: &mut AnyConnection) -> Result<i64, Error> {
        // A deposit has the real bank's reference where it can, as a deposit made by hand would.
        let mut reference = self.numbered_label();
        if let Some(label) = self.label.filter(|label| *label == tidy(label)) {
            let taken = query("SELECT 1 FROM transfers WHERE kind = 'deposit' AND reference = $1");
            if taken.bind(label).fetch_optional(&mut *database).await?.is_none() {
                reference = label.into();
            }
        }
        debts::credit(database, self.movement(TransferKind::Deposit, &reference)).await
    }

    /// Takes the amount back from the account, and returns what that could not cover.
    pub(super) async fn take_back(&self, database: &mut AnyConnection) -> Result<Money, Error> {
        debts::take_back(database, self.movement(TransferKind::Reversal, &self.numbered_label()))
            .await
    }

    fn movement<'a>(&'a self, kind: TransferKind, reference: &'a str) -> Movement<'a> {
        Movement { kind, reference, account: self.account, amount: self.amount, time: self.time }
    }

    /// A payer chooses labels, and must not be able to take the one that a later entry needs. So
    /// this has a bracket, which no label that is used as it stands may have.
    fn numbered_label(&self) -> String {
        format!("{} [entry {}]", tidy(self.label.unwrap_or_default()), self.entry).trim().into()
    }
}

fn tidy(label: &str) -> String {
    let plain = label.replace("[entry ", "(entry ");
    let kept: String = plain.chars().filter(|c| !is_control(*c)).take(MAX_LABEL_CHARS).collect();
    kept.trim().into()
}
