//! Encrypting to a small public key: HPKE (RFC 9180) with X25519, HKDF-SHA-256 and AES-256-GCM.

use std::fmt;
use std::str::FromStr;

use hpke::aead::{AeadCtxS, AesGcm256};
use hpke::kdf::HkdfSha256;
use hpke::kem::X25519HkdfSha256 as X25519;
use hpke::{Deserializable, Kem, OpModeR, OpModeS, Serializable};

use super::{Digest, Secret, Wiped, count_public_key_operation};
use crate::encoding::{Invalid, serde_as_text};

const KEY_BYTES: usize = 32;

/// An X25519 public key, written in hexadecimal.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Recipient([u8; KEY_BYTES]);

serde_as_text!(Recipient, "a public key in hexadecimal");

/// The private key of a [`Recipient`].
pub(crate) struct RecipientKey {
    private: <X25519 as Kem>::PrivateKey,
    pub(crate) public: Recipient,
}

/// An encapsulation to a [`Recipient`], for one message.
pub(crate) struct Sealer {
    encapped: <X25519 as Kem>::EncappedKey,
    sender: AeadCtxS<AesGcm256, HkdfSha256, X25519>,
}

impl Recipient {
    /// The public key that a seed gives.
    pub fn of(seed: &Secret) -> Self {
        RecipientKey::from_seed(seed).public
    }

    pub(crate) fn digest(&self) -> Digest {
        Digest::of(&self.0)
    }

    /// The encapsulated key, and then the ciphertext.
    pub(crate) fn seal(
        &self,
        label: &str,
        context: &[u8],
        plaintext: &[u8],
    ) -> Result<Vec<u8>, Invalid> {
        self.sealer(label)?.seal(context, plaintext)
    }

    /// Does the public-key work of [`Self::seal`], which needs no plaintext.
    pub(crate) fn sealer(&self, label: &str) -> Result<Sealer, Invalid> {
        count_public_key_operation();
        let sender = <X25519 as Kem>::PublicKey::from_bytes(&self.0)
            .and_then(|public| hpke::setup_sender(&OpModeS::Base, &public, label.as_bytes()));
        let (encapped, sender) = sender.map_err(|_| Invalid::new("the public key is not valid"))?;
        Ok(Sealer { encapped, sender })
    }
}

impl Sealer {
    pub(crate) fn seal(mut self, context: &[u8], plaintext: &[u8]) -> Result<Vec<u8>, Invalid> {
        let ciphertext = self.sender.seal(plaintext, context).map_err(Invalid::new)?;
        Ok([self.encapped.to_bytes().as_slice(), &ciphertext].concat())
    }
}

impl RecipientKey {
    pub(crate) fn from_seed(seed: &Secret) -> Self {
        let (private, public) = X25519::derive_keypair(seed.expose());
        Self { private, public: Recipient(public.to_bytes().into()) }
    }

    pub(crate) fn open(&self, label: &str, context: &[u8], sealed: &[u8]) -> Option<Wiped> {
        count_public_key_operation();
        let (encapped, ciphertext) = sealed.split_at_checked(KEY_BYTES)?;
        let encapped = <X25519 as Kem>::EncappedKey::from_bytes(encapped).ok()?;
        let receiver = hpke::setup_receiver::<AesGcm256, HkdfSha256, X25519>(
            &OpModeR::Base,
            &self.private,
            &encapped,
            label.as_bytes(),
        );
        receiver.ok()?.open(ciphertext, context).ok().map(Wiped::from)
    }
}

impl FromStr for Recipient {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let key = hex::FromHex::from_hex(text.trim());
        key.map(Self)
            .map_err(|_| Invalid::value(text, "a public key", "it has 64 hexadecimal digits"))
    }
}

impl fmt::Display for Recipient {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(&hex::encode(self.0))
    }
}
