//! Steps 1 to 4: the price and the goods.

use serde::{Deserialize, Serialize};

use super::OrderId;
use crate::address::{Product, ServerUrl, as_sent};
use crate::call::Call;
use crate::crypto::{AccountBinding, CiphertextDigest, GoodsKeyDigest};
use crate::encoding::Blob;
use crate::goods::GoodsKey;
use crate::jws::Jws;
use crate::money::{Currency, Money};
use crate::name::ServerName;
use crate::offer::{Charge, ItemName, Post};
use crate::text::Text;
use crate::time::Time;

/// The largest file that [`PriceRequest::deliver_small`] covers.
pub(crate) const SMALL_FILE_BYTES: u64 = 16 << 10;

/// Step 1: the buyer asks the price of a product.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PriceRequest {
    /// What the buyer wants.
    #[serde(serialize_with = "as_sent")]
    pub product: Product,
    /// The credentials that she chose to show.
    #[serde(default)]
    pub credentials: Vec<String>,
    /// A price that she proposes.
    pub bid: Option<Money>,
    /// Deliver at once if the price is no more than this. It is zero or a price already quoted,
    /// never the most that she would pay.
    pub deliver_at: Option<Money>,
    /// Deliver a small file at once, whatever its price. That costs less than a second call.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub deliver_small: bool,
    /// Go through the bank even at price zero.
    #[serde(default)]
    pub receipt: bool,
    /// What to post, if the request is a POST. The order's digest of this request covers it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub post: Option<Post>,
    /// The bank's receipts for the item, for a site that has no record of them.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub receipts: Vec<Jws>,
    /// She would read it with a pass, so deliver nothing that a pass opens for free.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub prefers_pass: bool,
}

impl PriceRequest {
    /// Asks only for the list price.
    pub fn new(product: Product) -> Self {
        Self {
            product,
            credentials: Vec::new(),
            bid: None,
            deliver_at: None,
            deliver_small: false,
            receipt: false,
            post: None,
            receipts: Vec::new(),
            prefers_pass: false,
        }
    }

    /// Whether the goods are to follow this quote. A POST has effects, so it always waits.
    pub fn takes_delivery(&self, quote: &Quote) -> bool {
        if self.post.is_some() || self.prefers_pass && quote.needs_only_a_pass() {
            return false;
        }
        let is_small = quote.size_bytes.is_some_and(|size| size <= SMALL_FILE_BYTES);
        // `None` is less than any price, so without `deliver_at` only a small file follows.
        self.deliver_at >= Some(quote.price) || self.deliver_small && is_small
    }
}

impl Call for PriceRequest {
    const OPERATION: &'static str = "merchant.price";
    type Reply = PriceReply;
}

/// Step 2: the merchant's quote.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PriceReply {
    /// The price and what it buys.
    pub quote: Quote,
    /// What to send back to accept. With none, the goods follow in this reply.
    pub token: Option<Blob>,
}

/// A merchant's terms for one purchase.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Quote {
    /// The id that the order will have.
    pub order: OrderId,
    /// What is sold: the product asked for, or the file that it names.
    pub product: Product,
    /// The merchant's words for it.
    pub description: Text,
    /// Whether those words are for all the goods of an offer, and so are not this item's title.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub shared_description: bool,
    /// The media type of the goods, on the merchant's word.
    pub media_type: Text,
    /// Its size, where that is known ahead.
    pub size_bytes: Option<u64>,
    /// The price with no membership.
    pub list_price: Money,
    /// The price for this buyer.
    pub price: Money,
    /// The bank's currency. Only a quote that skips the bank may lack it.
    pub currency: Option<Currency>,
    /// The bank that the order goes through. With none, the goods are free and come with their key.
    pub bank: Option<ServerName>,
    /// Whether a purchase lasts.
    pub charge: Charge,
    /// Whether the wallet is to show the goods and offer no plain export.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub view_only: bool,
    /// The credentials that counted.
    pub counted: Vec<Counted>,
    /// The credentials that failed verification.
    pub ignored: Vec<Ignored>,
    /// When the quote ends.
    pub expires: Time,
    /// The item that the product is, or is part of, if a purchase of it lasts.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub item: Option<ItemName>,
    /// What a merchant with a site adds.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub site: Option<SiteTerms>,
    /// What an upstream said of the goods. It comes with them.
    #[serde(default, skip_serializing_if = "Labels::is_empty")]
    pub labels: Labels,
}

impl Quote {
    /// Where a pass will open the goods, once their price is paid.
    pub fn opens_at(&self) -> Option<&ServerUrl> {
        self.site.as_ref()?.opens_at.as_ref()
    }

    /// Whether a pass opens the goods now, with nothing to pay.
    pub fn needs_only_a_pass(&self) -> bool {
        self.price.is_zero() && self.opens_at().is_some()
    }
}

/// The part of a quote that concerns passes and entitlements.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SiteTerms {
    /// Whether the price is zero because she has bought the item.
    pub owned: bool,
    /// The site's own origin, unless a pass cannot open these goods for her.
    pub opens_at: Option<ServerUrl>,
}

/// The headers of an upstream's answer that go with the goods.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Labels {
    /// The name in `Content-Disposition`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub file_name: Option<Text>,
    /// The value of each `Link`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub links: Vec<String>,
}

impl Labels {
    /// How much of `Link` is kept.
    pub const MAX_LINK_BYTES: usize = 8 << 10;

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.file_name.is_none() && self.links.is_empty()
    }

    /// The same without what is unfit for a header, and with no folder in the file's name.
    pub fn cleaned(self) -> Self {
        let base_name = |name: Text| {
            let base = name.as_str().rsplit(['/', '\\']).next()?.trim_matches([' ', '.']);
            (1..=255).contains(&base.len()).then(|| Text::new(base))
        };
        let mut links = self.links;
        let mut bytes = 0;
        links.retain(|link| {
            bytes += link.len();
            bytes <= Self::MAX_LINK_BYTES && link.bytes().all(|byte| (b' '..=b'~').contains(&byte))
        });
        Self { file_name: self.file_name.and_then(base_name), links }
    }
}

/// A credential that lowered the price or admitted the buyer.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Counted {
    /// Its position in the request.
    pub credential: usize,
    /// Its account hash, which the bank will check.
    pub binding: Option<AccountBinding>,
}

/// A credential that failed verification.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Ignored {
    /// Its position in the request.
    pub credential: usize,
    /// Why it failed, in words for the buyer.
    pub reason: Text,
}

/// Step 3. The reply repeats the quote, and the goods follow it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct AcceptRequest {
    /// The token that came with the quote.
    pub token: Blob,
    /// What was to be posted, again, because the merchant kept only its digest.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub post: Option<Post>,
}

impl Call for AcceptRequest {
    const OPERATION: &'static str = "merchant.accept";
    type Reply = PriceReply;
}

/// The end of step 4, after the last of the ciphertext.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Delivered {
    /// The digest of the ciphertext.
    #[serde(rename = "ciphertext")]
    pub ciphertext_digest: CiphertextDigest,
    /// How the buyer gets K.
    #[serde(rename = "handover")]
    pub key_release: KeyRelease,
}

/// How the buyer gets K.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum KeyRelease {
    /// The goods are free, so the key comes with them.
    Free {
        /// K, the key of the goods.
        key: GoodsKey,
    },
    /// The key comes with the receipt for a paid order.
    Pay {
        /// The digest of K.
        #[serde(rename = "key")]
        key_digest: GoodsKeyDigest,
        /// What to send back with the order.
        token: Blob,
    },
}
