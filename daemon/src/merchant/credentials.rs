//! Verifying what buyers show, wherever they show it: in a call, behind a pass, or in a ticket.

use std::sync::Arc;

use obol_protocol::credential::{CredentialVerifier, VerifiedCredential};
use obol_protocol::pass::{Pass, PassHolder};
use obol_protocol::payment::Ignored;
use obol_protocol::pkda::Caller;
use obol_protocol::refusal::Refusal;
use obol_protocol::text::Text;
use obol_protocol::time::Time;
use obol_protocol::trust::Certificate;

use super::grants::Grants;
use crate::Error;
use crate::gate::{Admitted, Gate, WorkQueue};

/// Checks credentials, and leaves out those that a refund has ended.
pub(super) struct Credentials {
    pub(super) verifier: CredentialVerifier,
    queue: Arc<WorkQueue>,
    grants: Arc<Grants>,
    gate: Arc<Gate>,
}

/// What the credentials of a request come to.
pub(super) struct ShownCredentials {
    pub(super) verified: Vec<VerifiedCredential>,
    /// Where each of those stood in the request.
    pub(super) positions: Vec<usize>,
    pub(super) ignored: Vec<Ignored>,
}

impl Credentials {
    /// `consortia` are the CAs that the offers' `under` rules name.
    pub(super) fn new(
        consortia: &[Certificate],
        queue: Arc<WorkQueue>,
        grants: Arc<Grants>,
        gate: Arc<Gate>,
    ) -> Self {
        let verifier =
            CredentialVerifier::with_consortia(gate.trust().clone(), consortia, gate.limits());
        Self { verifier, queue, grants, gate }
    }

    /// A credential that fails is left out and reported, so that it cannot block the list price.
    pub(super) async fn verify_shown(
        &self,
        credentials: &[String],
        call: &Admitted,
    ) -> Result<ShownCredentials, Refusal> {
        self.gate.limits().check_credentials(credentials.len())?;
        let mut shown =
            ShownCredentials { verified: Vec::new(), positions: Vec::new(), ignored: Vec::new() };
        for (position, credential) in credentials.iter().enumerate() {
            match self.queue.verify(&self.verifier, credential, call.caller(), call.now).await {
                Ok(verified)
                    if self
                        .grants
                        .is_taken_back(call.caller().name(), &verified, call.now)
                        .await? =>
                {
                    let reason =
                        Text::new("the membership has ended; an order for it was refunded");
                    shown.ignored.push(Ignored { credential: position, reason });
                }
                Ok(verified) => {
                    shown.verified.push(verified);
                    shown.positions.push(position);
                }
                Err(error) => {
                    let reason = Text::new(&error.to_string());
                    shown.ignored.push(Ignored { credential: position, reason });
                }
            }
        }
        Ok(shown)
    }

    /// Checks a pass, whose memberships end no later than refunds have left them.
    pub(super) async fn check_pass(
        &self,
        pass: Pass,
        now: Time,
    ) -> Result<Option<PassHolder>, Error> {
        let Some(mut holder) = pass.check(self.gate.trust(), &self.verifier, now) else {
            return Ok(None);
        };
        // From the back, since one that has ended is removed.
        for at in (0..holder.memberships().len()).rev() {
            if let Some(ends) =
                self.grants.end_after_refund(holder.name(), &holder.memberships()[at]).await?
            {
                holder.end_membership(at, ends, now);
            }
        }
        Ok(Some(holder))
    }

    /// The credentials in a caller's ticket that count without a purchase.
    pub(super) async fn in_ticket(
        &self,
        caller: &Caller,
        now: Time,
    ) -> Result<Vec<VerifiedCredential>, Error> {
        let mut counting = Vec::new();
        for credential in self.verifier.embedded(caller, now) {
            // Only the bank can check a membership that is limited to an account.
            if credential.account_binding().is_none()
                && !self.grants.is_taken_back(caller.name(), &credential, now).await?
            {
                counting.push(credential);
            }
        }
        Ok(counting)
    }
}
