//! Deposits from the statement of a real bank. The whole file is checked before any money moves.

mod booking;
mod formats;
mod identities;
mod judging;
mod reading;
mod record;
mod spool;
mod statement;
mod table;

use std::collections::BTreeSet;
use std::path::Path;
use std::time::Instant;

use obol_protocol::money::Money;
use obol_protocol::name::Account;
use obol_protocol::time::Time;
use serde::Serialize;

use self::judging::{Judge, Verdict};
use self::reading::Reading;
use self::record::{Direction, Entry};
use self::statement::Statement;
pub use self::table::{AmountError, DecimalMark};
use super::deposits::Deposits;
use super::ledger;
use crate::Error;
use crate::store::Store;

/// How many entries share a commit. Orders wait while one is written.
const BATCH: usize = 200;

/// How to import the statement of a real bank.
#[derive(Clone, Debug, Default)]
pub struct DepositImport {
    /// Its encoding, separator and headings.
    pub table: crate::table::Options,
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
    /// Rows of money in that had been imported or deposited before.
    pub already_made: u64,
    /// Rows that bring no money in.
    pub skipped: u64,
    /// Rows that wait for a clerk.
    pub unmatched: u64,
    /// Payments that the real bank took back.
    pub reversals: u64,
    /// The accounts that could not cover a reversal, and are now frozen.
    pub frozen: BTreeSet<Account>,
    /// What the operator should know about how the file was read.
    pub notes: Vec<String>,
    /// How many of `already_made` were known by their reference alone.
    #[serde(skip)]
    known_by_reference: u64,
}

impl DepositImport {
    /// Books each entry of a statement that has not been booked. A bad row stops them all.
    /// If it is interrupted, running it again books the rest.
    ///
    /// It blocks while it reads the file, so it is for a command and not for a daemon's runtime.
    pub async fn run(
        &self,
        Deposits { store, currency }: &Deposits,
        path: &Path,
        now: Time,
    ) -> Result<ImportedDeposits, Error> {
        let reading = Reading { path, currency, table: &self.table, decimal: self.decimal };
        let mut statement = Statement::read(&reading)?;
        let mut judge = Judge { currency, format: statement.format, sources: Vec::new(), now };

        // Only an entry with no date can contradict the books.
        let room = ledger::room(&mut *store.pool().acquire().await?).await?;
        let may_fail =
            statement.has_undated_entries || statement.money_in.is_none_or(|sum| sum > room);
        let mut summary = ImportedDeposits::default();
        if self.dry_run || may_fail {
            summary = rehearse(store, &mut judge, &mut statement).await?;
        }
        std::mem::take(&mut statement.bad).finish(path)?;
        if summary.total > room {
            return Err(ledger::full());
        }
        if !self.dry_run {
            let booked = book(store, &mut judge, &mut statement).await;
            summary = booked.map_err(|cause| Error::ImportInterrupted(cause.into()))?;
        }
        summary.skipped += statement.skipped;
        summary.notes = statement.notes;
        if summary.known_by_reference > 0 {
            summary.notes.push(format!(
                "rows taken for earlier deposits by their reference, account and amount alone: {}",
                summary.known_by_reference
            ));
        }
        Ok(summary)
    }
}

impl ImportedDeposits {
    fn count(&mut self, entry: &Entry, verdict: &Verdict) -> Result<(), Error> {
        match verdict {
            Verdict::Seen if entry.direction == Direction::Out => self.skipped += 1,
            Verdict::Seen if entry.day.is_some() => self.already_made += 1,
            Verdict::Seen | Verdict::DepositedBefore { .. } => {
                self.already_made += 1;
                self.known_by_reference += 1;
            }
            Verdict::Deposit(_) => {
                self.deposits += 1;
                self.total = self.total.checked_add(entry.amount).ok_or_else(ledger::full)?;
            }
            Verdict::Reversal { .. } => self.reversals += 1,
            Verdict::Paid => self.skipped += 1,
            Verdict::Wait(_) | Verdict::StillWaiting => self.unmatched += 1,
            Verdict::Conflict(_) => {}
        }
        Ok(())
    }
}

/// Judges every entry against the books as they are, and books none.
async fn rehearse(
    store: &Store,
    judge: &mut Judge<'_>,
    statement: &mut Statement,
) -> Result<ImportedDeposits, Error> {
    let mut summary = ImportedDeposits::default();
    let mut snapshot = store.snapshot().await?;
    judge.read_sources(&mut snapshot).await?;
    for identified in statement.entries()? {
        let identified = identified?;
        let entry = &identified.entry;
        match judge.judge(&mut snapshot, &identified).await? {
            Verdict::Conflict(cause) => statement.bad.add(entry.line, cause),
            // What it undoes may be in this file, and so not yet in the books.
            Verdict::Wait(_) if entry.direction == Direction::Out => summary.reversals += 1,
            verdict => summary.count(entry, &verdict)?,
        }
    }
    snapshot.rollback().await?;
    Ok(summary)
}

/// Each entry is judged in the transaction that books it, so two imports at once book it once.
async fn book(
    store: &Store,
    judge: &mut Judge<'_>,
    statement: &mut Statement,
) -> Result<ImportedDeposits, Error> {
    let mut summary = ImportedDeposits::default();
    let mut sources = BTreeSet::new();
    let mut entries = statement.entries()?.peekable();
    while entries.peek().is_some() {
        let mut transaction = store.write().await?;
        judge.read_sources(&mut transaction).await?;
        let began = Instant::now();
        for identified in entries.by_ref().take(BATCH) {
            let identified = identified?;
            let verdict = judge.judge(&mut transaction, &identified).await?;
            summary.count(&identified.entry, &verdict)?;
            if matches!(verdict, Verdict::Seen | Verdict::StillWaiting) {
                continue;
            }
            let source = judge.source(&identified.entry);
            let shortfall =
                booking::book(&mut transaction, &identified, &verdict, &source, judge.now).await?;
            if let Verdict::Reversal { account: Some(account), .. } = verdict
                && !shortfall.is_zero()
            {
                summary.frozen.insert(account);
            }
            if sources.insert(source.clone()) {
                booking::note_source(&mut transaction, &source).await?;
            }
        }
        transaction.commit().await?;
        // SQLite's writers poll and do not queue, so they need to find the lock free.
        tokio::time::sleep(began.elapsed()).await;
    }
    let mut transaction = store.write().await?;
    for balance in statement.balances.values() {
        booking::note_balance(&mut transaction, balance).await?;
    }
    transaction.commit().await?;
    Ok(summary)
}
