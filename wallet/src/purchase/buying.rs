//! From a quote to the goods, under the locks that keep a purchase from being paid twice.

use std::sync::Arc;

use obol_protocol::money::Money;

use super::approval::Approval;
use super::attempts::{self, EarlierAttempts};
use super::checkout::Checkout;
use super::offerings::{MAX_REDIRECTS, Offering, Offerings, copy_notice, too_many_redirects};
use super::outcome::{Progress, Purchase};
use super::ownership::Ownership;
use super::quoted::Quoted;
use crate::error::Error;
use crate::lock::Locks;
use crate::notice::Notices;
use crate::orders::Orders;
use crate::records::Item;
use crate::request::Repeat;
use crate::settlements::Settlements;

/// Buys what was quoted, unless it turns out under the locks that she has paid for it already.
pub(crate) struct Purchases {
    locks: Arc<Locks>,
    orders: Arc<Orders>,
    settlements: Arc<Settlements>,
    ownership: Arc<Ownership>,
    attempts: Arc<EarlierAttempts>,
    offerings: Arc<Offerings>,
    checkout: Arc<Checkout>,
}

impl Purchases {
    pub(crate) fn new(
        locks: &Arc<Locks>,
        orders: &Arc<Orders>,
        settlements: &Arc<Settlements>,
        ownership: &Arc<Ownership>,
        attempts: &Arc<EarlierAttempts>,
        offerings: &Arc<Offerings>,
        checkout: &Arc<Checkout>,
    ) -> Arc<Self> {
        Arc::new(Self {
            locks: locks.clone(),
            orders: orders.clone(),
            settlements: settlements.clone(),
            ownership: ownership.clone(),
            attempts: attempts.clone(),
            offerings: offerings.clone(),
            checkout: checkout.clone(),
        })
    }

    /// Asks for a new quote if the site has moved the item, or if she has bought it meanwhile under
    /// another name.
    pub(crate) async fn buy(
        &self,
        mut quoted: Quoted,
        approval: &Approval,
        progress: &(dyn Fn(Progress) + Sync),
        notices: &mut Notices,
    ) -> Result<Purchase, Error> {
        notices.add_all(quoted.deal.notices.clone());
        for _ in 0..MAX_REDIRECTS {
            let opens_at = quoted.opens_at();
            if let Some(copy) = quoted.replaces.take() {
                let purchase = Box::pin(self.refresh(quoted, *copy, progress)).await;
                return Ok(Purchase { opens_at, ..purchase });
            }
            let mut again = quoted.request().clone();
            match self.buy_as_quoted(quoted, approval, progress).await {
                Ok(Some(purchase)) => return Ok(Purchase { opens_at, ..purchase }),
                Ok(None) => {}
                Err(error) if let Some(target) = error.moved_to() => {
                    again.item.product = target;
                }
                Err(error) => return Err(error),
            }
            match Box::pin(self.offerings.quote(again, notices)).await? {
                Offering::Owned(item) => return self.attempts.collect(*item).await,
                Offering::Quoted(renewed) => quoted = *renewed,
            }
        }
        Err(too_many_redirects(&quoted.url()))
    }

    /// Returns `None` if she has bought the item under another name since the quote.
    ///
    /// Another task or process may have paid since the quote. So each lock is followed by closing
    /// the orders that it covers, and by a fresh look at what she has.
    async fn buy_as_quoted(
        &self,
        quoted: Quoted,
        approval: &Approval,
        progress: &(dyn Fn(Progress) + Sync),
    ) -> Result<Option<Purchase>, Error> {
        let url = quoted.url();
        let request = quoted.request();

        // The same request, by its idempotency key.
        let mut _key_alone = None;
        if let Some(key) = &request.key {
            _key_alone = Some(self.locks.request_key(key).await?);
            if let Some(item) = self.attempts.paid_under(key).await? {
                return Ok(Some(attempts::repeated(item)));
            }
        }

        // The same item, under any of its names.
        let pays_once = !quoted.terms().price.is_zero() && request.repeat != Repeat::Always;
        let item = quoted.terms().item.clone().filter(|_| pays_once);
        let mut _item_alone = None;
        if let Some(item) = &item {
            _item_alone = Some(self.locks.item(url.merchant.name(), item).await?);
            self.settlements.close_orders_for(url.merchant.name(), item).await?;
        }

        // The same product.
        let _alone = self.locks.purchase(&url).await?;
        self.settlements.close_order_for(&url).await?;
        if request.post.is_none()
            && let Some(owned) = self.ownership.sufficient_copy(&url, request.repeat).await?
        {
            return self.attempts.collect(owned).await.map(Some);
        }
        if let Some(item) = &item
            && self.orders.payments_for(url.merchant.name(), item)?.len() > quoted.earlier_payments
        {
            return Ok(None);
        }
        if let Some(recovered) = self.attempts.collect_waiting(&url, request).await? {
            return Ok(Some(recovered));
        }
        self.checkout.run(quoted, approval, progress).await.map(Some)
    }

    /// Fetches the current version of what she owns. It never pays, and on a fault she keeps `copy`.
    async fn refresh(
        &self,
        quoted: Quoted,
        copy: Item,
        progress: &(dyn Fn(Progress) + Sync),
    ) -> Purchase {
        if !quoted.request().refresh {
            return copy.into();
        }
        let fetching = async {
            let _alone = self.locks.purchase(&quoted.url()).await?;
            // An order of price zero may be open, and the next must not be signed until it is closed.
            self.settlements.close_order_for(&quoted.url()).await?;
            self.checkout.run(quoted, &Approval::up_to(Money::ZERO), progress).await
        };
        fetching.await.unwrap_or_else(|error| Purchase {
            notices: copy_notice(&copy, &error.to_string()).into(),
            ..copy.into()
        })
    }
}
