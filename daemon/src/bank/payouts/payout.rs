//! One real transfer, and its row.

use obol_protocol::banking::Payee;
use obol_protocol::crypto::{Digest, random};
use obol_protocol::money::{Currency, Money};
use obol_protocol::name::Account;
use obol_protocol::time::Time;
use sqlx::any::AnyRow;
use sqlx::{AnyConnection, Row, query};

use crate::Error;
use crate::bank::ledger::{self, CASH, FEES, Posting, TransferKind};
use crate::store::Columns;

/// Selects what [`Payout::from_row`] reads.
macro_rules! select_payouts {
    ($condition:literal) => {
        concat!(
            "SELECT number, debit, paid.amount, end_to_end_id, name, iban, bic, returned,
                 COALESCE(run, reference) AS label, COALESCE(run_time, time) AS made,
                 CAST(CASE WHEN transfer IS NOT NULL AND run IS NULL THEN 0 ELSE 1 END AS BIGINT)
                     AS is_sent
             FROM transfers AS paid LEFT JOIN payouts ON transfer = number
             WHERE kind = 'payout' AND ",
            $condition,
            " ORDER BY made, label, debit, number"
        )
    };
}

/// One payment out of one account.
#[derive(Debug)]
#[non_exhaustive]
pub struct Payout {
    /// When the run was made, or the withdrawal that waits for one.
    pub time: Time,
    /// What the operator called the run.
    pub reference: String,
    /// The account that was debited.
    pub account: Account,
    /// What the operator owes its holder.
    pub amount: Money,
    /// What the real banks know it by. Release 0.1.0 gave a payout none.
    pub end_to_end_id: Option<String>,
    /// Where it goes, as that was when it was made.
    pub payee: Option<Payee>,
    /// Whether it has been booked back.
    pub is_returned: bool,
    /// `false` for a withdrawal that no run has taken.
    pub(super) is_sent: bool,
    pub(super) transfer: i64,
}

impl Payout {
    fn from_row(row: &AnyRow) -> Result<Self, Error> {
        let has_payee = row.try_get::<Option<&str>, _>("iban")?.is_some();
        Ok(Self {
            time: Time::from_unix(row.try_get("made")?),
            reference: row.try_get("label")?,
            account: read_account(row, "debit")?,
            amount: ledger::to_money(row.try_get("amount")?)?,
            end_to_end_id: row.try_get("end_to_end_id")?,
            payee: has_payee.then(|| read_payee(row)).transpose()?,
            is_returned: row.try_get::<Option<i64>, _>("returned")?.is_some(),
            is_sent: row.try_get::<i64, _>("is_sent")? != 0,
            transfer: row.try_get("number")?,
        })
    }
}

/// A payout that is to be made.
pub(super) struct NewPayout<'a> {
    /// None for a withdrawal, which waits for one.
    pub(super) run: Option<&'a str>,
    pub(super) account: &'a Account,
    pub(super) amount: Money,
    pub(super) payee: Option<&'a Payee>,
    pub(super) time: Time,
}

impl NewPayout<'_> {
    /// Debits the account, and returns the transfer's number.
    pub(super) async fn post(self, database: &mut AnyConnection) -> Result<i64, Error> {
        let Self { run, account, amount, payee, time } = self;
        let id = new_id();
        let posting = Posting {
            kind: TransferKind::Payout,
            reference: &run.map_or_else(|| format!("withdrawal {id}"), String::from),
            debit: account.as_str(),
            credit: CASH,
            amount,
            time,
            sale: None,
        };
        let number = ledger::post(database, posting)
            .await?
            .ok_or_else(|| Error::invalid(format_args!("{account} does not hold {amount}")))?;
        query("INSERT INTO payouts (transfer, end_to_end_id, amount) VALUES ($1, $2, $3)")
            .bind(number)
            .bind(&id)
            .bind(amount.millionths())
            .execute(&mut *database)
            .await?;
        if let Some(Payee { name, iban, bic }) = payee {
            query("UPDATE payouts SET name = $2, iban = $3, bic = $4 WHERE transfer = $1")
                .bind(number)
                .bind(name.as_str())
                .bind(iban.as_str())
                .bind(bic.as_ref().map(|bic| bic.as_str()))
                .execute(&mut *database)
                .await?;
        }
        if let Some(run) = run {
            add_to_run(database, number, run, time).await?;
        }
        Ok(number)
    }
}

pub(super) async fn add_to_run(
    database: &mut AnyConnection,
    transfer: i64,
    run: &str,
    time: Time,
) -> Result<(), Error> {
    let update = query("UPDATE payouts SET run = $2, run_time = $3 WHERE transfer = $1");
    update.bind(transfer).bind(run).bind(time.unix()).execute(database).await?;
    Ok(())
}

pub(super) async fn all(database: &mut AnyConnection) -> Result<Vec<Payout>, Error> {
    let select = query(select_payouts!("(transfer IS NULL OR run IS NOT NULL)"));
    select.fetch_all(database).await?.iter().map(Payout::from_row).collect()
}

pub(super) async fn of_run(database: &mut AnyConnection, run: &str) -> Result<Vec<Payout>, Error> {
    let select = query(select_payouts!("(run = $1 OR transfer IS NULL AND reference = $1)"));
    select.bind(run).fetch_all(database).await?.iter().map(Payout::from_row).collect()
}

pub(super) async fn waiting(database: &mut AnyConnection) -> Result<Vec<Payout>, Error> {
    let select = query(select_payouts!(
        "number IN (SELECT transfer FROM payouts WHERE run IS NULL AND returned IS NULL)"
    ));
    select.fetch_all(database).await?.iter().map(Payout::from_row).collect()
}

pub(super) async fn find(database: &mut AnyConnection, id: &str) -> Result<Option<Payout>, Error> {
    let select = query(select_payouts!("end_to_end_id = $1")).bind(id);
    select.fetch_optional(database).await?.as_ref().map(Payout::from_row).transpose()
}

/// An id for a payment or a file. It is random, so that books restored from a backup cannot give
/// one out a second time.
pub(super) fn new_id() -> String {
    format!("OBOL{}", Digest(random()).to_hex()[..24].to_ascii_uppercase())
}

/// The most that one SEPA transfer carries, in whole units.
pub(super) fn largest_transfer() -> Money {
    Money::from_millionths(999_999_999 * Money::ONE.millionths()).expect("it is in range")
}

/// The part of an amount that a real bank can move.
pub(super) fn whole_minor_units(amount: Money, currency: &Currency) -> Money {
    currency.minor_digits().map_or(amount, |digits| amount.truncated(digits))
}

pub(super) fn read_payee(row: &AnyRow) -> Result<Payee, Error> {
    Ok(Payee { name: row.parsed("name")?, iban: row.parsed("iban")?, bic: row.optional("bic")? })
}

pub(super) fn read_account(row: &AnyRow, column: &str) -> Result<Account, Error> {
    match row.try_get::<&str, _>(column)? {
        FEES => Ok(Account::fees()),
        _ => row.parsed(column),
    }
}
