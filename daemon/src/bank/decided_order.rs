//! An order's outcome, and its row.

use obol_protocol::Jws;
use obol_protocol::crypto::OrderDigest;
use obol_protocol::encoding::{from_base64url, from_word, to_base64url, to_word};
use obol_protocol::goods::GoodsKey;
use obol_protocol::payment::{BuyerNote, Order, Outcome};
use obol_protocol::time::Time;
use sqlx::any::AnyRow;
use sqlx::{AnyConnection, Row};
use zeroize::Zeroizing;

use crate::Error;
use crate::store::{Columns, for_rows};

/// An order with its outcome.
#[derive(Clone)]
pub(super) struct DecidedOrder {
    pub(super) order: Order,
    /// Of the signed order that was decided.
    pub(super) digest: OrderDigest,
    pub(super) outcome: Outcome,
    pub(super) time: Time,
    /// Present only if it was paid.
    pub(super) key: Option<GoodsKey>,
    pub(super) note: BuyerNote,
}

/// A new outcome, with what is kept beside it for statements and disputes.
pub(super) struct OrderRow<'a> {
    pub(super) decided: DecidedOrder,
    pub(super) order: &'a Jws,
    pub(super) endorsement: Option<&'a Jws>,
    pub(super) memo: Option<&'a str>,
    /// The number of the purchase's transfer, if money moved.
    pub(super) transfer: Option<i64>,
    pub(super) held_until: Option<Time>,
}

/// The table's key fails the transaction if any of them has an outcome already.
pub(super) async fn insert(
    database: &mut AnyConnection,
    rows: &[OrderRow<'_>],
) -> Result<(), Error> {
    const INSERT: &str = "INSERT INTO orders (merchant, buyer, id, outcome, reason, time, account,
        memo, transfer, goods_key, signed_order, endorsement, held_until) {rows}";
    for_rows(database, INSERT, 13, rows, |insert, row| {
        let DecidedOrder { order, outcome, time, key, note, .. } = &row.decided;
        insert
            .bind(order.merchant.as_str())
            .bind(order.buyer.as_str())
            .bind(order.id.to_string())
            .bind(to_word(outcome))
            .bind(note.reason.as_ref().map(to_word))
            .bind(time.unix())
            .bind(note.account.as_ref().map(|account| account.as_str()))
            .bind(row.memo)
            .bind(row.transfer)
            .bind(key.as_ref().map(|key| to_base64url(key.expose())))
            .bind(row.order.as_str())
            .bind(row.endorsement.map(Jws::as_str))
            .bind(row.held_until.map(Time::unix))
    })
    .await
    .map(drop)
}

impl DecidedOrder {
    pub(super) fn from_row(row: &AnyRow) -> Result<Self, Error> {
        let signed = Jws::new(row.try_get("signed_order")?);
        let key: Option<&str> = row.try_get("goods_key")?;
        let reason: Option<&str> = row.try_get("reason")?;
        Ok(Self {
            order: Order::read_unverified(&signed)?.as_endorsed(row.try_get("endorsement")?),
            digest: signed.order_digest(),
            outcome: from_word(row.try_get("outcome")?)?,
            time: Time::from_unix(row.try_get("time")?),
            key: key
                .map(|text| GoodsKey::from_bytes(&Zeroizing::new(from_base64url(text)?)))
                .transpose()?,
            note: BuyerNote {
                account: row.optional("account")?,
                balance: None,
                reason: reason.map(from_word).transpose()?,
            },
        })
    }
}
