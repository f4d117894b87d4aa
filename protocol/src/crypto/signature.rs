use std::fmt;
use std::str::FromStr;

use aws_lc_rs::encoding::AsDer;
use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::signature::{
    self, EcdsaKeyPair, EcdsaSigningAlgorithm, Ed25519KeyPair, KeyPair, ParsedPublicKey,
    RsaKeyPair, VerificationAlgorithm,
};

use rsa::pkcs1::DecodeRsaPrivateKey;
use rsa::pkcs8::EncodePrivateKey;
use x509_parser::oid_registry as oid;
use x509_parser::x509::SubjectPublicKeyInfo;
use zeroize::Zeroizing;

use super::count_public_key_operation;
use crate::encoding::Invalid;

const SUPPORTED: &str = "Obol takes Ed25519, P-256, P-384, and RSA of 2048 to 8192 bits";
const P256: &EcdsaSigningAlgorithm = &signature::ECDSA_P256_SHA256_FIXED_SIGNING;
const P384: &EcdsaSigningAlgorithm = &signature::ECDSA_P384_SHA384_FIXED_SIGNING;

/// A kind of signing key. Each has one signature algorithm, so none can be chosen by an attacker.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum KeyType {
    /// Ed25519.
    Ed25519,
    /// ECDSA on P-256 with SHA-256.
    P256,
    /// ECDSA on P-384 with SHA-384.
    P384,
    /// RSA PKCS#1 v1.5 with SHA-256. New keys have 2048 bits.
    Rsa,
}

impl KeyType {
    /// Every kind.
    pub const ALL: [Self; 4] = [Self::Ed25519, Self::P256, Self::P384, Self::Rsa];

    pub(crate) fn jws_algorithm(self) -> &'static str {
        match self {
            Self::Ed25519 => "EdDSA",
            Self::P256 => "ES256",
            Self::P384 => "ES384",
            Self::Rsa => "RS256",
        }
    }

    fn verification(self) -> &'static dyn VerificationAlgorithm {
        match self {
            Self::Ed25519 => &signature::ED25519,
            Self::P256 => &signature::ECDSA_P256_SHA256_FIXED,
            Self::P384 => &signature::ECDSA_P384_SHA384_FIXED,
            Self::Rsa => &signature::RSA_PKCS1_2048_8192_SHA256,
        }
    }
}

impl FromStr for KeyType {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        match text.to_ascii_lowercase().replace('-', "").as_str() {
            "ed25519" => Ok(Self::Ed25519),
            "p256" => Ok(Self::P256),
            "p384" => Ok(Self::P384),
            "rsa" | "rsa2048" => Ok(Self::Rsa),
            _ => Err(Invalid::value(text, "a key type", "choose ed25519, p256, p384 or rsa")),
        }
    }
}

/// A private key.
pub struct SigningKey {
    pair: Pair,
    pkcs8: Zeroizing<Vec<u8>>,
}

enum Pair {
    Ed25519(Ed25519KeyPair),
    P256(EcdsaKeyPair),
    P384(EcdsaKeyPair),
    Rsa(RsaKeyPair),
}

impl SigningKey {
    /// Makes a new key.
    pub fn generate(key_type: KeyType) -> Result<Self, Invalid> {
        let random = SystemRandom::new();
        let document = match key_type {
            KeyType::Ed25519 => Ed25519KeyPair::generate_pkcs8v1(&random),
            KeyType::P256 => EcdsaKeyPair::generate_pkcs8(P256, &random),
            KeyType::P384 => EcdsaKeyPair::generate_pkcs8(P384, &random),
            KeyType::Rsa => {
                let key = rsa::PrivateKey::new(&mut getrandom::SysRng, 2048);
                return Self::from_rsa(&key.map_err(Invalid::new)?);
            }
        };
        Self::from_der(document.map_err(|_| Invalid::new("a key could not be made"))?.as_ref())
    }

    /// Reads an unencrypted key in DER: PKCS#8, SEC1 or PKCS#1.
    pub fn from_der(der: &[u8]) -> Result<Self, Invalid> {
        let (pair, pkcs8) = if let Ok(pair) = Ed25519KeyPair::from_pkcs8_maybe_unchecked(der) {
            let pkcs8 = pair.to_pkcs8v1().map_err(Invalid::new)?.as_ref().to_vec();
            (Pair::Ed25519(pair), pkcs8)
        } else if let Ok(pair) = EcdsaKeyPair::from_private_key_der(P256, der) {
            let pkcs8 = pair.to_pkcs8v1().map_err(Invalid::new)?.as_ref().to_vec();
            (Pair::P256(pair), pkcs8)
        } else if let Ok(pair) = EcdsaKeyPair::from_private_key_der(P384, der) {
            let pkcs8 = pair.to_pkcs8v1().map_err(Invalid::new)?.as_ref().to_vec();
            (Pair::P384(pair), pkcs8)
        } else if let Ok(pair) = RsaKeyPair::from_pkcs8(der) {
            let pkcs8 = pair.as_der().map_err(Invalid::new)?.as_ref().to_vec();
            (Pair::Rsa(pair), pkcs8)
        } else if let Ok(key) = rsa::PrivateKey::from_pkcs1_der(der) {
            return Self::from_rsa(&key);
        } else {
            return Err(Invalid(format!("the key is damaged or of another type; {SUPPORTED}")));
        };
        Ok(Self { pair, pkcs8: Zeroizing::new(pkcs8) })
    }

    /// The Ed25519 key that a secret gives.
    pub(crate) fn from_seed(seed: &super::Secret) -> Self {
        let pair =
            Ed25519KeyPair::from_seed_unchecked(seed.expose()).expect("any 32 bytes are a seed");
        let pkcs8 = pair.to_pkcs8v1().expect("a key can be written").as_ref().to_vec();
        Self { pair: Pair::Ed25519(pair), pkcs8: Zeroizing::new(pkcs8) }
    }

    fn from_rsa(key: &rsa::PrivateKey) -> Result<Self, Invalid> {
        Self::from_der(key.to_pkcs8_der().map_err(Invalid::new)?.as_bytes())
    }

    /// The kind of key.
    pub fn key_type(&self) -> KeyType {
        match self.pair {
            Pair::Ed25519(_) => KeyType::Ed25519,
            Pair::P256(_) => KeyType::P256,
            Pair::P384(_) => KeyType::P384,
            Pair::Rsa(_) => KeyType::Rsa,
        }
    }

    /// The key as unencrypted PKCS#8.
    pub fn expose_pkcs8(&self) -> &[u8] {
        &self.pkcs8
    }

    /// The public key as a certificate's `subjectPublicKey` holds it.
    pub(crate) fn public_bytes(&self) -> &[u8] {
        match &self.pair {
            Pair::Ed25519(pair) => pair.public_key().as_ref(),
            Pair::P256(pair) | Pair::P384(pair) => pair.public_key().as_ref(),
            Pair::Rsa(pair) => pair.public_key().as_ref(),
        }
    }

    pub(crate) fn sign(&self, message: &[u8]) -> Vec<u8> {
        count_public_key_operation();
        let random = SystemRandom::new();
        let signed = match &self.pair {
            Pair::Ed25519(pair) => pair.try_sign(message).map(|made| made.as_ref().to_vec()),
            Pair::P256(pair) | Pair::P384(pair) => {
                pair.sign(&random, message).map(|made| made.as_ref().to_vec())
            }
            Pair::Rsa(pair) => {
                let mut made = vec![0; pair.public_modulus_len()];
                pair.sign(&signature::RSA_PKCS1_SHA256, &random, message, &mut made).map(|()| made)
            }
        };
        signed.expect("a key that passed validation signs any message")
    }
}

impl fmt::Debug for SigningKey {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "SigningKey({:?})", self.key_type())
    }
}

/// The public key of a certificate.
#[derive(Debug)]
pub struct PublicKey {
    key_type: KeyType,
    parsed: ParsedPublicKey,
}

impl PublicKey {
    pub(crate) fn ed25519(bytes: &[u8]) -> Option<Self> {
        let key_type = KeyType::Ed25519;
        ParsedPublicKey::new(key_type.verification(), bytes)
            .ok()
            .map(|parsed| Self { key_type, parsed })
    }

    pub(crate) fn from_spki(spki: &SubjectPublicKeyInfo<'_>) -> Result<Self, Invalid> {
        let unsupported = || Invalid(format!("its key is of an unsupported type; {SUPPORTED}"));
        let algorithm = &spki.algorithm.algorithm;
        let curve = spki.algorithm.parameters.as_ref().and_then(|value| value.as_oid().ok());
        let key_type = if *algorithm == oid::OID_SIG_ED25519 {
            KeyType::Ed25519
        } else if *algorithm == oid::OID_PKCS1_RSAENCRYPTION {
            let bits = spki.parsed().map_or(0, |key| key.key_size());
            (2048..=8192).contains(&bits).then_some(KeyType::Rsa).ok_or_else(unsupported)?
        } else if *algorithm != oid::OID_KEY_TYPE_EC_PUBLIC_KEY {
            return Err(unsupported());
        } else if curve == Some(oid::OID_EC_P256) {
            KeyType::P256
        } else if curve == Some(oid::OID_NIST_EC_P384) {
            KeyType::P384
        } else {
            return Err(unsupported());
        };
        let parsed = ParsedPublicKey::new(key_type.verification(), &spki.subject_public_key.data);
        Ok(Self { key_type, parsed: parsed.map_err(|_| Invalid::new("its key is damaged"))? })
    }

    /// The kind of key.
    pub(crate) fn key_type(&self) -> KeyType {
        self.key_type
    }

    pub(crate) fn verifies(&self, message: &[u8], signature: &[u8]) -> bool {
        count_public_key_operation();
        self.parsed.verify_sig(message, signature).is_ok()
    }
}
