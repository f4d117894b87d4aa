//! What the owner asks a merchant for.

use obol_protocol::address::ItemUrl;
use obol_protocol::card::Card;
use obol_protocol::credential::Claims;
use obol_protocol::crypto::PostDigest;
use obol_protocol::encoding::Invalid;
use obol_protocol::money::Money;
use obol_protocol::name::Account;
use obol_protocol::offer::Post;
use obol_protocol::text::Text;

use crate::records::{ItemId, Presentation, RequestKey, Spender};

/// What the owner wants, and what she is willing to show for it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Request {
    /// The merchant, and the product that she wants from it.
    pub item: ItemUrl,
    /// The memberships to show.
    pub show: Vec<Presentation>,
    /// The claims for which to give her own word. Nothing else is shown.
    pub asserted: Claims,
    /// A card to save if the merchant counts it. Choosing a card sets this.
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
    pub(crate) key: Option<RequestKey>,
    /// Whether she wants the bytes themselves. If so, view-only goods are refused before she pays.
    pub for_export: bool,
    /// Whether she wants the current version of what she owns, if that costs nothing.
    pub refresh: bool,
    /// Whether she would read it at the merchant's own site. Then what she owns is quoted too, and
    /// what a pass opens for free is not delivered.
    pub prefers_pass: bool,
    /// Nobody will be asked about the quote, so a small file may as well come with it.
    pub(crate) is_approved_ahead: bool,
}

/// Whether to pay again for a product that is in the library.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Repeat {
    /// Only if the merchant sells it by the request.
    AsOffered,
    /// Whatever she has.
    Always,
    /// Only if her latest paid copy is still this one, or she still has none. However often an
    /// approval that says so is repeated, it pays once.
    After(Option<ItemId>),
}

impl Request {
    /// A request that shows nothing and pays from the default account.
    pub fn new(item: ItemUrl) -> Self {
        Self {
            item,
            show: Vec::new(),
            asserted: Claims::new(),
            keep: None,
            account: None,
            bid: None,
            seen_price: None,
            receipt: false,
            memo: None,
            repeat: Repeat::AsOffered,
            post: None,
            key: None,
            for_export: false,
            refresh: false,
            prefers_pass: false,
            is_approved_ahead: false,
        }
    }

    /// Gives it an idempotency key, once its body is set. Each token has keys of its own, so that no
    /// program can get another's answer by guessing one.
    pub fn set_key(&mut self, text: &str, spender: Option<&Spender>) -> Result<(), Invalid> {
        self.key = Some(RequestKey::new(text, spender, &self.item, self.posted())?);
        Ok(())
    }

    pub(crate) fn posted(&self) -> Option<PostDigest> {
        self.post.as_ref().map(Post::digest)
    }
}
