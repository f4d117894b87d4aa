//! Digests, secrets, authenticated encryption and signatures, on top of library primitives.

pub(crate) mod aead;
mod digest;
mod digest_kinds;
mod password;
mod recipient;
mod secret;
mod signature;
pub(crate) mod xwing;

use std::sync::atomic::{AtomicU64, Ordering};

pub use digest::Digest;
pub use digest_kinds::{
    AccountBinding, CertificateFingerprint, CiphertextDigest, CredentialDigest, GoodsKeyDigest,
    KeyId, MachineTag, OrderDigest, PostDigest, RequestDigest, SealingKeyId, SettingsDigest,
};
pub(crate) use password::{hash_password, stretch};
pub use recipient::Recipient;
pub(crate) use recipient::{RecipientKey, Sealer};
pub use secret::Secret;
pub use signature::{KeyType, PublicKey, SigningKey};

pub use crate::wiped::Wiped;

static PUBLIC_KEY_OPERATIONS: AtomicU64 = AtomicU64::new(0);

/// How many signatures, verifications, path validations and key encapsulations this process has
/// made. Tickets and the credential cache exist to keep this figure still.
pub fn public_key_operations() -> u64 {
    PUBLIC_KEY_OPERATIONS.load(Ordering::Relaxed)
}

pub(crate) fn count_public_key_operation() {
    PUBLIC_KEY_OPERATIONS.fetch_add(1, Ordering::Relaxed);
}

/// Bytes from the system's random generator.
pub fn random<const N: usize>() -> [u8; N] {
    let mut bytes = [0; N];
    fill_random(&mut bytes);
    bytes
}

pub(crate) fn fill_random(bytes: &mut [u8]) {
    aws_lc_rs::rand::fill(bytes).expect("nothing is safe without a random generator");
}
