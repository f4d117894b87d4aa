//! One request, one charge: finding what an earlier attempt at a request has paid for.
//!
//! A request with a key finds its order by that key, for good. One without finds goods that were
//! paid for while nobody was waiting for them, once, and within [`CLAIM_PERIOD`].

use std::time::Duration;

use obol_protocol::address::ItemUrl;
use obol_protocol::crypto::Digest;
use obol_protocol::encoding::{Invalid, to_json};
use obol_protocol::offer::Charge;
use serde::{Deserialize, Serialize};

use super::{Purchase, Repeat, Request};
use crate::database::Sql;
use crate::library::shelf_mark;
use crate::{Error, Item, Notice, NoticeKind, OrderRecord, OrderState, Spender, Wallet};

/// After this, a repeated request without a key is taken for a new one.
const CLAIM_PERIOD: Duration = Duration::from_secs(3600);
const MAX_KEY_BYTES: usize = 255;

/// An idempotency key, bound to the one request that it stands for.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct RequestKey {
    pub(crate) key: Digest,
    request: Digest,
}

impl RequestKey {
    /// The key of a request whose body is set. Each token has keys of its own, so that no program
    /// can get another's answer by guessing one.
    pub fn new(text: &str, spender: Option<&Spender>, request: &Request) -> Result<Self, Invalid> {
        let is_plain = text.bytes().all(|byte| byte == b' ' || byte.is_ascii_graphic());
        if text.is_empty() || text.len() > MAX_KEY_BYTES || !is_plain {
            let why =
                format!("an idempotency key is 1 to {MAX_KEY_BYTES} printable ASCII characters");
            return Err(Invalid(why));
        }
        let ItemUrl { merchant, product } = &request.item;
        let asked = (merchant.name(), product.without_tracking(), request.posted());
        Ok(Self {
            key: Digest::of(&to_json(&(spender.map(Spender::key), text))),
            request: Digest::of(&to_json(&asked)),
        })
    }
}

impl Wallet {
    /// Hands out the goods of an [`super::Offering::Owned`]. If they are sold by the request, the
    /// next such request is then a new purchase. A look at the price does not call this.
    pub async fn collect(&self, item: Item) -> Result<Purchase, Error> {
        if item.listing.charge == Charge::Each && item.listing.posted.is_none() {
            self.mark_claimed(&item).await?;
        }
        Ok(item.into())
    }

    /// What an earlier attempt paid for, once. The caller holds the purchase's lock.
    pub(super) async fn claim(
        &self,
        url: &ItemUrl,
        request: &Request,
    ) -> Result<Option<Purchase>, Error> {
        let Some(item) = self.unclaimed(url, request)? else { return Ok(None) };
        self.mark_claimed(&item).await?;
        Ok(Some(repeated(item)))
    }

    /// The oldest goods that wait for such a request.
    pub(super) fn unclaimed(
        &self,
        url: &ItemUrl,
        request: &Request,
    ) -> Result<Option<Item>, Error> {
        if request.key.is_some() {
            return Ok(None);
        }
        let select = "SELECT record FROM unclaimed CROSS JOIN items ON id = item
            WHERE merchant = ?1 AND product = ?2 ORDER BY number";
        let mark = (url.merchant.name().as_str(), shelf_mark(url, request.posted()));
        let waiting: Vec<Item> = self.database.read(|sql| sql.records(select, mark))?;
        let now = self.clock.now();
        Ok(waiting.into_iter().find(|item| {
            now < item.acquired + CLAIM_PERIOD && request.repeat != Repeat::After(Some(item.id))
        }))
    }

    async fn mark_claimed(&self, item: &Item) -> Result<(), Error> {
        let select = "SELECT 1 FROM unclaimed WHERE item = ?1";
        let id = item.id.to_string();
        if self.database.read(|sql| sql.finds(select, [&id]))? {
            self.database.execute("DELETE FROM unclaimed WHERE item = ?1", [id]).await?;
        }
        Ok(())
    }

    /// What was paid for under this key. An order of its that is open is closed first.
    pub(super) async fn paid_under(&self, key: &RequestKey) -> Result<Option<Item>, Error> {
        if let Some(open) = self.order_under(key)?.filter(|order| order.state == OrderState::Open) {
            let _alone = self.lock_purchase(&open.listing.url).await?;
            self.close_order_for(&open.listing.url).await?;
        }
        let Some(order) = self.order_under(key)?.filter(|order| order.state == OrderState::Paid)
        else {
            return Ok(None);
        };
        let item = order.item.map(|id| self.find_item(id)).transpose()?.flatten();
        let gone = || {
            Invalid(format!(
                "order {} was paid under this idempotency key, and its goods have left the library",
                order.id
            ))
        };
        // A free answer gives way to the next one, which takes its id.
        Ok(Some(item.filter(|item| item.order == Some(order.id)).ok_or_else(gone)?))
    }

    fn order_under(&self, key: &RequestKey) -> Result<Option<OrderRecord>, Error> {
        let select =
            "SELECT record FROM orders WHERE request_key = ?1 ORDER BY number DESC LIMIT 1";
        let order: Option<OrderRecord> =
            self.database.read(|sql| sql.record(select, [key.key.to_string()]))?;
        match order.as_ref().and_then(|order| order.key) {
            Some(earlier) if earlier.request != key.request => Err(Error::KeyReused),
            _ => Ok(order),
        }
    }
}

impl OrderRecord {
    /// Keeps its goods for the request that made it, where that would otherwise pay again.
    pub(crate) fn leave_unclaimed(&self, sql: Sql<'_>, item: &Item) -> Result<(), Error> {
        let is_by_request = item.listing.charge == Charge::Each || item.listing.posted.is_some();
        if self.key.is_none() && (is_by_request || !self.is_content_with_a_copy) {
            sql.execute("INSERT OR IGNORE INTO unclaimed VALUES (?1)", [item.id.to_string()])?;
        }
        Ok(())
    }
}

pub(super) fn repeated(item: Item) -> Purchase {
    Purchase { notices: vec![already_paid(&item)], ..item.into() }
}

pub(super) fn already_paid(item: &Item) -> Notice {
    let text = format!("an earlier attempt paid for this, at {}", item.acquired);
    Notice::new(NoticeKind::AlreadyPaid, text)
}
