//! Giving each order its one outcome: paid, declined or cancelled.
//!
//! An order is known by its merchant, buyer and id, which are the key of the table `orders`. Whichever
//! of a submission and a cancellation comes first writes that row, and every later request is told
//! what it says. So a retry is always safe. Everything here runs inside the write transaction.

use std::collections::HashSet;

use obol_protocol::Jws;
use obol_protocol::name::{Name, ServerName};
use obol_protocol::payment::{BuyerNote, Decline, EndorsedOrder, Order, OrderId, Outcome};
use obol_protocol::refusal::Refusal;
use obol_protocol::time::Time;
use sqlx::{AnyConnection, Row, query};

use super::decided_order::{self, DecidedOrder, OrderRow};
use super::holders::Holding;
use super::ledger_batch::LedgerBatch;
use super::{free_orders, payment, unpaid};
use crate::Error;
use crate::config::BankConfig;
use crate::store::for_rows;

/// An order's outcome, or why it was left open.
pub(super) type OrderResult = Result<DecidedOrder, Refusal>;

/// A request to settle or cancel.
pub(super) struct Cancellation {
    pub(super) signed: Jws,
    pub(super) order: Order,
    /// Whether its buyer asks, and not its merchant.
    pub(super) is_buyer: bool,
    /// No honest wallet has signed an order that expires after this.
    pub(super) latest_expiry: Time,
}

/// What the books say of an order before it is decided.
enum OrderState {
    /// It has no outcome, so it may be paid.
    Open,
    /// It has no row, and its buyer has closed every order that expires as early.
    Closed,
    /// It has its row.
    Decided(Box<DecidedOrder>),
}

/// Pays or declines each order in turn, or returns the outcome that it already has. Each comes with
/// the time at which its call was admitted.
pub(super) async fn decide(
    database: &mut AnyConnection,
    settings: &BankConfig,
    orders: &[(&EndorsedOrder, Time)],
) -> Result<Vec<OrderResult>, Error> {
    let Some(earliest) = orders.iter().map(|(_, time)| *time).min() else { return Ok(Vec::new()) };
    let needs_lookup = maybe_not_open(database, orders).await?;
    // With the earliest time, no order in the batch can spend takings that are still held for it.
    let mut batch = LedgerBatch::new(earliest);
    let sides = orders.iter().filter_map(|(endorsed, _)| payment::sides(endorsed));
    batch.read(database, sides.flatten().collect()).await?;

    let mut results = Vec::with_capacity(orders.len());
    let mut seen = HashSet::new();
    for (position, &(endorsed, now)) in orders.iter().enumerate() {
        let order = endorsed.order();
        // Nearly every order is new, and needs no query of its own. One that may not be, or that is
        // in this batch twice, is looked up, and the lookup must see what the batch has decided.
        let state = if seen.insert(row_key(order)) && !needs_lookup.contains(&position) {
            OrderState::Open
        } else {
            batch.write(database).await?;
            find(database, order).await?
        };
        results.push(decide_one(database, &mut batch, settings, endorsed, state, now).await?);
    }
    batch.write(database).await?;
    Ok(results)
}

/// Decides one order, and adds its row to the batch.
async fn decide_one<'a>(
    database: &mut AnyConnection,
    batch: &mut LedgerBatch<'a>,
    settings: &BankConfig,
    endorsed: &'a EndorsedOrder,
    state: OrderState,
    now: Time,
) -> Result<OrderResult, Error> {
    let order = endorsed.order();
    let signed = endorsed.signed();
    let payer = endorsed.buyer().map(|buyer| &buyer.payer);
    // Only the buyer can read the note. It alone has her account, her balance and the exact reason.
    let mut note =
        BuyerNote { account: payer.map(|payer| payer.account.clone()), ..BuyerNote::default() };
    let (outcome, transfer) = match state {
        // Even if this is another order under the same id. The receipt has the digest of the first.
        OrderState::Decided(earlier) => return Ok(Ok(*earlier)),
        OrderState::Closed => (Outcome::Cancelled, None),
        OrderState::Open => {
            match payment::pay(database, batch, settings, endorsed, &mut note.balance, now).await? {
                Ok(transfer) => (Outcome::Paid, transfer),
                Err(decline) => {
                    note.reason = Some(decline);
                    (Outcome::Declined, None)
                }
            }
        }
    };
    // Every outcome is kept for good, so one that costs nothing is counted. Past its bound the order
    // stays open, with no row, until someone cancels it.
    let size_bytes = signed.order.as_str().len() + signed.endorsement.as_str().len();
    if outcome != Outcome::Paid {
        // It counts against her only if she signed it.
        let name = match endorsed.verdict() {
            Err(Decline::BuyerNotTrusted) => order.merchant.clone().into(),
            _ => order.buyer.clone(),
        };
        if let Err(refusal) = unpaid::count(database, settings, &name, size_bytes, now).await? {
            return Ok(Err(refusal));
        }
    } else if let Some(payer) = payer.filter(|_| order.price.is_zero()) {
        let counted =
            free_orders::count(database, settings, &payer.account, &order.buyer, size_bytes, now);
        if let Err(refusal) = counted.await? {
            return Ok(Err(refusal));
        }
    }
    // The key is in the same commit as the transfer, so she is charged only if she can get it.
    let key = (outcome == Outcome::Paid).then(|| signed.key.clone());
    let decided = DecidedOrder {
        order: order.clone(),
        digest: signed.order.order_digest(),
        outcome,
        time: now,
        key,
        note,
    };
    batch.add_order(OrderRow {
        decided: decided.clone(),
        order: &signed.order,
        endorsement: Some(&signed.endorsement),
        memo: payer.and_then(|payer| Some(payer.memo.as_ref()?.as_str())),
        transfer,
        held_until: transfer.and(settings.window_end(now)),
    });
    Ok(Ok(decided))
}

/// Closes an order for good, or returns the outcome that it already has.
pub(super) async fn cancel(
    database: &mut AnyConnection,
    settings: &BankConfig,
    Cancellation { signed, order, is_buyer, latest_expiry }: &Cancellation,
    now: Time,
) -> Result<OrderResult, Error> {
    if let OrderState::Decided(earlier) = find(database, order).await? {
        return Ok(Ok(*earlier));
    }
    let decided = DecidedOrder {
        order: order.clone(),
        digest: signed.order_digest(),
        outcome: Outcome::Cancelled,
        time: now,
        key: None,
        note: BuyerNote::default(),
    };
    // The row counts against whoever asked for it.
    let name = if *is_buyer { order.buyer.clone() } else { order.merchant.clone().into() };
    match unpaid::count(database, settings, &name, signed.as_str().len(), now).await? {
        Ok(()) => {
            let row = OrderRow {
                decided: decided.clone(),
                order: signed,
                endorsement: None,
                memo: None,
                transfer: None,
                held_until: None,
            };
            decided_order::insert(database, &[row]).await?;
        }
        // She is past her bound, and must still be able to cancel. So one time stands in for the row.
        // Never for a merchant: it could get a receipt for a made-up order with a real one's id,
        // show her that, and then submit the real one.
        Err(_) if *is_buyer && order.expires <= *latest_expiry => {
            unpaid::close_through(database, &name, order.expires).await?;
        }
        Err(refusal) => return Ok(Err(refusal)),
    }
    Ok(Ok(decided))
}

/// The key of its row in `orders`.
fn row_key(order: &Order) -> (&ServerName, &Name, OrderId) {
    (&order.merchant, &order.buyer, order.id)
}

/// The positions of the orders that have a row, or whose buyer has closed orders without one.
async fn maybe_not_open(
    database: &mut AnyConnection,
    orders: &[(&EndorsedOrder, Time)],
) -> Result<HashSet<usize>, Error> {
    // As subqueries these are index lookups, whatever PostgreSQL believes of a young table's size.
    const SELECT: &str = "SELECT column1 FROM ({rows}) AS asked
        WHERE (SELECT time FROM orders WHERE merchant = column2 AND buyer = column3 AND id = column4) IS NOT NULL
           OR (SELECT closed_through FROM unpaid WHERE name = column3) IS NOT NULL";
    let numbered: Vec<_> = (0i64..).zip(orders).collect();
    let found = for_rows(database, SELECT, 4, &numbered, |select, (position, (endorsed, _))| {
        let (merchant, buyer, id) = row_key(endorsed.order());
        select.bind(position).bind(merchant.as_str()).bind(buyer.as_str()).bind(id.to_string())
    });
    found.await?.iter().map(|row| Ok(row.try_get::<i64, _>(0)? as usize)).collect()
}

/// Reads an order's state. A repeated answer tells her the balance as it is now.
async fn find(database: &mut AnyConnection, order: &Order) -> Result<OrderState, Error> {
    let row = query(
        "SELECT orders.*, closed_through
         FROM (SELECT MAX(closed_through) AS closed_through FROM unpaid WHERE name = $2) AS hers
         LEFT JOIN orders ON merchant = $1 AND buyer = $2 AND id = $3",
    )
    .bind(order.merchant.as_str())
    .bind(order.buyer.as_str())
    .bind(order.id.to_string())
    .fetch_one(&mut *database)
    .await?;
    if row.try_get::<Option<&str>, _>("outcome")?.is_none() {
        return Ok(match row.try_get::<Option<i64>, _>("closed_through")? {
            Some(through) if order.expires.unix() <= through => OrderState::Closed,
            _ => OrderState::Open,
        });
    }
    let mut decided = DecidedOrder::from_row(&row)?;
    if let Some(account) = &decided.note.account {
        let holding = Holding::find(database, account, &order.buyer).await?;
        decided.note.balance = holding.map(|holding| holding.balance);
    }
    Ok(OrderState::Decided(decided.into()))
}
