//! What she has already paid for.

use obol_protocol::address::ItemUrl;
use obol_protocol::name::ServerName;
use obol_protocol::offer::{Charge, ItemName};
use obol_protocol::pass::MAX_RECEIPTS;

use super::Repeat;
use crate::{Error, Item, OrderRecord, Wallet};

impl Wallet {
    /// Her paid copy, if `repeat` does not call for another. It waits only if an order is open.
    pub async fn owned(&self, item: &ItemUrl, repeat: Repeat) -> Result<Option<Item>, Error> {
        if self.open_order_for(item).await?.is_some() {
            let _alone = self.lock_purchase(item).await?;
            self.close_order_for(item).await?;
        }
        self.sufficient_copy(item, repeat).await
    }

    /// Closes the order that was left open, if any. The caller holds the purchase's lock.
    pub(super) async fn close_order_for(&self, item: &ItemUrl) -> Result<(), Error> {
        if let Some(order) = self.open_order_for(item).await? {
            self.settle_or_cancel(&order).await?;
        }
        Ok(())
    }

    pub(super) async fn sufficient_copy(
        &self,
        item: &ItemUrl,
        repeat: Repeat,
    ) -> Result<Option<Item>, Error> {
        let paid = self.paid_copy(item).await?.filter(|copy| match repeat {
            Repeat::AsOffered => copy.listing.charge == Charge::Once,
            Repeat::Always => false,
            Repeat::After(seen) => seen != Some(copy.id),
        });
        paid.map(|paid| self.refreshed(paid)).transpose()
    }

    /// Her paid copy under this name, or under another that a page commonly has.
    pub(crate) async fn paid_copy_by_any_name(
        &self,
        item: &ItemUrl,
    ) -> Result<Option<Item>, Error> {
        for name in names_of(item) {
            let copy = self.paid_copy(&name).await?;
            if copy.as_ref().is_some_and(|copy| copy.listing.charge == Charge::Once) {
                return Ok(copy);
            }
        }
        Ok(None)
    }

    /// Some orders that show that she has bought an item, or the product of which she has a copy.
    pub(crate) async fn payments_behind(
        &self,
        copy: Option<&Item>,
        item: Option<(&ServerName, &ItemName)>,
    ) -> Result<Vec<OrderRecord>, Error> {
        let mut orders = match item {
            Some((merchant, item)) => self.payments_for(merchant, item)?,
            None => Vec::new(),
        };
        if let Some(url) = copy.map(|copy| &copy.listing.url)
            && let Some(id) = self.paid_copy(url).await?.and_then(|paid| paid.order)
            && orders.iter().all(|order| order.id != id)
        {
            orders.extend(self.order(url.merchant.name(), id).await?);
        }
        orders.truncate(MAX_RECEIPTS);
        Ok(orders)
    }

    /// Closes the open orders for an item under any of its names. The caller holds the item's lock.
    pub(super) async fn close_orders_for(
        &self,
        merchant: &ServerName,
        item: &ItemName,
    ) -> Result<(), Error> {
        for seen in self.open_orders().await? {
            if seen.merchant() == merchant && seen.listing.item.as_ref() == Some(item) {
                let _alone = self.lock_purchase(&seen.listing.url).await?;
                self.close_order_for(&seen.listing.url).await?;
            }
        }
        Ok(())
    }
}

/// The product, and the same with and without `index.html`. They are one item on a site. Elsewhere
/// they may differ, and stand in for each other only when the merchant cannot be asked.
pub(super) fn names_of(item: &ItemUrl) -> Vec<ItemUrl> {
    let product = item.product.without_tracking();
    let mut products = vec![product.clone(), product.without_index()];
    products.extend(product.query().is_none().then(|| product.as_file()));
    products.dedup();
    let at_merchant = |product| ItemUrl { merchant: item.merchant.clone(), product };
    products.into_iter().map(at_merchant).collect()
}
