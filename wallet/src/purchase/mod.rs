//! A purchase, as a chain of states that each step consumes: `Quoted`, `Received`, `Signed`.

mod buying;
mod claims;
mod delivery;
mod offering;
mod owned;
mod payment;
mod quote;

use obol_protocol::address::ItemUrl;
use obol_protocol::card::Card;
use obol_protocol::credential::Claims;
use obol_protocol::crypto::PostDigest;
use obol_protocol::money::Money;
use obol_protocol::name::Account;
use obol_protocol::offer::Post;
use obol_protocol::payment::OrderId;
use obol_protocol::text::Text;

pub use claims::RequestKey;
pub use quote::Quoted;

use crate::{Item, ItemId, Notice, Pin, Presentation, Spender, notice};

/// What the owner wants, and what she is willing to show for it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Request {
    /// The item.
    pub item: ItemUrl,
    /// The memberships to show.
    pub show: Vec<Presentation>,
    /// The claims for which to give her own word. Nothing else is shown.
    pub asserted: Claims,
    /// A card to save if the merchant counts it. [`crate::Wallet::choose`] sets this.
    pub keep: Option<Card>,
    /// The account to pay from, if not the default.
    pub account: Option<Account>,
    /// A price to propose.
    pub bid: Option<Money>,
    /// A price that she has already been quoted. If it still holds, the goods come at once.
    pub seen_price: Option<Money>,
    /// Whether to get a receipt even at price zero.
    pub receipt: bool,
    /// A note for her bank statement.
    pub memo: Option<Text>,
    /// Whether to pay for something that she has paid for before.
    pub repeat: Repeat,
    /// What to post. Every POST is a new purchase.
    pub post: Option<Post>,
    /// What tells a repeat of this request from a new one.
    pub key: Option<RequestKey>,
    /// Whether she wants the bytes themselves. If so, view-only goods are refused before she pays.
    pub for_export: bool,
    /// Whether she wants the current version of what she owns, if that costs nothing.
    pub refresh: bool,
    /// Whether she would read it at the merchant's own site. Then what she owns is quoted too, and
    /// what a pass opens for free is not delivered.
    pub prefers_pass: bool,
    /// Nobody will be asked about the quote, so a small file may as well come with it.
    is_approved_ahead: bool,
}

/// Whether to pay again for a product that is in the library.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Repeat {
    /// Only if the merchant sells it by the request.
    AsOffered,
    /// Yes.
    Always,
    /// Only if her latest paid copy is still this one, or she still has none. However often an
    /// approval that says so is repeated, it pays once.
    After(Option<ItemId>),
}

/// The answer to a request for a price.
pub enum Offering {
    /// She has it already.
    Owned(Box<Item>),
    /// The merchant's terms.
    Quoted(Box<Quoted>),
}

/// The authority to pay. It never leaves the wallet.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Approval {
    /// The highest price.
    pub max_price: Money,
    /// The budget that must also cover it, if the owner is not being asked.
    pub spender: Option<Spender>,
    /// Her PIN, for an account that needs it.
    pub pin: Option<Pin>,
}

/// How far a download has come.
#[derive(Clone, Copy, Debug, Default)]
pub struct Progress {
    /// What has arrived.
    pub received_bytes: u64,
    /// What will, if the merchant said.
    pub total_bytes: Option<u64>,
}

/// Goods in the library, and what this call paid for them.
#[derive(Clone, Debug)]
pub struct Purchase {
    /// The goods.
    pub item: Item,
    /// What was charged: zero for goods that are free or were already owned.
    pub paid: Money,
    /// The order that this call made, if it went through the bank.
    pub order: Option<OrderId>,
    /// The account's balance after that order.
    pub balance: Option<Money>,
    /// Where a pass opens the goods, if their merchant has a site.
    pub opens_at: Option<ItemUrl>,
    /// What she should know, such as a membership that could not be shown.
    pub notices: Vec<Notice>,
}

impl Request {
    /// A request that shows nothing and pays from the default account.
    pub fn new(item: ItemUrl) -> Self {
        let account = None;
        let bid = None;
        let seen_price = None;
        let memo = None;
        Self {
            item,
            show: Vec::new(),
            asserted: Claims::new(),
            keep: None,
            account,
            bid,
            seen_price,
            receipt: false,
            memo,
            repeat: Repeat::AsOffered,
            post: None,
            key: None,
            for_export: false,
            refresh: false,
            prefers_pass: false,
            is_approved_ahead: false,
        }
    }

    fn posted(&self) -> Option<PostDigest> {
        self.post.as_ref().map(Post::digest)
    }
}

impl Approval {
    /// The owner's own word for any price up to this.
    pub fn up_to(max_price: Money) -> Self {
        Self { max_price, spender: None, pin: None }
    }

    /// The same, if this budget covers it too.
    pub fn within(self, spender: Option<Spender>) -> Self {
        Self { spender, ..self }
    }

    /// The same, with her PIN.
    pub fn with_pin(self, pin: Option<Pin>) -> Self {
        Self { pin, ..self }
    }
}

impl Purchase {
    /// The same, with the notices that came before its own.
    pub fn after(self, mut notices: Vec<Notice>) -> Self {
        notice::merge(&mut notices, self.notices);
        Self { notices, ..self }
    }
}

impl From<Item> for Purchase {
    fn from(item: Item) -> Self {
        Self {
            item,
            paid: Money::ZERO,
            order: None,
            balance: None,
            opens_at: None,
            notices: Vec::new(),
        }
    }
}
