//! What a buyer owns on a site, and restoring that from her receipts.

use std::sync::Arc;

use obol_protocol::Jws;
use obol_protocol::address::Product;
use obol_protocol::name::{Name, ServerName};
use obol_protocol::offer::{ItemName, Method};
use obol_protocol::pass::MAX_RECEIPTS;
use obol_protocol::payment::{Outcome, Receipt};
use obol_protocol::refusal::{Code, Refusal};
use obol_protocol::time::Time;

use super::banking::Banking;
use super::catalogue::{Catalogue, Listed};
use super::refunds::RefundTracker;
use super::site::Site;
use crate::gate::Admitted;

/// Answers what a buyer has bought for good. Without a site, that is nothing.
pub(super) struct Ownership {
    site: Option<Arc<Site>>,
    catalogue: Arc<Catalogue>,
    own_name: ServerName,
    banking: Arc<Banking>,
    refunds: Arc<RefundTracker>,
}

impl Ownership {
    pub(super) fn new(
        site: Option<Arc<Site>>,
        catalogue: Arc<Catalogue>,
        own_name: ServerName,
        banking: Arc<Banking>,
        refunds: Arc<RefundTracker>,
    ) -> Self {
        Self { site, catalogue, own_name, banking, refunds }
    }

    /// Whether she has bought what the offer fetches as `source`.
    pub(super) async fn owns(
        &self,
        buyer: &Name,
        listed: &Listed<'_>,
        source: &Product,
        now: Time,
    ) -> Result<bool, Refusal> {
        let Some(site) = self.site.as_ref().filter(|_| listed.offer.can_be_owned()) else {
            return Ok(false);
        };
        let mut items = vec![self.catalogue.item(listed, source)];
        // She may have bought the one file before it was bundled.
        if items[0].is_bundle() {
            items.push(ItemName::on_site(source));
        }
        // Or this very address, before the offer listed its parameters.
        if listed.product != *source {
            items.push(ItemName::on_site(&listed.product));
        }
        Ok(site.entitlements.owns(buyer, &items, now).await?)
    }

    /// Records what the receipts show that the caller has bought here. Others are passed over.
    pub(super) async fn restore(&self, receipts: &[Jws], call: &Admitted) -> Result<(), Refusal> {
        let Some(site) = &self.site else { return Ok(()) };
        if receipts.len() > MAX_RECEIPTS {
            return Err(Refusal::new(Code::TooLarge, format!("more than {MAX_RECEIPTS} receipts")));
        }
        for signed in receipts {
            let Ok(receipt) = self.banking.verify_receipt(signed, call.now).await else { continue };
            let is_her_payment = receipt.outcome == Outcome::Paid
                && !receipt.price.is_zero()
                && receipt.buyer == *call.caller().name()
                && receipt.merchant == self.own_name;
            if is_her_payment
                && let Some(item) = self.item_bought(&receipt)
                && !site.entitlements.knows(&receipt.buyer, receipt.id).await?
            {
                // A receipt does not show a later refund.
                self.refunds.catch_up().await?;
                site.entitlements.record(&receipt.buyer, receipt.id, &item).await?;
            }
        }
        Ok(())
    }

    /// A purchase from before the site began is given the name that the site has for that one file.
    fn item_bought(&self, receipt: &Receipt) -> Option<ItemName> {
        let bought = match &receipt.item {
            Some(item) if item.is_bundle() => return Some(item.clone()),
            Some(item) => item.as_str().parse().ok()?,
            None => receipt.product.clone(),
        };
        let Listed { product, offer, .. } = self.catalogue.find(&bought).ok()?;
        // Only a GET that lasts has an item, but a released wallet or bank leaves that out.
        let was_a_get = receipt.item.is_some()
            || offer.can_be_owned() && !offer.methods.contains(&Method::Post);
        Some(ItemName::on_site(&offer.source_of(&product).ok()?)).filter(|_| was_a_get)
    }
}
