//! Giving each order its one outcome. Everything here runs inside the write transaction.

use std::collections::HashSet;

use obol_protocol::Jws;
use obol_protocol::name::{Name, ServerName};
use obol_protocol::payment::{BuyerNote, Decline, EndorsedOrder, Order, OrderId, Outcome};
use obol_protocol::refusal::Refusal;
use obol_protocol::time::Time;
use sqlx::{AnyConnection, Row, query};

use super::holders::Holding;
use super::record::{self, Entry, Record};
use super::sheet::Sheet;
use super::{BankConfig, free_orders, payment, unpaid};
use crate::Error;
use crate::store::for_rows;

pub(super) type Answer = Result<Record, Refusal>;

/// A request to settle or cancel.
pub(super) struct Cancellation {
    pub(super) signed: Jws,
    pub(super) order: Order,
    /// Whether its buyer asks, and not its merchant.
    pub(super) is_buyer: bool,
    /// No honest wallet has signed an order that expires after this.
    pub(super) latest_expiry: Time,
}

enum Standing {
    Open,
    /// It has no row, and its buyer has closed every order that expires as early.
    Closed,
    Decided(Box<Record>),
}

/// Pays or declines each order in turn, or returns the outcome that it already has.
pub(super) async fn decide(
    database: &mut AnyConnection,
    terms: &BankConfig,
    orders: &[(&EndorsedOrder, Time)],
) -> Result<Vec<Answer>, Error> {
    let Some(earliest) = orders.iter().map(|(_, time)| *time).min() else { return Ok(Vec::new()) };
    let doubtful = maybe_not_open(database, orders).await?;
    let mut sheet = Sheet::new(earliest);
    let sides = orders.iter().filter_map(|(endorsed, _)| payment::sides(endorsed));
    sheet.read(database, sides.flatten().collect()).await?;

    let mut answers = Vec::with_capacity(orders.len());
    let mut seen = HashSet::new();
    for (position, &(endorsed, now)) in orders.iter().enumerate() {
        let order = endorsed.order();
        let standing = if seen.insert(identity(order)) && !doubtful.contains(&position) {
            Standing::Open
        } else {
            sheet.write(database).await?;
            find(database, order).await?
        };
        answers.push(decide_one(database, &mut sheet, terms, endorsed, standing, now).await?);
    }
    sheet.write(database).await?;
    Ok(answers)
}

async fn decide_one<'a>(
    database: &mut AnyConnection,
    sheet: &mut Sheet<'a>,
    terms: &BankConfig,
    endorsed: &'a EndorsedOrder,
    standing: Standing,
    now: Time,
) -> Result<Answer, Error> {
    let order = endorsed.order();
    let signed = endorsed.signed();
    let payer = endorsed.buyer().map(|buyer| &buyer.payer);
    let mut note =
        BuyerNote { account: payer.map(|payer| payer.account.clone()), ..BuyerNote::default() };
    let (outcome, transfer) = match standing {
        Standing::Decided(earlier) => return Ok(Ok(*earlier)),
        Standing::Closed => (Outcome::Cancelled, None),
        Standing::Open => {
            match payment::pay(database, sheet, terms, endorsed, &mut note.balance, now).await? {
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
        if let Err(refusal) = unpaid::count(database, terms, &name, size_bytes, now).await? {
            return Ok(Err(refusal));
        }
    } else if let Some(payer) = payer.filter(|_| order.price.is_zero()) {
        let buyer = (&payer.account, &order.buyer);
        if let Err(refusal) = free_orders::count(database, terms, buyer, size_bytes, now).await? {
            return Ok(Err(refusal));
        }
    }
    let key = (outcome == Outcome::Paid).then(|| signed.key.clone());
    let record = Record {
        order: order.clone(),
        digest: signed.order.order_digest(),
        outcome,
        time: now,
        key,
        note,
    };
    sheet.enter(Entry {
        record: record.clone(),
        order: &signed.order,
        endorsement: Some(&signed.endorsement),
        memo: payer.and_then(|payer| Some(payer.memo.as_ref()?.as_str())),
        transfer,
        held_until: transfer.and(terms.window_end(now)),
    });
    Ok(Ok(record))
}

/// Closes an order for good, or returns the outcome that it already has.
pub(super) async fn cancel(
    database: &mut AnyConnection,
    terms: &BankConfig,
    Cancellation { signed, order, is_buyer, latest_expiry }: &Cancellation,
    now: Time,
) -> Result<Answer, Error> {
    if let Standing::Decided(earlier) = find(database, order).await? {
        return Ok(Ok(*earlier));
    }
    let outcome = Outcome::Cancelled;
    let note = BuyerNote::default();
    let record = Record {
        order: order.clone(),
        digest: signed.order_digest(),
        outcome,
        time: now,
        key: None,
        note,
    };
    let name = if *is_buyer { order.buyer.clone() } else { order.merchant.clone().into() };
    match unpaid::count(database, terms, &name, signed.as_str().len(), now).await? {
        Ok(()) => {
            let entry = Entry {
                record: record.clone(),
                order: signed,
                endorsement: None,
                memo: None,
                transfer: None,
                held_until: None,
            };
            record::insert(database, &[entry]).await?;
        }
        // Never for a merchant: it could get a receipt for a made-up order with a real one's id,
        // show her that, and then submit the real one.
        Err(_) if *is_buyer && order.expires <= *latest_expiry => {
            unpaid::close_through(database, &name, order.expires).await?;
        }
        Err(refusal) => return Ok(Err(refusal)),
    }
    Ok(Ok(record))
}

fn identity(order: &Order) -> (&ServerName, &Name, OrderId) {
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
    let found = for_rows(database, (SELECT, 4), &numbered, |select, (position, (endorsed, _))| {
        let (merchant, buyer, id) = identity(endorsed.order());
        select.bind(position).bind(merchant.as_str()).bind(buyer.as_str()).bind(id.to_string())
    });
    found.await?.iter().map(|row| Ok(row.try_get::<i64, _>(0)? as usize)).collect()
}

async fn find(database: &mut AnyConnection, order: &Order) -> Result<Standing, Error> {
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
            Some(through) if order.expires.unix() <= through => Standing::Closed,
            _ => Standing::Open,
        });
    }
    let mut record = Record::from_row(&row)?;
    if let Some(account) = &record.note.account {
        let holding = Holding::find(database, account, &order.buyer).await?;
        record.note.balance = holding.map(|holding| holding.balance);
    }
    Ok(Standing::Decided(record.into()))
}
