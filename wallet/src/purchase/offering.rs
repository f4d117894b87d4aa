//! Choosing between the merchant's terms and a copy in the library.

use obol_protocol::address::ItemUrl;
use obol_protocol::offer::Charge;
use obol_protocol::refusal::Code;

use super::buying::{MAX_DETOURS, too_many_detours};
use super::claims::already_paid;
use super::owned::names_of;
use super::{Offering, Quoted, Repeat, Request};
use crate::{Error, Item, Notice, NoticeKind, Wallet};

impl Wallet {
    /// Asks the merchant for a price, unless she owns the item. This tells it who she is.
    ///
    /// `notices` gains one for each thing that she should know, such as a membership that could
    /// not be shown. They matter most when this fails.
    pub async fn quote(
        &self,
        mut request: Request,
        notices: &mut Vec<Notice>,
    ) -> Result<Offering, Error> {
        if let Some(key) = &request.key
            && let Some(item) = self.paid_under(key).await?
        {
            notices.push(already_paid(&item));
            return Ok(Offering::Owned(item.into()));
        }
        if request.post.is_some() {
            return Ok(Offering::Quoted(
                self.ask_price(request, Vec::new(), notices).await?.into(),
            ));
        }
        for _ in 0..MAX_DETOURS {
            match self.offering(request.clone(), notices).await {
                Err(error) if let Some(target) = error.moved_to() => {
                    request.item.product = target;
                }
                offering => return offering,
            }
        }
        Err(too_many_detours(&request.item))
    }

    async fn offering(
        &self,
        mut request: Request,
        notices: &mut Vec<Notice>,
    ) -> Result<Offering, Error> {
        let mut copy = self.owned(&request.item, request.repeat).await?;
        if copy.is_none()
            && let Some(item) = self.unclaimed(&request.item, &request)?
            && item.listing.charge == Charge::Each
        {
            notices.push(already_paid(&item));
            return Ok(Offering::Owned(item.into()));
        }
        let wants_current = request.refresh || request.prefers_pass;
        if let Some(copy) = copy.take_if(|it| !wants_current || it.listing.charge != Charge::Once) {
            return Ok(Offering::Owned(copy.into()));
        }
        request.is_approved_ahead &= copy.is_none();
        let mut quoted = self.ask_price(request.clone(), Vec::new(), notices).await;
        // Counted first, so that a payment which this quote may have missed is noticed by `buy`.
        let earlier_payments = match quoted.as_ref().map(|quoted| &quoted.terms().item) {
            Ok(Some(item)) => self.payments_for(request.item.merchant.name(), item)?.len(),
            _ => 0,
        };
        if copy.is_none() {
            copy = self.copy_under_another_name(&request, &quoted).await?;
        }
        if wants_proof_of_purchase(&quoted) {
            quoted = Box::pin(self.ask_again_with_receipts(&request, copy.as_ref(), quoted)).await;
        }
        if let Ok(quoted) = &mut quoted {
            quoted.earlier_payments = earlier_payments;
        }
        match copy {
            Some(copy) => Ok(current_or_copy(&request, quoted, copy, notices)),
            None => self.quoted_or_free_copy(&request, quoted, notices).await,
        }
    }

    /// Her copy under the name that the merchant gives the product, or the item.
    async fn copy_under_another_name(
        &self,
        request: &Request,
        quoted: &Result<Quoted, Error>,
    ) -> Result<Option<Item>, Error> {
        if request.repeat == Repeat::Always {
            return Ok(None);
        }
        let quoted = match quoted {
            Ok(quoted) => quoted,
            Err(error) if is_out_of_reach(error) || is_for_members(error) => {
                let paid = self.paid_copy_by_any_name(&request.item).await?;
                return paid.map(|paid| self.refreshed(paid)).transpose();
            }
            Err(_) => return Ok(None),
        };
        if quoted.url() != request.item
            && let Some(copy) = self.owned(&quoted.url(), request.repeat).await?
        {
            return Ok(Some(copy));
        }
        let terms = quoted.terms();
        // She may have bought it before the site began, when its names were not yet one item.
        if terms.site.is_some()
            && !terms.price.is_zero()
            && let Some(paid) = self.paid_copy_by_any_name(&request.item).await?
        {
            return self.refreshed(paid).map(Some);
        }
        // Her copy of one file of a bundle is no copy of the others.
        let Some(item) = terms.item.as_ref().filter(|it| !it.is_bundle() && !terms.price.is_zero())
        else {
            return Ok(None);
        };
        let payments = self.payments_for(request.item.merchant.name(), item)?;
        match payments.first().and_then(|order| order.item) {
            Some(id) => self.find_item(id)?.map(|paid| self.refreshed(paid)).transpose(),
            None => Ok(None),
        }
    }

    /// A site that has no record of her purchase restores it from the bank's receipt.
    async fn ask_again_with_receipts(
        &self,
        request: &Request,
        copy: Option<&Item>,
        first: Result<Quoted, Error>,
    ) -> Result<Quoted, Error> {
        let merchant = request.item.merchant.name();
        let item = first.as_ref().ok().and_then(|quoted| quoted.terms().item.clone());
        let mut receipts = Vec::new();
        for order in self.payments_behind(copy, item.as_ref().map(|item| (merchant, item))).await? {
            receipts.extend(self.current_receipt(&order).await?);
        }
        if receipts.is_empty() {
            return first;
        }
        // The first asking has given the notices.
        self.ask_price(request.clone(), receipts, &mut Vec::new()).await
    }

    /// What came free is fetched afresh while it stays free, and is still hers after that.
    async fn quoted_or_free_copy(
        &self,
        request: &Request,
        quoted: Result<Quoted, Error>,
        notices: &mut Vec<Notice>,
    ) -> Result<Offering, Error> {
        let (names, why): (Vec<ItemUrl>, _) = match &quoted {
            _ if request.repeat != Repeat::AsOffered => Default::default(),
            Ok(quoted) if !quoted.terms().price.is_zero() => {
                (vec![quoted.url()], "it is no longer free")
            }
            Err(Error::Call(call)) if call.is_unreachable() => {
                (names_of(&request.item), "the merchant could not be reached")
            }
            Err(Error::CertificateExpired { .. }) => {
                (names_of(&request.item), "your certificate has expired")
            }
            _ => Default::default(),
        };
        for name in names {
            let copy = self.free_copy(&name).await?;
            if let Some(copy) = copy.filter(|copy| copy.listing.charge == Charge::Once) {
                notices.push(copy_notice(&copy, why));
                return Ok(Offering::Owned(copy.into()));
            }
        }
        quoted.map(|quoted| Offering::Quoted(quoted.into()))
    }
}

fn wants_proof_of_purchase(quoted: &Result<Quoted, Error>) -> bool {
    match quoted {
        Ok(quoted) => quoted.terms().site.is_some() && !quoted.terms().price.is_zero(),
        Err(error) => is_for_members(error),
    }
}

/// She gets the current version if she wants it and it costs nothing.
fn current_or_copy(
    request: &Request,
    quoted: Result<Quoted, Error>,
    copy: Item,
    notices: &mut Vec<Notice>,
) -> Offering {
    let why = match quoted {
        Ok(mut quoted)
            if request.refresh && quoted.terms().price.is_zero()
                || request.prefers_pass && quoted.terms().needs_only_a_pass() =>
        {
            quoted.replaces = Some(copy.into());
            return Offering::Quoted(quoted.into());
        }
        Ok(_) => "the merchant would charge for a new one".into(),
        Err(error) => error.to_string(),
    };
    if request.refresh || request.prefers_pass && copy.listing.opens_on_site {
        notices.push(copy_notice(&copy, &why));
    }
    Offering::Owned(copy.into())
}

pub(super) fn copy_notice(copy: &Item, why: &str) -> Notice {
    let text = format!("this is the library's copy from {}, because {why}", copy.acquired);
    Notice::new(NoticeKind::EarlierCopy, text)
}

fn is_out_of_reach(error: &Error) -> bool {
    matches!(error, Error::CertificateExpired { .. })
        || matches!(error, Error::Call(call) if call.is_unreachable() || call.code() == Some(Code::Unavailable))
}

fn is_for_members(error: &Error) -> bool {
    matches!(error, Error::Call(call) if call.code() == Some(Code::MembersOnly))
}
