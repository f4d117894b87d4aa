//! Choosing between the merchant's terms and a copy in the library.

use std::sync::Arc;

use obol_protocol::address::ItemUrl;
use obol_protocol::encoding::Invalid;
use obol_protocol::offer::Charge;
use obol_protocol::refusal::Code;
use obol_transport::Failure;

use super::attempts::{EarlierAttempts, already_paid};
use super::ownership::{Ownership, names_of};
use super::price::Prices;
use super::quoted::Quoted;
use crate::error::Error;
use crate::library::Library;
use crate::notice::{Notice, NoticeKind, Notices};
use crate::orders::Orders;
use crate::records::Item;
use crate::request::{Repeat, Request};
use crate::settlements::Settlements;

/// How many redirects are followed.
pub(super) const MAX_REDIRECTS: usize = 5;

/// The answer to a request for a price.
pub enum Offering {
    /// She has it already.
    Owned(Box<Item>),
    /// The merchant's terms.
    Quoted(Box<Quoted>),
}

/// Decides whether to ask the merchant at all, and whether its quote or her copy answers a request.
pub(crate) struct Offerings {
    library: Arc<Library>,
    orders: Arc<Orders>,
    settlements: Arc<Settlements>,
    ownership: Arc<Ownership>,
    attempts: Arc<EarlierAttempts>,
    prices: Arc<Prices>,
}

impl Offerings {
    pub(crate) fn new(
        library: &Arc<Library>,
        orders: &Arc<Orders>,
        settlements: &Arc<Settlements>,
        ownership: &Arc<Ownership>,
        attempts: &Arc<EarlierAttempts>,
        prices: &Arc<Prices>,
    ) -> Arc<Self> {
        Arc::new(Self {
            library: library.clone(),
            orders: orders.clone(),
            settlements: settlements.clone(),
            ownership: ownership.clone(),
            attempts: attempts.clone(),
            prices: prices.clone(),
        })
    }

    /// Follows a site's redirects until it has a copy or a quote.
    pub(crate) async fn quote(
        &self,
        mut request: Request,
        notices: &mut Notices,
    ) -> Result<Offering, Error> {
        if let Some(key) = &request.key
            && let Some(item) = self.attempts.paid_under(key).await?
        {
            notices.add(already_paid(&item));
            return Ok(Offering::Owned(item.into()));
        }
        // No copy answers a POST.
        if request.post.is_some() {
            return Ok(Offering::Quoted(
                self.prices.ask(request, Vec::new(), notices).await?.into(),
            ));
        }
        for _ in 0..MAX_REDIRECTS {
            match self.offering(request.clone(), notices).await {
                Err(error) if let Some(target) = error.moved_to() => {
                    request.item.product = target;
                }
                offering => return offering,
            }
        }
        Err(too_many_redirects(&request.item))
    }

    async fn offering(
        &self,
        mut request: Request,
        notices: &mut Notices,
    ) -> Result<Offering, Error> {
        let mut copy = self.ownership.owned_copy(&request.item, request.repeat).await?;
        if copy.is_none()
            && let Some(item) = self.attempts.waiting(&request.item, &request)?
            && item.is_sold_by_request()
        {
            notices.add(already_paid(&item));
            return Ok(Offering::Owned(item.into()));
        }
        let wants_current = request.refresh || request.prefers_pass;
        if let Some(copy) = copy.take_if(|it| !wants_current || it.listing.charge != Charge::Once) {
            return Ok(Offering::Owned(copy.into()));
        }
        // She may keep her copy after all, so no goods are to come with the quote.
        request.is_approved_ahead &= copy.is_none();
        let mut quoted = self.prices.ask(request.clone(), Vec::new(), notices).await;
        // Counted first, so that a payment which this quote may have missed is noticed by `buy`.
        let earlier_payments = match quoted.as_ref().map(|quoted| &quoted.terms().item) {
            Ok(Some(item)) => self.orders.payments_for(request.item.merchant.name(), item)?.len(),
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
            Err(error) if is_out_of_reach(error) || error.is_members_only() => {
                let paid = self.ownership.paid_copy_by_any_name(&request.item).await?;
                return paid.map(|paid| self.library.refreshed(paid)).transpose();
            }
            Err(_) => return Ok(None),
        };
        if quoted.url() != request.item
            && let Some(copy) = self.ownership.owned_copy(&quoted.url(), request.repeat).await?
        {
            return Ok(Some(copy));
        }
        let terms = quoted.terms();
        // She may have bought it before the site began, when its names were not yet one item.
        if terms.site.is_some()
            && !terms.price.is_zero()
            && let Some(paid) = self.ownership.paid_copy_by_any_name(&request.item).await?
        {
            return self.library.refreshed(paid).map(Some);
        }
        // Her copy of one file of a bundle is no copy of the others.
        let Some(item) = terms.item.as_ref().filter(|it| !it.is_bundle() && !terms.price.is_zero())
        else {
            return Ok(None);
        };
        let payments = self.orders.payments_for(request.item.merchant.name(), item)?;
        match payments.first().and_then(|order| order.item) {
            Some(id) => self.library.find(id)?.map(|paid| self.library.refreshed(paid)).transpose(),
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
        for order in
            self.ownership.payments_behind(copy, item.as_ref().map(|item| (merchant, item))).await?
        {
            receipts.extend(self.settlements.current_receipt(&order).await?);
        }
        if receipts.is_empty() {
            return first;
        }
        // The first asking has given the notices.
        self.prices.ask(request.clone(), receipts, &mut Notices::new()).await
    }

    /// What came free is fetched afresh while it stays free, and is still hers after that.
    async fn quoted_or_free_copy(
        &self,
        request: &Request,
        quoted: Result<Quoted, Error>,
        notices: &mut Notices,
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
            let copy = self.library.free_copy(&name).await?;
            if let Some(copy) = copy.filter(|copy| copy.listing.charge == Charge::Once) {
                notices.add(copy_notice(&copy, why));
                return Ok(Offering::Owned(copy.into()));
            }
        }
        quoted.map(|quoted| Offering::Quoted(quoted.into()))
    }
}

fn wants_proof_of_purchase(quoted: &Result<Quoted, Error>) -> bool {
    match quoted {
        Ok(quoted) => quoted.terms().site.is_some() && !quoted.terms().price.is_zero(),
        Err(error) => error.is_members_only(),
    }
}

/// She gets the current version if she wants it and it costs nothing.
fn current_or_copy(
    request: &Request,
    quoted: Result<Quoted, Error>,
    copy: Item,
    notices: &mut Notices,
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
        notices.add(copy_notice(&copy, &why));
    }
    Offering::Owned(copy.into())
}

pub(super) fn copy_notice(copy: &Item, why: &str) -> Notice {
    let text = format!("this is the library's copy from {}, because {why}", copy.acquired);
    Notice::new(NoticeKind::EarlierCopy, text)
}

pub(super) fn too_many_redirects(item: &ItemUrl) -> Error {
    let why = Invalid(format!("{} redirects more than {MAX_REDIRECTS} times", item.product));
    Failure::from(why).at(&item.merchant).into()
}

fn is_out_of_reach(error: &Error) -> bool {
    matches!(error, Error::CertificateExpired { .. })
        || matches!(error, Error::Call(call) if call.is_unreachable() || call.code() == Some(Code::Unavailable))
}
