//! Giving each order its one outcome. Everything here runs inside the write transaction.

use obol_protocol::Jws;
use obol_protocol::crypto::Digest;
use obol_protocol::encoding::{from_base64url, from_word, to_base64url, to_word};
use obol_protocol::goods::GoodsKey;
use obol_protocol::money::Money;
use obol_protocol::payment::{BuyerNote, Decline, EndorsedOrder, Order, Outcome};
use obol_protocol::time::Time;
use sqlx::any::AnyRow;
use sqlx::{AnyConnection, Row, query};
use zeroize::Zeroizing;

use super::ledger::{self, Kind, Posting};
use crate::Error;
use crate::store::Columns;

/// An order with its outcome.
pub(super) struct Record {
    pub(super) order: Order,
    pub(super) digest: Digest,
    pub(super) outcome: Outcome,
    pub(super) time: Time,
    pub(super) key: Option<GoodsKey>,
    pub(super) note: BuyerNote,
}

/// Pays or declines an order, or returns the outcome that it already has.
pub(super) async fn decide(
    database: &mut AnyConnection,
    endorsed: &EndorsedOrder,
    now: Time,
) -> Result<Record, Error> {
    let (order, signed) = (endorsed.order(), endorsed.signed());
    if let Some(earlier) = find(database, order).await? {
        return Ok(earlier);
    }
    let payer = endorsed.buyer().map(|buyer| &buyer.payer);
    let mut note =
        BuyerNote { account: payer.map(|payer| payer.account.clone()), ..BuyerNote::default() };
    let paid = pay(database, endorsed, &mut note.balance, now).await?;
    note.reason = paid.err();
    let (outcome, key) = if paid.is_ok() {
        (Outcome::Paid, Some(signed.key.clone()))
    } else {
        (Outcome::Declined, None)
    };
    let record = Record {
        order: order.clone(),
        digest: signed.order.digest(),
        outcome,
        time: now,
        key,
        note,
    };
    let evidence = Evidence {
        order: &signed.order,
        endorsement: Some(&signed.endorsement),
        memo: payer.and_then(|payer| Some(payer.memo.as_ref()?.as_str())),
        transfer: paid.ok().flatten(),
    };
    insert(database, &record, evidence).await?;
    Ok(record)
}

/// Closes an order for good, or returns the outcome that it already has.
pub(super) async fn cancel(
    database: &mut AnyConnection,
    signed: &Jws,
    order: &Order,
    now: Time,
) -> Result<Record, Error> {
    if let Some(earlier) = find(database, order).await? {
        return Ok(earlier);
    }
    let (outcome, note) = (Outcome::Cancelled, BuyerNote::default());
    let record = Record {
        order: order.clone(),
        digest: signed.digest(),
        outcome,
        time: now,
        key: None,
        note,
    };
    insert(
        database,
        &record,
        Evidence { order: signed, endorsement: None, memo: None, transfer: None },
    )
    .await?;
    Ok(record)
}

/// Returns the transfer's number, which a price of zero does not have, and sets the buyer's balance.
async fn pay(
    database: &mut AnyConnection,
    endorsed: &EndorsedOrder,
    balance: &mut Option<Money>,
    now: Time,
) -> Result<Result<Option<i64>, Decline>, Error> {
    let (order, transfer) = match endorsed.verdict() {
        Ok(transfer) => (endorsed.order(), transfer),
        Err(decline) => return Ok(Err(decline)),
    };
    if ledger::held_balance(database, &transfer.to, &order.merchant.clone().into()).await?.is_none()
    {
        return Ok(Err(Decline::MerchantAccount));
    }
    *balance = ledger::held_balance(database, &transfer.from, &order.buyer).await?;
    let Some(balance) = balance else { return Ok(Err(Decline::NotHolder)) };
    if order.price.is_zero() {
        return Ok(Ok(None));
    }
    let (debit, credit, reference) =
        (transfer.from.as_str(), transfer.to.as_str(), &order.id.to_string());
    let posting =
        Posting { kind: Kind::Purchase, reference, debit, credit, amount: order.price, time: now };
    let Some(number) = ledger::post(database, posting).await? else {
        return Ok(Err(Decline::InsufficientFunds));
    };
    if debit != credit {
        *balance = balance.saturating_sub(order.price);
    }
    Ok(Ok(Some(number)))
}

async fn find(database: &mut AnyConnection, order: &Order) -> Result<Option<Record>, Error> {
    let row = query("SELECT * FROM orders WHERE merchant = $1 AND buyer = $2 AND id = $3")
        .bind(order.merchant.as_str())
        .bind(order.buyer.as_str())
        .bind(order.id.to_string())
        .fetch_optional(&mut *database)
        .await?;
    let Some(mut record) = row.as_ref().map(Record::from_row).transpose()? else { return Ok(None) };
    if let Some(account) = &record.note.account {
        record.note.balance = ledger::held_balance(database, account, &order.buyer).await?;
    }
    Ok(Some(record))
}

/// What is kept beside an outcome, for statements and disputes.
struct Evidence<'a> {
    order: &'a Jws,
    endorsement: Option<&'a Jws>,
    memo: Option<&'a str>,
    transfer: Option<i64>,
}

async fn insert(
    database: &mut AnyConnection,
    record: &Record,
    evidence: Evidence<'_>,
) -> Result<(), Error> {
    query(
        "INSERT INTO orders (merchant, buyer, id, outcome, reason, time, account, memo, transfer,
                             goods_key, signed_order, endorsement)
         VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12)",
    )
    .bind(record.order.merchant.as_str())
    .bind(record.order.buyer.as_str())
    .bind(record.order.id.to_string())
    .bind(to_word(&record.outcome))
    .bind(record.note.reason.as_ref().map(to_word))
    .bind(record.time.unix())
    .bind(record.note.account.as_ref().map(|account| account.as_str()))
    .bind(evidence.memo)
    .bind(evidence.transfer)
    .bind(record.key.as_ref().map(|key| to_base64url(key.expose())))
    .bind(evidence.order.as_str())
    .bind(evidence.endorsement.map(Jws::as_str))
    .execute(database)
    .await?;
    Ok(())
}

impl Record {
    pub(super) fn from_row(row: &AnyRow) -> Result<Self, Error> {
        let signed = Jws::new(row.try_get("signed_order")?);
        let (key, reason): (Option<&str>, Option<&str>) =
            (row.try_get("goods_key")?, row.try_get("reason")?);
        Ok(Self {
            order: Order::read_unverified(&signed)?,
            digest: signed.digest(),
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
