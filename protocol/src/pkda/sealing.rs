//! Sealing to a server's public key: HPKE (RFC 9180) with X-Wing, HKDF-SHA-256 and AES-256-GCM.

use hpke::aead::AesGcm256;
use hpke::kdf::HkdfSha256;
use hpke::kem::XWing;
use hpke::{Deserializable, Kem, OpModeR, OpModeS, Serializable};

use crate::crypto::xwing::{ExpandedXWing, PrivateKey};
use crate::crypto::{Digest, SealingKeyId, Secret, Wiped, count_public_key_operation};
use crate::encoding::Invalid;

pub(super) const SUITE: &str = "xwing-hkdfsha256-aes256gcm";
pub(super) const TICKET_INFO: &[u8] = b"obol ticket request";

type EncappedKey = <XWing as Kem>::EncappedKey;

pub(super) struct SealingKey {
    private: PrivateKey,
    pub(super) public: Vec<u8>,
    pub(super) id: SealingKeyId,
}

impl SealingKey {
    pub(super) fn from_seed(seed: &Secret) -> Self {
        let (private, public) = ExpandedXWing::derive_keypair(seed.expose());
        let public = public.to_bytes().to_vec();
        Self { private, id: SealingKeyId(Digest::of(&public)), public }
    }

    pub(super) fn open(&self, info: &[u8], sealed: &[u8]) -> Option<Wiped> {
        count_public_key_operation();
        let (encapped, ciphertext) = sealed.split_at_checked(EncappedKey::size())?;
        let encapped = EncappedKey::from_bytes(encapped).ok()?;
        let context = hpke::setup_receiver::<AesGcm256, HkdfSha256, ExpandedXWing>(
            &OpModeR::Base,
            &self.private,
            &encapped,
            info,
        );
        context.ok()?.open(ciphertext, &[]).ok().map(Wiped::from)
    }
}

/// Returns the encapsulated key followed by the ciphertext.
pub(super) fn seal(public: &[u8], info: &[u8], plaintext: &[u8]) -> Result<Vec<u8>, Invalid> {
    count_public_key_operation();
    let invalid = |_| Invalid::new("the server's sealing key is not valid");
    let public = <XWing as Kem>::PublicKey::from_bytes(public).map_err(invalid)?;
    let (encapped, mut context) =
        hpke::setup_sender::<AesGcm256, HkdfSha256, XWing>(&OpModeS::Base, &public, info)
            .map_err(invalid)?;
    Ok([encapped.to_bytes().as_slice(), &context.seal(plaintext, &[]).map_err(invalid)?].concat())
}
