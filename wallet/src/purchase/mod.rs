//! A purchase, as a chain of states that each step consumes: `Quoted`, `Received`, `Signed`.

mod delivery;
mod payment;
mod quote;

use obol_protocol::address::ItemUrl;
use obol_protocol::card::Card;
use obol_protocol::credential::Claims;
use obol_protocol::crypto::Digest;
use obol_protocol::money::Money;
use obol_protocol::name::Account;
use obol_protocol::offer::{Charge, Post};
use obol_protocol::payment::{Handover, OrderId};
use obol_protocol::text::Text;

pub use quote::Quoted;

use crate::{Error, Item, ItemId, Pin, Presentation, Spender, Wallet, budgets};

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
    /// A card to save if the merchant counts it. [`Wallet::choose`] sets this.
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
    /// Whether she wants the bytes themselves. If so, view-only goods are refused before she pays.
    pub for_export: bool,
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
}

impl Request {
    /// A request that shows nothing and pays from the default account.
    pub fn new(item: ItemUrl) -> Self {
        let (account, bid, seen_price, memo) = (None, None, None, None);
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
            for_export: false,
            is_approved_ahead: false,
        }
    }

    fn posted(&self) -> Option<Digest> {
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

impl From<Item> for Purchase {
    fn from(item: Item) -> Self {
        Self { item, paid: Money::ZERO, order: None, balance: None }
    }
}

impl Wallet {
    /// Asks the merchant for a price, unless she owns the item. This tells it who she is.
    ///
    /// `notices` gains a line for each thing that she should know, such as a membership that could
    /// not be shown. They matter most when this fails.
    pub async fn quote(
        &self,
        request: Request,
        notices: &mut Vec<String>,
    ) -> Result<Offering, Error> {
        if request.post.is_some() {
            return Ok(Offering::Quoted(self.ask_price(request, notices).await?.into()));
        }
        if let Some(owned) = self.owned(&request.item, request.repeat).await? {
            return Ok(Offering::Owned(owned.into()));
        }
        let (asked, repeat) = (request.item.clone(), request.repeat);
        let quoted = self.ask_price(request, notices).await;
        let (url, why) = match &quoted {
            Ok(quoted)
                if quoted.url() != asked
                    && let Some(owned) = self.owned(&quoted.url(), repeat).await? =>
            {
                return Ok(Offering::Owned(owned.into()));
            }
            Ok(quoted) if !quoted.terms().price.is_zero() => (quoted.url(), "it is no longer free"),
            Err(Error::Call(error)) if error.is_unreachable() => {
                (asked, "the merchant could not be reached")
            }
            _ => return quoted.map(|quoted| Offering::Quoted(quoted.into())),
        };
        // What came free is fetched afresh while it stays free, and is still hers after that.
        match self
            .free_copy(&url)
            .await?
            .filter(|copy| repeat == Repeat::AsOffered && copy.listing.charge == Charge::Once)
        {
            Some(copy) => {
                notices.push(format!(
                    "this is the library's copy from {}, because {why}",
                    copy.acquired
                ));
                Ok(Offering::Owned(copy.into()))
            }
            None => quoted.map(|quoted| Offering::Quoted(quoted.into())),
        }
    }

    /// Takes delivery and pays. When this returns, the goods and their key are on disk.
    pub async fn buy(
        &self,
        quoted: Quoted,
        approval: &Approval,
        progress: &(dyn Fn(Progress) + Sync),
    ) -> Result<Purchase, Error> {
        let _alone = self.lock_purchase(&quoted.url()).await?;
        let (posted, repeat) = (quoted.request().posted(), quoted.request().repeat);
        if let Some(owned) = self.owned_under_lock(&quoted.url(), posted, repeat).await? {
            return Ok(owned.into());
        }
        if let Some(recovered) = self.claim(&quoted.url(), posted).await? {
            return Ok(recovered.into());
        }
        self.check_approval(&quoted, approval).await?;
        let received = self.accept(quoted, approval).await?.receive(self, progress).await?;
        match received.delivered.handover.clone() {
            Handover::Free { key } => received.shelve(self, key).await.map(Purchase::from),
            Handover::Pay { key, token } => {
                received.sign(self, key, token, approval).await?.pay(self).await
            }
        }
    }

    /// Quotes and buys in one step, for an approval that was given ahead.
    pub async fn get(
        &self,
        mut request: Request,
        approval: &Approval,
        progress: &(dyn Fn(Progress) + Sync),
    ) -> Result<Purchase, Error> {
        request.is_approved_ahead = true;
        match self.quote(request, &mut Vec::new()).await? {
            Offering::Owned(item) => Ok((*item).into()),
            Offering::Quoted(quoted) => self.buy(*quoted, approval, progress).await,
        }
    }

    /// Refuses, before any download, what could not be paid for afterwards.
    async fn check_approval(&self, quoted: &Quoted, approval: &Approval) -> Result<(), Error> {
        let (terms, approved) = (quoted.terms(), approval.max_price);
        if terms.price > approved {
            return Err(Error::NotApproved {
                price: terms.price,
                approved,
                currency: terms.currency.clone(),
            });
        }
        if let Some(spender) = &approval.spender {
            self.database
                .read(|sql| budgets::check(sql, spender, terms.price, self.clock.now()))?;
        }
        if terms.bank.is_some() {
            self.client()?.session(self.bank()).await?;
        }
        Ok(())
    }

    /// Her paid copy, if `repeat` does not call for another. It waits only if an order is open.
    pub async fn owned(&self, item: &ItemUrl, repeat: Repeat) -> Result<Option<Item>, Error> {
        if self.open_order_for(item).await?.is_none() {
            return self.sufficient_copy(item, repeat).await;
        }
        let _alone = self.lock_purchase(item).await?;
        self.owned_under_lock(item, None, repeat).await
    }

    /// An order that was left open is closed first. If it was paid, that is the purchase she wants.
    async fn owned_under_lock(
        &self,
        item: &ItemUrl,
        posted: Option<Digest>,
        repeat: Repeat,
    ) -> Result<Option<Item>, Error> {
        if let Some(order) = self.open_order_for(item).await?
            && let Some(paid) = self.settle_or_cancel(&order).await?.item
            && paid.listing.posted == posted
        {
            return Ok(Some(paid));
        }
        if posted.is_some() {
            return Ok(None);
        }
        self.sufficient_copy(item, repeat).await
    }

    async fn sufficient_copy(&self, item: &ItemUrl, repeat: Repeat) -> Result<Option<Item>, Error> {
        Ok(self.paid_copy(item).await?.filter(|copy| match repeat {
            Repeat::AsOffered => copy.listing.charge == Charge::Once,
            Repeat::Always => false,
            Repeat::After(seen) => seen != Some(copy.id),
        }))
    }
}
