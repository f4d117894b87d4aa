//! The bound on orders at price zero, which are kept for good and cost their buyers nothing.
//!
//! Each holder of an account has her own count, so that none can use up another's. It is apart from
//! the count of unpaid orders, so that a buyer who has reached it can still cancel.

use obol_protocol::name::{Account, Name};
use obol_protocol::refusal::{Code, Refusal};
use obol_protocol::time::Time;
use sqlx::{AnyConnection, query, query_scalar};

use super::unpaid::{day_of, weight};
use crate::Error;
use crate::config::BankConfig;
use crate::store::Schema;

/// A part of its own, so that release 0.1.0 still opens the books.
pub(super) const SCHEMA: Schema = Schema {
    part: "bank free orders",
    steps: &["CREATE TABLE free_orders (
        account TEXT NOT NULL,
        holder TEXT NOT NULL,
        day BIGINT NOT NULL,
        kept BIGINT NOT NULL,
        PRIMARY KEY (account, holder)
    )"],
};

/// Counts a free order against its buyer's day, or refuses.
pub(super) async fn count(
    database: &mut AnyConnection,
    settings: &BankConfig,
    account: &Account,
    holder: &Name,
    size_bytes: usize,
    now: Time,
) -> Result<Result<(), Refusal>, Error> {
    // The day never goes back, so a node whose clock is behind cannot start the count afresh.
    let kept: i64 = query_scalar(
        "INSERT INTO free_orders VALUES ($1, $2, $3, $4) ON CONFLICT (account, holder) DO UPDATE SET
             kept = CASE WHEN free_orders.day < $3 THEN $4 ELSE free_orders.kept + $4 END,
             day = CASE WHEN free_orders.day < $3 THEN $3 ELSE free_orders.day END
         RETURNING kept",
    )
    .bind(account.as_str())
    .bind(holder.as_str())
    .bind(day_of(now))
    .bind(weight(size_bytes))
    .fetch_one(&mut *database)
    .await?;
    if kept <= settings.max_free_orders.min(settings.max_unpaid_orders).into() {
        return Ok(Ok(()));
    }
    let (limit, setting) = if has_held_money(database, account).await? {
        (settings.max_free_orders, "max_free_orders")
    } else {
        (settings.max_unpaid_orders, "max_unpaid_orders, since the account has never held money")
    };
    if kept <= limit.into() {
        return Ok(Ok(()));
    }
    query("UPDATE free_orders SET kept = kept - $3 WHERE account = $1 AND holder = $2")
        .bind(account.as_str())
        .bind(holder.as_str())
        .bind(weight(size_bytes))
        .execute(database)
        .await?;
    let why = format!("{holder} has had {limit} free orders today ({setting})");
    Ok(Err(Refusal::new(Code::Busy, why)))
}

/// An account that buys on credit has only debits.
async fn has_held_money(database: &mut AnyConnection, account: &Account) -> Result<bool, Error> {
    let select = query(
        "SELECT 1 WHERE EXISTS (SELECT 1 FROM transfers WHERE credit = $1)
                     OR EXISTS (SELECT 1 FROM transfers WHERE debit = $1)",
    );
    Ok(select.bind(account.as_str()).fetch_optional(database).await?.is_some())
}
