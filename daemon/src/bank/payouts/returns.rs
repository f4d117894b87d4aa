//! Giving a payout back to its account.

use obol_protocol::time::Time;
use sqlx::query;

use super::payees;
use super::payout::{self, Payout};
use crate::Error;
use crate::bank::debts::{self, Movement};
use crate::bank::ledger::TransferKind;
use crate::store::Store;

/// A payout whose money is in its account again.
#[derive(Debug)]
#[non_exhaustive]
pub struct Returned {
    /// The payout that was undone.
    pub payout: Payout,
    /// `false` if it had been booked back before.
    pub is_new: bool,
}

#[derive(Clone, Copy)]
pub(super) enum Cause {
    /// The payee's bank sent it back.
    CameBack,
    /// The operator will not send it.
    Rejected,
}

pub(super) async fn book(
    store: &Store,
    end_to_end_id: &str,
    cause: Cause,
    time: Time,
) -> Result<Returned, Error> {
    let id = end_to_end_id.split_whitespace().collect::<String>().to_ascii_uppercase();
    let refuse = |why: &str| Error::invalid(format_args!("{id:?} {why}"));
    let mut transaction = store.write().await?;
    let found = payout::find(&mut transaction, &id).await?;
    let mut payout = found.ok_or_else(|| refuse("is not the end-to-end id of any payout"))?;
    if payout.is_returned {
        return Ok(Returned { payout, is_new: false });
    }
    let account = &payout.account;
    match (cause, payout.is_sent) {
        (Cause::CameBack, true) => {
            payees::stop(&mut transaction, account, payout.payee.as_ref()).await?;
        }
        (Cause::CameBack, false) => return Err(refuse("is a withdrawal that no run has sent")),
        (Cause::Rejected, true) => return Err(refuse("has already been sent by a payout run")),
        (Cause::Rejected, false) => {}
    }
    let kind = TransferKind::Return;
    let movement = Movement { kind, reference: &id, account, amount: payout.amount, time };
    let number = debts::credit(&mut transaction, movement).await?;
    let update = query("UPDATE payouts SET returned = $2 WHERE transfer = $1");
    update.bind(payout.transfer).bind(number).execute(&mut *transaction).await?;
    transaction.commit().await?;
    payout.is_returned = true;
    Ok(Returned { payout, is_new: true })
}
