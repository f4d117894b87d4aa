//! Giving money back to the account that paid.

use obol_protocol::money::Money;
use obol_protocol::name::Name;
use obol_protocol::payment::{Refund, RefundRequest};
use obol_protocol::refusal::{Code, Refusal};
use obol_protocol::time::Time;
use sqlx::{AnyConnection, query_as};

use super::Books;
use super::holders::{self, Holding};
use super::ledger::{self, FEES, Kind, Posting};
use super::sales::Sale;
use crate::Error;

impl Books {
    /// Refunds one of a merchant's sales on the operator's word, even from a frozen account.
    pub async fn refund(
        &self,
        merchant: &Name,
        request: &RefundRequest,
        now: Time,
    ) -> Result<Refund, Error> {
        self.try_refund(merchant, request, false, now).await?.map_err(Error::invalid)
    }

    pub(super) async fn try_refund(
        &self,
        merchant: &Name,
        request: &RefundRequest,
        is_merchant_asking: bool,
        now: Time,
    ) -> Result<Result<Refund, Refusal>, Error> {
        let refuse = |why: String| Ok(Err(Refusal::new(Code::Forbidden, why)));
        let reference = match ledger::reference(&request.reference) {
            Ok(reference) => reference,
            Err(invalid) => return Ok(Err(invalid.into())),
        };
        let (mut transaction, buyer) = (self.store.write().await?, request.buyer.as_ref());
        let sale =
            match Sale::find(&mut transaction, merchant.as_str(), request.order, buyer).await? {
                Ok(sale) => sale,
                Err(refusal) => return Ok(Err(refusal)),
            };
        let (payee, left) = (&sale.payee, sale.remaining());
        let made = |amount, remaining, is_new| {
            let (buyer, currency) = (sale.order.buyer.clone(), self.currency().clone());
            Ok(Ok(Refund { buyer, amount, remaining, currency, is_new }))
        };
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
        if is_merchant_asking {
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
        if !give_back(&mut transaction, &sale, Kind::Refund, reference, amount, now).await? {
            return refuse(format!(
                "{payee} does not hold {amount} apart from the takings held for other sales"
            ));
        }
        transaction.commit().await?;
        made(amount, left.saturating_sub(amount), true)
    }
}

/// Returns part of a sale's price, with the bank's share of it. If the merchant's account cannot
/// cover that it returns `false`, and the caller must not commit.
pub(super) async fn give_back(
    database: &mut AnyConnection,
    sale: &Sale,
    kind: Kind,
    reference: &str,
    amount: Money,
    now: Time,
) -> Result<bool, Error> {
    let refunded = sale.order.price.saturating_sub(sale.remaining().saturating_sub(amount));
    let fee = sale.fee_share(refunded).saturating_sub(sale.fee_refunded);
    let (payee, payer) = (sale.payee.as_str(), sale.payer.as_str());
    if let Some(until) = sale.held_until {
        ledger::release(database, payee, until, amount.saturating_sub(fee)).await?;
    }
    for (kind, debit, credit, amount) in
        [(Kind::FeeRefund, FEES, payee, fee), (kind, payee, payer, amount)]
    {
        let posting =
            Posting { kind, reference, debit, credit, amount, time: now, sale: Some(sale.number) };
        if !amount.is_zero() && ledger::post(database, posting).await?.is_none() {
            return Ok(false);
        }
    }
    holders::restore(database, (&sale.payer, &sale.order.buyer), amount, sale.time).await?;
    Ok(true)
}
