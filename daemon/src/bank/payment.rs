//! Whether an order that both parties signed can be paid, and the transfers that pay it.

use obol_protocol::money::Money;
use obol_protocol::name::{Account, Name};
use obol_protocol::payment::{Decline, EndorsedOrder, Order, Transfer};
use obol_protocol::time::Time;
use sqlx::AnyConnection;

use super::sheet::Sheet;
use super::{BankConfig, devices, welcome};
use crate::Error;

/// The paying account with its buyer, and the receiving account with its merchant.
pub(super) fn sides(endorsed: &EndorsedOrder) -> Option<[(Account, Name); 2]> {
    let Order { buyer, merchant, .. } = endorsed.order();
    let Transfer { from, to } = endorsed.verdict().ok()?;
    Some([(from.clone(), buyer.clone()), (to.clone(), merchant.clone().into())])
}

/// Returns the transfer's number, which a price of zero does not have, and sets the buyer's balance.
pub(super) async fn pay(
    database: &mut AnyConnection,
    sheet: &mut Sheet<'_>,
    terms: &BankConfig,
    endorsed: &EndorsedOrder,
    balance: &mut Option<Money>,
    now: Time,
) -> Result<Result<Option<i64>, Decline>, Error> {
    let (order, transfer) = match endorsed.verdict() {
        Ok(transfer) => (endorsed.order(), transfer),
        Err(decline) => return Ok(Err(decline)),
    };
    match sheet.holding(&transfer.to, &order.merchant.clone().into())? {
        None => return Ok(Err(Decline::MerchantAccount)),
        Some(payee) if payee.is_frozen => return Ok(Err(Decline::MerchantFrozen)),
        Some(_) => {}
    }
    let buyer @ (account, holder) = (&transfer.from, &order.buyer);
    let mut payer = sheet.holding(account, holder)?;
    if payer.is_none() {
        // A starting balance is a transfer, and takes the next number in the database.
        sheet.write(database).await?;
        if let Err(decline) = welcome::open(database, terms, buyer, now).await? {
            return Ok(Err(decline));
        }
        sheet.read(database, vec![(account.clone(), holder.clone())]).await?;
        payer = sheet.holding(account, holder)?;
    }
    let Some(mut payer) = payer else { return Ok(Err(Decline::NotHolder)) };
    *balance = Some(payer.balance);
    if payer.is_frozen {
        return Ok(Err(Decline::Frozen));
    }
    if payer.pin_above.is_some_and(|above| order.price > above)
        && let Err(decline) =
            devices::check(database, &terms.devices, endorsed, account, now).await?
    {
        return Ok(Err(decline));
    }
    if payer.allowance(now).is_some_and(|allowance| allowance < order.price) {
        return Ok(Err(Decline::OverCap));
    }
    if order.price.is_zero() {
        return Ok(Ok(None));
    }
    let fee = terms.fee_on(order.price);
    let held_until = terms.window_end(now);
    let Some(number) = sheet.sell(order, transfer, fee, held_until, now) else {
        return Ok(Err(Decline::InsufficientFunds));
    };
    if payer.spend(database, buyer, order.price, now).await? {
        sheet.update(buyer, payer);
    }
    *balance = sheet.holding(account, holder)?.map(|payer| payer.balance);
    Ok(Ok(Some(number)))
}
