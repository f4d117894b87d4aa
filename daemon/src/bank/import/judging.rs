//! Deciding what one entry of a statement means for the books. It changes nothing.
//!
//! Whatever is in doubt waits for a clerk, so no payment is lost and none is made twice.

use jiff::civil::Date;
use jiff::tz::TimeZone;
use obol_protocol::encoding::Invalid;
use obol_protocol::money::Currency;
use obol_protocol::name::Account;
use obol_protocol::time::Time;
use sqlx::{AnyConnection, query_as, query_scalar};

use super::record::{Direction, Entry};
use super::spool::Identified;
use crate::Error;
use crate::bank::{ledger, references};

pub(super) enum Verdict {
    /// An earlier statement had it.
    Seen,
    /// The same, and no clerk has decided on it yet.
    StillWaiting,
    /// It was deposited by its reference alone: by hand, by an earlier release, or with no date.
    DepositedBefore {
        account: Account,
        transfer: i64,
    },
    Deposit(Account),
    /// It undoes the entry of that number. With no account, that one was still waiting.
    Reversal {
        original: i64,
        account: Option<Account>,
    },
    /// Other money out.
    Paid,
    /// It waits for a clerk, for this reason.
    Wait(String),
    /// It contradicts the books, and stops the import.
    Conflict(Invalid),
}

pub(super) struct Judge<'a> {
    pub(super) currency: &'a Currency,
    pub(super) format: &'static str,
    /// The kinds of export that have been imported before.
    pub(super) sources: Vec<String>,
    pub(super) now: Time,
}

impl Judge<'_> {
    /// Another import may have added one since the last transaction.
    pub(super) async fn read_sources(&mut self, database: &mut AnyConnection) -> Result<(), Error> {
        self.sources =
            query_scalar("SELECT source FROM statement_sources").fetch_all(database).await?;
        Ok(())
    }

    /// Exports of one kind identify a payment alike. Those of two kinds may not.
    pub(super) fn source(&self, entry: &Entry) -> String {
        let told_by = match (&entry.id, &entry.reference) {
            (Some(_), _) => "id",
            (None, Some(_)) => "reference",
            (None, None) => "text",
        };
        format!("{} by {told_by}", self.format)
    }

    pub(super) async fn judge(
        &self,
        database: &mut AnyConnection,
        identified: &Identified,
    ) -> Result<Verdict, Error> {
        let entry = &identified.entry;
        let seen = query_scalar("SELECT state FROM statement_entries WHERE identity = $1");
        let seen: Option<String> =
            seen.bind(&identified.identity).fetch_optional(&mut *database).await?;
        let Some(day) = entry.day else {
            return Ok(match self.judge_undated(database, entry).await? {
                Verdict::Seen if seen.as_deref() == Some("waiting") => Verdict::StillWaiting,
                verdict => verdict,
            });
        };
        match seen.as_deref() {
            Some("waiting") => return Ok(Verdict::StillWaiting),
            Some(_) => return Ok(Verdict::Seen),
            None => {}
        }
        if entry.direction == Direction::Out && !entry.is_reversal {
            return Ok(Verdict::Paid);
        }
        let payee = self.payee(database, entry).await?;
        if let Some(doubt) = self.may_repeat(database, identified, day, payee.as_ref().ok()).await?
        {
            return Ok(Verdict::Wait(doubt));
        }
        if entry.direction == Direction::Out {
            return self.judge_reversal(database, entry, payee.ok()).await;
        }
        let account = match payee {
            Ok(account) => account,
            Err(why) => return Ok(Verdict::Wait(why)),
        };
        Ok(match self.earlier_deposit(database, entry, day, &account).await? {
            Some(transfer) => Verdict::DepositedBefore { account, transfer },
            None => Verdict::Deposit(account),
        })
    }

    /// With no date, its reference is all that tells a payment from others.
    async fn judge_undated(
        &self,
        database: &mut AnyConnection,
        entry: &Entry,
    ) -> Result<Verdict, Error> {
        let reference = ledger::reference(entry.label().unwrap_or_default())?;
        let payee = self.payee(database, entry).await?;
        let deposit = query_as(
            "SELECT credit, amount FROM transfers WHERE kind = 'deposit' AND reference = $1",
        );
        let deposit: Option<(String, i64)> =
            deposit.bind(reference).fetch_optional(&mut *database).await?;
        let shown = query_as(
            "SELECT number, amount, words, account FROM statement_entries WHERE bank_id = $1 AND direction = 'in'
             UNION ALL
             SELECT number, amount, words, account FROM statement_entries WHERE reference = $1 AND direction = 'in'
             LIMIT 1",
        );
        let shown: Option<(i64, i64, String, Option<String>)> =
            shown.bind(reference).fetch_optional(database).await?;
        let is_same = |amount: i64, account: Option<&str>| {
            amount == entry.amount.millionths()
                && payee.as_ref().is_ok_and(|payee| Some(payee.as_str()) == account)
        };
        if let Some((_, amount, words, account)) = &shown
            && (is_same(*amount, account.as_deref())
                || *amount == entry.amount.millionths() && *words == entry.stored_words())
        {
            return Ok(Verdict::Seen);
        }
        let earlier = match (deposit, shown) {
            (Some((credited, amount)), _) if is_same(amount, Some(&credited)) => {
                return Ok(Verdict::Seen);
            }
            (Some((credited, amount)), _) => format!("{} to {credited}", ledger::to_money(amount)?),
            (None, Some((number, amount, ..))) => {
                format!("{} in entry {number}", ledger::to_money(amount)?)
            }
            (None, None) => return Ok(payee.map_or_else(Verdict::Wait, Verdict::Deposit)),
        };
        let why = format!("the reference {reference:?} was already used, for {earlier}");
        Ok(Verdict::Conflict(Invalid(why)))
    }

    /// The account that it is for, or why there is none to credit.
    async fn payee(
        &self,
        database: &mut AnyConnection,
        entry: &Entry,
    ) -> Result<Result<Account, String>, Error> {
        if entry.currency != *self.currency {
            return Ok(Err(format!("it is in {}, not {}", entry.currency, self.currency)));
        }
        if entry.is_reversal && entry.direction == Direction::In {
            return Ok(Err("it returns or corrects an earlier entry".into()));
        }
        let mut accounts = Vec::new();
        for reference in entry.payment_references() {
            accounts.extend(references::account_of(database, &reference).await?);
        }
        if let Some(named) = entry.account.as_ref().and_then(|name| name.parse().ok()) {
            match ledger::require_account(database, &named).await {
                Ok(()) if !accounts.contains(&named) => accounts.push(named),
                Ok(()) | Err(Error::NoAccount { .. }) => {}
                Err(error) => return Err(error),
            }
        }
        Ok(match &accounts[..] {
            [account] => Ok(account.clone()),
            [] => Err("it names no account, and has no account's reference".into()),
            [one, other, ..] => Err(format!("it names both {one} and {other}")),
        })
    }

    /// Why it may be a payment that has been imported already, though it does not look the same.
    async fn may_repeat(
        &self,
        database: &mut AnyConnection,
        Identified { entry, repeats_line, .. }: &Identified,
        day: Date,
        account: Option<&Account>,
    ) -> Result<Option<String>, Error> {
        // Tables get pasted together, and then a row comes twice.
        let is_named_twice =
            entry.id.is_some() || self.format == "table" && entry.reference.is_some();
        if let Some(line) = repeats_line.filter(|_| is_named_twice) {
            return Ok(Some(format!(
                "it may repeat line {line} of its file, which is just like it"
            )));
        }
        let mut alike: Option<i64> = None;
        if let Some(id) = &entry.id {
            let on_another_day = query_scalar(
                "SELECT number FROM statement_entries WHERE bank_id = $1 AND amount = $2 AND day < $3 AND direction = $4
                 UNION ALL
                 SELECT number FROM statement_entries WHERE bank_id = $1 AND amount = $2 AND day > $3 AND direction = $4
                 LIMIT 1",
            );
            alike = on_another_day
                .bind(id)
                .bind(entry.amount.millionths())
                .bind(day.to_string())
                .bind(entry.direction.as_str())
                .fetch_optional(&mut *database)
                .await?;
        }
        let own = self.source(entry);
        for source in self.sources.iter().filter(|source| **source != own) {
            let Some(account) = account.filter(|_| alike.is_none()) else { break };
            let in_another_export = query_scalar(
                "SELECT number FROM statement_entries
                 WHERE account = $1 AND amount = $2 AND day = $3 AND source = $4 AND direction = $5 LIMIT 1",
            );
            alike = in_another_export
                .bind(account.as_str())
                .bind(entry.amount.millionths())
                .bind(day.to_string())
                .bind(source)
                .bind(entry.direction.as_str())
                .fetch_optional(&mut *database)
                .await?;
        }
        Ok(alike.map(|number| format!("it may repeat entry {number}, from another export")))
    }

    /// The transfer of a deposit that has this entry's reference, account and amount, and for which
    /// no dated entry stands yet.
    async fn earlier_deposit(
        &self,
        database: &mut AnyConnection,
        entry: &Entry,
        day: Date,
        account: &Account,
    ) -> Result<Option<i64>, Error> {
        // A deposit cannot have been made for money that had yet to come, by any time zone.
        let eve = TimeZone::UTC.to_timestamp(day.yesterday().unwrap_or(day).into());
        let eve = eve.map_or(0, |eve| eve.as_second());
        let made_since = if eve <= self.now.unix() { eve } else { 0 };
        for reference in [&entry.id, &entry.reference].into_iter().flatten() {
            let select = query_scalar(
                "SELECT number FROM transfers WHERE kind = 'deposit' AND reference = $1
                 AND credit = $2 AND amount = $3 AND time >= $4 AND NOT EXISTS
                 (SELECT 1 FROM statement_entries WHERE transfer = transfers.number AND day IS NOT NULL)",
            );
            let select =
                select.bind(reference).bind(account.as_str()).bind(entry.amount.millionths());
            if let Some(number) = select.bind(made_since).fetch_optional(&mut *database).await? {
                return Ok(Some(number));
            }
        }
        Ok(None)
    }

    async fn judge_reversal(
        &self,
        database: &mut AnyConnection,
        entry: &Entry,
        account: Option<Account>,
    ) -> Result<Verdict, Error> {
        let amount = entry.amount.millionths();
        let originals: Vec<(i64, Option<String>, Option<String>)> = match &account {
            // Any of her deposits of that amount will do, since all went to the same place.
            Some(account) => query_as(
                "SELECT number, account, bank_id FROM statement_entries WHERE account = $1 AND amount = $2
                 AND state = 'deposited' AND is_undone = 0 AND booked = amount LIMIT 1",
            )
            .bind(account.as_str())
            .bind(amount),
            None => query_as(
                "SELECT number, account, bank_id FROM statement_entries WHERE (bank_id = $1 OR reference = $2)
                 AND amount = $3 AND currency = $4 AND direction = 'in' AND is_undone = 0
                 AND (state IN ('waiting', 'set_aside') OR state = 'deposited' AND booked = amount) LIMIT 2",
            )
            .bind(entry.id.as_deref().unwrap_or_default())
            .bind(entry.reference.as_deref().unwrap_or_default())
            .bind(amount)
            .bind(entry.currency.as_str()),
        }
        .fetch_all(database)
        .await?;
        Ok(match &originals[..] {
            // Any payer can write another's reference, so that alone takes nobody's money.
            [(original, Some(_), id)] if account.is_none() && (id.is_none() || *id != entry.id) => {
                Verdict::Wait(format!("it may take back entry {original}"))
            }
            [(original, account, _)] => Verdict::Reversal {
                original: *original,
                account: account.as_deref().map(str::parse).transpose()?,
            },
            [] => Verdict::Wait("it takes back a payment that no statement has shown".into()),
            _ => Verdict::Wait("it takes back one of several payments that are alike".into()),
        })
    }
}
