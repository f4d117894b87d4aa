//! The bank's part of a purchase: it takes the endorsed order (step 6), and answers with a receipt
//! (step 7). `docs/protocol-purchase.md` numbers the steps.
//!
//! An order goes from here to [`super::ledger_writer`], which commits those that wait together.
//! Within that commit [`super::decision`] gives it its one outcome, [`super::payment`] checks the
//! accounts, and [`super::ledger_batch`] writes the rows.

use std::sync::Arc;

use futures_util::future::join_all;
use obol_protocol::Jws;
use obol_protocol::money::Currency;
use obol_protocol::payment::{
    BatchAnswer, BuyerNote, Decision, Endorsed, EndorsedBatch, ORDER_LIFETIME, Receipt,
    SettleRequest, Settlement,
};
use obol_protocol::refusal::{Code, Refusal};

use super::decided_order::DecidedOrder;
use super::decision::Cancellation;
use super::ledger_writer::{Job, LedgerWriter};
use crate::Error;
use crate::config::BankConfig;
use crate::gate::{Admitted, Gate};
use crate::store::Store;

/// Verifies orders and signs receipts. Only its writer touches the database.
pub(super) struct Orders {
    gate: Arc<Gate>,
    currency: Currency,
    writer: LedgerWriter,
}

impl Orders {
    pub(super) fn start(
        store: Store,
        settings: &BankConfig,
        gate: Arc<Gate>,
    ) -> Result<Self, Error> {
        let writer = LedgerWriter::start(store, settings.clone())?;
        Ok(Self { gate, currency: settings.currency.clone(), writer })
    }

    /// Steps 6 and 7. Submitting an order again gives the outcome that it has.
    pub(super) async fn submit(
        &self,
        request: Endorsed,
        call: &Admitted,
    ) -> Result<Decision, Refusal> {
        // Every check that needs no ledger, the signatures among them, is made before any lock.
        let endorsed =
            Arc::new(request.verify(call.caller(), &call.acceptor, &self.currency, call.now)?);
        let decided = self.writer.run(Job::Decide(endorsed.clone()), call.now).await?;
        // The merchant carries the note to the buyer, and cannot read it.
        let note = endorsed
            .buyer()
            .map(|buyer| buyer.seal_note(&endorsed.signed().order.order_digest(), &decided.note));
        Ok(Decision { receipt: self.receipt(&decided), key: decided.key, note })
    }

    /// The same for each of several orders, as if it had come alone.
    pub(super) async fn submit_batch(
        &self,
        batch: EndorsedBatch,
        call: &Admitted,
    ) -> Result<Vec<BatchAnswer>, Refusal> {
        if batch.orders.len() > EndorsedBatch::MAX_ORDERS {
            let why = format!("a batch has at most {} orders", EndorsedBatch::MAX_ORDERS);
            return Err(Refusal::new(Code::TooLarge, why));
        }
        let answers =
            join_all(batch.orders.into_iter().map(|endorsed| self.submit(endorsed, call))).await;
        let pack =
            |answer: Result<_, _>| answer.map_or_else(BatchAnswer::Refusal, BatchAnswer::Decision);
        Ok(answers.into_iter().map(pack).collect())
    }

    /// Tells the buyer or the merchant an order's outcome, and cancels it if it has none. So a buyer
    /// whose merchant vanishes after step 5 gets either her key or the certainty that she has not paid.
    pub(super) async fn settle(
        &self,
        request: SettleRequest,
        call: &Admitted,
    ) -> Result<Settlement, Refusal> {
        let order = request.authorise(call.caller(), call.acceptor.name())?;
        let is_buyer = order.buyer == *call.caller().name();
        let latest_expiry = call.now + ORDER_LIFETIME + self.gate.limits().max_skew();
        let cancellation = Cancellation { signed: request.order, order, is_buyer, latest_expiry };
        let decided = self.writer.run(Job::Cancel(cancellation.into()), call.now).await?;
        let receipt = self.receipt(&decided);
        Ok(Settlement { receipt, key: decided.key, note: is_buyer.then_some(decided.note) })
    }

    /// Signed after the commit, so that no lock is held across a signature.
    fn receipt(&self, decided: &DecidedOrder) -> Jws {
        let DecidedOrder { order, digest, outcome, note: BuyerNote { reason, .. }, time, .. } =
            decided;
        Receipt::new(order, *digest, *outcome, *reason, *time).sign(self.gate.identity())
    }
}
