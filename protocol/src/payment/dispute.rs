//! Disputes: the buyer shows the bank the ciphertext that she paid for.

use serde::{Deserialize, Serialize};

use super::endorsement::Endorsement;
use super::{Endorsed, Order, OrderId};
use crate::call::Call;
use crate::encoding::{Blob, Invalid, V1};
use crate::jws::{Jws, JwsError, Payload, Unverified};
use crate::money::Money;
use crate::name::ServerName;
use crate::text::Text;
use crate::time::Time;
use crate::trust::{Identity, Trust};

/// One step in disputing one of the caller's paid orders. The first has an empty piece.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct DisputeRequest {
    /// The merchant that was paid.
    pub merchant: ServerName,
    /// The id of the disputed order at that merchant.
    pub order: OrderId,
    /// What she says is wrong, for an arbitrator.
    pub complaint: Option<Text>,
    /// The size of the whole ciphertext.
    pub size_bytes: u64,
    /// Where the piece lies in it.
    pub offset: u64,
    /// The next bytes of the ciphertext.
    pub piece: Blob,
}

impl Call for DisputeRequest {
    const OPERATION: &'static str = "bank.dispute";
    type Reply = DisputeStep;
}

/// Where a dispute stands.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum DisputeStep {
    /// The bank wants the next piece.
    Send {
        /// Where that piece begins in the ciphertext.
        offset: u64,
        /// How large it may be.
        max_bytes: u64,
    },
    /// The bank has ruled. It never rules twice on one order.
    Ruled(Ruling),
}

/// How a dispute ended.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "ruling", rename_all = "snake_case")]
pub enum Ruling {
    /// The goods do not decrypt, and she has the whole price back.
    Refunded,
    /// The goods decrypt, so only a person can judge them. No money has moved.
    Evidence {
        /// The name of the bank's file for an arbitrator.
        file: Text,
    },
}

/// What the bank signs for an arbitrator. It holds K, so it is not for everyone.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Evidence {
    /// The format's version.
    pub v: V1,
    /// The order, its endorsement and K, as the merchant submitted them.
    pub sale: Endorsed,
    /// When the order was paid.
    pub paid: Time,
    /// When it was disputed.
    pub disputed: Time,
    /// What had been refunded by then.
    pub refunded: Money,
    /// What the buyer says is wrong.
    pub complaint: Option<Text>,
    /// The size of the ciphertext.
    pub size_bytes: u64,
}

impl Payload for Evidence {
    const TYPE: &'static str = "obol-evidence+jws";
}

impl Evidence {
    /// Signs the evidence as the bank that ruled.
    pub fn sign(&self, bank: &Identity) -> Jws {
        Jws::sign(self, bank)
    }

    /// Checks the signatures of bank, buyer and merchant, and that K is the key that they name.
    ///
    /// Certificates are judged at the times that the bank gives, so evidence outlasts them.
    pub fn verify(signed: &Jws, trust: &Trust) -> Result<(Self, Order), JwsError> {
        let evidence = Unverified::<Self>::parse(signed.as_str())?;
        let Self { sale, paid, disputed, .. } = &evidence.payload;
        let order = Unverified::<Order>::parse(sale.order.as_str())?;
        let endorsement = Unverified::<Endorsement>::parse(sale.endorsement.as_str())?;
        evidence.verify(&order.payload.bank.clone().into(), trust, *disputed)?;
        order.verify(&order.payload.buyer, trust, *paid)?;
        endorsement.verify(&order.payload.merchant.clone().into(), trust, *paid)?;
        if endorsement.payload.order_digest != sale.order.order_digest() {
            return Err(Invalid::new("the endorsement is for another order").into());
        }
        if sale.key.digest() != order.payload.key_digest {
            return Err(Invalid::new("the key is not the one that the order names").into());
        }
        let order = order.payload;
        Ok((evidence.payload, order))
    }
}
