//! The entries of statements that wait for a clerk. Their money is in no account until then.

use obol_protocol::money::{Currency, Money};
use obol_protocol::name::Account;
use obol_protocol::time::Time;
use sqlx::any::AnyRow;
use sqlx::{AnyConnection, Row, query, query_scalar};

use super::entries::Booking;
use super::ledger;
use crate::Error;
use crate::store::{Columns, Store};

/// One entry that waits.
#[derive(Debug)]
#[non_exhaustive]
pub struct UnmatchedEntry {
    /// The number by which a clerk names it.
    pub id: i64,
    /// The day on which the real bank booked it, if the statement said.
    pub day: Option<String>,
    /// Whether it left the real account, as a reversal does.
    pub is_out: bool,
    /// How much.
    pub amount: Money,
    /// In which currency.
    pub currency: Currency,
    /// Who paid.
    pub party: Option<String>,
    /// What the payer wrote.
    pub text: String,
    /// What the real bank calls it.
    pub label: Option<String>,
    /// Why it waits.
    pub reason: String,
}

/// A clerk's decision on one entry.
#[derive(Debug)]
pub struct Assignment {
    /// Whose money it is.
    pub account: Account,
    /// What an entry in another currency came to in the bank's.
    pub value: Option<Money>,
    /// Whether she has seen that the account has a deposit just like it, and this is another.
    pub is_another: bool,
}

/// Lists the entries that wait, and carries out what a clerk decides.
pub struct Unmatched {
    store: Store,
    currency: Currency,
}

impl Unmatched {
    pub(super) fn new(store: Store, currency: Currency) -> Self {
        Self { store, currency }
    }

    /// The oldest first.
    pub async fn list(&self) -> Result<Vec<UnmatchedEntry>, Error> {
        let select =
            query("SELECT * FROM statement_entries WHERE state = 'waiting' ORDER BY number");
        select.fetch_all(self.store.pool()).await?.iter().map(UnmatchedEntry::from_row).collect()
    }

    /// Deposits an entry in the account, or takes a reversal from it. An entry
    /// that was set aside can still be assigned.
    pub async fn assign(
        &self,
        id: i64,
        &Assignment { ref account, value, is_another }: &Assignment,
        time: Time,
    ) -> Result<UnmatchedEntry, Error> {
        let mut transaction = self.store.write().await?;
        let entry = undecided(&mut transaction, id).await?;
        ledger::require_account(&mut transaction, account).await?;
        if let Some(payout) = payout_named_in(&mut transaction, &entry).await? {
            return Err(Error::invalid(format_args!(
                "entry {id} returns the payout {payout}; book that back, and set this entry aside"
            )));
        }
        if is_itemised_elsewhere(&mut transaction, &entry).await? {
            return Err(Error::invalid(format_args!(
                "entry {id} is a batch whose payments have been imported one by one; set it aside"
            )));
        }
        let amount = match (entry.currency == self.currency, value) {
            (true, None) => entry.amount,
            (false, Some(value)) if !value.is_zero() => value,
            (true, Some(_)) => {
                return Err(Error::invalid(format_args!(
                    "entry {id} is in {} already, so it is worth its own amount",
                    self.currency
                )));
            }
            (false, _) => return Err(Error::ForeignEntry { id, currency: entry.currency }),
        };
        if !is_another
            && !entry.is_out
            && has_twin(&mut transaction, &entry, account, amount).await?
        {
            return Err(Error::LikeEarlierDeposit { id, account: account.clone() });
        }
        let booking = Booking { entry: id, label: entry.label.as_deref(), account, amount, time };
        let mut transfer = None;
        if entry.is_out {
            booking.take_back(&mut transaction).await?;
        } else {
            transfer = Some(booking.deposit(&mut transaction).await?);
        }
        query(
            "UPDATE statement_entries SET state = $2, reason = 'a clerk assigned it', account = $3,
             booked = $4, transfer = $5 WHERE number = $1",
        )
        .bind(id)
        .bind(if entry.is_out { "taken_back" } else { "deposited" })
        .bind(account.as_str())
        .bind(amount.millionths())
        .bind(transfer)
        .execute(&mut *transaction)
        .await?;
        transaction.commit().await?;
        Ok(UnmatchedEntry { amount, currency: self.currency.clone(), ..entry })
    }

    /// Records that an entry is no customer's money, and why.
    pub async fn set_aside(&self, id: i64, why: &str) -> Result<(), Error> {
        let why = ledger::reference(why)
            .map_err(|_| Error::invalid("a reason is one line of 1 to 200 characters"))?;
        let mut transaction = self.store.write().await?;
        undecided(&mut transaction, id).await?;
        let update = query(
            "UPDATE statement_entries SET state = 'set_aside', reason = $2 WHERE number = $1",
        );
        update.bind(id).bind(why).execute(&mut *transaction).await?;
        Ok(transaction.commit().await?)
    }
}

impl UnmatchedEntry {
    fn from_row(row: &AnyRow) -> Result<Self, Error> {
        Ok(Self {
            id: row.try_get("number")?,
            day: row.try_get("day")?,
            is_out: row.try_get::<&str, _>("direction")? == "out",
            amount: ledger::to_money(row.try_get("amount")?)?,
            currency: row.parsed("currency")?,
            party: row.try_get("party")?,
            text: row.try_get("words")?,
            label: row.optional("bank_id")?.or(row.optional("reference")?),
            reason: row.optional("reason")?.unwrap_or_default(),
        })
    }
}

/// The entry, unless its money has been moved or reversed.
async fn undecided(database: &mut AnyConnection, id: i64) -> Result<UnmatchedEntry, Error> {
    let select = query("SELECT * FROM statement_entries WHERE number = $1").bind(id);
    let Some(row) = select.fetch_optional(database).await? else {
        return Err(Error::invalid(format_args!("no statement has an entry {id}")));
    };
    let account: Option<String> = row.try_get("account")?;
    let why = match (row.try_get("state")?, account) {
        (_, Some(account)) => format!("it was booked to {account}"),
        _ if row.try_get::<i64, _>("is_undone")? != 0 => "the real bank reversed it".into(),
        ("waiting" | "set_aside", _) => return UnmatchedEntry::from_row(&row),
        _ => "it is money that the bank paid".into(),
    };
    Err(Error::invalid(format_args!("entry {id} does not wait for a clerk: {why}")))
}

/// The end-to-end id of the payout that this money in returns. To deposit it as well as booking the
/// payout back would credit it twice.
async fn payout_named_in(
    database: &mut AnyConnection,
    entry: &UnmatchedEntry,
) -> Result<Option<String>, Error> {
    let letters = entry.text.chars().filter(char::is_ascii_alphanumeric);
    let text: String = letters.map(|letter| letter.to_ascii_uppercase()).collect();
    let select =
        query_scalar("SELECT end_to_end_id FROM payouts WHERE $1 LIKE '%' || end_to_end_id || '%'");
    let named = select.bind(text).fetch_optional(database).await?;
    Ok(named.filter(|_| !entry.is_out))
}

/// Whether the account has a deposit of that amount, of the entry's day or with its reference. It
/// may have come from another export, or been made by hand while the entry waited.
async fn has_twin(
    database: &mut AnyConnection,
    entry: &UnmatchedEntry,
    account: &Account,
    amount: Money,
) -> Result<bool, Error> {
    let select = query(
        "SELECT 1 FROM statement_entries WHERE account = $1 AND amount = $2 AND day = $3 AND state = 'deposited'
         UNION ALL
         SELECT 1 FROM transfers WHERE kind = 'deposit' AND reference = $4 AND credit = $1 AND amount = $2",
    )
    .bind(account.as_str())
    .bind(amount.millionths())
    .bind(entry.day.as_deref().unwrap_or_default())
    .bind(entry.label.as_deref().unwrap_or_default());
    Ok(select.fetch_optional(database).await?.is_some())
}

/// Whether it is a batch that came as one sum, `ID/batch`, and its payments have come too, as `ID/...`.
async fn is_itemised_elsewhere(
    database: &mut AnyConnection,
    entry: &UnmatchedEntry,
) -> Result<bool, Error> {
    let Some(batch) = entry.label.as_deref().and_then(|id| id.strip_suffix("/batch")) else {
        return Ok(false);
    };
    let select = query(
        "SELECT 1 FROM statement_entries WHERE SUBSTR(bank_id, 1, LENGTH($1)) = $1 AND number <> $2 LIMIT 1",
    );
    Ok(select.bind(format!("{batch}/")).bind(entry.id).fetch_optional(database).await?.is_some())
}
