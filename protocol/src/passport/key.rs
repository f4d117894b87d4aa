//! A passport's key pair, and the goods keys that are wrapped to it.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::crypto::aead::{open_box, seal_box};
use crate::crypto::{Recipient, RecipientKey, Sealer, Secret};
use crate::encoding::{Blob, Invalid, serde_as_text};
use crate::goods::GoodsKey;
use crate::name::Person;

const GOODS_LABEL: &str = "obol library key";
const KEPT_LABEL: &str = "obol kept passport";

/// The start of the digest of a passport's public key, in 16 hexadecimal digits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PassportId([u8; 8]);

serde_as_text!(PassportId, "a passport's id");

/// A passport's private key. It has nothing to do with the identity's.
pub struct PassportKey {
    seed: Secret,
    pair: RecipientKey,
}

/// An item's key as the wallet stores it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct WrappedKey {
    /// The passport that opens it.
    pub passport: PassportId,
    /// The key, sealed to that passport.
    pub sealed: Blob,
}

/// The slow part of wrapping one key, which can be done before the key is known.
pub struct KeyWrapper {
    passport: PassportId,
    sealer: Sealer,
}

impl PassportKey {
    /// The key that a seed gives.
    pub fn from_seed(seed: Secret) -> Self {
        Self { pair: RecipientKey::from_seed(&seed), seed }
    }

    /// The seed from which the whole key is derived.
    pub fn expose(&self) -> &Secret {
        &self.seed
    }

    /// The public key, to which the keys of items are wrapped.
    pub fn public(&self) -> Recipient {
        self.pair.public
    }

    /// The id of the passport that has this key.
    pub fn id(&self) -> PassportId {
        self.public().into()
    }

    /// Opens the key of the file with this name.
    pub fn unwrap(&self, wrapped: &WrappedKey, file: &str) -> Option<GoodsKey> {
        GoodsKey::from_bytes(&self.pair.open(GOODS_LABEL, file.as_bytes(), &wrapped.sealed.0)?).ok()
    }

    /// The form in which an authority keeps it for its owner.
    pub fn to_kept(&self, storage_key: &Secret, owner: &Person) -> Blob {
        Blob(seal_box(
            storage_key.expose(),
            KEPT_LABEL,
            owner.as_str().as_bytes(),
            self.seed.expose(),
        ))
    }

    /// Reads what [`Self::to_kept`] made.
    pub fn from_kept(kept: &Blob, storage_key: &Secret, owner: &Person) -> Option<Self> {
        let seed = open_box(storage_key.expose(), KEPT_LABEL, owner.as_str().as_bytes(), &kept.0)?;
        Secret::from_bytes(&seed).ok().map(Self::from_seed)
    }
}

impl KeyWrapper {
    pub(super) fn new(public: &Recipient) -> Result<Self, Invalid> {
        Ok(Self { passport: (*public).into(), sealer: public.sealer(GOODS_LABEL)? })
    }

    /// The passport that it wraps to.
    pub fn passport(&self) -> PassportId {
        self.passport
    }

    /// Wraps the key of the file with this name.
    pub fn wrap(self, key: &GoodsKey, file: &str) -> Result<WrappedKey, Invalid> {
        let sealed = Blob(self.sealer.seal(file.as_bytes(), key.expose())?);
        Ok(WrappedKey { passport: self.passport, sealed })
    }
}

impl From<Recipient> for PassportId {
    fn from(public: Recipient) -> Self {
        Self(*public.digest().0.first_chunk().expect("it is longer"))
    }
}

impl FromStr for PassportId {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let id = hex::FromHex::from_hex(text.trim());
        id.map(Self)
            .map_err(|_| Invalid::value(text, "a passport's id", "it has 16 hexadecimal digits"))
    }
}

impl fmt::Display for PassportId {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(&hex::encode(self.0))
    }
}
