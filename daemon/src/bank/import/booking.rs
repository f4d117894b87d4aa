//! Carrying out the verdict on one entry, within the caller's write transaction.

use obol_protocol::money::Money;
use obol_protocol::name::Account;
use obol_protocol::time::Time;
use sqlx::{AnyConnection, query, query_scalar};

use super::judging::Verdict;
use super::record::ClosingBalance;
use super::spool::Identified;
use crate::Error;
use crate::bank::entries::Booking;

/// What became of an entry.
#[derive(Default)]
struct Fate<'a> {
    state: &'static str,
    reason: Option<&'a str>,
    account: Option<&'a Account>,
    transfer: Option<i64>,
}

/// Stores the entry and moves its money. Returns what a reversal could not take back.
pub(super) async fn book(
    database: &mut AnyConnection,
    Identified { entry, identity, .. }: &Identified,
    verdict: &Verdict,
    source: &str,
    time: Time,
) -> Result<Money, Error> {
    if let Verdict::DepositedBefore { transfer, .. } = verdict {
        // This entry takes the place of one that had no date.
        let delete = query("DELETE FROM statement_entries WHERE transfer = $1");
        delete.bind(transfer).execute(&mut *database).await?;
    }
    let next = query_scalar("SELECT COALESCE(MAX(number), 0) + 1 FROM statement_entries");
    let number: i64 = next.fetch_one(&mut *database).await?;
    let booking = |account| Booking {
        entry: number,
        label: entry.label(),
        account,
        amount: entry.amount,
        time,
    };
    let deposited = |account, transfer| Fate {
        state: "deposited",
        reason: None,
        account: Some(account),
        transfer: Some(transfer),
    };
    let mut shortfall = Money::ZERO;
    let fate = match verdict {
        Verdict::Seen | Verdict::StillWaiting => return Ok(shortfall),
        Verdict::Conflict(why) => return Err(why.clone().into()),
        Verdict::Paid => Fate { state: "paid", ..Fate::default() },
        Verdict::Wait(why) => Fate { state: "waiting", reason: Some(why), ..Fate::default() },
        Verdict::DepositedBefore { account, transfer } => deposited(account, *transfer),
        Verdict::Deposit(account) => deposited(account, booking(account).deposit(database).await?),
        Verdict::Reversal { original, account: Some(account) } => {
            let undo = query("UPDATE statement_entries SET is_undone = 1 WHERE number = $1");
            undo.bind(original).execute(&mut *database).await?;
            shortfall = booking(account).take_back(database).await?;
            Fate { state: "taken_back", account: Some(account), ..Fate::default() }
        }
        Verdict::Reversal { original, account: None } => {
            let undo = query(
                "UPDATE statement_entries SET is_undone = 1, state = 'set_aside', reason = 'it was reversed'
                 WHERE number = $1",
            );
            undo.bind(original).execute(&mut *database).await?;
            let reason = Some("it reverses a payment that was not deposited");
            Fate { state: "set_aside", reason, ..Fate::default() }
        }
    };
    query(
        "INSERT INTO statement_entries VALUES
         ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13, $14, $15, $16, $17, 0)",
    )
    .bind(number)
    .bind(identity)
    .bind(source)
    .bind(time.unix())
    .bind(entry.day.map(|day| day.to_string()))
    .bind(entry.direction.as_str())
    .bind(entry.amount.millionths())
    .bind(entry.currency.as_str())
    .bind(entry.id.as_deref())
    .bind(entry.reference.as_deref())
    .bind(entry.stored_words())
    .bind(entry.party.as_deref())
    .bind(fate.state)
    .bind(fate.reason)
    .bind(fate.account.map(Account::as_str))
    .bind(fate.account.map(|_| entry.amount.millionths()))
    .bind(fate.transfer)
    .execute(database)
    .await?;
    Ok(shortfall)
}

pub(super) async fn note_source(database: &mut AnyConnection, source: &str) -> Result<(), Error> {
    let insert = query("INSERT INTO statement_sources VALUES ($1) ON CONFLICT DO NOTHING");
    insert.bind(source).execute(database).await?;
    Ok(())
}

/// Keeps the balance, unless a later one is known.
pub(super) async fn note_balance(
    database: &mut AnyConnection,
    balance: &ClosingBalance,
) -> Result<(), Error> {
    query(
        "INSERT INTO statement_balances VALUES ($1, $2, $3) ON CONFLICT (real_account)
         DO UPDATE SET day = $2, amount = $3 WHERE statement_balances.day <= $2",
    )
    .bind(balance.real_account.as_deref().unwrap_or_default())
    .bind(balance.day.to_string())
    .bind(balance.millionths)
    .execute(database)
    .await?;
    Ok(())
}
