//! What a buyer owns on a site, and restoring that from her receipts.

use obol_protocol::Jws;
use obol_protocol::address::Product;
use obol_protocol::name::Name;
use obol_protocol::offer::{ItemName, Method};
use obol_protocol::pass::MAX_RECEIPTS;
use obol_protocol::payment::{Outcome, Receipt};
use obol_protocol::refusal::{Code, Refusal};
use obol_protocol::time::Time;

use super::{Listed, Merchant};
use crate::gate::Admitted;

impl Merchant {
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
        let mut items = vec![self.plan.catalogue.item(listed, source)];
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
        let bank = self.plan.settings.bank.name();
        for signed in receipts {
            let verify = || Receipt::verify_from(signed, bank, self.gate.trust(), call.now);
            let Ok(receipt) = self.credential_lane.run(verify).await else { continue };
            let is_her_payment = receipt.outcome == Outcome::Paid
                && !receipt.price.is_zero()
                && receipt.buyer == *call.caller().name()
                && receipt.merchant == *self.plan.url.name();
            if is_her_payment
                && let Some(item) = self.item_bought(&receipt)
                && !site.entitlements.knows(&receipt.buyer, receipt.id).await?
            {
                // A receipt does not show a later refund.
                self.read_refunds().await?;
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
        let Listed { product, offer, .. } = self.plan.catalogue.find(&bought).ok()?;
        // Only a GET that lasts has an item, but a released wallet or bank leaves that out.
        let was_a_get = receipt.item.is_some()
            || offer.can_be_owned() && !offer.methods.contains(&Method::Post);
        Some(ItemName::on_site(&offer.source_of(&product).ok()?)).filter(|_| was_a_get)
    }
}

/// A wallet that gets this asks for a new quote, which is zero.
pub(super) fn already_owned() -> Refusal {
    Refusal::new(Code::QuoteExpired, "you have bought this since the quote; ask for it again")
}
