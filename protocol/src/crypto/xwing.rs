//! X-Wing for a key that opens many messages.
//!
//! The `hpke` crate keeps only the seed, and makes both key pairs again for every message. This is
//! the same KEM with the seed expanded once, and with AWS-LC's ML-KEM and X25519. Sealing and
//! HPKE's key schedule remain the crate's.

use std::sync::Arc;

use aws_lc_rs::{agreement, digest, kem};
use hpke::kem::{SharedSecret, XWing};
use hpke::rand_core::CryptoRng;
use hpke::{Deserializable, HpkeError, Kem, Serializable};
use shake::{ExtendableOutput, Shake256, Update, XofReader};
use subtle::{Choice, ConstantTimeEq};
use zeroize::Zeroizing;

const LABEL: &[u8] = br"\.//^\";
const X25519_BYTES: usize = 32;

type Seed = <XWing as Kem>::PrivateKey;

pub(crate) struct ExpandedXWing;

#[derive(Clone)]
pub(crate) struct PrivateKey(Arc<Expanded>);

struct Expanded {
    seed: Seed,
    ml_kem: kem::DecapsulationKey,
    x25519: agreement::PrivateKey,
    x25519_public: agreement::PublicKey,
}

impl PrivateKey {
    /// `expandDecapsulationKey` of draft-connolly-cfrg-xwing-kem.
    fn expand(seed: Seed) -> Self {
        let mut shake = Shake256::default();
        let mut seed_bytes = Zeroizing::new([0; 32]);
        seed.write_exact(&mut *seed_bytes);
        shake.update(&*seed_bytes);
        let mut expanded = Zeroizing::new([0; 96]);
        shake.finalize_xof().read(&mut *expanded);
        let (for_ml_kem, for_x25519) = expanded.split_first_chunk::<64>().expect("it is longer");

        #[expect(deprecated, reason = "AWS-LC takes an ML-KEM key only in its expanded form")]
        let ml_kem = Zeroizing::new(ml_kem::ExpandedKeyEncoding::to_expanded_bytes(
            &ml_kem::ml_kem_768::DecapsulationKey::from_seed((*for_ml_kem).into()),
        ));
        let ml_kem = kem::DecapsulationKey::new(&kem::ML_KEM_768, &ml_kem);
        let x25519 = agreement::PrivateKey::from_private_key(&agreement::X25519, for_x25519)
            .expect("any 32 bytes are an X25519 key");
        Self(Arc::new(Expanded {
            seed,
            ml_kem: ml_kem.expect("it has the length of an ML-KEM-768 key"),
            x25519_public: x25519.compute_public_key().expect("every key has a public half"),
            x25519,
        }))
    }

    /// Unlike the crate's, it refuses an X25519 point of small order. No honest sender makes one.
    fn decapsulate(&self, encapsulated: &[u8]) -> Option<SharedSecret<ExpandedXWing>> {
        let Expanded { ml_kem, x25519, x25519_public, .. } = &*self.0;
        let (for_ml_kem, ephemeral) = encapsulated.split_last_chunk::<X25519_BYTES>()?;
        let first = ml_kem.decapsulate(for_ml_kem.into()).ok()?;
        let combine = |second: &[u8]| {
            let mut combiner = digest::Context::new(&digest::SHA3_256);
            for part in [first.as_ref(), second, ephemeral, x25519_public.as_ref(), LABEL] {
                combiner.update(part);
            }
            combiner.finish().as_ref().try_into().map(SharedSecret).map_err(drop)
        };
        let theirs = agreement::UnparsedPublicKey::new(&agreement::X25519, ephemeral);
        agreement::agree(x25519, theirs, (), combine).ok()
    }
}

impl Kem for ExpandedXWing {
    type PublicKey = <XWing as Kem>::PublicKey;
    type PrivateKey = PrivateKey;
    type EncappedKey = <XWing as Kem>::EncappedKey;
    type NSecret = <XWing as Kem>::NSecret;

    const KEM_ID: u16 = XWing::KEM_ID;

    fn sk_to_pk(private: &PrivateKey) -> Self::PublicKey {
        XWing::sk_to_pk(&private.0.seed)
    }

    fn derive_keypair(material: &[u8]) -> (PrivateKey, Self::PublicKey) {
        let (seed, public) = XWing::derive_keypair(material);
        (PrivateKey::expand(seed), public)
    }

    fn decap(
        private: &PrivateKey,
        sender: Option<&Self::PublicKey>,
        encapsulated: &Self::EncappedKey,
    ) -> Result<SharedSecret<Self>, HpkeError> {
        // X-Wing has no mode that authenticates the sender.
        let shared = private.decapsulate(&encapsulated.to_bytes()).filter(|_| sender.is_none());
        shared.ok_or(HpkeError::DecapError)
    }

    fn encap_with_rng(
        recipient: &Self::PublicKey,
        sender: Option<(&PrivateKey, &Self::PublicKey)>,
        random: &mut impl CryptoRng,
    ) -> Result<(SharedSecret<Self>, Self::EncappedKey), HpkeError> {
        if sender.is_some() {
            return Err(HpkeError::EncapError);
        }
        let (shared, encapsulated) = XWing::encap_with_rng(recipient, None, random)?;
        Ok((SharedSecret(shared.0), encapsulated))
    }
}

impl Serializable for PrivateKey {
    type OutputSize = <Seed as Serializable>::OutputSize;

    fn write_exact(&self, out: &mut [u8]) {
        self.0.seed.write_exact(out);
    }
}

impl Deserializable for PrivateKey {
    fn from_bytes(seed: &[u8]) -> Result<Self, HpkeError> {
        Seed::from_bytes(seed).map(Self::expand)
    }
}

impl ConstantTimeEq for PrivateKey {
    fn ct_eq(&self, other: &Self) -> Choice {
        self.0.seed.ct_eq(&other.0.seed)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_agrees_with_the_hpke_crate_on_sound_and_altered_ciphertexts() {
        let mut rng = fastrand::Rng::with_seed(6);
        for material in 0..16 {
            let (ours, public) = ExpandedXWing::derive_keypair(&[material; 32]);
            let (shared, encapsulated) = XWing::encap(&public, None).unwrap();
            let mut bytes = encapsulated.to_bytes();
            assert_eq!(ours.decapsulate(&bytes).unwrap().0, shared.0);

            let at = if material % 2 == 0 { rng.usize(..1088) } else { rng.usize(1088..1120) };
            bytes[at] ^= 1;
            let altered = Deserializable::from_bytes(&bytes).unwrap();
            let theirs = XWing::decap(&ours.0.seed, None, &altered).unwrap();
            assert_eq!(ours.decapsulate(&bytes).unwrap().0, theirs.0);
            assert_ne!(theirs.0, shared.0);
        }
    }

    #[test]
    fn a_point_of_small_order_is_refused() {
        let (private, public) = ExpandedXWing::derive_keypair(&[1; 32]);
        let mut bytes = XWing::encap(&public, None).unwrap().1.to_bytes();
        bytes[1088..].fill(0);
        assert!(private.decapsulate(&bytes).is_none());
    }
}
