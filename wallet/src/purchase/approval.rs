//! The authority to pay: her own word, or a budget that speaks for her.

use std::sync::Arc;
use std::time::Duration;

use obol_protocol::address::ItemUrl;
use obol_protocol::card::Card;
use obol_protocol::money::Money;
use obol_protocol::name::ServerName;

use super::quoted::Quoted;
use crate::banks::Banks;
use crate::budgets::Budgets;
use crate::cards::CardSelector;
use crate::devices::{Devices, Pin};
use crate::error::Error;
use crate::library::Library;
use crate::notice::{Notice, Notices};
use crate::owner::Owner;
use crate::records::{Item, Spender};
use crate::request::Repeat;

/// Within this time, asking for the same item again is taken for a reload and not a new purchase.
const RECENT: Duration = Duration::from_secs(10 * 60);

/// The authority to pay. It never leaves the wallet.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Approval {
    /// The most that may be paid.
    pub max_price: Money,
    /// The budget that must also cover it, if the owner is not being asked.
    pub spender: Option<Spender>,
    /// Her PIN, for an account that needs it.
    pub pin: Option<Pin>,
}

impl Approval {
    /// The owner's own word for any price up to this.
    pub fn up_to(max_price: Money) -> Self {
        Self { max_price, spender: None, pin: None }
    }

    /// For a program that names no price: whatever its token's budget covers, or with no token, the
    /// merchant's.
    pub fn by_budget(token: Option<&Spender>, merchant: &ServerName) -> Self {
        let spender = token.cloned().unwrap_or_else(|| Spender::Merchant(merchant.clone()));
        Self::up_to(Money::MAX).within(Some(spender))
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

/// Decides when a budget may pay without asking her, and checks a quote against an approval.
pub struct Approvals {
    owner: Arc<Owner>,
    banks: Arc<Banks>,
    devices: Arc<Devices>,
    budgets: Arc<Budgets>,
    library: Arc<Library>,
    card_selector: Arc<CardSelector>,
}

impl Approvals {
    pub(crate) fn new(
        owner: &Arc<Owner>,
        banks: &Arc<Banks>,
        devices: &Arc<Devices>,
        budgets: &Arc<Budgets>,
        library: &Arc<Library>,
        card_selector: &Arc<CardSelector>,
    ) -> Arc<Self> {
        Arc::new(Self {
            owner: owner.clone(),
            banks: banks.clone(),
            devices: devices.clone(),
            budgets: budgets.clone(),
            library: library.clone(),
            card_selector: card_selector.clone(),
        })
    }

    /// The approval for a quote that needs no click: its price is zero, or the merchant's budget
    /// covers it. A budget pays only if she provably asked for the item herself, and no card of
    /// hers would earn less.
    ///
    /// `earlier` is her [last copy](Self::earlier_copy), and `notices` are those of the quote.
    pub async fn without_asking(
        &self,
        quoted: &Quoted,
        earlier: Option<&Item>,
        notices: &Notices,
        is_asked_for: bool,
    ) -> Result<Option<Approval>, Error> {
        let price = quoted.terms().price;
        if price.is_zero() {
            return Ok(Some(Approval::up_to(Money::ZERO)));
        }
        // A budget is her word for her own price, and not for what she pays without a membership.
        if !is_asked_for
            || notices.iter().any(Notice::may_raise_price)
            || self.devices.needs_pin(quoted.account(), price)?
            || earlier.is_some_and(|copy| self.is_recent(copy))
        {
            return Ok(None);
        }
        let spender = Spender::Merchant(quoted.url().merchant.name().clone());
        if price > self.budgets.of(&spender).await?.allowance() {
            return Ok(None);
        }
        // If the policy cannot be read, a lower price cannot be ruled out.
        let is_her_best = matches!(self.lower_price(quoted).await, Ok(None));
        Ok(is_her_best.then_some(Approval::up_to(price).within(Some(spender))))
    }

    /// What the cards that she holds would earn, if that is less than the quote.
    async fn lower_price(&self, quoted: &Quoted) -> Result<Option<Money>, Error> {
        // A card that could not be shown just now is still hers.
        let failed = quoted.failed_cards();
        let mut request = quoted.request().clone();
        request.show.retain(|shown| !failed.contains(&Card::id_for(&shown.membership)));
        let matches = self.card_selector.matches(&request, Some(quoted.terms().price), &[]).await?;
        Ok(matches.best.map(|best| best.price))
    }

    /// What she last bought of goods that are sold by the request. An approval to buy them again
    /// names this copy in [`Repeat::After`], and so pays once.
    pub async fn earlier_copy(&self, item: &ItemUrl) -> Result<Option<Item>, Error> {
        Ok(self.library.paid_copy(item).await?.filter(Item::is_sold_by_request))
    }

    /// Whether to pay again for a request for a part of the goods. The parts of one download are
    /// one purchase, even of goods that are sold by the request.
    pub async fn repeat_for_part(&self, item: &ItemUrl) -> Result<Repeat, Error> {
        let earlier = self.earlier_copy(item).await?.filter(|copy| !self.is_recent(copy));
        Ok(Repeat::After(earlier.map(|copy| copy.id)))
    }

    /// Refuses, before any download, what could not be paid for afterwards.
    pub(super) async fn check(&self, quoted: &Quoted, approval: &Approval) -> Result<(), Error> {
        let terms = quoted.terms();
        let approved = approval.max_price;
        if terms.price > approved {
            return Err(Error::NotApproved {
                price: terms.price,
                approved,
                currency: terms.currency.clone(),
            });
        }
        if let Some(spender) = &approval.spender
            && self.budgets.check_ahead(spender, terms.price)?.best_price_only
            && !terms.price.is_zero()
            && let Some(best) = Box::pin(self.lower_price(quoted)).await?
        {
            return Err(Error::NotHerBestPrice { price: terms.price, best });
        }
        // Step 5 will need a ticket for the bank.
        if terms.bank.is_some() {
            self.owner.client()?.session(self.banks.current()).await?;
        }
        Ok(())
    }

    fn is_recent(&self, copy: &Item) -> bool {
        self.owner.now() < copy.acquired + RECENT
    }
}
