//! Steps 7 and 8: the bank's one answer to an order.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::{Order, OrderId};
use crate::address::Product;
use crate::crypto::aead::open_box;
use crate::crypto::{CiphertextDigest, GoodsKeyDigest, OrderDigest};
use crate::encoding::{Blob, Invalid, V1, from_json};
use crate::goods::GoodsKey;
use crate::jws::{Jws, JwsError, Payload, Unverified};
use crate::money::{Currency, Money};
use crate::name::{Account, Name, ServerName};
use crate::offer::ItemName;
use crate::pkda::{Call, Caller, Session};
use crate::refusal::{Code, Refusal};
use crate::time::Time;
use crate::trust::{Identity, Trust};

pub(super) const NOTE_LABEL: &str = "obol buyer note";

/// How an order ended. It never changes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Outcome {
    /// The money moved, and the bank holds K.
    Paid,
    /// The bank would not pay.
    Declined,
    /// It was closed before it could be paid.
    Cancelled,
}

/// Why the bank would not pay.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Decline {
    /// The order's signature or certificate is not accepted.
    BuyerNotTrusted,
    /// The bank could not open its part of the order.
    Unreadable,
    /// K is not the key that the order names.
    WrongKey,
    /// The order is not in the bank's currency.
    WrongCurrency,
    /// The order came too late.
    Expired,
    /// The merchant does not hold the receiving account.
    MerchantAccount,
    /// The receiving account is frozen.
    MerchantFrozen,
    /// What the merchant is told in place of any reason below.
    BuyerAccount,
    /// The buyer does not hold the paying account.
    NotHolder,
    /// A membership that counted is limited to another account.
    AccountBinding,
    /// The balance is too low.
    InsufficientFunds,
    /// The paying account is frozen.
    Frozen,
    /// The price is more than her cap on the account still allows.
    OverCap,
    /// She could have a self-service account, but not of this name.
    AccountName,
    /// The price needs a PIN and an enrolled machine, and there is no proof of them.
    PinRequired,
    /// The PIN is not that of any device on this machine.
    WrongPin,
    /// The machine is not one that was enrolled.
    OtherMachine,
    /// There have been too many wrong PINs.
    DeviceLocked,
    /// An operator has yet to approve the machine, or a change to it.
    DeviceUnapproved,
    /// A reason from a later release.
    #[serde(other)]
    Other,
}

impl Decline {
    /// The reason as a receipt gives it. The state of the buyer's account is not for the merchant.
    pub(crate) fn public(self) -> Self {
        match self {
            Self::NotHolder
            | Self::AccountBinding
            | Self::InsufficientFunds
            | Self::Frozen
            | Self::OverCap
            | Self::PinRequired
            | Self::WrongPin
            | Self::OtherMachine
            | Self::DeviceLocked
            | Self::DeviceUnapproved
            | Self::AccountName => Self::BuyerAccount,
            other => other,
        }
    }
}

impl fmt::Display for Decline {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(match self {
            Self::BuyerNotTrusted => "the buyer's certificate or signature is not accepted",
            Self::Unreadable => "the buyer's ticket for the bank was too old",
            Self::WrongKey => "the merchant sent the wrong key for the goods",
            Self::WrongCurrency => "the order is not in the bank's currency",
            Self::Expired => "the order had expired",
            Self::MerchantAccount => "the merchant does not hold the account that it named",
            Self::BuyerAccount => "the buyer's account cannot pay it",
            Self::NotHolder => "the buyer holds no account of that name; the bank can open one",
            Self::AccountBinding => "a membership that counted is limited to another account",
            Self::InsufficientFunds => "the account's balance is too low",
            Self::MerchantFrozen => "the merchant's account is frozen",
            Self::Frozen => "the account is frozen",
            Self::OverCap => "it would pass the buyer's spending cap on this account",
            Self::AccountName => {
                "a new account must bear the buyer's own name; give name@realm as the account"
            }
            Self::PinRequired => {
                "at this price the account needs your PIN, on a machine that is enrolled"
            }
            Self::WrongPin => "the PIN is wrong; a few wrong ones in a row lock the device",
            Self::OtherMachine => "this machine is not enrolled for the account",
            Self::DeviceLocked => {
                "this machine is locked after too many wrong PINs; ask the bank to unlock it"
            }
            Self::DeviceUnapproved => {
                "this machine is new or has changed; ask the bank to approve it"
            }
            Self::Other => "for a reason that this release of Obol does not know",
        })
    }
}

/// What the bank signs. It holds no account and no key, so it can be shown to anyone.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Receipt {
    /// The format's version.
    pub v: V1,
    /// How the order ended.
    pub outcome: Outcome,
    /// Why, if it was declined.
    pub reason: Option<Decline>,
    /// When the bank decided the order.
    pub time: Time,
    /// The digest of the order.
    #[serde(rename = "order")]
    pub order_digest: OrderDigest,
    /// The order's id.
    pub id: OrderId,
    /// The buyer who signed the order.
    pub buyer: Name,
    /// The merchant that the order names.
    pub merchant: ServerName,
    /// The bank that decided the order, and signs this receipt.
    pub bank: ServerName,
    /// The product that was ordered.
    pub product: Product,
    /// Its item, if it names one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub item: Option<ItemName>,
    /// The order's price, which moved only if the outcome is `Paid`.
    pub price: Money,
    /// The currency of the price.
    pub currency: Currency,
    /// The digest of its ciphertext.
    #[serde(rename = "ciphertext")]
    pub ciphertext_digest: CiphertextDigest,
    /// The digest of its K.
    #[serde(rename = "key")]
    pub key_digest: GoodsKeyDigest,
}

impl Payload for Receipt {
    const TYPE: &'static str = "obol-receipt+jws";
}

impl Receipt {
    /// The receipt for an order that ended this way.
    pub fn new(
        order: &Order,
        order_digest: OrderDigest,
        outcome: Outcome,
        reason: Option<Decline>,
        time: Time,
    ) -> Self {
        let Order {
            id,
            buyer,
            merchant,
            bank,
            product,
            price,
            currency,
            ciphertext_digest,
            key_digest,
            ..
        } = order.clone();
        let reason = reason.map(Decline::public);
        Self {
            v: V1,
            outcome,
            reason,
            time,
            order_digest,
            id,
            buyer,
            merchant,
            bank,
            product,
            item: order.item.clone(),
            price,
            currency,
            ciphertext_digest,
            key_digest,
        }
    }

    /// Signs the receipt as the order's bank.
    pub fn sign(&self, bank: &Identity) -> Jws {
        Jws::sign(self, bank)
    }

    /// Checks that the order's own bank signed this receipt for the order's merchant, buyer and id.
    ///
    /// The caller compares [`Receipt::order_digest`] with its order's digest. If they differ, another
    /// order took the id, and this one can never be paid.
    pub fn verify(signed: &Jws, order: &Order, trust: &Trust, now: Time) -> Result<Self, JwsError> {
        let receipt = Self::verify_from(signed, &order.bank, trust, now)?;
        if (receipt.id, &receipt.buyer, &receipt.merchant)
            != (order.id, &order.buyer, &order.merchant)
        {
            return Err(Invalid::new("the receipt is for another order").into());
        }
        Ok(receipt)
    }

    /// Checks that this bank signed the receipt, whatever order it is for.
    pub fn verify_from(
        signed: &Jws,
        bank: &ServerName,
        trust: &Trust,
        now: Time,
    ) -> Result<Self, JwsError> {
        let receipt = Unverified::<Self>::parse(signed.as_str())?;
        receipt.verify(&bank.clone().into(), trust, now)?;
        if receipt.payload.bank != *bank {
            return Err(Invalid::new("the receipt names another bank than its signer").into());
        }
        Ok(receipt.payload)
    }
}

/// What the bank tells the buyer alone.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct BuyerNote {
    /// The account that the order named.
    pub account: Option<Account>,
    /// Its balance after the order, if she holds it.
    pub balance: Option<Money>,
    /// The exact reason for a decline.
    pub reason: Option<Decline>,
}

/// Step 7, which the merchant passes on as step 8.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Decision {
    /// A [`Receipt`], signed by the bank.
    pub receipt: Jws,
    /// K, the key of the goods, if the order was paid.
    pub key: Option<GoodsKey>,
    /// A [`BuyerNote`], encrypted under the ticket that the order enclosed.
    pub note: Option<Blob>,
}

impl Decision {
    /// Opens the note with the ticket that the order enclosed.
    pub fn open(self, order_digest: &OrderDigest, bank: &Session) -> Settlement {
        let open = |note: Blob| {
            from_json(&open_box(
                bank.session_key().expose(),
                NOTE_LABEL,
                order_digest.as_bytes(),
                &note.0,
            )?)
            .ok()
        };
        Settlement { receipt: self.receipt, key: self.key, note: self.note.and_then(open) }
    }
}

/// Settle or cancel: in one step, get the order's outcome or close it for good.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SettleRequest {
    /// The [`Order`] to settle, as the buyer signed it.
    pub order: Jws,
}

impl Call for SettleRequest {
    const OPERATION: &'static str = "bank.settle";
    type Reply = Settlement;
}

impl SettleRequest {
    /// Reads the order, if the caller is its buyer or its merchant. Her ticket is the authority
    /// here, so an order stays recoverable after the certificate that signed it has been replaced.
    pub fn authorise(&self, caller: &Caller, bank: &ServerName) -> Result<Order, Refusal> {
        let order = Order::read_unverified(&self.order)?;
        order.check_bank(bank)?;
        if order.buyer != *caller.name() && order.merchant.as_str() != caller.name().as_str() {
            return Err(Refusal::new(
                Code::Forbidden,
                "only an order's buyer and merchant may ask about it",
            ));
        }
        Ok(order)
    }
}

/// An order's outcome, as the buyer learns it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Settlement {
    /// A [`Receipt`], signed by the bank.
    pub receipt: Jws,
    /// K, the key of the goods, if the order was paid.
    pub key: Option<GoodsKey>,
    /// For the buyer only.
    pub note: Option<BuyerNote>,
}
