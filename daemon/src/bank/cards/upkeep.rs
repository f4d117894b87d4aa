//! Finding the payments, refunds and disputes whose webhooks never came.

use std::collections::BTreeSet;

use obol_protocol::time::Time;
use sqlx::{query, query_scalar};

use super::booking;
use super::objects::{Event, Listed};
use super::stripe::Stripe;
use super::tables::TopUpRecord;
use crate::store::Store;
use crate::{Error, StripeError};

/// Events are read again from this long before the last reading, for the sake of clocks that differ
/// and of events that are listed late.
const OVERLAP_SECONDS: i64 = 15 * 60;
/// Stripe lists events for 30 days. After a longer pause every paid top-up is fetched instead.
const MAX_PAUSE_SECONDS: i64 = 28 * DAY_SECONDS;
const DAY_SECONDS: i64 = 24 * 3600;
const EVENT_TYPES: [&str; 6] = [
    "refund.created",
    "refund.updated",
    "refund.failed",
    "charge.dispute.created",
    "charge.dispute.updated",
    "charge.dispute.closed",
];

/// Updates each top-up that has news, or whose turn comes by `due`. Returns how many there were.
///
/// One that fails holds up no other, unless Stripe cannot be reached at all.
pub(super) async fn catch_up(
    store: &Store,
    stripe: &Stripe,
    due: Time,
    now: Time,
) -> Result<usize, Error> {
    // Nobody was given a page to pay on for these.
    query("DELETE FROM top_ups WHERE session IS NULL AND created < $1")
        .bind(now.unix() - DAY_SECONDS)
        .execute(store.pool())
        .await?;
    let mut outcome = mark_those_with_news(store, stripe, now).await;
    let select = query_scalar("SELECT id FROM top_ups WHERE next_check <= $1 ORDER BY next_check");
    let ids: Vec<String> = select.bind(due.unix()).fetch_all(store.pool()).await?;
    for id in &ids {
        match check(store, stripe, id, now).await {
            Err(error @ Error::Stripe(StripeError::Unreachable(_))) => return Err(error),
            checked => outcome = outcome.and(checked),
        }
    }
    outcome.map(|()| ids.len())
}

async fn check(store: &Store, stripe: &Stripe, id: &str, now: Time) -> Result<(), Error> {
    let found = TopUpRecord::find(&mut *store.pool().acquire().await?, id).await?;
    let Some(top_up) = found else { return Ok(()) };
    // The longer a payment has been pending, the less often it is asked about.
    let wait_seconds = match top_up.payment {
        Some(_) => ((now.unix() - top_up.created.unix()) / 100).min(3600),
        None => 0,
    };
    query("UPDATE top_ups SET next_check = $2 WHERE id = $1")
        .bind(id)
        .bind(now.unix() + wait_seconds.max(stripe.check_seconds))
        .execute(store.pool())
        .await?;
    booking::update(store, stripe, &top_up, now).await
}

async fn mark_those_with_news(store: &Store, stripe: &Stripe, now: Time) -> Result<(), Error> {
    let read: i64 =
        query_scalar("SELECT time FROM card_events_read").fetch_one(store.pool()).await?;
    let has_missed_events = now.unix() - read > MAX_PAUSE_SECONDS;
    let since = if has_missed_events { now.unix() } else { read };
    let since = (since - OVERLAP_SECONDS).to_string();
    let mut fields: Vec<_> = EVENT_TYPES.iter().map(|name| ("types[]", *name)).collect();
    fields.push(("created[gte]", since.as_str()));
    let mut payments = BTreeSet::new();
    let note = |event: Listed<Event>| payments.extend(event.fields.subject().map(String::from));
    stripe.list("/v1/events", &fields, note).await?;

    let mut transaction = store.write().await?;
    if has_missed_events {
        let mark = query("UPDATE top_ups SET next_check = $1 WHERE state = 'paid'");
        mark.bind(now.unix()).execute(&mut *transaction).await?;
    }
    for payment in &payments {
        let mark = query("UPDATE top_ups SET next_check = $1 WHERE payment = $2");
        mark.bind(now.unix()).bind(payment.as_str()).execute(&mut *transaction).await?;
    }
    query("UPDATE card_events_read SET time = $1")
        .bind(now.unix())
        .execute(&mut *transaction)
        .await?;
    Ok(transaction.commit().await?)
}
