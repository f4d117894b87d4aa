//! Step 6 as the bank sees it: every check that needs no ledger.

use serde::{Deserialize, Serialize};

use super::order::{PAYER_LABEL, PRIVATE_PADDING_BYTES, Private};
use super::receipt::NOTE_LABEL;
use super::{BuyerNote, Decision, Decline, Order, Payer};
use crate::credential::account_binding;
use crate::crypto::aead::seal_box;
use crate::crypto::{AccountBinding, OrderDigest, Secret};
use crate::device::DeviceProof;
use crate::encoding::{Blob, V1, from_json, to_padded_json};
use crate::goods::GoodsKey;
use crate::jws::{Jws, Payload, Unverified};
use crate::kerberos::Key;
use crate::money::Currency;
use crate::name::Account;
use crate::offer::ItemName;
use crate::pkda::{Acceptor, Call, Caller};
use crate::refusal::{Code, Refusal};
use crate::time::Time;

/// What the merchant signs. Through the order's digest it covers the digests of the goods and of K.
#[derive(Serialize, Deserialize)]
pub(super) struct Endorsement {
    pub(super) v: V1,
    #[serde(rename = "order")]
    pub(super) order_digest: OrderDigest,
    pub(super) account: Account,
    pub(super) bindings: Vec<AccountBinding>,
    /// The order's item, which the merchant has compared with its quote.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) item: Option<ItemName>,
}

impl Payload for Endorsement {
    const TYPE: &'static str = "obol-endorsement+jws";
}

/// Step 6, whose reply is step 7.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Endorsed {
    /// The buyer's signed order.
    pub order: Jws,
    /// The merchant's signed endorsement.
    pub endorsement: Jws,
    /// K, the key of the goods, which the bank keeps if the order is paid.
    pub key: GoodsKey,
}

impl Call for Endorsed {
    const OPERATION: &'static str = "bank.submit";
    type Reply = Decision;
}

/// Step 6 for several orders, each of which is decided on its own. A busy merchant sends these.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct EndorsedBatch {
    /// At most [`Self::MAX_ORDERS`].
    pub orders: Vec<Endorsed>,
}

impl EndorsedBatch {
    /// The most orders in one call.
    pub const MAX_ORDERS: usize = 32;
}

impl Call for EndorsedBatch {
    const OPERATION: &'static str = "bank.submit_batch";
    type Reply = Vec<BatchAnswer>;
}

/// What one order of a batch would have got if it had been sent alone.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum BatchAnswer {
    /// The bank's decision, as in step 7.
    Decision(Decision),
    /// It was not decided.
    Refusal(Refusal),
}

/// An order that the merchant it names has endorsed. Only [`Endorsed::verify`] makes one.
pub struct EndorsedOrder {
    signed: Endorsed,
    order: Order,
    buyer: Option<BuyerPart>,
    verdict: Result<Transfer, Decline>,
}

/// A payment that both parties have signed. Only the ledger's own checks remain.
#[derive(Clone, Debug)]
pub struct Transfer {
    /// The account that the buyer must hold.
    pub from: Account,
    /// The account that the merchant must hold.
    pub to: Account,
}

/// The bank's part of an order, opened.
pub struct BuyerPart {
    /// What the buyer wrote.
    pub payer: Payer,
    device: Option<Blob>,
    session_key: Key,
}

impl Endorsed {
    /// Refuses what is not this merchant's endorsement of an order for this bank, and leaves no
    /// record of it. Any other fault makes a verdict to decline.
    pub fn verify(
        self,
        caller: &Caller,
        bank: &Acceptor,
        currency: &Currency,
        now: Time,
    ) -> Result<EndorsedOrder, Refusal> {
        let order = Unverified::<Order>::parse(self.order.as_str())?;
        let endorsement = Unverified::<Endorsement>::parse(self.endorsement.as_str())?;
        order.payload.check_bank(bank.name())?;
        if order.payload.merchant.as_str() != caller.name().as_str() {
            return Err(Refusal::new(
                Code::Forbidden,
                "only the merchant that an order names may submit it",
            ));
        }
        endorsement
            .verify(caller.name(), bank.trust(), now)
            .map_err(|cause| Refusal::new(Code::Untrusted, cause))?;
        if endorsement.payload.order_digest != self.order.order_digest() {
            return Err(Refusal::new(Code::OrderMismatch, "the endorsement is for another order"));
        }

        // Up to here a fault was a refusal, which leaves the order open: a stranger must not be
        // able to close it. From here the order's own merchant has spoken, so a fault is a
        // decline, which the bank records and signs.
        let buyer = BuyerPart::open(&order.payload, bank, now);
        let item = endorsement.payload.item.clone();
        let verdict = match order.verify(&order.payload.buyer, bank.trust(), now) {
            Err(_) => Err(Decline::BuyerNotTrusted),
            Ok(_) if self.key.digest() != order.payload.key_digest => Err(Decline::WrongKey),
            Ok(_) if order.payload.currency != *currency => Err(Decline::WrongCurrency),
            Ok(_) if order.payload.expires < now => Err(Decline::Expired),
            Ok(_) => buyer
                .as_ref()
                .ok_or(Decline::Unreadable)
                .and_then(|buyer| buyer.transfer(endorsement.payload)),
        };
        let order = order.payload.keeping_item_if(item);
        Ok(EndorsedOrder { signed: self, order, buyer, verdict })
    }
}

impl Order {
    /// The order as its receipt states it, given the endorsement that the bank has kept.
    pub fn as_endorsed(self, endorsement: Option<&str>) -> Self {
        let endorsement = endorsement.and_then(|text| Unverified::<Endorsement>::parse(text).ok());
        self.keeping_item_if(endorsement.and_then(|endorsement| endorsement.payload.item))
    }

    /// A released merchant does not read an order's item, so there a buyer could name any.
    fn keeping_item_if(mut self, endorsed: Option<ItemName>) -> Self {
        self.item.take_if(|item| Some(&*item) != endorsed.as_ref());
        self
    }
}

impl EndorsedOrder {
    /// The order, the endorsement and K as they arrived.
    pub fn signed(&self) -> &Endorsed {
        &self.signed
    }

    /// The order's open part.
    pub fn order(&self) -> &Order {
        &self.order
    }

    /// The bank's part, if it could be read.
    pub fn buyer(&self) -> Option<&BuyerPart> {
        self.buyer.as_ref()
    }

    /// The proof of a device, if the order has one that this seed opens.
    pub fn device_proof(&self, seed: &Secret) -> Option<DeviceProof> {
        DeviceProof::open(self.buyer.as_ref()?.device.as_ref()?, seed, &self.order.challenge())
    }

    /// The transfer to make, or why there will be none.
    pub fn verdict(&self) -> Result<&Transfer, Decline> {
        self.verdict.as_ref().map_err(|decline| *decline)
    }
}

impl BuyerPart {
    fn open(order: &Order, bank: &Acceptor, now: Time) -> Option<Self> {
        let (holder, session_key, plaintext) =
            bank.open_enclosure(PAYER_LABEL, &order.payer, now)?;
        // Otherwise a merchant could enclose its own ticket, and be sent the buyer's balance.
        let Private { payer, device } =
            from_json(&plaintext).ok().filter(|_| holder == order.buyer)?;
        Some(Self { payer, device, session_key })
    }

    fn transfer(&self, endorsement: Endorsement) -> Result<Transfer, Decline> {
        let Payer { account, nonces, .. } = &self.payer;
        // The merchant saw only H(account, nonce) in each credential that counted. Her nonces show
        // the bank that each of those is for the account that pays.
        let proven: Vec<_> = nonces.iter().map(|nonce| account_binding(account, nonce)).collect();
        if !endorsement.bindings.iter().all(|binding| proven.contains(binding)) {
            return Err(Decline::AccountBinding);
        }
        Ok(Transfer { from: account.clone(), to: endorsement.account })
    }

    /// Encrypts a note about this order that the merchant will carry and cannot read.
    pub fn seal_note(&self, order_digest: &OrderDigest, note: &BuyerNote) -> Blob {
        let plaintext = to_padded_json(note, PRIVATE_PADDING_BYTES);
        Blob(seal_box(self.session_key.expose(), NOTE_LABEL, order_digest.as_bytes(), &plaintext))
    }
}
