//! Paid orders, with what has happened to their money since.

use obol_protocol::Jws;
use obol_protocol::money::Money;
use obol_protocol::name::{Account, Name};
use obol_protocol::payment::{Order, OrderId, Ruling, SaleLine};
use obol_protocol::refusal::{Code, Refusal};
use obol_protocol::text::Text;
use obol_protocol::time::Time;
use sqlx::any::AnyRow;
use sqlx::{AnyConnection, Row, query};

use super::ledger;
use crate::Error;
use crate::store::Columns;

/// Selects what [`PaidOrder::from_row`] reads.
macro_rules! select_paid_orders {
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
pub(super) use select_paid_orders;

/// An order that moved money.
pub(super) struct PaidOrder {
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
    /// `uploading`, `refunded` or `evidence`.
    pub(super) dispute: Option<String>,
}

impl PaidOrder {
    /// Only merchant, buyer and id together are unique, so without a buyer there may be several.
    pub(super) async fn find(
        database: &mut AnyConnection,
        merchant: &str,
        id: OrderId,
        buyer: Option<&Name>,
    ) -> Result<Result<Self, Refusal>, Error> {
        let select = query(select_paid_orders!(
            "WHERE merchant = $1 AND id = $2 AND orders.buyer = COALESCE($3, orders.buyer) LIMIT 2"
        ))
        .bind(merchant)
        .bind(id.to_string())
        .bind(buyer.map(Name::as_str));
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

    /// The bank's ruling, if the order was disputed and the upload has been examined.
    pub(super) fn ruling(&self) -> Option<Ruling> {
        match self.dispute.as_deref()? {
            "refunded" => Some(Ruling::Refunded),
            "evidence" => Some(Ruling::Evidence { file: Text::new(&self.evidence_file_name()) }),
            _ => None,
        }
    }

    pub(super) fn evidence_file_name(&self) -> String {
        format!("{}-{}.evidence", self.order.id, self.number)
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
