//! The bank: it keeps accounts, decides orders, and keeps the key of every paid order.

mod accounts;
mod audit;
mod books;
mod cards;
mod debts;
mod decided_order;
mod decision;
mod deposits;
mod devices;
mod disputes;
mod entries;
mod evidence;
mod free_orders;
mod funding;
mod holders;
mod import;
mod ledger;
mod ledger_batch;
mod ledger_writer;
mod orders;
mod paid_order;
mod payment;
pub mod payouts;
pub mod reconciliation;
mod references;
mod refunds;
mod sales;
mod self_service;
mod statements;
mod unmatched;
mod unpaid;
mod uploads;
mod vouchers;

use std::sync::Arc;

use axum::body::Body;
use axum::extract::Request;
use axum::response::Response;
use obol_protocol::device::{DevicesRequest, EnrolDeviceRequest};
use obol_protocol::payment::{
    BalancesRequest, BankTerms, BankTermsRequest, DisputeRequest, Endorsed, EndorsedBatch,
    FundingRequest, RedeemRequest, RefundRequest, RefundsRequest, SalesRequest, SettleRequest,
    StartTopUpRequest, StatementRequest, TopUpRequest, WelcomeRequest,
};
use obol_protocol::pkda::Call;
use obol_protocol::time::Time;

pub use accounts::{AccountSummary, Accounts, Holder};
pub use audit::{Audit, Auditor};
pub use books::Books;
pub(crate) use cards::check_stripe;
pub use cards::{AtStripe, Cards, TopUpRecord};
pub use deposits::Deposits;
pub use devices::Devices;
pub use evidence::{VerifiedEvidence, arbitrators_trust, verify_evidence};
pub use holders::{Cap, CapPeriod};
pub use import::{AmountError, DecimalMark, DepositImport, ImportedDeposits};
pub use references::References;
pub use refunds::Refunds;
pub use sales::{RuledDispute, Sales};
pub use statements::Statements;
pub use unmatched::{Assignment, Unmatched, UnmatchedEntry};
pub use vouchers::Vouchers;

use self::disputes::Disputes;
use self::funding::FundingOptions;
use self::orders::Orders;
use crate::gate::{Admitted, Gate};
use crate::store::Store;
use crate::{Config, Error};

/// A running bank. It hands each call to the part that answers it.
pub(crate) struct Bank {
    books: Books,
    orders: Orders,
    disputes: Disputes,
    funding: FundingOptions,
}

impl Bank {
    pub(crate) async fn open(
        config: &Config,
        gate: Arc<Gate>,
        store: Store,
    ) -> Result<Self, Error> {
        let settings = config.section("bank", &config.bank)?;
        let books = Books::with_store(config, store.clone()).await?;
        books.cards.prepare()?;
        let funding = FundingOptions::new(store.clone(), settings.real_account.clone());
        let orders = Orders::start(store.clone(), settings, gate.clone())?;
        let folder = config.resolve(&settings.disputes.folder);
        let disputes = Disputes::new(store, settings.disputes.clone(), folder, gate);
        Ok(Self { books, orders, disputes, funding })
    }

    /// The upkeep that needs only the database.
    pub(crate) async fn maintain(&self) -> Result<(), Error> {
        self.disputes.delete_abandoned_uploads().await
    }

    /// The upkeep that calls Stripe.
    pub(crate) async fn follow_cards(&self, now: Time) -> Result<(), Error> {
        self.books.cards.keep_up(now).await
    }

    /// Whether it answers this plain HTTP request, such as a webhook.
    pub(crate) fn serves(&self, request: &Request) -> bool {
        self.books.cards.serves(request.method(), request.uri().path())
    }

    pub(crate) async fn respond(&self, request: Request, now: Time) -> Response {
        self.books.cards.respond(request, now).await
    }

    pub(crate) async fn answer(&self, call: &Admitted) -> Body {
        match call.incoming.operation() {
            Endorsed::OPERATION => {
                call.answer(async |request| self.orders.submit(request, call).await).await
            }
            EndorsedBatch::OPERATION => {
                call.answer(async |batch| self.orders.submit_batch(batch, call).await).await
            }
            // Boxed, or every order would carry room for the largest of them.
            _ => Box::pin(self.answer_other(call)).await,
        }
    }

    async fn answer_other(&self, call: &Admitted) -> Body {
        let books = &self.books;
        let caller = call.caller().name();
        let now = call.now;
        match call.incoming.operation() {
            SettleRequest::OPERATION => {
                call.answer(async |request| self.orders.settle(request, call).await).await
            }
            BankTermsRequest::OPERATION => {
                call.answer(async |BankTermsRequest {}| {
                    let max_dispute_bytes = Some(self.disputes.max_goods_bytes());
                    Ok(BankTerms { currency: books.currency.clone(), max_dispute_bytes })
                })
                .await
            }
            BalancesRequest::OPERATION => {
                call.answer(async |BalancesRequest {}| {
                    Ok(books.statements.balances_of(caller, now).await?)
                })
                .await
            }
            WelcomeRequest::OPERATION => {
                call.answer(async |WelcomeRequest { account }| {
                    books.self_service.open_if_allowed(&account, caller, now).await?;
                    Ok(books.statements.balances_of(caller, now).await?)
                })
                .await
            }
            StatementRequest::OPERATION => {
                call.answer(async |request| books.statements.page_for(caller, &request).await).await
            }
            RedeemRequest::OPERATION => {
                call.answer(async |request| books.vouchers.redeem(caller, &request, now).await)
                    .await
            }
            FundingRequest::OPERATION => {
                call.answer(async |FundingRequest { account }| {
                    books.self_service.open_if_allowed(&account, caller, now).await?;
                    self.funding.of(books, &account, caller).await
                })
                .await
            }
            StartTopUpRequest::OPERATION => {
                call.answer(async |request| books.cards.start(caller, &request, now).await).await
            }
            TopUpRequest::OPERATION => {
                call.answer(async |TopUpRequest { id }| books.cards.look_up(caller, &id, now).await)
                    .await
            }
            SalesRequest::OPERATION => {
                call.answer(async |request| books.sales.page_for(caller, &request).await).await
            }
            RefundsRequest::OPERATION => {
                call.answer(async |request| books.refunds.full_refunds_of(caller, &request).await)
                    .await
            }
            RefundRequest::OPERATION => {
                call.answer(async |request| books.refunds.by_merchant(caller, &request, now).await)
                    .await
            }
            EnrolDeviceRequest::OPERATION => {
                call.answer(async |request| {
                    books.devices.enrol(caller, request, now).await.map_err(Error::into_refusal)
                })
                .await
            }
            DevicesRequest::OPERATION => {
                call.answer(async |DevicesRequest { account }| {
                    Ok(books.devices.list_for(&account, Some(caller)).await?)
                })
                .await
            }
            DisputeRequest::OPERATION => {
                call.answer(async |request| self.disputes.step(caller, request, now).await).await
            }
            _ => books.payouts.answer(call).await,
        }
    }
}
