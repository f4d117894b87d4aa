//! Whether an order that both parties signed can be paid, and the transfers that pay it.

use obol_protocol::money::Money;
use obol_protocol::name::{Account, Name};
use obol_protocol::payment::{Decline, EndorsedOrder, Order, Transfer};
use obol_protocol::time::Time;
use sqlx::AnyConnection;

use super::ledger_batch::LedgerBatch;
use super::{devices, self_service};
use crate::Error;
use crate::config::BankConfig;

/// The paying account with its buyer, and the receiving account with its merchant.
pub(super) fn sides(endorsed: &EndorsedOrder) -> Option<[(Account, Name); 2]> {
    let Order { buyer, merchant, .. } = endorsed.order();
    let Transfer { from, to } = endorsed.verdict().ok()?;
    Some([(from.clone(), buyer.clone()), (to.clone(), merchant.clone().into())])
}

/// Makes the checks that need the books, and then moves the money in the batch.
///
/// Returns the transfer's number, which a price of zero does not have. It sets `balance` only once
/// she is known to hold the account, so a decline tells nobody else what is in it.
pub(super) async fn pay(
    database: &mut AnyConnection,
    batch: &mut LedgerBatch<'_>,
    settings: &BankConfig,
    endorsed: &EndorsedOrder,
    balance: &mut Option<Money>,
    now: Time,
) -> Result<Result<Option<i64>, Decline>, Error> {
    let (order, transfer) = match endorsed.verdict() {
        Ok(transfer) => (endorsed.order(), transfer),
        Err(decline) => return Ok(Err(decline)),
    };
    match batch.holding(&transfer.to, &order.merchant.clone().into())? {
        None => return Ok(Err(Decline::MerchantAccount)),
        Some(payee) if payee.is_frozen => return Ok(Err(Decline::MerchantFrozen)),
        Some(_) => {}
    }
    let account = &transfer.from;
    let holder = &order.buyer;
    let mut payer = batch.holding(account, holder)?;
    if payer.is_none() {
        // Her first order may open her account. Its starting balance is a transfer, and takes the
        // next number in the database, so the batch is written first and read again.
        batch.write(database).await?;
        if let Err(decline) =
            self_service::open(database, settings.self_service.as_ref(), account, holder, now)
                .await?
        {
            return Ok(Err(decline));
        }
        batch.read(database, vec![(account.clone(), holder.clone())]).await?;
        payer = batch.holding(account, holder)?;
    }
    let Some(mut payer) = payer else { return Ok(Err(Decline::NotHolder)) };
    *balance = Some(payer.balance);
    if payer.is_frozen {
        return Ok(Err(Decline::Frozen));
    }
    // Before the cap and the funds, so that every order above the amount counts as a guess at the PIN.
    if payer.pin_above.is_some_and(|above| order.price > above)
        && let Err(decline) =
            devices::check(database, &settings.devices, endorsed, account, now).await?
    {
        return Ok(Err(decline));
    }
    if payer.allowance(now).is_some_and(|allowance| allowance < order.price) {
        return Ok(Err(Decline::OverCap));
    }
    if order.price.is_zero() {
        return Ok(Ok(None));
    }
    let fee = settings.fee_on(order.price);
    let held_until = settings.window_end(now);
    let Some(number) = batch.post_purchase(order, transfer, fee, held_until, now) else {
        return Ok(Err(Decline::InsufficientFunds));
    };
    if payer.spend(database, account, holder, order.price, now).await? {
        batch.update_holding(account, holder, payer);
    }
    *balance = batch.holding(account, holder)?.map(|payer| payer.balance);
    Ok(Ok(Some(number)))
}
