//! Answering the HTTP authentication scheme `Payment`.

use std::sync::Arc;

use obol_protocol::address::ServerUrl;
use obol_protocol::crypto::Digest;
use obol_protocol::encoding::{Blob, Invalid};
use obol_protocol::payment::OrderId;
use obol_protocol::payment::scheme::ProofOfPayment;

use crate::error::Error;
use crate::orders::Orders;
use crate::owner::Owner;

/// Turns the receipt of a paid order into the answer to a merchant's challenge.
pub struct PaymentProofs {
    owner: Arc<Owner>,
    orders: Arc<Orders>,
}

impl PaymentProofs {
    pub(crate) fn new(owner: &Arc<Owner>, orders: &Arc<Orders>) -> Arc<Self> {
        Arc::new(Self { owner: owner.clone(), orders: orders.clone() })
    }

    /// Seals, for its merchant, the word that a paid order answers a `Payment` challenge.
    pub async fn prove(
        &self,
        merchant: &ServerUrl,
        order: OrderId,
        challenge_id: &str,
    ) -> Result<Blob, Error> {
        let receipt =
            self.orders.find(merchant.name(), order).await?.and_then(|order| order.receipt);
        let receipt = receipt.ok_or_else(|| Invalid(format!("order {order} has no receipt")))?;
        let proof =
            ProofOfPayment { challenge_digest: Digest::of(challenge_id.as_bytes()), receipt };
        let session = self.owner.client()?.session(merchant).await?;
        Ok(Blob(session.seal(&proof, self.owner.limits(), self.owner.now()).message))
    }
}
