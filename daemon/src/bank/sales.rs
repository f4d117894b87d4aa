//! Listing paid orders: for their merchant, and for the operator those that were disputed.

use obol_protocol::money::Currency;
use obol_protocol::name::{Name, ServerName};
use obol_protocol::payment::{Ruling, SaleLine, SalesPage, SalesRequest};
use obol_protocol::refusal::Refusal;
use obol_protocol::time::Time;
use sqlx::query;

use super::holders::Holding;
use super::paid_order::{PaidOrder, select_paid_orders};
use crate::Error;
use crate::store::Store;

const MAX_LINES_PER_PAGE: usize = 400;
/// Half of a default message.
const MAX_PAGE_BYTES: usize = 128 << 10;

/// Reads the record of paid orders. It changes nothing.
pub struct Sales {
    store: Store,
    currency: Currency,
}

impl Sales {
    pub(super) fn new(store: Store, currency: Currency) -> Self {
        Self { store, currency }
    }

    /// One page of a merchant's sales into one account, the oldest first.
    pub(super) async fn page_for(
        &self,
        merchant: &Name,
        request: &SalesRequest,
    ) -> Result<SalesPage, Refusal> {
        let mut database = self.store.pool().acquire().await.map_err(Error::from)?;
        Holding::require(&mut database, &request.account, merchant).await?;
        // `|| ''` keeps the planner on the account's index, which is already in order.
        let select = query(select_paid_orders!(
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
            let sale = PaidOrder::from_row(&row)?;
            last = Some(sale.number);
            let line = sale.into_line();
            bytes += obol_protocol::encoding::to_json(&line).len();
            sales.push(line);
        }
        Ok(SalesPage { currency: self.currency.clone(), sales, next })
    }

    /// Every dispute that has been ruled on, the oldest first.
    pub async fn disputes(&self) -> Result<Vec<RuledDispute>, Error> {
        let select =
            query(select_paid_orders!("WHERE disputes.state <> 'uploading' ORDER BY began"));
        let mut disputes = Vec::new();
        for row in select.fetch_all(self.store.pool()).await? {
            let sale = PaidOrder::from_row(&row)?;
            disputes.extend(sale.ruling().map(|ruling| RuledDispute {
                merchant: sale.order.merchant.clone(),
                sale: sale.into_line(),
                ruling,
            }));
        }
        Ok(disputes)
    }
}

/// A dispute that the bank has ruled on.
#[derive(Debug)]
#[non_exhaustive]
pub struct RuledDispute {
    /// Who sold the goods.
    pub merchant: ServerName,
    /// The sale as it stands now.
    pub sale: SaleLine,
    /// A refund, or the name of the evidence file.
    pub ruling: Ruling,
}
