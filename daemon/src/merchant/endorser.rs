//! Steps 5 to 8: the buyer's order comes in, goes to the bank endorsed, and its receipt goes back.

use std::sync::Arc;

use obol_protocol::name::Account;
use obol_protocol::payment::{Decision, PayRequest, Sale};
use obol_protocol::refusal::Refusal;
use obol_protocol::trust::Identity;

use super::banking::Banking;
use super::follow_ups::FollowUps;
use crate::gate::Admitted;

/// Endorses orders. It never sees the goods or the offers.
pub(super) struct Endorser {
    identity: Arc<Identity>,
    /// The account at the bank that is paid.
    account: Account,
    banking: Arc<Banking>,
    follow_ups: Arc<FollowUps>,
}

impl Endorser {
    pub(super) fn new(
        identity: Arc<Identity>,
        account: Account,
        banking: Arc<Banking>,
        follow_ups: Arc<FollowUps>,
    ) -> Self {
        Self { identity, account, banking, follow_ups }
    }

    pub(super) async fn pay(
        &self,
        request: PayRequest,
        call: &Admitted,
    ) -> Result<Decision, Refusal> {
        // Step 5. Her order must match the token of step 4, which also holds the key to the goods.
        let keyring = call.acceptor.keyring();
        let (sale, order, endorsed) = Sale::endorse(
            request,
            call.caller(),
            &self.identity,
            &self.account,
            keyring,
            call.now,
        )?;
        // Written down first, so that a crash after the bank's commit cannot lose it.
        let follow_up = self.follow_ups.plan(sale, &endorsed.order, call.now).await?;
        // Steps 6 and 7.
        let (decision, receipt) = self.banking.submit(&order, endorsed).await?;
        // She gets her key whatever happens here. The follow-up is on disk, and is tried again.
        if let Some(follow_up) = follow_up
            && let Err(error) =
                Box::pin(self.follow_ups.conclude(&follow_up, &receipt, &decision.receipt)).await
        {
            tracing::error!(order = %receipt.id, %error, "a sale could not be followed up");
        }
        // Step 8.
        Ok(decision)
    }
}
