//! `Authorization: Payment`: the proof of a purchase that a wallet has just made.

use std::sync::Arc;

use axum::response::{IntoResponse, Response};
use http::StatusCode;
use http::header::CACHE_CONTROL;
use obol_protocol::JwsError;
use obol_protocol::crypto::Digest;
use obol_protocol::payment::scheme::{PaymentCredential, ProofOfPayment, receipt_header};
use obol_protocol::payment::{ORDER_LIFETIME, Outcome, Receipt};
use obol_protocol::pkda::Call;
use obol_protocol::refusal::{Code, Refusal};
use obol_protocol::time::Time;
use sqlx::query;

use super::demand::{PaymentDemands, Problem};
use super::serving::serve_file;
use super::visit::Visit;
use crate::Error;
use crate::gate::Gate;
use crate::merchant::banking::Banking;
use crate::store::{Schema, Store};

pub(in crate::merchant) const SCHEMA: Schema = Schema {
    part: "payment_proofs",
    steps: &["CREATE TABLE payment_proofs (
                  order_digest TEXT PRIMARY KEY,
                  challenge TEXT NOT NULL UNIQUE,
                  time BIGINT NOT NULL
              );
              CREATE INDEX payment_proofs_by_time ON payment_proofs (time)"],
};

/// Why a credential earns nothing.
enum ProofRejection {
    /// It shows no payment for this, so the price is asked again.
    Unpaid(Problem, String),
    /// It does, or may.
    Final(Problem, String),
}

/// Checks proofs of payment, and remembers which have been used.
pub(super) struct PaymentProofs {
    gate: Arc<Gate>,
    store: Store,
    banking: Arc<Banking>,
    demands: Arc<PaymentDemands>,
}

impl PaymentProofs {
    pub(super) fn new(
        gate: Arc<Gate>,
        store: Store,
        banking: Arc<Banking>,
        demands: Arc<PaymentDemands>,
    ) -> Self {
        Self { gate, store, banking, demands }
    }

    pub(super) async fn redeem(&self, visit: Visit<'_>, token: &str) -> Result<Response, Refusal> {
        let receipt = match self.verify_payment(&visit, token).await {
            Ok(receipt) => receipt,
            Err(ProofRejection::Unpaid(problem, why)) => {
                return self.demands.demand(&visit, problem, &why).await;
            }
            Err(ProofRejection::Final(problem, why)) => return Ok(problem.respond(&why)),
        };
        // An upstream has answered once, to the wallet, and is not asked again.
        let wants_goods = !visit.lists("prefer", "return=minimal") && !visit.offer.view_only;
        let response = match visit.goods {
            Some(goods) if wants_goods => serve_file(&goods, visit.head).await,
            _ => StatusCode::NO_CONTENT.into_response(),
        };
        let receipt = response.status().is_success().then_some([("payment-receipt", receipt)]);
        Ok((receipt, [(CACHE_CONTROL, "private")], response).into_response())
    }

    /// Uses the proof up, and returns the value of `Payment-Receipt`.
    async fn verify_payment(
        &self,
        visit: &Visit<'_>,
        token: &str,
    ) -> Result<String, ProofRejection> {
        let credential = PaymentCredential::read(token)
            .map_err(|cause| ProofRejection::Unpaid(Problem::MALFORMED, cause.0))?;
        let PaymentCredential { challenge, payload } = credential.ok_or_else(|| {
            ProofRejection::Final(
                Problem::OTHER_METHOD,
                "this server takes only the obol method".into(),
            )
        })?;
        let call = self.gate.admit_message(&payload.proof.0).await?;
        let proof: ProofOfPayment = call.incoming.parse()?;
        if call.incoming.operation() != ProofOfPayment::OPERATION
            || proof.challenge_digest != Digest::of(challenge.id.as_bytes())
        {
            return Err(not_verified("the proof answers another challenge"));
        }
        let receipt = self.banking.verify_receipt(&proof.receipt, call.now).await.map_err(
            |error| match error {
                JwsError::Trust(cause) => ProofRejection::Final(
                    Problem::UNKNOWN,
                    format!("the receipt cannot be checked: {cause}"),
                ),
                forged => not_verified(forged),
            },
        )?;
        let is_for_this = (&receipt.buyer, &receipt.merchant, &receipt.product)
            == (call.caller().name(), visit.item.merchant.name(), &visit.item.product);
        if receipt.outcome != Outcome::Paid || !is_for_this {
            return Err(not_verified("the receipt is not for this buyer's payment for this item"));
        }
        let ends = challenge.verify(&visit.item, call.acceptor.keyring());
        let ends =
            ends.ok_or_else(|| already_paid(Problem::SPENT, "this server made no such challenge"))?;
        if ends.min(receipt.time + ORDER_LIFETIME) <= call.now {
            return Err(already_paid(Problem::EXPIRED, "the challenge or the receipt is too old"));
        }
        match self
            .use_up(&receipt, proof.challenge_digest, call.now)
            .await
            .map_err(Refusal::from)?
        {
            true => Ok(receipt_header(&receipt, &proof.receipt)),
            false => {
                Err(already_paid(Problem::SPENT, "the challenge or the receipt has been used"))
            }
        }
    }

    async fn use_up(&self, receipt: &Receipt, challenge: Digest, now: Time) -> Result<bool, Error> {
        let mut transaction = self.store.write().await?;
        // By then both have expired, on any node's clock and the bank's.
        let forgotten = now - ORDER_LIFETIME - self.gate.limits().max_skew() * 2;
        query("DELETE FROM payment_proofs WHERE time < $1")
            .bind(forgotten.unix())
            .execute(&mut *transaction)
            .await?;
        let insert = query("INSERT INTO payment_proofs VALUES ($1, $2, $3) ON CONFLICT DO NOTHING")
            .bind(receipt.order_digest.to_string())
            .bind(challenge.to_string())
            .bind(now.unix());
        let is_new = insert.execute(&mut *transaction).await?.rows_affected() == 1;
        transaction.commit().await?;
        Ok(is_new)
    }
}

impl From<Refusal> for ProofRejection {
    fn from(refusal: Refusal) -> Self {
        match refusal.code {
            Code::Malformed => Self::Unpaid(Problem::MALFORMED, refusal.to_string()),
            Code::Altered | Code::WrongServer => not_verified(refusal),
            Code::Replay => already_paid(Problem::SPENT, "the proof has been used"),
            _ => Self::Final(Problem::UNKNOWN, refusal.to_string()),
        }
    }
}

fn not_verified(why: impl ToString) -> ProofRejection {
    ProofRejection::Unpaid(Problem::NOT_VERIFIED, why.to_string())
}

fn already_paid(problem: Problem, why: &str) -> ProofRejection {
    ProofRejection::Final(
        problem,
        format!("{why}; do not pay again, since the goods are in the wallet"),
    )
}
