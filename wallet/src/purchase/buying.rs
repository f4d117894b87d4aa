//! From a quote to the goods, under the locks that keep a purchase from being paid twice.

use obol_protocol::address::ItemUrl;
use obol_protocol::encoding::Invalid;
use obol_protocol::money::Money;
use obol_protocol::payment::KeyRelease;
use obol_transport::Failure;

use super::{Approval, Offering, Progress, Purchase, Quoted, Repeat, Request, claims, offering};
use crate::{Error, Item, Notice, Wallet, budgets, notice};

/// How many redirects are followed.
pub(super) const MAX_DETOURS: usize = 5;

impl Wallet {
    /// Takes delivery and pays. When this returns, the goods and their key are on disk.
    pub async fn buy(
        &self,
        quoted: Quoted,
        approval: &Approval,
        progress: &(dyn Fn(Progress) + Sync),
    ) -> Result<Purchase, Error> {
        let mut notices = Vec::new();
        let purchase = self.buy_noting(quoted, approval, progress, &mut notices).await?;
        Ok(purchase.after(notices))
    }

    /// Quotes and buys in one step, for an approval that was given ahead.
    pub async fn get(
        &self,
        request: Request,
        approval: &Approval,
        progress: &(dyn Fn(Progress) + Sync),
    ) -> Result<Purchase, Error> {
        self.get_noting(request, approval, progress, &mut Vec::new()).await
    }

    /// The same, for a caller that wants the notices even if it fails.
    pub async fn get_noting(
        &self,
        mut request: Request,
        approval: &Approval,
        progress: &(dyn Fn(Progress) + Sync),
        notices: &mut Vec<Notice>,
    ) -> Result<Purchase, Error> {
        request.is_approved_ahead = true;
        let purchase = match self.quote(request, notices).await? {
            Offering::Owned(item) => self.collect(*item).await?,
            Offering::Quoted(quoted) => {
                self.buy_noting(*quoted, approval, progress, notices).await?
            }
        };
        Ok(purchase.after(notices.clone()))
    }

    async fn buy_noting(
        &self,
        mut quoted: Quoted,
        approval: &Approval,
        progress: &(dyn Fn(Progress) + Sync),
        notices: &mut Vec<Notice>,
    ) -> Result<Purchase, Error> {
        notice::merge(notices, quoted.deal.notices.clone());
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
            match Box::pin(self.quote(again, notices)).await? {
                Offering::Owned(item) => return self.collect(*item).await,
                Offering::Quoted(renewed) => quoted = *renewed,
            }
        }
        Err(too_many_detours(&quoted.url()))
    }

    /// Returns `None` if she has bought the item under another name since the quote.
    async fn buy_as_quoted(
        &self,
        quoted: Quoted,
        approval: &Approval,
        progress: &(dyn Fn(Progress) + Sync),
    ) -> Result<Option<Purchase>, Error> {
        let url = quoted.url();
        let request = quoted.request();
        let mut _key_alone = None;
        if let Some(key) = &request.key {
            _key_alone = Some(self.lock_key(key).await?);
            if let Some(item) = self.paid_under(key).await? {
                return Ok(Some(claims::repeated(item)));
            }
        }
        let pays_once = !quoted.terms().price.is_zero() && request.repeat != Repeat::Always;
        let item = quoted.terms().item.clone().filter(|_| pays_once);
        let mut _item_alone = None;
        if let Some(item) = &item {
            _item_alone = Some(self.lock_item(url.merchant.name(), item).await?);
            self.close_orders_for(url.merchant.name(), item).await?;
        }
        let _alone = self.lock_purchase(&url).await?;
        self.close_order_for(&url).await?;
        if request.post.is_none()
            && let Some(owned) = self.sufficient_copy(&url, request.repeat).await?
        {
            return self.collect(owned).await.map(Some);
        }
        if let Some(item) = &item
            && self.payments_for(url.merchant.name(), item)?.len() > quoted.earlier_payments
        {
            return Ok(None);
        }
        if let Some(recovered) = self.claim(&url, request).await? {
            return Ok(Some(recovered));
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
            self.close_order_for(&quoted.url()).await?;
            self.take_delivery(quoted, &Approval::up_to(Money::ZERO), progress).await
        };
        fetching.await.unwrap_or_else(|error| Purchase {
            notices: vec![offering::copy_notice(&copy, &error.to_string())],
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
        // The terms may be newer than the ones that she saw.
        let notices = received.deal.notices.clone();
        let purchase = match received.delivered.key_release.clone() {
            KeyRelease::Free { key } => received.shelve(self, key).await?.into(),
            KeyRelease::Pay { key_digest, token } => {
                received.sign(self, key_digest, token, approval).await?.pay(self).await?
            }
        };
        Ok(Purchase { notices, ..purchase })
    }

    /// Refuses, before any download, what could not be paid for afterwards.
    pub(super) async fn check_approval(
        &self,
        quoted: &Quoted,
        approval: &Approval,
    ) -> Result<(), Error> {
        let terms = quoted.terms();
        let approved = approval.max_price;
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

pub(super) fn too_many_detours(item: &ItemUrl) -> Error {
    let why = Invalid(format!("{} redirects more than {MAX_DETOURS} times", item.product));
    Failure::from(why).at(&item.merchant).into()
}
