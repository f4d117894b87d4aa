//! The bound on orders that were declined or cancelled, which cost their senders nothing.
//!
//! Each is counted against whoever vouches for it. A buyer who is past the bound can still cancel:
//! the bank then keeps one time for her in place of a row, and pays no order of hers that expires
//! by that time. Deciding that takes no clock, so it holds on every node.

use obol_protocol::name::Name;
use obol_protocol::refusal::{Code, Refusal};
use obol_protocol::time::Time;
use sqlx::{AnyConnection, query, query_as};

use crate::Error;
use crate::config::BankConfig;

const DAY_SECONDS: i64 = 86_400;
/// An order counts once for each stretch of this size, so that the bound is one of space too.
const ORDER_BYTES: usize = 16 << 10;

/// Counts an unpaid order against a name, or refuses. For one that holds an account the count
/// starts afresh each day; for a stranger it never does.
pub(super) async fn count(
    database: &mut AnyConnection,
    settings: &BankConfig,
    name: &Name,
    size_bytes: usize,
    now: Time,
) -> Result<Result<(), Refusal>, Error> {
    let today = day_of(now);
    let earlier = query_as(
        "SELECT day, kept FROM unpaid WHERE name = $1
         AND (day >= $2 OR NOT EXISTS (SELECT 1 FROM holders WHERE holder = $1))",
    )
    .bind(name.as_str())
    .bind(today)
    .fetch_optional(&mut *database)
    .await?;
    let (day, kept): (i64, i64) = earlier.unwrap_or((today, 0));
    let kept = kept + weight(size_bytes);
    let limit = settings.max_unpaid_orders;
    if kept > limit.into() {
        let why =
            format!("{name} has had {limit} orders declined or cancelled (max_unpaid_orders)");
        return Ok(Err(Refusal::new(Code::Busy, why)));
    }
    query(
        "INSERT INTO unpaid (name, day, kept) VALUES ($1, $2, $3)
         ON CONFLICT (name) DO UPDATE SET day = $2, kept = $3",
    )
    .bind(name.as_str())
    .bind(day)
    .bind(kept)
    .execute(database)
    .await?;
    Ok(Ok(()))
}

/// Closes for good every undecided order of hers that expires by this time.
pub(super) async fn close_through(
    database: &mut AnyConnection,
    buyer: &Name,
    expires: Time,
) -> Result<(), Error> {
    let close = query(
        "INSERT INTO unpaid VALUES ($1, 0, 0, $2) ON CONFLICT (name) DO UPDATE
         SET closed_through = $2 WHERE unpaid.closed_through IS NULL OR unpaid.closed_through < $2",
    );
    close.bind(buyer.as_str()).bind(expires.unix()).execute(database).await?;
    Ok(())
}

/// Days begin at midnight UTC.
pub(super) fn day_of(time: Time) -> i64 {
    time.unix() / DAY_SECONDS
}

/// How many orders one of this size counts as.
pub(super) fn weight(size_bytes: usize) -> i64 {
    size_bytes.div_ceil(ORDER_BYTES) as i64
}
