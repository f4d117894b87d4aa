//! Paid orders, with what has happened to their money since.

use obol_protocol::Jws;
use obol_protocol::money::Money;
use obol_protocol::name::{Account, Name};
use obol_protocol::payment::{Order, OrderId, SaleLine, SalesPage, SalesRequest};
use obol_protocol::refusal::{Code, Refusal};
use obol_protocol::time::Time;
use sqlx::any::AnyRow;
use sqlx::{AnyConnection, Row, query};

use super::holders::Holding;
use super::{Books, ledger};
use crate::Error;
use crate::store::Columns;

const MAX_LINES_PER_PAGE: usize = 400;
/// Half of a default message.
const MAX_PAGE_BYTES: usize = 128 << 10;

/// Selects what [`Sale::from_row`] reads.
macro_rules! select_sales {
    ($rest:literal) => {
        concat!(
            "SELECT orders.*, paid.credit AS payee, disputes.state AS dispute,
                (SELECT CAST(COALESCE(SUM(amount), 0) AS BIGINT) FROM transfers
                 WHERE sale = paid.number AND kind IN ('refund', 'chargeback')) AS refunded,
                (SELECT CAST(COALESCE(SUM(amount), 0) AS BIGINT) FROM transfers
                 WHERE sale = paid.number AND kind = 'fee') AS fee,
                (SELECT CAST(COALESCE(SUM(amount), 0) AS BIGINT) FROM transfers
                 WHERE sale = paid.number AND kind = 'fee_refund') AS fee_refunded
             FROM transfers AS paid JOIN orders ON orders.transfer = paid.number
             LEFT JOIN disputes ON disputes.purchase = paid.number ",
            $rest
        )
    };
}
pub(super) use select_sales;

/// An order that moved money.
pub(super) struct Sale {
    /// The number of its transfer.
    pub(super) number: i64,
    pub(super) order: Order,
    pub(super) time: Time,
    pub(super) payer: Account,
    pub(super) payee: Account,
    /// As it was first charged.
    pub(super) fee: Money,
    pub(super) fee_refunded: Money,
    pub(super) refunded: Money,
    pub(super) held_until: Option<Time>,
    pub(super) dispute: Option<String>,
}

impl Sale {
    pub(super) async fn find(
        database: &mut AnyConnection,
        merchant: &str,
        id: OrderId,
        buyer: Option<&Name>,
    ) -> Result<Result<Self, Refusal>, Error> {
        let select = query(select_sales!(
            "WHERE merchant = $1 AND id = $2 AND orders.buyer = COALESCE($3, orders.buyer) LIMIT 2"
        ));
        let select = select.bind(merchant).bind(id.to_string()).bind(buyer.map(Name::as_str));
        Ok(match &select.fetch_all(database).await?[..] {
            [row] => Ok(Self::from_row(row)?),
            [] => Err(Refusal::new(
                Code::NotFound,
                format_args!("no money was paid to {merchant} for order {id}"),
            )),
            _ => Err(Refusal::new(
                Code::OrderMismatch,
                format_args!("several buyers paid for order {id}; name one with --buyer"),
            )),
        })
    }

    pub(super) fn from_row(row: &AnyRow) -> Result<Self, Error> {
        let money = |column| ledger::to_money(row.try_get(column)?);
        Ok(Self {
            number: row.try_get("transfer")?,
            order: Order::read_unverified(&Jws::new(row.try_get("signed_order")?))?,
            time: Time::from_unix(row.try_get("time")?),
            payer: row.parsed("account")?,
            payee: row.parsed("payee")?,
            fee: money("fee")?,
            fee_refunded: money("fee_refunded")?,
            refunded: money("refunded")?,
            held_until: row.try_get::<Option<i64>, _>("held_until")?.map(Time::from_unix),
            dispute: row.try_get("dispute")?,
        })
    }

    /// What has not been refunded.
    pub(super) fn remaining(&self) -> Money {
        self.order.price.saturating_sub(self.refunded)
    }

    /// The part of the fee that goes back with refunds of this much in all.
    pub(super) fn fee_share(&self, refunded: Money) -> Money {
        self.fee.in_proportion(refunded, self.order.price)
    }

    pub(super) fn into_line(self) -> SaleLine {
        let Order { id, buyer, product, price, .. } = self.order;
        SaleLine {
            time: self.time,
            order: id,
            buyer,
            product,
            price,
            fee: self.fee.saturating_sub(self.fee_refunded),
            refunded: self.refunded,
            held_until: self.held_until,
            dispute: self.dispute.filter(|state| state != "uploading").and_then(|s| s.parse().ok()),
        }
    }
}

impl Books {
    pub(super) async fn sales_of(
        &self,
        merchant: &Name,
        request: &SalesRequest,
    ) -> Result<SalesPage, Refusal> {
        let mut database = self.store.pool().acquire().await.map_err(Error::from)?;
        Holding::require(&mut database, &request.account, merchant).await?;
        // `|| ''` keeps the planner on the account's index, which is already in order.
        let select = query(select_sales!(
            "WHERE paid.credit = $1 AND paid.number > $2 AND merchant || '' = $3
             AND paid.time >= $4 AND paid.time < $5 ORDER BY paid.number LIMIT $6"
        ))
        .bind(request.account.as_str())
        .bind(request.after.unwrap_or(0))
        .bind(merchant.as_str())
        .bind(request.from.map_or(0, Time::unix))
        .bind(request.before.map_or(i64::MAX, Time::unix))
        .bind(MAX_LINES_PER_PAGE as i64 + 1);
        let mut sales = Vec::new();
        let mut bytes = 0;
        let mut last = None;
        let mut next = None;
        for row in select.fetch_all(&mut *database).await.map_err(Error::from)? {
            if sales.len() == MAX_LINES_PER_PAGE || bytes > MAX_PAGE_BYTES {
                next = last;
                break;
            }
            let sale = Sale::from_row(&row)?;
            last = Some(sale.number);
            let line = sale.into_line();
            bytes += obol_protocol::encoding::to_json(&line).len();
            sales.push(line);
        }
        Ok(SalesPage { currency: self.currency().clone(), sales, next })
    }
}
