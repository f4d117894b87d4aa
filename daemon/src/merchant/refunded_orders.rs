//! The orders that the bank has refunded in full.

use obol_protocol::name::Name;
use obol_protocol::payment::OrderId;
use sqlx::{Any, Executor, query};

use crate::Error;
use crate::store::Transaction;

pub(super) async fn insert(
    transaction: &mut Transaction,
    buyer: &Name,
    order: OrderId,
) -> Result<(), Error> {
    query("INSERT INTO merchant_refunds VALUES ($1, $2) ON CONFLICT DO NOTHING")
        .bind(buyer.as_str())
        .bind(order.to_string())
        .execute(&mut **transaction)
        .await?;
    Ok(())
}

/// Ask in the transaction that gives what the order paid for, so that no refund slips in between.
pub(super) async fn is_refunded(
    database: impl Executor<'_, Database = Any>,
    buyer: &Name,
    order: OrderId,
) -> Result<bool, Error> {
    let select = query("SELECT 1 FROM merchant_refunds WHERE buyer = $1 AND order_id = $2")
        .bind(buyer.as_str())
        .bind(order.to_string());
    Ok(select.fetch_optional(database).await?.is_some())
}
