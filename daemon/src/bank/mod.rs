//! The bank: it keeps accounts, decides orders, and keeps the key of every paid order.

mod audit;
mod books;
mod ledger;
mod orders;
mod statement;
mod teller;

use std::sync::Arc;

use axum::body::Body;
use obol_protocol::Jws;
use obol_protocol::money::Currency;
use obol_protocol::payment::{
    BalancesRequest, BankTerms, BankTermsRequest, BuyerNote, Decision, Endorsed, Receipt,
    SettleRequest, Settlement, StatementRequest,
};
use obol_protocol::pkda::Call;
use obol_protocol::refusal::Refusal;
use serde::Deserialize;

pub use audit::Audit;
pub use books::Books;

use self::orders::Record;
use self::teller::{Job, Teller};
use crate::gate::{Admitted, Gate};
use crate::store::Store;
use crate::{Config, Error};

/// The `[bank]` section.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct BankConfig {
    /// The one currency of its books. It cannot change once they are opened.
    pub currency: Currency,
}

pub(crate) struct Bank {
    gate: Arc<Gate>,
    books: Books,
    teller: Teller,
}

impl Bank {
    pub(crate) async fn open(
        config: &Config,
        gate: Arc<Gate>,
        store: Store,
    ) -> Result<Self, Error> {
        let books = Books::with_store(config, store.clone()).await?;
        Ok(Self { gate, books, teller: Teller::start(store) })
    }

    pub(crate) async fn answer(&self, call: &Admitted) -> Body {
        match call.incoming.operation() {
            Endorsed::OPERATION => {
                call.answer(async |request| self.submit(request, call).await).await
            }
            SettleRequest::OPERATION => {
                call.answer(async |request| self.settle(request, call).await).await
            }
            BankTermsRequest::OPERATION => {
                call.answer(async |BankTermsRequest {}| {
                    Ok(BankTerms { currency: self.books.currency().clone() })
                })
                .await
            }
            BalancesRequest::OPERATION => {
                call.answer(async |BalancesRequest {}| {
                    Ok(self.books.balances_of(call.caller().name()).await?)
                })
                .await
            }
            StatementRequest::OPERATION => {
                call.answer(async |request| {
                    self.books.statement_for(call.caller().name(), &request).await
                })
                .await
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
            .map(|buyer| buyer.seal_note(&endorsed.signed().order.digest(), &record.note));
        Ok(Decision { receipt: self.receipt(&record), key: record.key, note })
    }

    async fn settle(&self, request: SettleRequest, call: &Admitted) -> Result<Settlement, Refusal> {
        let order = Box::new(request.authorise(call.caller(), call.acceptor.name())?);
        let is_buyer = order.buyer == *call.caller().name();
        let record =
            self.teller.run(Job::Cancel { signed: request.order, order }, call.now).await?;
        let receipt = self.receipt(&record);
        Ok(Settlement { receipt, key: record.key, note: is_buyer.then_some(record.note) })
    }

    /// Signed after the commit, so that no lock is held across a signature.
    fn receipt(&self, record: &Record) -> Jws {
        let Record { order, digest, outcome, note: BuyerNote { reason, .. }, time, .. } = record;
        Receipt::new(order, *digest, *outcome, *reason, *time).sign(self.gate.identity())
    }
}
