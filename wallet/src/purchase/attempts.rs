//! One request, one charge: finding what an earlier attempt at a request has paid for.
//!
//! A request with a key finds its order by that key, for good. One without finds goods that were
//! paid for while nobody was waiting for them, once, and within [`COLLECTION_PERIOD`].

use std::sync::Arc;
use std::time::Duration;

use obol_protocol::address::ItemUrl;
use obol_protocol::encoding::Invalid;
use obol_transport::Clock;

use super::outcome::Purchase;
use crate::error::Error;
use crate::library::Library;
use crate::lock::Locks;
use crate::notice::{Notice, NoticeKind};
use crate::orders::Orders;
use crate::records::{Item, OrderState, RequestKey};
use crate::request::{Repeat, Request};
use crate::settlements::Settlements;

/// After this, a repeated request without a key is taken for a new one.
const COLLECTION_PERIOD: Duration = Duration::from_secs(3600);

/// Finds the goods that an earlier attempt at a request has paid for.
pub(crate) struct EarlierAttempts {
    locks: Arc<Locks>,
    library: Arc<Library>,
    orders: Arc<Orders>,
    settlements: Arc<Settlements>,
    clock: Clock,
}

impl EarlierAttempts {
    pub(crate) fn new(
        locks: &Arc<Locks>,
        library: &Arc<Library>,
        orders: &Arc<Orders>,
        settlements: &Arc<Settlements>,
        clock: &Clock,
    ) -> Arc<Self> {
        Arc::new(Self {
            locks: locks.clone(),
            library: library.clone(),
            orders: orders.clone(),
            settlements: settlements.clone(),
            clock: clock.clone(),
        })
    }

    /// Hands out goods that she has. If they are sold by the request, they wait no longer, so the
    /// next such request is a new purchase.
    pub(crate) async fn collect(&self, item: Item) -> Result<Purchase, Error> {
        if item.is_sold_by_request() && item.listing.posted.is_none() {
            self.library.mark_collected(&item).await?;
        }
        Ok(item.into())
    }

    /// What an earlier attempt paid for, once. The caller holds the purchase's lock.
    pub(super) async fn collect_waiting(
        &self,
        url: &ItemUrl,
        request: &Request,
    ) -> Result<Option<Purchase>, Error> {
        let Some(item) = self.waiting(url, request)? else { return Ok(None) };
        self.library.mark_collected(&item).await?;
        Ok(Some(repeated(item)))
    }

    /// The oldest goods that wait for such a request.
    pub(super) fn waiting(&self, url: &ItemUrl, request: &Request) -> Result<Option<Item>, Error> {
        if request.key.is_some() {
            return Ok(None);
        }
        let waiting = self.library.uncollected(url, request.posted())?;
        let now = self.clock.now();
        Ok(waiting.into_iter().find(|item| {
            now < item.acquired + COLLECTION_PERIOD
                && request.repeat != Repeat::After(Some(item.id))
        }))
    }

    /// What was paid for under this key. An order of its that is open is closed first.
    pub(super) async fn paid_under(&self, key: &RequestKey) -> Result<Option<Item>, Error> {
        if let Some(open) =
            self.orders.under_key(key)?.filter(|order| order.state == OrderState::Open)
        {
            let _alone = self.locks.purchase(&open.listing.url).await?;
            self.settlements.close_order_for(&open.listing.url).await?;
        }
        let Some(order) =
            self.orders.under_key(key)?.filter(|order| order.state == OrderState::Paid)
        else {
            return Ok(None);
        };
        let item = order.item.map(|id| self.library.find(id)).transpose()?.flatten();
        let gone = || {
            Invalid(format!(
                "order {} was paid under this idempotency key, and its goods have left the library",
                order.id
            ))
        };
        // A free answer gives way to the next one, which takes its id.
        Ok(Some(item.filter(|item| item.order == Some(order.id)).ok_or_else(gone)?))
    }
}

pub(super) fn repeated(item: Item) -> Purchase {
    Purchase { notices: already_paid(&item).into(), ..item.into() }
}

pub(super) fn already_paid(item: &Item) -> Notice {
    let text = format!("an earlier attempt paid for this, at {}", item.acquired);
    Notice::new(NoticeKind::AlreadyPaid, text)
}
