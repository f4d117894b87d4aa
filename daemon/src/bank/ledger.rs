//! The double-entry ledger. Money moves only from one account to another, and one row of `transfers`
//! is both entries, so the balances always sum to zero.
//!
//! Purchases are posted many at a time, by [`super::ledger_batch`]. All else goes through [`post`].
//! Both need the write transaction, which no other writer on any node runs beside.
//!
//! A merchant's takings are *held* while they can be disputed. They count in its balance, but no debit
//! may go into them, so a refund that the bank orders is always covered.

use obol_protocol::encoding::Invalid;
use obol_protocol::money::Money;
use obol_protocol::name::{Account, Name};
use obol_protocol::text::is_control;
use obol_protocol::time::Time;
use sqlx::{AnyConnection, query, query_scalar};

use crate::Error;
use crate::store::Schema;

/// The other side of deposits and payouts, and the one account below zero. No customer's can have its name.
pub(super) const CASH: &str = "(cash)";
/// What the bank has earned.
pub(super) const FEES: &str = "(fees)";

const MAX_REFERENCE_CHARS: usize = 200;

pub(super) const SCHEMA: Schema = Schema { part: "bank", steps: &[include_str!("schema/1.sql")] };

/// Why money moved.
#[derive(Clone, Copy)]
pub(super) enum TransferKind {
    Deposit,
    Voucher,
    /// What a self-service account begins with.
    StartingBalance,
    Purchase,
    Fee,
    Refund,
    /// A refund that the bank makes by itself, on a dispute.
    Chargeback,
    /// The bank's share of a refund, which goes back to the merchant first.
    FeeRefund,
    Payout,
    /// A payout that the payee's bank sent back.
    Return,
    /// A deposit that the payer's bank took back.
    Reversal,
    /// Money that came in by card.
    Card,
    CardRefund,
    CardChargeback,
    /// What an account owed, because money was taken back after she had spent it.
    Repayment,
}

impl TransferKind {
    /// As it is stored, and as statements give it.
    pub(super) fn as_str(self) -> &'static str {
        match self {
            Self::Deposit => "deposit",
            Self::Purchase => "purchase",
            Self::Voucher => "voucher",
            Self::StartingBalance => "welcome",
            Self::Fee => "fee",
            Self::Refund => "refund",
            Self::Chargeback => "chargeback",
            Self::FeeRefund => "fee_refund",
            Self::Payout => "payout",
            Self::Return => "return",
            Self::Reversal => "reversal",
            Self::Card => "card",
            Self::CardRefund => "card_refund",
            Self::CardChargeback => "card_chargeback",
            Self::Repayment => "repayment",
        }
    }
}

/// One transfer that is to be made.
pub(super) struct Posting<'a> {
    pub(super) kind: TransferKind,
    pub(super) reference: &'a str,
    /// The account that the money leaves.
    pub(super) debit: &'a str,
    /// The account that it reaches.
    pub(super) credit: &'a str,
    pub(super) amount: Money,
    pub(super) time: Time,
    /// For a refund, the number of the purchase's own transfer.
    pub(super) sale: Option<i64>,
}

/// Moves the money and returns the transfer's number. If that would take the debited account past
/// its limit or into held takings, it changes nothing and returns `None`.
///
/// The caller holds the write transaction.
pub(super) async fn post(
    database: &mut AnyConnection,
    posting: Posting<'_>,
) -> Result<Option<i64>, Error> {
    let amount = posting.amount.millionths();
    // The test of the funds and the debit are one statement, so nothing comes between them.
    let debited = query(
        "UPDATE accounts SET balance = balance - $2 WHERE name = $1 AND balance - $2 >= lowest
         + (SELECT CAST(COALESCE(SUM(amount), 0) AS BIGINT) FROM holds WHERE account = $1 AND ends > $3)",
    )
    .bind(posting.debit)
    .bind(amount)
    .bind(posting.time.unix())
    .execute(&mut *database)
    .await?;
    if debited.rows_affected() == 0 {
        return Ok(None);
    }
    query("UPDATE accounts SET balance = balance + $2 WHERE name = $1")
        .bind(posting.credit)
        .bind(amount)
        .execute(&mut *database)
        .await?;
    // The foreign key fails the transaction if the credited account does not exist. Writers take
    // turns, so the numbers have no gaps and rise in the order of commits: cursors rely on that.
    let number = query_scalar(
        "INSERT INTO transfers (number, time, kind, reference, debit, credit, amount, sale)
         VALUES ((SELECT COALESCE(MAX(number), 0) + 1 FROM transfers), $1, $2, $3, $4, $5, $6, $7)
         RETURNING number",
    )
    .bind(posting.time.unix())
    .bind(posting.kind.as_str())
    .bind(posting.reference)
    .bind(posting.debit)
    .bind(posting.credit)
    .bind(amount)
    .bind(posting.sale);
    Ok(Some(number.fetch_one(database).await?))
}

/// Frees held takings, so that they can go back to the buyer.
pub(super) async fn release_held(
    database: &mut AnyConnection,
    account: &str,
    until: Time,
    amount: Money,
) -> Result<(), Error> {
    query("UPDATE holds SET amount = amount - $3 WHERE account = $1 AND ends = $2")
        .bind(account)
        .bind(until.unix())
        .bind(amount.millionths())
        .execute(database)
        .await?;
    Ok(())
}

/// The takings that cannot leave the account yet.
pub(super) async fn held(
    database: &mut AnyConnection,
    account: &str,
    now: Time,
) -> Result<Money, Error> {
    let sum = query_scalar(
        "SELECT CAST(COALESCE(SUM(amount), 0) AS BIGINT) FROM holds WHERE account = $1 AND ends > $2",
    );
    to_money(sum.bind(account).bind(now.unix()).fetch_one(database).await?)
}

/// Fails unless the account exists.
pub(super) async fn require_account(
    database: &mut AnyConnection,
    account: &Account,
) -> Result<(), Error> {
    balance(database, account).await.map(drop)
}

/// What the account holds, held takings included.
pub(super) async fn balance(
    database: &mut AnyConnection,
    account: &Account,
) -> Result<Money, Error> {
    let select =
        query_scalar("SELECT balance FROM accounts WHERE name = $1").bind(account.as_str());
    match select.fetch_optional(database).await? {
        Some(millionths) => to_money(millionths),
        None => Err(Error::NoAccount { account: account.clone() }),
    }
}

/// Makes an empty account, or returns `false` if its name is taken.
pub(super) async fn create_account(
    database: &mut AnyConnection,
    account: &Account,
    holder: &Name,
) -> Result<bool, Error> {
    let open = query(
        "INSERT INTO accounts (name, balance, lowest) VALUES ($1, 0, 0) ON CONFLICT DO NOTHING",
    );
    if open.bind(account.as_str()).execute(&mut *database).await?.rows_affected() == 0 {
        return Ok(false);
    }
    query("INSERT INTO holders (holder, account) VALUES ($1, $2)")
        .bind(holder.as_str())
        .bind(account.as_str())
        .execute(database)
        .await?;
    Ok(true)
}

/// Checks the text that identifies a deposit, a refund or a payout.
pub(super) fn reference(text: &str) -> Result<&str, Invalid> {
    let text = text.trim();
    if !(1..=MAX_REFERENCE_CHARS).contains(&text.chars().count()) || text.contains(is_control) {
        return Err(Invalid::new("a reference is one line of 1 to 200 characters"));
    }
    Ok(text)
}

/// How much more money can come in.
pub(super) async fn room(database: &mut AnyConnection) -> Result<Money, Error> {
    let select = query_scalar("SELECT balance - lowest FROM accounts WHERE name = $1");
    to_money(select.bind(CASH).fetch_one(database).await?)
}

/// Why money cannot come in.
pub(super) fn full() -> Error {
    Error::invalid(format_args!("the bank cannot hold more than {} in all", Money::MAX))
}

/// Reads a stored amount. Only `(cash)` is below zero, and it is never read as money.
pub(super) fn to_money(millionths: i64) -> Result<Money, Error> {
    Money::from_millionths(millionths).ok_or_else(|| {
        Error::invalid("an amount in the books is out of range; run obol bank audit")
    })
}
