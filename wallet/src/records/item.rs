//! An entry in the library.

use std::fmt;
use std::str::FromStr;

use obol_protocol::address::ItemUrl;
use obol_protocol::crypto::{PostDigest, random};
use obol_protocol::encoding::Invalid;
use obol_protocol::money::{Currency, Money};
use obol_protocol::offer::{Charge, ItemName};
use obol_protocol::payment::{Labels, OrderId};
use obol_protocol::text::Text;
use obol_protocol::time::Time;
use serde::{Deserialize, Serialize};

/// The wallet's own name for an item or for a file of ciphertext: 16 hexadecimal digits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub struct ItemId(u64);

/// What goods are, in the merchant's words.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Listing {
    /// Where they came from.
    pub url: ItemUrl,
    /// What the merchant calls them.
    pub description: Text,
    /// Whether it calls other goods the same.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(crate) shared_description: bool,
    /// What they call themselves. It is read once their key has come, unless the merchant named them.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) own_title: Option<Text>,
    /// Their media type.
    pub media_type: Text,
    /// The size of their plaintext.
    pub size_bytes: u64,
    /// Whether a purchase of them lasts.
    pub charge: Charge,
    /// The digest of what was posted, if they are the answer to a POST.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub posted: Option<PostDigest>,
    /// Whether they are to be shown and not exported.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub view_only: bool,
    /// The item that they are, or are part of.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub item: Option<ItemName>,
    /// Whether a pass opens them at the merchant's own address.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub opens_on_site: bool,
    /// The file name and links that they came with.
    #[serde(default, skip_serializing_if = "Labels::is_empty")]
    pub labels: Labels,
}

impl Listing {
    /// What to call them: the merchant's name for this item, else their own, else their file's.
    pub fn title(&self) -> String {
        match &self.own_title {
            _ if self.is_named_by_merchant() => self.description.to_string(),
            Some(title) => title.to_string(),
            None if self.shared_description => {
                format!("{} ({})", self.description, Text::new(self.file_name()))
            }
            None => Text::new(self.file_name()).to_string(),
        }
    }

    /// A merchant that has no description gives the file's name in its place.
    pub(crate) fn is_named_by_merchant(&self) -> bool {
        let description = self.description.as_str();
        !self.shared_description
            && !description.trim().is_empty()
            && description != self.url.product.file_name()
    }

    /// The name under which to save them.
    pub fn file_name(&self) -> &str {
        self.labels.file_name.as_ref().map_or(self.url.product.file_name(), Text::as_str)
    }

    /// The media type under which a browser would show the goods, if it would not just save them.
    pub fn shown_as(&self) -> Option<&str> {
        let given = self.media_type.as_str();
        let essence = given.split(';').next().unwrap_or_default().trim().to_ascii_lowercase();
        match essence.split_once('/').filter(|_| given.is_ascii())? {
            ("image" | "audio" | "video", _)
            | ("text", "html" | "plain")
            | ("application", "pdf" | "json") => Some(given),
            ("text", _) if self.view_only => Some("text/plain; charset=utf-8"),
            _ => None,
        }
    }
}

/// One entry in the library.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Item {
    /// Its id, which stays the same when a free item is fetched again.
    pub id: ItemId,
    /// How the merchant described it.
    pub listing: Listing,
    /// What it cost.
    pub price: Money,
    /// The currency of the price, unless it came without a bank.
    pub currency: Option<Currency>,
    /// The order, if it went through the bank.
    pub order: Option<OrderId>,
    /// When it arrived.
    pub acquired: Time,
    /// The name of its ciphertext, which changes when a free item is fetched again.
    pub(crate) file: ItemId,
}

impl Item {
    /// Whether the merchant charges for every request, so that this copy does not serve the next.
    pub fn is_sold_by_request(&self) -> bool {
        self.listing.charge == Charge::Each
    }
}

impl ItemId {
    pub(crate) fn generate() -> Self {
        Self(u64::from_be_bytes(random()))
    }
}

impl fmt::Display for ItemId {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{:016x}", self.0)
    }
}

impl FromStr for ItemId {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let id = u64::from_str_radix(text, 16).ok().filter(|_| text.len() == 16);
        id.map(Self)
            .ok_or_else(|| Invalid::value(text, "an item's id", "obol library list shows them"))
    }
}

impl From<ItemId> for String {
    fn from(id: ItemId) -> Self {
        id.to_string()
    }
}

impl TryFrom<String> for ItemId {
    type Error = Invalid;

    fn try_from(text: String) -> Result<Self, Invalid> {
        text.parse()
    }
}
