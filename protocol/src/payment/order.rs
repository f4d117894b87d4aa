//! Step 5: the buyer's signed order.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{OrderId, Quote};
use crate::address::Product;
use crate::crypto::{
    CiphertextDigest, Digest, GoodsKeyDigest, Recipient, RequestDigest, Secret, Wiped,
};
use crate::device::DeviceKey;
use crate::encoding::{Blob, Invalid, V1, to_json, to_padded_json};
use crate::jws::{Jws, Payload, Unverified};
use crate::money::{Currency, Money};
use crate::name::{Account, Name, ServerName};
use crate::offer::ItemName;
use crate::pkda::Session;
use crate::refusal::{Code, Refusal};
use crate::text::Text;
use crate::time::Time;
use crate::trust::Identity;

/// How long a quote holds, and how long an order can be paid after delivery ends.
pub const ORDER_LIFETIME: Duration = Duration::from_secs(10 * 60);

pub(super) const PAYER_LABEL: &str = "obol payer";
/// What the merchant carries and cannot read is padded to this, so its length tells it nothing.
pub(super) const PRIVATE_PADDING_BYTES: usize = 512;

/// A device's proof in JSON, with its field's name.
const DEVICE_PROOF_BYTES: usize = 290;

/// What the buyer signs. Merchant, buyer and id together identify it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Order {
    /// The format's version.
    pub v: V1,
    /// The id from the quote.
    pub id: OrderId,
    /// The person or server that pays, and signs the order.
    pub buyer: Name,
    /// The merchant that is paid, which alone may submit the order.
    pub merchant: ServerName,
    /// The buyer's own bank, the only one that may decide the order.
    pub bank: ServerName,
    /// The product as the quote names it.
    pub product: Product,
    /// The item that it is, or is part of, if the quote named one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub item: Option<ItemName>,
    /// The quoted price, which is exactly what the bank may move.
    pub price: Money,
    /// The currency of the price, which must be the bank's.
    pub currency: Currency,
    /// The last moment at which it can be paid.
    pub expires: Time,
    /// The digest of the price request.
    #[serde(rename = "request")]
    pub request_digest: RequestDigest,
    /// The digest of the ciphertext that she holds.
    #[serde(rename = "ciphertext")]
    pub ciphertext_digest: CiphertextDigest,
    /// The digest of K.
    #[serde(rename = "key")]
    pub key_digest: GoodsKeyDigest,
    /// A [`Payer`], encrypted under her ticket for the bank.
    pub payer: Blob,
}

impl Payload for Order {
    const TYPE: &'static str = "obol-order+jws";
}

/// What ties an order to one delivery.
#[derive(Clone, Copy, Debug)]
pub struct DeliveryDigests {
    /// The digest of the price request that the buyer sent.
    pub request: RequestDigest,
    /// The digest of the ciphertext that she received.
    pub ciphertext: CiphertextDigest,
    /// The digest of the key that she is to pay for.
    pub key: GoodsKeyDigest,
}

/// The part of an order that only the bank reads.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Payer {
    /// The account to charge.
    pub account: Account,
    /// The nonce of each credential that is limited to that account.
    pub nonces: Vec<Secret>,
    /// A note for her own statement.
    pub memo: Option<Text>,
}

/// All that is encrypted for the bank.
#[derive(Serialize, Deserialize)]
pub(super) struct Private {
    #[serde(flatten)]
    pub(super) payer: Payer,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) device: Option<Blob>,
}

impl Private {
    /// There is always room for a proof, so the length does not tell whether there is one.
    fn enclose(&self, bank: &Session) -> Blob {
        let bytes = (Wiped::from(to_json(&self.payer)).len() + DEVICE_PROOF_BYTES)
            .next_multiple_of(PRIVATE_PADDING_BYTES);
        bank.enclose(PAYER_LABEL, &Wiped::from(to_padded_json(self, bytes)))
    }
}

impl Order {
    /// The order for a quote whose ciphertext has arrived. `bank` is the buyer's ticket there.
    pub fn new(
        merchant: &ServerName,
        quote: &Quote,
        digests: DeliveryDigests,
        payer: &Payer,
        bank: &Session,
        now: Time,
    ) -> Result<Self, Invalid> {
        Ok(Self {
            v: V1,
            id: quote.order,
            buyer: bank.client().clone(),
            merchant: merchant.clone(),
            bank: bank.server().clone(),
            product: quote.product.clone(),
            item: quote.item.clone(),
            price: quote.price,
            currency: quote
                .currency
                .clone()
                .ok_or_else(|| Invalid::new("the quote names no currency"))?,
            expires: now + ORDER_LIFETIME,
            request_digest: digests.request,
            ciphertext_digest: digests.ciphertext,
            key_digest: digests.key,
            payer: Private { payer: payer.clone(), device: None }.enclose(bank),
        })
    }

    /// Adds the proof of a PIN and a machine to the bank's part. `payer` is as before.
    pub fn prove_device(
        &mut self,
        payer: &Payer,
        device: &DeviceKey,
        recipient: &Recipient,
        bank: &Session,
    ) -> Result<(), Invalid> {
        let proof = device.prove(&self.challenge(), recipient)?;
        self.payer = Private { payer: payer.clone(), device: Some(proof) }.enclose(bank);
        Ok(())
    }

    /// What a device's proof signs: the digest of the open part. It leaves out `item`, which a
    /// released bank does not read.
    pub(super) fn challenge(&self) -> Digest {
        // Every field is named, so that a new one cannot be left out by accident.
        let Self {
            v,
            id,
            buyer,
            merchant,
            bank,
            product,
            price,
            currency,
            expires,
            request_digest,
            ciphertext_digest,
            key_digest,
            item: _,
            payer: _,
        } = self;
        Digest::of(&to_json(&(
            v,
            id,
            buyer,
            merchant,
            bank,
            product,
            price,
            currency,
            expires,
            request_digest,
            ciphertext_digest,
            key_digest,
        )))
    }

    /// Signs both parts at once.
    pub fn sign(&self, buyer: &Identity) -> Jws {
        Jws::sign(self, buyer)
    }

    /// Reads an order without checking its signature.
    pub fn read_unverified(signed: &Jws) -> Result<Self, Invalid> {
        Unverified::parse(signed.as_str()).map(|order| order.payload)
    }

    pub(super) fn check_bank(&self, bank: &ServerName) -> Result<(), Refusal> {
        if self.bank != *bank {
            let why = format!("the order is drawn on {}, and this is {bank}", self.bank);
            return Err(Refusal::new(Code::WrongServer, why));
        }
        Ok(())
    }
}
