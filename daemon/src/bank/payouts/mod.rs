//! Money leaving the bank. The operator makes the real transfers, from a list or with a file.

mod causes;
mod fees;
mod file;
mod pain;
mod payees;
mod payout;
mod returns;
mod run;
mod withdrawable;
mod withdrawals;

use axum::body::Body;
use obol_protocol::banking::{WithdrawRequest, WithdrawableRequest};
use obol_protocol::name::Account;
use obol_protocol::pkda::Call;
use obol_protocol::time::Time;

pub(super) use self::causes::CAUSES;
pub(super) use self::fees::cover_fee_refund;
pub use self::file::PaymentFile;
pub use self::pain::PainVersion;
pub use self::payees::{Payees, RecordedPayee};
pub use self::payout::Payout;
pub use self::returns::Returned;
pub use self::run::{LeftOut, Obstacle, PayoutRun, RunRequest};
use self::withdrawals::Withdrawals;
pub use super::vouchers::{OpenVoucher, VoucherCancellation};
use crate::Error;
use crate::config::BankConfig;
use crate::gate::Admitted;
use crate::store::{Schema, Store};

const SCHEMA: Schema =
    Schema { part: "bank payouts", steps: &[include_str!("../schema/payouts-1.sql")] };

/// Pays takings, fees and withdrawals out of the bank.
pub struct Payouts {
    store: Store,
    settings: BankConfig,
    payees: Payees,
}

impl Payouts {
    pub(super) async fn open(store: Store, settings: &BankConfig) -> Result<Self, Error> {
        store.migrate(&SCHEMA).await?;
        Ok(Self { payees: Payees::new(store.clone()), store, settings: settings.clone() })
    }

    /// Answers a holder's call, if it is one about money going out.
    pub(super) async fn answer(&self, call: &Admitted) -> Body {
        let withdrawals = Withdrawals { store: &self.store, settings: &self.settings };
        match call.incoming.operation() {
            WithdrawableRequest::OPERATION => {
                call.answer(async |WithdrawableRequest { account }| {
                    withdrawals.quote(&account, call.caller().name(), call.now).await
                })
                .await
            }
            WithdrawRequest::OPERATION => {
                call.answer(async |request: WithdrawRequest| {
                    let verified = request.verify(call.caller(), &call.acceptor, call.now)?;
                    withdrawals.make(&verified, call.now).await
                })
                .await
            }
            _ => call.unsupported(),
        }
    }

    /// Where each account's payouts go.
    pub fn payees(&self) -> &Payees {
        &self.payees
    }

    /// Makes a run that writes no file. See [`Payouts::make_run`].
    pub async fn run(
        &self,
        reference: &str,
        only: Option<&Account>,
        dry_run: bool,
        now: Time,
    ) -> Result<PayoutRun, Error> {
        self.make_run(RunRequest { reference, only, dry_run, file: None }, now).await
    }

    /// Pays the withdrawals that wait, and the whole minor units of all that is not held. Frozen
    /// accounts are passed over. A reference that has paid before pays nothing more.
    pub async fn make_run(&self, request: RunRequest<'_>, now: Time) -> Result<PayoutRun, Error> {
        run::make(&self.store, &self.settings, request, now).await
    }

    /// Every payout that a run has made, the oldest first.
    pub async fn list(&self) -> Result<Vec<Payout>, Error> {
        payout::all(&mut *self.store.pool().acquire().await?).await
    }

    /// The withdrawals that no run has paid yet, the oldest first.
    pub async fn waiting_withdrawals(&self) -> Result<Vec<Payout>, Error> {
        payout::waiting(&mut *self.store.pool().acquire().await?).await
    }

    /// Books back a transfer that the payee's bank returned, and stops payouts to that payee.
    /// Doing so again changes nothing.
    pub async fn book_return(&self, end_to_end_id: &str, now: Time) -> Result<Returned, Error> {
        returns::book(&self.store, end_to_end_id, returns::Cause::CameBack, now).await
    }

    /// Gives a waiting withdrawal back to its account. Doing so again changes nothing.
    pub async fn reject_withdrawal(
        &self,
        end_to_end_id: &str,
        now: Time,
    ) -> Result<Returned, Error> {
        returns::book(&self.store, end_to_end_id, returns::Cause::Rejected, now).await
    }
}
