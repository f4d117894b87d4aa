//! Giving each order its one outcome. Everything here runs inside the write transaction.

use obol_protocol::Jws;
use obol_protocol::crypto::Digest;
use obol_protocol::encoding::{from_base64url, from_word, to_base64url, to_word};
use obol_protocol::goods::GoodsKey;
use obol_protocol::money::Money;
use obol_protocol::payment::{BuyerNote, Decline, EndorsedOrder, Order, Outcome, Transfer};
use obol_protocol::refusal::Refusal;
use obol_protocol::time::Time;
use sqlx::any::AnyRow;
use sqlx::{AnyConnection, Row, query};
use zeroize::Zeroizing;

use super::holders::Holding;
use super::ledger::{self, FEES, Kind, Posting};
use super::{BankConfig, unpaid, welcome};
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

/// Pays or declines an order, or returns the outcome that it already has.
pub(super) async fn decide(
    database: &mut AnyConnection,
    terms: &BankConfig,
    endorsed: &EndorsedOrder,
    now: Time,
) -> Result<Result<Record, Refusal>, Error> {
    let (order, signed) = (endorsed.order(), endorsed.signed());
    let payer = endorsed.buyer().map(|buyer| &buyer.payer);
    let mut note =
        BuyerNote { account: payer.map(|payer| payer.account.clone()), ..BuyerNote::default() };
    let (outcome, transfer) = match find(database, order).await? {
        Standing::Decided(earlier) => return Ok(Ok(*earlier)),
        Standing::Closed => (Outcome::Cancelled, None),
        Standing::Open => match pay(database, terms, endorsed, &mut note.balance, now).await? {
            Ok(transfer) => (Outcome::Paid, transfer),
            Err(decline) => {
                note.reason = Some(decline);
                (Outcome::Declined, None)
            }
        },
    };
    if outcome != Outcome::Paid {
        // It counts against her only if she signed it.
        let name = match endorsed.verdict() {
            Err(Decline::BuyerNotTrusted) => order.merchant.clone().into(),
            _ => order.buyer.clone(),
        };
        let size_bytes = signed.order.as_str().len() + signed.endorsement.as_str().len();
        if let Err(refusal) = unpaid::count(database, terms, &name, size_bytes, now).await? {
            return Ok(Err(refusal));
        }
    }
    let key = (outcome == Outcome::Paid).then(|| signed.key.clone());
    let record = Record {
        order: order.clone(),
        digest: signed.order.digest(),
        outcome,
        time: now,
        key,
        note,
    };
    let kept = Kept {
        order: &signed.order,
        endorsement: Some(&signed.endorsement),
        memo: payer.and_then(|payer| Some(payer.memo.as_ref()?.as_str())),
        transfer,
        held_until: transfer.and(terms.window_end(now)),
    };
    insert(database, &record, kept).await?;
    Ok(Ok(record))
}

/// Closes an order for good, or returns the outcome that it already has.
pub(super) async fn cancel(
    database: &mut AnyConnection,
    terms: &BankConfig,
    Cancellation { signed, order, is_buyer, latest_expiry }: &Cancellation,
    now: Time,
) -> Result<Result<Record, Refusal>, Error> {
    if let Standing::Decided(earlier) = find(database, order).await? {
        return Ok(Ok(*earlier));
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
    let name = if *is_buyer { order.buyer.clone() } else { order.merchant.clone().into() };
    match unpaid::count(database, terms, &name, signed.as_str().len(), now).await? {
        Ok(()) => {
            let kept = Kept {
                order: signed,
                endorsement: None,
                memo: None,
                transfer: None,
                held_until: None,
            };
            insert(database, &record, kept).await?;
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

/// Returns the transfer's number, which a price of zero does not have, and sets the buyer's balance.
async fn pay(
    database: &mut AnyConnection,
    terms: &BankConfig,
    endorsed: &EndorsedOrder,
    balance: &mut Option<Money>,
    now: Time,
) -> Result<Result<Option<i64>, Decline>, Error> {
    let (order, transfer) = match endorsed.verdict() {
        Ok(transfer) => (endorsed.order(), transfer),
        Err(decline) => return Ok(Err(decline)),
    };
    let (buyer, merchant) = ((&transfer.from, &order.buyer), order.merchant.clone().into());
    let [mut payer, payee] =
        Holding::find_both(database, [buyer, (&transfer.to, &merchant)]).await?;
    match payee {
        None => return Ok(Err(Decline::MerchantAccount)),
        Some(payee) if payee.is_frozen => return Ok(Err(Decline::MerchantFrozen)),
        Some(_) => {}
    }
    if payer.is_none() {
        if let Err(decline) = welcome::open(database, terms, buyer, now).await? {
            return Ok(Err(decline));
        }
        payer = Holding::find(database, &transfer.from, &order.buyer).await?;
    }
    let Some(payer) = payer else { return Ok(Err(Decline::NotHolder)) };
    *balance = Some(payer.balance);
    if payer.is_frozen {
        return Ok(Err(Decline::Frozen));
    }
    if payer.allowance(now).is_some_and(|allowance| allowance < order.price) {
        return Ok(Err(Decline::OverCap));
    }
    if order.price.is_zero() {
        return Ok(Ok(None));
    }
    let Some(number) = charge(database, terms, order, transfer, now).await? else {
        return Ok(Err(Decline::InsufficientFunds));
    };
    payer.spend(database, buyer, order.price, now).await?;
    let is_to_herself = transfer.from == transfer.to;
    let cost = if is_to_herself { terms.fee_on(order.price) } else { order.price };
    *balance = Some(payer.balance.saturating_sub(cost));
    Ok(Ok(Some(number)))
}

/// Moves the price, takes the fee and holds the rest. It changes nothing if the funds are short.
async fn charge(
    database: &mut AnyConnection,
    terms: &BankConfig,
    order: &Order,
    transfer: &Transfer,
    time: Time,
) -> Result<Option<i64>, Error> {
    let (debit, credit, reference) =
        (transfer.from.as_str(), transfer.to.as_str(), &order.id.to_string());
    let (amount, fee) = (order.price, terms.fee_on(order.price));
    let purchase =
        Posting { kind: Kind::Purchase, reference, debit, credit, amount, time, sale: None };
    let sale @ Some(_) = ledger::post(database, purchase).await? else { return Ok(None) };
    if !fee.is_zero() {
        let fee = Posting {
            kind: Kind::Fee,
            reference,
            debit: credit,
            credit: FEES,
            amount: fee,
            time,
            sale,
        };
        ledger::post(database, fee)
            .await?
            .ok_or_else(|| Error::invalid("a fee passed its sale"))?;
    }
    if let Some(until) = terms.window_end(time) {
        ledger::hold(database, credit, until, amount.saturating_sub(fee)).await?;
    }
    Ok(sale)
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

/// What is kept beside an outcome, for statements and disputes.
struct Kept<'a> {
    order: &'a Jws,
    endorsement: Option<&'a Jws>,
    memo: Option<&'a str>,
    transfer: Option<i64>,
    held_until: Option<Time>,
}

async fn insert(
    database: &mut AnyConnection,
    record: &Record,
    kept: Kept<'_>,
) -> Result<(), Error> {
    query(
        "INSERT INTO orders (merchant, buyer, id, outcome, reason, time, account, memo, transfer,
                             goods_key, signed_order, endorsement, held_until)
         VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13)",
    )
    .bind(record.order.merchant.as_str())
    .bind(record.order.buyer.as_str())
    .bind(record.order.id.to_string())
    .bind(to_word(&record.outcome))
    .bind(record.note.reason.as_ref().map(to_word))
    .bind(record.time.unix())
    .bind(record.note.account.as_ref().map(|account| account.as_str()))
    .bind(kept.memo)
    .bind(kept.transfer)
    .bind(record.key.as_ref().map(|key| to_base64url(key.expose())))
    .bind(kept.order.as_str())
    .bind(kept.endorsement.map(Jws::as_str))
    .bind(kept.held_until.map(Time::unix))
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
