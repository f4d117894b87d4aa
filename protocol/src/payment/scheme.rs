//! The `obol` method of HTTP's `Payment` authentication scheme (draft-httpauth-payment).
//!
//! The purchase is an ordinary one, which the wallet makes between the challenge and the credential.
//! The credential then shows that it was made.

use serde::{Deserialize, Serialize};

use super::{ORDER_LIFETIME, Receipt};
use crate::address::ItemUrl;
use crate::crypto::Digest;
use crate::encoding::{Blob, Invalid, from_base64url, from_json, to_base64url, to_json};
use crate::jws::Jws;
use crate::money::{Currency, Money};
use crate::name::ServerName;
use crate::pkda::{Call, Keyring};
use crate::time::Time;

const METHOD: &str = "obol";
const INTENT: &str = "charge";
const ID_LABEL: &str = "obol payment challenge";

/// The currencies of ISO 4217 whose minor unit is not a hundredth, by their decimal places.
const UNUSUAL_PLACES: [(u32, &str); 3] = [
    (0, "BIF CLP DJF GNF ISK JPY KMF KRW PYG RWF UGX UYI VND VUV XAF XOF XPF"),
    (3, "BHD IQD JOD KWD LYD OMR TND"),
    (4, "CLF UYW"),
];

/// The parameters of `WWW-Authenticate: Payment`, which a credential echoes.
#[derive(Debug, Serialize, Deserialize)]
pub struct Challenge {
    /// Unique, and bound to the rest.
    pub id: String,
    realm: String,
    method: String,
    intent: String,
    request: String,
    expires: Option<String>,
}

/// What follows `Authorization: Payment`.
#[derive(Debug, Serialize, Deserialize)]
pub struct PaymentCredential {
    /// The challenge that it answers.
    pub challenge: Challenge,
    /// The method's own part.
    pub payload: MethodPayload,
}

/// The `obol` method's proof of payment.
#[derive(Debug, Serialize, Deserialize)]
pub struct MethodPayload {
    /// A sealed [`ProofOfPayment`]. A receipt alone proves nothing, since anyone may be shown one.
    pub proof: Blob,
}

/// The buyer's word that a receipt of hers answers a challenge.
#[derive(Debug, Serialize, Deserialize)]
pub struct ProofOfPayment {
    /// The digest of the challenge's id.
    #[serde(rename = "challenge")]
    pub challenge_digest: Digest,
    /// The bank's receipt.
    pub receipt: Jws,
}

impl Call for ProofOfPayment {
    const OPERATION: &'static str = "payment.proof";
    type Reply = ();
}

/// Its fields are in order of name and hold only strings, which makes its JSON canonical (RFC 8785).
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
struct ChallengeRequest {
    amount: String,
    currency: String,
    description: String,
    method_details: MethodDetails,
    recipient: ServerName,
}

#[derive(Serialize, Deserialize)]
struct MethodDetails {
    bank: ServerName,
    price: Money,
    url: ItemUrl,
}

impl Challenge {
    /// Asks for the list price of an item.
    pub fn new(
        item: &ItemUrl,
        description: &str,
        price: Money,
        currency: &Currency,
        bank: &ServerName,
        keyring: &Keyring,
        now: Time,
    ) -> Self {
        let request = ChallengeRequest {
            amount: in_minor_units(price, currency).to_string(),
            currency: currency.as_str().to_ascii_lowercase(),
            description: description.into(),
            method_details: MethodDetails { bank: bank.clone(), price, url: item.clone() },
            recipient: item.merchant.name().clone(),
        };
        let mut challenge = Self {
            id: String::new(),
            realm: request.recipient.to_string(),
            method: METHOD.into(),
            intent: INTENT.into(),
            request: to_base64url(&to_json(&request)),
            expires: Some((now + ORDER_LIFETIME).to_string()),
        };
        challenge.id = to_base64url(&keyring.seal_token(ID_LABEL, &challenge.digest()).0);
        challenge
    }

    /// The header's value. No parameter has a character that needs quoting.
    pub fn to_header(&self) -> String {
        let Self { id, realm, method, intent, request, expires } = self;
        let expires = expires.as_deref().unwrap_or_default();
        format!(
            r#"Payment id="{id}", realm="{realm}", method="{method}", intent="{intent}", request="{request}", expires="{expires}""#
        )
    }

    /// Checks that this server made it for this item, and returns when it ends.
    pub fn verify(&self, item: &ItemUrl, keyring: &Keyring) -> Option<Time> {
        let sealed: Digest = keyring.open_token(ID_LABEL, &Blob(from_base64url(&self.id).ok()?))?;
        let request: ChallengeRequest = from_json(&from_base64url(&self.request).ok()?).ok()?;
        let holds = sealed == self.digest() && request.method_details.url == *item;
        self.expires.as_ref()?.parse().ok().filter(|_| holds)
    }

    /// Whether it is for the `obol` method.
    pub(crate) fn is_ours(&self) -> bool {
        self.method == METHOD && self.intent == INTENT
    }

    fn digest(&self) -> Digest {
        Digest::of(&to_json(&(
            &self.realm,
            &self.method,
            &self.intent,
            &self.request,
            &self.expires,
        )))
    }
}

impl PaymentCredential {
    /// Reads the challenge of any method's credential, and the rest if the method is `obol`.
    pub fn read(token: &str) -> Result<Option<Self>, Invalid> {
        #[derive(Deserialize)]
        struct OfAnyMethod {
            challenge: Challenge,
        }
        let json = from_base64url(token)?;
        from_json::<OfAnyMethod>(&json)?.challenge.is_ours().then(|| from_json(&json)).transpose()
    }
}

/// The value of `Payment-Receipt`. Its extra field is the bank's own signed receipt.
pub fn receipt_header(receipt: &Receipt, signed: &Jws) -> String {
    to_base64url(&to_json(&serde_json::json!({
        "method": METHOD,
        "receipt": signed,
        "reference": receipt.id,
        "status": "success",
        "timestamp": receipt.time.to_string(),
    })))
}

/// Rounded up, so that a client that knows only the shared fields never expects too little.
fn in_minor_units(price: Money, currency: &Currency) -> u64 {
    let listed = UNUSUAL_PLACES
        .iter()
        .find(|(_, codes)| codes.split(' ').any(|code| code == currency.as_str()));
    price
        .millionths()
        .unsigned_abs()
        .div_ceil(10u64.pow(6 - listed.map_or(2, |(places, _)| *places)))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fixtures::parse;

    #[test]
    fn the_amount_is_the_price_in_minor_units_rounded_up() {
        for (price, currency, amount) in [
            ("0.50", "USD", 50),
            ("0.000001", "USD", 1),
            ("0.0101", "EUR", 2),
            ("0", "USD", 0),
            ("120.5", "JPY", 121),
            ("1.2341", "KWD", 1235),
            ("3", "CREDITS", 300),
        ] {
            assert_eq!(
                in_minor_units(parse(price), &parse(currency)),
                amount,
                "{price} {currency}"
            );
        }
    }
}
