//! Compact JWS (RFC 7515) with the signer's chain in `x5c`.

use std::sync::OnceLock;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde::de::{DeserializeOwned, IgnoredAny};
use serde::{Deserialize, Serialize};

use crate::crypto::{Digest, OrderDigest, Wiped};
use crate::encoding::{Invalid, from_base64url, from_json, push_base64url, to_json};
use crate::name::Name;
use crate::time::Time;
use crate::trust::{Certificate, Identity, Trust, TrustError, VerifiedChain};

/// That of an RSA key of 8192 bits.
const MAX_SIGNATURE_BYTES: usize = 1024;

/// A signed object, exactly as it was received. It is never re-encoded.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Jws {
    compact: String,
    #[serde(skip)]
    digest: OnceLock<OrderDigest>,
}

impl PartialEq for Jws {
    fn eq(&self, other: &Self) -> bool {
        self.compact == other.compact
    }
}

impl Eq for Jws {}

/// Why a signed object is not accepted.
#[derive(Debug, Clone, thiserror::Error)]
pub enum JwsError {
    /// It is not a signed object of the expected type.
    #[error(transparent)]
    Invalid(#[from] Invalid),
    /// Its signer's certificate is not accepted.
    #[error(transparent)]
    Trust(#[from] TrustError),
    /// It was changed after signing, or signed with another key.
    #[error("the signature is not that of {0}")]
    Signature(Name),
}

/// Something that is signed. Each kind has its own `typ`, so none can stand in for another.
pub(crate) trait Payload: Serialize + DeserializeOwned {
    const TYPE: &'static str;
}

#[derive(Deserialize)]
struct Header {
    alg: String,
    typ: String,
    x5c: Vec<String>,
    crit: Option<IgnoredAny>,
}

impl Jws {
    /// Wraps text that was stored or received. Nothing is checked until it is read.
    pub fn new(compact: String) -> Self {
        Self { compact, digest: OnceLock::new() }
    }

    /// The compact serialisation.
    pub fn as_str(&self) -> &str {
        &self.compact
    }

    /// The digest of a signed order. It leaves the signature out, because anyone can turn an ECDSA
    /// signature into a second valid one, and that must not make a second order.
    pub fn order_digest(&self) -> OrderDigest {
        let signed = || self.compact.rsplit_once('.').map_or("", |(signed, _)| signed);
        *self.digest.get_or_init(|| OrderDigest(Digest::of(signed().as_bytes())))
    }

    pub(crate) fn into_string(self) -> String {
        self.compact
    }

    pub(crate) fn sign<P: Payload>(payload: &P, signer: &Identity) -> Self {
        // None of these strings has a character that JSON escapes.
        let algorithm = signer.key().key_type().jws_algorithm();
        let chain = signer.x5c();
        let header =
            [r#"{"alg":""#, algorithm, r#"","typ":""#, P::TYPE, r#"","x5c":"#, chain, "}"].concat();
        let payload = Wiped::from(to_json(payload));
        // Sized ahead, so that growing leaves no copy of a secret in the payload behind.
        let mut compact =
            String::with_capacity((header.len() + payload.len() + MAX_SIGNATURE_BYTES) * 4 / 3 + 8);
        push_base64url(header.as_bytes(), &mut compact);
        compact.push('.');
        push_base64url(&payload, &mut compact);
        let signature = signer.key().sign(compact.as_bytes());
        compact.push('.');
        push_base64url(&signature, &mut compact);
        Self::new(compact)
    }
}

/// A signed object that has been read and not yet believed.
pub(crate) struct Unverified<'a, P> {
    pub(crate) payload: P,
    header: Header,
    signed: &'a str,
    signature: Vec<u8>,
}

impl<'a, P: Payload> Unverified<'a, P> {
    pub(crate) fn parse(compact: &'a str) -> Result<Self, Invalid> {
        let malformed = || Invalid::new("a signed object does not have three parts");
        let (signed, signature) = compact.rsplit_once('.').ok_or_else(malformed)?;
        let (header, payload) = signed.split_once('.').ok_or_else(malformed)?;
        let header: Header = from_json(&from_base64url(header)?)?;
        if header.typ != P::TYPE {
            return Err(Invalid::value(&header.typ, "the expected type", P::TYPE));
        }
        if header.crit.is_some() {
            return Err(Invalid::new("a signed object has a critical header that Obol lacks"));
        }
        let payload = from_json(&Wiped::from(from_base64url(payload)?))?;
        Ok(Self { payload, header, signed, signature: from_base64url(signature)? })
    }

    /// Checks that a certificate that `trust` accepts for `signer` made the signature.
    pub(crate) fn verify(
        &self,
        signer: &Name,
        trust: &Trust,
        now: Time,
    ) -> Result<std::sync::Arc<VerifiedChain>, JwsError> {
        let decode = |text: &String| STANDARD.decode(text).map(Certificate::from_der);
        let chain: Result<Vec<_>, _> = self.header.x5c.iter().map(decode).collect();
        let chain = chain.map_err(|_| Invalid::new("a certificate is not valid base64"))?;
        let verified = trust.verify(&chain, signer, now)?;
        let key = verified.public_key();
        if self.header.alg != key.key_type().jws_algorithm()
            || !key.verifies(self.signed.as_bytes(), &self.signature)
        {
            return Err(JwsError::Signature(signer.clone()));
        }
        Ok(verified)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::crypto::KeyType;
    use crate::fixtures::{NOW, World};

    #[derive(Serialize, Deserialize)]
    struct Note(u32);
    impl Payload for Note {
        const TYPE: &'static str = "note";
    }

    #[derive(Serialize, Deserialize)]
    struct Cheque(u32);
    impl Payload for Cheque {
        const TYPE: &'static str = "cheque";
    }

    #[test]
    fn every_key_type_signs_and_an_altered_payload_fails() {
        let world = World::new();
        let name: Name = "alice@example.org".parse().unwrap();
        for key_type in KeyType::ALL {
            let jws = Jws::sign(&Note(1), &world.identity_with(name.as_str(), key_type));
            let verify = |text: &str| {
                Unverified::<Note>::parse(text).unwrap().verify(&name, &world.trust, NOW.into())
            };
            assert!(verify(jws.as_str()).is_ok(), "{key_type:?}");
            let altered = jws.as_str().replace(".MQ.", ".Mg.");
            assert!(matches!(verify(&altered), Err(JwsError::Signature(_))), "{key_type:?}");
        }
    }

    #[test]
    fn one_type_cannot_stand_in_for_another() {
        let jws = Jws::sign(&Note(1), &World::new().identity("alice@example.org"));
        assert!(Unverified::<Cheque>::parse(jws.as_str()).is_err());
    }
}
