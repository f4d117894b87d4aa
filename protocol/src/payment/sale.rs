//! The merchant's side. It keeps no state between steps: the buyer carries it, sealed.

use serde::{Deserialize, Serialize};

use super::endorsement::Endorsement;
use super::{Delivered, Endorsed, KeyRelease, ORDER_LIFETIME, Order, PayRequest, Quote};
use crate::crypto::{CiphertextDigest, RequestDigest};
use crate::encoding::{Blob, V1};
use crate::goods::GoodsKey;
use crate::jws::Jws;
use crate::name::{Account, Name};
use crate::offer::Service;
use crate::pkda::{Caller, Keyring};
use crate::refusal::{Code, Refusal};
use crate::time::Time;
use crate::trust::Identity;

const QUOTE_LABEL: &str = "obol quote token";
const DELIVERY_LABEL: &str = "obol delivery token";

/// A quote that was given to one buyer.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Sale {
    /// The only caller who may accept the quote and pay it.
    pub buyer: Name,
    /// The digest of her price request, if there is to be an order.
    #[serde(rename = "request")]
    pub request_digest: Option<RequestDigest>,
    /// The quote as she was given it.
    pub quote: Quote,
    /// What it involves besides the goods.
    pub service: Service,
}

/// What the token of a delivery seals. K is in it, so the merchant need not store it.
#[derive(Serialize, Deserialize)]
struct Sent {
    sale: Sale,
    #[serde(rename = "ciphertext")]
    ciphertext_digest: CiphertextDigest,
    key: GoodsKey,
    expires: Time,
}

impl Sale {
    /// The token by which the buyer accepts the quote.
    pub fn token(&self, keyring: &Keyring) -> Blob {
        keyring.seal_token(QUOTE_LABEL, self)
    }

    /// The sale behind a token, if it is this buyer's and still holds.
    pub fn accepted(
        token: &Blob,
        buyer: &Caller,
        keyring: &Keyring,
        now: Time,
    ) -> Result<Self, Refusal> {
        let sale: Self = keyring.open_token(QUOTE_LABEL, token).ok_or_else(unknown_token)?;
        sale.check_holder(buyer, sale.quote.expires, now)?;
        Ok(sale)
    }

    /// Ends a delivery. K is handed over only if the quote skips the bank.
    pub fn delivered(
        self,
        key: GoodsKey,
        ciphertext_digest: CiphertextDigest,
        keyring: &Keyring,
        now: Time,
    ) -> Delivered {
        if self.quote.bank.is_none() && self.quote.price.is_zero() {
            return Delivered { ciphertext_digest, key_release: KeyRelease::Free { key } };
        }
        let sent = Sent { sale: self, ciphertext_digest, key, expires: now + ORDER_LIFETIME };
        let token = keyring.seal_token(DELIVERY_LABEL, &sent);
        Delivered {
            ciphertext_digest,
            key_release: KeyRelease::Pay { key_digest: sent.key.digest(), token },
        }
    }

    /// Step 6: endorses an order, if it is for exactly what was quoted and sent.
    ///
    /// The buyer's signature is left to the bank. Her ticket has already shown who sent the order.
    pub fn endorse(
        request: PayRequest,
        buyer: &Caller,
        merchant: &Identity,
        account: &Account,
        keyring: &Keyring,
        now: Time,
    ) -> Result<(Self, Order, Endorsed), Refusal> {
        let sent: Sent =
            keyring.open_token(DELIVERY_LABEL, &request.token).ok_or_else(unknown_token)?;
        let Sent { sale, ciphertext_digest, key, expires } = sent;
        sale.check_holder(buyer, expires, now)?;
        let order = Order::read_unverified(&request.order)?;
        let quote = &sale.quote;
        let agreement = [
            ("id", order.id == quote.order),
            ("buyer", order.buyer == sale.buyer),
            ("merchant", order.merchant.as_str() == merchant.name().as_str()),
            ("bank", Some(&order.bank) == quote.bank.as_ref()),
            ("product", order.product == quote.product),
            // A released wallet names no item.
            ("item", order.item.is_none() || order.item == quote.item),
            ("price", order.price == quote.price),
            ("currency", Some(&order.currency) == quote.currency.as_ref()),
            ("request digest", Some(order.request_digest) == sale.request_digest),
            ("ciphertext digest", order.ciphertext_digest == ciphertext_digest),
            ("key digest", order.key_digest == key.digest()),
        ];
        if let Some((field, _)) = agreement.iter().find(|(_, agrees)| !agrees) {
            let why = format!("the order's {field} is not what was quoted and sent");
            return Err(Refusal::new(Code::OrderMismatch, why));
        }
        let endorsement = Endorsement {
            v: V1,
            order_digest: request.order.order_digest(),
            account: account.clone(),
            bindings: quote.counted.iter().filter_map(|counted| counted.binding).collect(),
            item: order.item.clone(),
        };
        let endorsement = Jws::sign(&endorsement, merchant);
        Ok((sale, order, Endorsed { order: request.order, endorsement, key }))
    }

    fn check_holder(&self, caller: &Caller, expires: Time, now: Time) -> Result<(), Refusal> {
        if self.buyer != *caller.name() {
            return Err(Refusal::new(Code::Forbidden, "this quote was given to someone else"));
        }
        if expires <= now {
            let why = format!("the quote expired at {expires}; the time is {now}");
            return Err(Refusal::new(Code::QuoteExpired, why));
        }
        Ok(())
    }
}

fn unknown_token() -> Refusal {
    Refusal::new(Code::QuoteExpired, "the quote is too old, or is not from this merchant")
}
