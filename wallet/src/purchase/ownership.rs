//! What she has already paid for.

use std::sync::Arc;

use obol_protocol::address::ItemUrl;
use obol_protocol::name::ServerName;
use obol_protocol::offer::{Charge, ItemName};
use obol_protocol::pass::MAX_RECEIPTS;

use crate::error::Error;
use crate::library::Library;
use crate::lock::Locks;
use crate::orders::Orders;
use crate::records::{Item, OrderRecord};
use crate::request::Repeat;
use crate::settlements::Settlements;

/// Answers whether she has bought something, once any open order for it is closed.
pub struct Ownership {
    locks: Arc<Locks>,
    library: Arc<Library>,
    orders: Arc<Orders>,
    settlements: Arc<Settlements>,
}

impl Ownership {
    pub(crate) fn new(
        locks: &Arc<Locks>,
        library: &Arc<Library>,
        orders: &Arc<Orders>,
        settlements: &Arc<Settlements>,
    ) -> Arc<Self> {
        Arc::new(Self {
            locks: locks.clone(),
            library: library.clone(),
            orders: orders.clone(),
            settlements: settlements.clone(),
        })
    }

    /// Her paid copy, if `repeat` does not call for another. It waits only if an order is open.
    pub async fn owned_copy(&self, item: &ItemUrl, repeat: Repeat) -> Result<Option<Item>, Error> {
        if self.orders.open_for(item).await?.is_some() {
            let _alone = self.locks.purchase(item).await?;
            self.settlements.close_order_for(item).await?;
        }
        self.sufficient_copy(item, repeat).await
    }

    pub(super) async fn sufficient_copy(
        &self,
        item: &ItemUrl,
        repeat: Repeat,
    ) -> Result<Option<Item>, Error> {
        let paid = self.library.paid_copy(item).await?.filter(|copy| match repeat {
            Repeat::AsOffered => copy.listing.charge == Charge::Once,
            Repeat::Always => false,
            Repeat::After(seen) => seen != Some(copy.id),
        });
        paid.map(|paid| self.library.refreshed(paid)).transpose()
    }

    /// Her paid copy under this name, or under another that a page commonly has.
    pub(crate) async fn paid_copy_by_any_name(
        &self,
        item: &ItemUrl,
    ) -> Result<Option<Item>, Error> {
        for name in names_of(item) {
            let copy = self.library.paid_copy(&name).await?;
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
            Some((merchant, item)) => self.orders.payments_for(merchant, item)?,
            None => Vec::new(),
        };
        if let Some(url) = copy.map(|copy| &copy.listing.url)
            && let Some(id) = self.library.paid_copy(url).await?.and_then(|paid| paid.order)
            && orders.iter().all(|order| order.id != id)
        {
            orders.extend(self.orders.find(url.merchant.name(), id).await?);
        }
        orders.truncate(MAX_RECEIPTS);
        Ok(orders)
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
