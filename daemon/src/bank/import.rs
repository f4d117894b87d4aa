//! Deposits from the statement of a real bank. Every row is checked before any money moves.

use std::collections::HashMap;
use std::path::Path;
use std::time::Instant;

use obol_protocol::encoding::Invalid;
use obol_protocol::money::{Currency, Money};
use obol_protocol::name::Account;
use obol_protocol::time::Time;
use serde::Serialize;

use super::amounts::{DecimalMark, WrittenAmount};
use super::deposits::{self, Deposits};
use super::ledger;
use crate::Error;
use crate::store::Store;
use crate::table::{self, BadRows, Column, Row, Table};

/// How many deposits share a commit. Orders wait while one is written.
const BATCH: usize = 200;

const COLUMNS: &[Column] = &[
    Column::required("account", &[]),
    Column::required("amount", &["credit", "paid in", "money in"]),
    Column::required("reference", &["ref", "transaction id"]),
    Column::optional("currency", &[]),
    Column::optional("debit", &["paid out", "money out"]),
];

/// How to import the statement of a real bank.
#[derive(Clone, Debug, Default)]
pub struct DepositImport {
    /// Its encoding, separator and headings.
    pub table: table::Options,
    /// Its decimal mark, for a file whose amounts do not show it.
    pub decimal: Option<DecimalMark>,
    /// Whether only to check and count.
    pub dry_run: bool,
}

/// What an import did, or in a dry run would do.
#[derive(Debug, Default, Serialize)]
#[non_exhaustive]
pub struct ImportedDeposits {
    /// How many rows had not been deposited before.
    pub deposits: u64,
    /// What the new deposits come to.
    pub total: Money,
    /// Rows that had been deposited before.
    pub already_made: u64,
    /// Rows that bring no money in.
    pub skipped: u64,
}

struct DepositRow {
    line: u64,
    account: Account,
    amount: WrittenAmount,
    reference: String,
}

impl DepositImport {
    /// Makes each deposit of a statement that has not been made. A bad row stops them all.
    /// If it is interrupted, running it again makes the rest.
    ///
    /// It blocks while it reads the file, so it is for a command and not for a daemon's runtime.
    pub async fn run(
        &self,
        target: &Deposits,
        path: &Path,
        now: Time,
    ) -> Result<ImportedDeposits, Error> {
        let mut table = Table::open(path, &self.table, COLUMNS)?;
        let positions = ["account", "amount", "reference", "currency", "debit"]
            .map(|name| table.position(name));
        let mut summary = ImportedDeposits::default();
        let mut bad = BadRows::default();
        let mut deposits = Vec::new();
        for row in table.rows()? {
            let row = row?;
            match read(&row, positions, &target.currency) {
                Ok(Some(deposit)) => deposits.push(deposit),
                Ok(None) => summary.skipped += 1,
                Err(cause) => bad.add(row.line, cause),
            }
        }
        let mark = self.decimal.or_else(|| deposits.iter().find_map(|row| row.amount.proves()));

        let mut snapshot = target.store.snapshot().await?;
        let mut lines = HashMap::new();
        let mut due = Vec::new();
        for deposit @ DepositRow { line, account, amount, reference } in &deposits {
            // Two payments with one reference would pass for one that was imported twice.
            if let Some(first) = lines.insert(reference, line) {
                bad.add(*line, format!("line {first} has the same reference; each needs its own"));
                continue;
            }
            let amount = match amount.value(mark) {
                Ok(amount) => amount,
                Err(cause) => {
                    bad.add(*line, cause);
                    continue;
                }
            };
            match deposits::is_new_deposit(&mut snapshot, account, amount, reference).await {
                Ok(true) => {
                    due.push((deposit, amount));
                    summary.deposits += 1;
                    summary.total = summary.total.checked_add(amount).ok_or_else(ledger::full)?;
                }
                Ok(false) => summary.already_made += 1,
                Err(error) if error.is_own_fault() => return Err(error),
                Err(cause) => bad.add(*line, cause),
            }
        }
        bad.finish(path)?;
        if summary.total > ledger::room(&mut snapshot).await? {
            return Err(ledger::full());
        }
        snapshot.rollback().await?;
        if !self.dry_run {
            deposit_in_batches(&target.store, &due, now, &mut summary)
                .await
                .map_err(|cause| Error::ImportInterrupted(cause.into()))?;
        }
        Ok(summary)
    }
}

async fn deposit_in_batches(
    store: &Store,
    due: &[(&DepositRow, Money)],
    now: Time,
    summary: &mut ImportedDeposits,
) -> Result<(), Error> {
    for batch in due.chunks(BATCH) {
        let mut transaction = store.write().await?;
        let began = Instant::now();
        for (DepositRow { account, reference, .. }, amount) in batch {
            if !deposits::deposit(&mut transaction, account, *amount, reference, now).await? {
                summary.deposits -= 1;
                summary.already_made += 1;
                summary.total = summary.total.saturating_sub(*amount);
            }
        }
        transaction.commit().await?;
        // SQLite's writers poll and do not queue, so they need to find the lock free.
        tokio::time::sleep(began.elapsed()).await;
    }
    Ok(())
}

/// The row's deposit, unless it brings no money in.
fn read(
    row: &Row,
    positions: [Option<usize>; 5],
    ours: &Currency,
) -> Result<Option<DepositRow>, Invalid> {
    row.check_width()?;
    let [account, amount, reference, currency, debit] = positions.map(|at| row.cell(at));
    if amount.is_empty() && !debit.is_empty() {
        return Ok(None);
    }
    if !currency.is_empty() && !currency.eq_ignore_ascii_case(ours.as_str()) {
        return Err(Invalid::value(
            currency,
            "the bank's currency",
            format_args!("that is {ours}"),
        ));
    }
    let amount = WrittenAmount::parse(amount, ours)?;
    if amount.is_debit || amount.value(amount.proves()).is_ok_and(Money::is_zero) {
        return Ok(None);
    }
    let account = account.parse()?;
    let reference = ledger::reference(reference)?.into();
    Ok(Some(DepositRow { line: row.line, account, amount, reference }))
}
