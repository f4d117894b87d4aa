//! Giving money back to the account that paid.

use obol_protocol::money::{Currency, Money};
use obol_protocol::name::Name;
use obol_protocol::payment::{Refund, RefundRequest, RefundedOrder, RefundsPage, RefundsRequest};
use obol_protocol::refusal::{Code, Refusal};
use obol_protocol::time::Time;
use sqlx::{AnyConnection, Row, query, query_as, query_scalar};

use super::holders::{self, Holding};
use super::ledger::{self, FEES, Posting, TransferKind};
use super::paid_order::PaidOrder;
use super::payouts;
use crate::Error;
use crate::store::{Columns, Store};

const MAX_REFUNDS_PER_PAGE: usize = 200;

/// Who asks for a refund.
#[derive(PartialEq)]
enum Asker {
    Merchant,
    Operator,
}

/// Makes refunds, and lists them for merchants.
pub struct Refunds {
    store: Store,
    currency: Currency,
}

impl Refunds {
    pub(super) fn new(store: Store, currency: Currency) -> Self {
        Self { store, currency }
    }

    /// Refunds one of a merchant's sales on the operator's word, even from a frozen account.
    pub async fn by_operator(
        &self,
        merchant: &Name,
        request: &RefundRequest,
        now: Time,
    ) -> Result<Refund, Error> {
        self.try_refund(merchant, request, Asker::Operator, now).await?.map_err(Error::Refused)
    }

    /// Refunds one of the calling merchant's own sales.
    pub(super) async fn by_merchant(
        &self,
        merchant: &Name,
        request: &RefundRequest,
        now: Time,
    ) -> Result<Refund, Refusal> {
        self.try_refund(merchant, request, Asker::Merchant, now).await?
    }

    /// The orders that have been refunded in full, so that the merchant can end what they bought.
    pub(super) async fn full_refunds_of(
        &self,
        merchant: &Name,
        request: &RefundsRequest,
    ) -> Result<RefundsPage, Refusal> {
        let mut database = self.store.pool().acquire().await.map_err(Error::from)?;
        Holding::require(&mut database, &request.account, merchant).await?;
        Ok(list_full_refunds(&mut database, merchant, request).await?)
    }

    async fn try_refund(
        &self,
        merchant: &Name,
        request: &RefundRequest,
        asker: Asker,
        now: Time,
    ) -> Result<Result<Refund, Refusal>, Error> {
        let refuse = |why: String| Ok(Err(Refusal::new(Code::Forbidden, why)));
        let reference = match ledger::reference(&request.reference) {
            Ok(reference) => reference,
            Err(invalid) => return Ok(Err(invalid.into())),
        };
        let mut transaction = self.store.write().await?;
        let buyer = request.buyer.as_ref();
        let sale = match PaidOrder::find(&mut transaction, merchant.as_str(), request.order, buyer)
            .await?
        {
            Ok(sale) => sale,
            Err(refusal) => return Ok(Err(refusal)),
        };
        let payee = &sale.payee;
        let left = sale.remaining();
        let made = |amount, remaining, is_new| {
            let buyer = sale.order.buyer.clone();
            let currency = self.currency.clone();
            Ok(Ok(Refund { buyer, amount, remaining, currency, is_new }))
        };
        // A repeat is recognised before anything is checked, so that a retry gets the first answer.
        let earlier = query_as(
            "SELECT sale, amount FROM transfers WHERE kind = 'refund' AND debit = $1 AND reference = $2",
        );
        let earlier: Option<(i64, i64)> =
            earlier.bind(payee.as_str()).bind(reference).fetch_optional(&mut *transaction).await?;
        if let Some((number, amount)) = earlier {
            let amount = ledger::to_money(amount)?;
            let is_same = request.amount.map_or(left.is_zero(), |asked| asked == amount);
            return match number == sale.number && is_same {
                true => made(amount, left, false),
                false => refuse(format!(
                    "the reference {reference:?} was already used for another refund, of {amount}"
                )),
            };
        }
        if asker == Asker::Merchant {
            let holding = Holding::find(&mut transaction, payee, merchant).await?;
            if holding.is_none_or(|holding| holding.is_frozen) {
                return refuse(format!("{payee} is frozen, or {merchant} no longer holds it"));
            }
        }
        let amount = request.amount.unwrap_or(left);
        if left.is_zero() {
            return refuse("this order has already been refunded in full".into());
        }
        if amount.is_zero() || amount > left {
            return refuse(format!("refund more than zero, and at most the {left} that is left"));
        }
        if !give_back(&mut transaction, &sale, TransferKind::Refund, reference, amount, now).await?
        {
            return refuse(format!(
                "{payee} does not hold {amount} apart from the takings held for other sales"
            ));
        }
        transaction.commit().await?;
        made(amount, left.saturating_sub(amount), true)
    }
}

async fn list_full_refunds(
    database: &mut AnyConnection,
    merchant: &Name,
    RefundsRequest { account, after }: &RefundsRequest,
) -> Result<RefundsPage, Error> {
    // The account's own last debit. The ledger's end would tell how busy the whole bank is.
    let end: i64 = query_scalar("SELECT COALESCE(MAX(number), 0) FROM transfers WHERE debit = $1")
        .bind(account.as_str())
        .fetch_one(&mut *database)
        .await?;
    let select = query(
        "SELECT back.number, orders.buyer, orders.id FROM transfers AS back
         JOIN transfers AS paid ON paid.number = back.sale
         JOIN orders ON orders.transfer = paid.number
         WHERE back.debit = $1 AND back.number > $2 AND back.number <= $3
         AND back.kind IN ('refund', 'chargeback') AND orders.merchant || '' = $4
         AND paid.amount <= (SELECT SUM(amount) FROM transfers
             WHERE sale = paid.number AND kind IN ('refund', 'chargeback'))
         ORDER BY back.number LIMIT $5",
    )
    .bind(account.as_str())
    .bind(after)
    .bind(end)
    .bind(merchant.as_str())
    .bind(MAX_REFUNDS_PER_PAGE as i64);
    let rows = select.fetch_all(database).await?;
    let is_last = rows.len() < MAX_REFUNDS_PER_PAGE;
    let mut page = RefundsPage { orders: Vec::new(), through: end, is_last };
    for row in rows {
        page.orders.push(RefundedOrder { buyer: row.parsed("buyer")?, order: row.parsed("id")? });
        if !is_last {
            page.through = row.try_get("number")?;
        }
    }
    Ok(page)
}

/// Returns part of a sale's price, with the bank's share of it. If the merchant's account cannot
/// cover that it returns `false`, and the caller must not commit.
pub(super) async fn give_back(
    database: &mut AnyConnection,
    sale: &PaidOrder,
    kind: TransferKind,
    reference: &str,
    amount: Money,
    now: Time,
) -> Result<bool, Error> {
    // The share is taken of all refunds so far, so that rounding never adds up.
    let refunded = sale.order.price.saturating_sub(sale.remaining().saturating_sub(amount));
    let fee = sale.fee_share(refunded).saturating_sub(sale.fee_refunded);
    let payee = sale.payee.as_str();
    let payer = sale.payer.as_str();
    if let Some(until) = sale.held_until {
        ledger::release_held(database, payee, until, amount.saturating_sub(fee)).await?;
    }
    payouts::cover_fee_refund(database, fee, reference, now).await?;
    // The fee comes back first, since the merchant may need it to cover the refund.
    for (kind, debit, credit, amount) in
        [(TransferKind::FeeRefund, FEES, payee, fee), (kind, payee, payer, amount)]
    {
        let posting =
            Posting { kind, reference, debit, credit, amount, time: now, sale: Some(sale.number) };
        if !amount.is_zero() && ledger::post(database, posting).await?.is_none() {
            return Ok(false);
        }
    }
    holders::restore(database, &sale.payer, &sale.order.buyer, amount, sale.time).await?;
    Ok(true)
}
