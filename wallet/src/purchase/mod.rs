//! A purchase, as a chain of states that each step consumes: `Quoted`, `Received`, `Signed`.

mod delivery;
mod offering;
mod owned;
mod payment;
mod quote;

use obol_protocol::address::ItemUrl;
use obol_protocol::card::Card;
use obol_protocol::credential::Claims;
use obol_protocol::crypto::Digest;
use obol_protocol::encoding::Invalid;
use obol_protocol::money::Money;
use obol_protocol::name::Account;
use obol_protocol::offer::Post;
use obol_protocol::payment::{Handover, OrderId};
use obol_protocol::text::Text;
use obol_transport::Failure;

pub use quote::Quoted;

use crate::{Error, Item, ItemId, Pin, Presentation, Spender, Wallet, budgets};

/// How many redirects are followed.
const MAX_DETOURS: usize = 5;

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
    /// Why this is her earlier copy, if a refresh failed part-way.
    pub notice: Option<String>,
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
            refresh: false,
            prefers_pass: false,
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
        Self { item, paid: Money::ZERO, order: None, balance: None, opens_at: None, notice: None }
    }
}

impl Wallet {
    /// Takes delivery and pays. When this returns, the goods and their key are on disk.
    pub async fn buy(
        &self,
        mut quoted: Quoted,
        approval: &Approval,
        progress: &(dyn Fn(Progress) + Sync),
    ) -> Result<Purchase, Error> {
        for _ in 0..MAX_DETOURS {
            let opens_at = quoted.opens_at();
            if let Some(copy) = quoted.replaces.take() {
                let purchase = Box::pin(self.refresh(quoted, *copy, progress)).await;
                return Ok(Purchase { opens_at, ..purchase });
            }
            let mut again = quoted.request().clone();
            match self.buy_as_quoted(quoted, approval, progress).await {
                Ok(Some(purchase)) => return Ok(Purchase { opens_at, ..purchase }),
                Ok(None) => {}
                Err(error) if let Some(target) = error.moved_to() => {
                    again.item.product = target;
                }
                Err(error) => return Err(error),
            }
            match Box::pin(self.quote(again, &mut Vec::new())).await? {
                Offering::Owned(item) => return Ok((*item).into()),
                Offering::Quoted(renewed) => quoted = *renewed,
            }
        }
        Err(too_many_detours(&quoted.url()))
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

    /// Returns `None` if she has bought the item under another name since the quote.
    async fn buy_as_quoted(
        &self,
        quoted: Quoted,
        approval: &Approval,
        progress: &(dyn Fn(Progress) + Sync),
    ) -> Result<Option<Purchase>, Error> {
        let url = quoted.url();
        let (posted, repeat) = (quoted.request().posted(), quoted.request().repeat);
        let pays_once = !quoted.terms().price.is_zero() && repeat != Repeat::Always;
        let item = quoted.terms().item.clone().filter(|_| pays_once);
        let mut _item_alone = None;
        if let Some(item) = &item {
            _item_alone = Some(self.lock_item(url.merchant.name(), item).await?);
            self.close_orders_for(url.merchant.name(), item).await?;
        }
        let _alone = self.lock_purchase(&url).await?;
        if let Some(owned) = self.owned_under_lock(&url, posted, repeat).await? {
            return Ok(Some(owned.into()));
        }
        if let Some(item) = &item
            && self.payments_for(url.merchant.name(), item)?.len() > quoted.earlier_payments
        {
            return Ok(None);
        }
        if let Some(recovered) = self.claim(&url, posted).await? {
            return Ok(Some(recovered.into()));
        }
        self.take_delivery(quoted, approval, progress).await.map(Some)
    }

    /// Fetches the current version of what she owns. It never pays, and on a fault she keeps `copy`.
    async fn refresh(
        &self,
        quoted: Quoted,
        copy: Item,
        progress: &(dyn Fn(Progress) + Sync),
    ) -> Purchase {
        if !quoted.request().refresh {
            return copy.into();
        }
        let fetching = async {
            let _alone = self.lock_purchase(&quoted.url()).await?;
            // An order of price zero may be open, and the next must not be signed until it is closed.
            self.owned_under_lock(&quoted.url(), None, Repeat::Always).await?;
            self.take_delivery(quoted, &Approval::up_to(Money::ZERO), progress).await
        };
        fetching.await.unwrap_or_else(|error| Purchase {
            notice: Some(offering::copy_notice(&copy, &error.to_string())),
            ..copy.into()
        })
    }

    /// The caller holds the purchase's lock.
    async fn take_delivery(
        &self,
        quoted: Quoted,
        approval: &Approval,
        progress: &(dyn Fn(Progress) + Sync),
    ) -> Result<Purchase, Error> {
        self.check_approval(&quoted, approval).await?;
        let received = self.accept(quoted, approval).await?.receive(self, progress).await?;
        match received.delivered.handover.clone() {
            Handover::Free { key } => received.shelve(self, key).await.map(Purchase::from),
            Handover::Pay { key, token } => {
                received.sign(self, key, token, approval).await?.pay(self).await
            }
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
}

fn too_many_detours(item: &ItemUrl) -> Error {
    let why = Invalid(format!("{} redirects more than {MAX_DETOURS} times", item.product));
    Failure::from(why).at(&item.merchant).into()
}
