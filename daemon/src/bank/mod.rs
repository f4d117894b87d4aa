//! The bank: it keeps accounts, decides orders, and keeps the key of every paid order.

mod amounts;
mod audit;
mod books;
mod devices;
mod disputes;
mod evidence;
mod free_orders;
mod holders;
mod import;
mod ledger;
mod orders;
mod payment;
mod payouts;
mod record;
mod refunds;
mod sales;
mod sheet;
mod statement;
mod teller;
mod unpaid;
mod uploads;
mod vouchers;
mod welcome;

use std::sync::Arc;

use axum::body::Body;
use futures_util::future::join_all;
use obol_protocol::Jws;
use obol_protocol::device::{DevicesRequest, EnrolDeviceRequest};
use obol_protocol::payment::{
    BalancesRequest, BankTerms, BankTermsRequest, BatchAnswer, BuyerNote, Decision, DisputeRequest,
    Endorsed, EndorsedBatch, ORDER_LIFETIME, Receipt, RedeemRequest, RefundRequest, RefundsRequest,
    SalesRequest, SettleRequest, Settlement, StatementRequest, WelcomeRequest,
};
use obol_protocol::pkda::Call;
use obol_protocol::refusal::{Code, Refusal};

pub use amounts::DecimalMark;
pub use audit::Audit;
pub use books::{AccountSummary, Books, Holder};
pub use disputes::Dispute;
pub use evidence::{Proof, verify_evidence};
pub use holders::{Cap, Period};
pub use import::{Imported, StatementFormat};
pub use payouts::{Payout, PayoutRun};

use self::disputes::Disputes;
use self::orders::Cancellation;
use self::record::Record;
use self::teller::{Job, Teller};
use crate::config::{BankConfig, DisputesConfig};
use crate::gate::{Admitted, Gate};
use crate::store::Store;
use crate::{Config, Error};

pub(crate) struct Bank {
    gate: Arc<Gate>,
    books: Books,
    teller: Teller,
    disputes: Disputes,
}

impl Bank {
    pub(crate) async fn open(
        config: &Config,
        gate: Arc<Gate>,
        store: Store,
    ) -> Result<Self, Error> {
        let books = Books::with_store(config, store.clone()).await?;
        let teller = Teller::start(store.clone(), books.terms.clone())?;
        let settings = books.terms.disputes.clone();
        let folder = config.resolve(&settings.folder);
        let bench = Arc::default();
        let disputes = Disputes { store, settings, folder, gate: gate.clone(), bench };
        Ok(Self { gate, books, teller, disputes })
    }

    /// Deletes the uploads that disputes have abandoned.
    pub(crate) async fn maintain(&self) -> Result<(), Error> {
        self.disputes.sweep(self.gate.clock().now()).await
    }

    pub(crate) async fn answer(&self, call: &Admitted) -> Body {
        match call.incoming.operation() {
            Endorsed::OPERATION => {
                call.answer(async |request| self.submit(request, call).await).await
            }
            EndorsedBatch::OPERATION => {
                call.answer(async |batch| self.submit_batch(batch, call).await).await
            }
            _ => Box::pin(self.answer_enquiry(call)).await,
        }
    }

    async fn answer_enquiry(&self, call: &Admitted) -> Body {
        let books = &self.books;
        let caller = call.caller().name();
        let now = call.now;
        match call.incoming.operation() {
            SettleRequest::OPERATION => {
                call.answer(async |request| self.settle(request, call).await).await
            }
            BankTermsRequest::OPERATION => {
                call.answer(async |BankTermsRequest {}| {
                    let max_dispute_bytes = Some(books.terms.disputes.max_upload_bytes);
                    Ok(BankTerms { currency: books.currency().clone(), max_dispute_bytes })
                })
                .await
            }
            BalancesRequest::OPERATION => {
                call.answer(async |BalancesRequest {}| Ok(books.balances_of(caller, now).await?))
                    .await
            }
            WelcomeRequest::OPERATION => {
                call.answer(async |WelcomeRequest { account }| {
                    books.welcome(&account, caller, now).await?;
                    Ok(books.balances_of(caller, now).await?)
                })
                .await
            }
            StatementRequest::OPERATION => {
                call.answer(async |request| books.statement_for(caller, &request).await).await
            }
            RedeemRequest::OPERATION => {
                call.answer(async |request| books.redeem(caller, &request, now).await).await
            }
            SalesRequest::OPERATION => {
                call.answer(async |request| books.sales_of(caller, &request).await).await
            }
            RefundsRequest::OPERATION => {
                call.answer(async |request| books.full_refunds_of(caller, &request).await).await
            }
            RefundRequest::OPERATION => {
                call.answer(async |request| books.try_refund(caller, &request, true, now).await?)
                    .await
            }
            EnrolDeviceRequest::OPERATION => {
                call.answer(async |request| {
                    books.enrol_device(caller, request, now).await.map_err(Error::into_refusal)
                })
                .await
            }
            DevicesRequest::OPERATION => {
                call.answer(async |DevicesRequest { account }| {
                    Ok(books.devices_of(&account, Some(caller)).await?)
                })
                .await
            }
            DisputeRequest::OPERATION => {
                call.answer(async |request| self.disputes.step(caller, request, now).await).await
            }
            _ => call.unsupported(),
        }
    }

    async fn submit(&self, request: Endorsed, call: &Admitted) -> Result<Decision, Refusal> {
        let endorsed = Arc::new(request.verify(
            call.caller(),
            &call.acceptor,
            self.books.currency(),
            call.now,
        )?);
        let record = self.teller.run(Job::Decide(endorsed.clone()), call.now).await?;
        let note = endorsed
            .buyer()
            .map(|buyer| buyer.seal_note(&endorsed.signed().order.order_digest(), &record.note));
        Ok(Decision { receipt: self.receipt(&record), key: record.key, note })
    }

    async fn submit_batch(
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

    async fn settle(&self, request: SettleRequest, call: &Admitted) -> Result<Settlement, Refusal> {
        let order = request.authorise(call.caller(), call.acceptor.name())?;
        let is_buyer = order.buyer == *call.caller().name();
        let latest_expiry = call.now + ORDER_LIFETIME + self.gate.limits().max_skew();
        let cancellation = Cancellation { signed: request.order, order, is_buyer, latest_expiry };
        let record = self.teller.run(Job::Cancel(cancellation.into()), call.now).await?;
        let receipt = self.receipt(&record);
        Ok(Settlement { receipt, key: record.key, note: is_buyer.then_some(record.note) })
    }

    /// Signed after the commit, so that no lock is held across a signature.
    fn receipt(&self, record: &Record) -> Jws {
        let Record { order, digest, outcome, note: BuyerNote { reason, .. }, time, .. } = record;
        Receipt::new(order, *digest, *outcome, *reason, *time).sign(self.gate.identity())
    }
}
