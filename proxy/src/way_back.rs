//! The purchase to which she returns once she has added money.

use std::num::NonZeroUsize;
use std::sync::{Mutex, PoisonError};

use lru::LruCache;
use obol_protocol::encoding::Invalid;
use obol_protocol::money::Money;
use obol_protocol::name::Account;
use obol_protocol::payment::TopUpId;
use obol_protocol::purchase_url::PurchaseUrl;

pub(crate) const ADD_MONEY_PATH: &str = "/wallet/add-money";

const REMEMBERED: NonZeroUsize = NonZeroUsize::new(64).expect("it is not zero");

/// A link to the page for adding money. `back` is the path of a purchase link.
pub(crate) fn add_money_link(
    account: Option<&Account>,
    amount: Option<Money>,
    back: Option<&str>,
) -> String {
    let mut query = url::form_urlencoded::Serializer::new(String::new());
    query.extend_pairs(account.map(|account| ("account", account.as_str())));
    query.extend_pairs(amount.map(|amount| ("amount", amount.to_string())));
    query.extend_pairs(back.map(|back| ("back", back)));
    match query.finish() {
        query if query.is_empty() => ADD_MONEY_PATH.into(),
        query => format!("{ADD_MONEY_PATH}?{query}"),
    }
}

/// Reads a purchase link of the wallet at `origin`. Written out again, it cannot lead elsewhere.
pub(crate) fn parse(origin: &str, link: &str) -> Result<PurchaseUrl, Invalid> {
    let target = link.strip_prefix(origin).unwrap_or(link);
    PurchaseUrl::from_target(target)
        .ok()
        // To a browser these begin the name of another host.
        .filter(|_| !target.starts_with("//") && !target.starts_with("/\\"))
        .filter(|url| !url.to_string().starts_with("/wallet/"))
        .ok_or_else(|| Invalid::new("the way back is not a purchase link of this wallet"))
}

/// The purchase behind each card payment. It is kept here so that neither the bank nor Stripe sees it.
pub(crate) struct WaysBack(Mutex<LruCache<String, PurchaseUrl>>);

impl Default for WaysBack {
    fn default() -> Self {
        Self(Mutex::new(LruCache::new(REMEMBERED)))
    }
}

impl WaysBack {
    /// The bank may give an unfinished top-up again, which then forgets its earlier purchase.
    pub(crate) fn set(&self, id: &TopUpId, back: Option<PurchaseUrl>) {
        let mut kept = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        match back {
            Some(back) => kept.put(id.to_string(), back),
            None => kept.pop(id.as_str()),
        };
    }

    pub(crate) fn find(&self, id: &TopUpId) -> Option<PurchaseUrl> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).get(id.as_str()).cloned()
    }
}
