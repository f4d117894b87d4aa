//! Steps 3 to 8, in order.

use std::sync::Arc;

use obol_protocol::payment::KeyRelease;
use obol_protocol::refusal::Code;

use super::approval::{Approval, Approvals};
use super::delivery::{AcceptedQuote, Deliveries};
use super::outcome::{Progress, Purchase};
use super::payment::Payments;
use super::price::Prices;
use super::quoted::Quoted;
use crate::error::Error;
use crate::notice::Notices;
use crate::request::Request;

/// Takes one quote to goods in the library. It does not ask whether she has them already.
pub(crate) struct Checkout {
    approvals: Arc<Approvals>,
    prices: Arc<Prices>,
    deliveries: Arc<Deliveries>,
    payments: Arc<Payments>,
}

impl Checkout {
    pub(crate) fn new(
        approvals: &Arc<Approvals>,
        prices: &Arc<Prices>,
        deliveries: &Arc<Deliveries>,
        payments: &Arc<Payments>,
    ) -> Arc<Self> {
        Arc::new(Self {
            approvals: approvals.clone(),
            prices: prices.clone(),
            deliveries: deliveries.clone(),
            payments: payments.clone(),
        })
    }

    /// The caller holds the purchase's lock, and has closed any open order for the product.
    pub(super) async fn run(
        &self,
        quoted: Quoted,
        approval: &Approval,
        progress: &(dyn Fn(Progress) + Sync),
    ) -> Result<Purchase, Error> {
        self.approvals.check(&quoted, approval).await?;
        // Step 3: accept.
        let accepted = self.accept(quoted, approval).await?;
        // Step 4: goods.
        let received = self.deliveries.receive(accepted, progress).await?;
        // The terms may be newer than the ones that she saw.
        let notices = received.deal.notices.clone();
        let purchase = match received.delivered.key_release.clone() {
            KeyRelease::Free { key } => self.deliveries.keep_free(received, key).await?.into(),
            KeyRelease::Pay { key_digest, token } => {
                // Step 5: order.
                let signed = self.payments.sign(received, key_digest, token, approval).await?;
                // Steps 6 to 8: endorsement, receipt, and receipt to buyer.
                self.payments.pay(signed).await?
            }
        };
        Ok(Purchase { notices, ..purchase })
    }

    /// A quote that ran out while the owner was deciding is replaced, within the same approval.
    async fn accept(&self, quoted: Quoted, approval: &Approval) -> Result<AcceptedQuote, Error> {
        let url = quoted.url();
        let again = Request { seen_price: Some(quoted.terms().price), ..quoted.request().clone() };
        match self.deliveries.accept(quoted).await {
            Err(Error::Call(error)) if error.code() == Some(Code::QuoteExpired) => {
                let renewed = self.prices.ask(again, Vec::new(), &mut Notices::new()).await?;
                if renewed.url() != url {
                    return Err(error.into());
                }
                self.approvals.check(&renewed, approval).await?;
                self.deliveries.accept(renewed).await
            }
            accepted => accepted,
        }
    }
}
