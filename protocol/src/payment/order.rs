//! Step 5: the buyer's signed order.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{Decision, Quote};
use crate::address::Product;
use crate::crypto::{Digest, Recipient, Secret, Wiped, random};
use crate::device::DeviceKey;
use crate::encoding::{Blob, Invalid, V1, serde_as_text, to_json, to_padded_json};
use crate::jws::{Jws, Payload, Unverified};
use crate::money::{Currency, Money};
use crate::name::{Account, Name, ServerName};
use crate::offer::ItemName;
use crate::pkda::{Call, Session};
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

/// 128 bits that the merchant picks, in hexadecimal.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct OrderId([u8; 16]);

serde_as_text!(OrderId, "an order id");

impl OrderId {
    /// A fresh id: the time, and 96 random bits. New orders then lie together in the bank's index,
    /// however large it grows.
    pub fn generate(now: Time) -> Self {
        let mut id = random::<16>();
        id[..4].copy_from_slice(&now.unix().to_be_bytes()[4..]);
        Self(id)
    }
}

impl FromStr for OrderId {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let id = hex::FromHex::from_hex(text.trim());
        id.map(Self)
            .map_err(|_| Invalid::value(text, "an order id", "it has 32 hexadecimal digits"))
    }
}

impl fmt::Display for OrderId {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(&hex::encode(self.0))
    }
}

/// What the buyer signs. Merchant, buyer and id together identify it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Order {
    /// The format's version.
    pub v: V1,
    /// The id from the quote.
    pub id: OrderId,
    /// Who pays.
    pub buyer: Name,
    /// Who is paid.
    pub merchant: ServerName,
    /// The buyer's own bank, the only one that may decide the order.
    pub bank: ServerName,
    /// What is bought.
    pub product: Product,
    /// The item that it is, or is part of, if the quote named one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub item: Option<ItemName>,
    /// For how much.
    pub price: Money,
    /// In what.
    pub currency: Currency,
    /// The last moment at which it can be paid.
    pub expires: Time,
    /// The digest of the price request.
    pub request: Digest,
    /// The digest of the ciphertext that she holds.
    pub ciphertext: Digest,
    /// The digest of K.
    pub key: Digest,
    /// A [`Payer`], encrypted under her ticket for the bank.
    pub payer: Blob,
}

impl Payload for Order {
    const TYPE: &'static str = "obol-order+jws";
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
        [request, ciphertext, key]: [Digest; 3],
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
            request,
            ciphertext,
            key,
            payer: Private { payer: payer.clone(), device: None }.enclose(bank),
        })
    }

    /// Adds the proof of a PIN and a machine to the bank's part. `payer` is as before.
    pub fn prove_device(
        &mut self,
        payer: &Payer,
        (device, recipient): (&DeviceKey, &Recipient),
        bank: &Session,
    ) -> Result<(), Invalid> {
        let proof = device.prove(&self.challenge(), recipient)?;
        self.payer = Private { payer: payer.clone(), device: Some(proof) }.enclose(bank);
        Ok(())
    }

    /// The digest of the open part. It leaves out `item`, which a released bank does not read.
    pub(super) fn challenge(&self) -> Digest {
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
            request,
            ciphertext,
            key,
            item: _,
            payer: _,
        } = self;
        Digest::of(&to_json(&(
            v, id, buyer, merchant, bank, product, price, currency, expires, request, ciphertext,
            key,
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
}

/// Step 5, whose reply is step 8.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PayRequest {
    /// The signed order.
    pub order: Jws,
    /// The token that ended the delivery.
    pub token: Blob,
}

impl Call for PayRequest {
    const OPERATION: &'static str = "merchant.pay";
    type Reply = Decision;
}
