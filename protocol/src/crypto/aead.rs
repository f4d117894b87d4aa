//! AES-256-GCM under keys that are each derived for one message or one stream.
//!
//! Every key comes from a fresh random salt, so a nonce can be a counter from zero and still never
//! repeat, whichever node encrypts and however often a request is replayed.

use aws_lc_rs::aead::{AES_256_GCM, Aad, LessSafeKey, Nonce, UnboundKey};
use aws_lc_rs::hkdf::{HKDF_SHA256, Salt};
use zeroize::Zeroizing;

use super::random;

pub(crate) const SALT_BYTES: usize = 32;
pub(crate) const TAG_BYTES: usize = 16;

pub(crate) struct Cipher(LessSafeKey);

impl Cipher {
    pub(crate) fn new(key: &[u8; 32]) -> Self {
        Self(LessSafeKey::new(UnboundKey::new(&AES_256_GCM, key).expect("the key has 32 bytes")))
    }

    /// The key is HKDF-SHA-256 of `secret` and `salt`, with `label || context` as its info.
    pub(crate) fn derive(secret: &[u8], salt: &[u8], label: &str, context: &[u8]) -> Self {
        let info = [label.as_bytes(), context];
        let extracted = Salt::new(HKDF_SHA256, salt).extract(secret);
        let key = extracted.expand(&info, &AES_256_GCM).expect("32 bytes is within HKDF's limit");
        Self(LessSafeKey::new(key.into()))
    }

    /// Encrypts `buffer[start..]` in place and appends the tag.
    pub(crate) fn seal(&self, nonce: u128, buffer: &mut Vec<u8>, start: usize) {
        let tag =
            self.0.seal_in_place_separate_tag(to_nonce(nonce), Aad::empty(), &mut buffer[start..]);
        buffer.extend_from_slice(tag.expect("messages are far below GCM's limit").as_ref());
    }

    /// Decrypts in place and returns the plaintext, or `None` if it is not authentic.
    pub(crate) fn open<'a>(&self, nonce: u128, sealed: &'a mut [u8]) -> Option<&'a mut [u8]> {
        self.0.open_in_place(to_nonce(nonce), Aad::empty(), sealed).ok()
    }
}

fn to_nonce(counter: u128) -> Nonce {
    let [_, _, _, _, nonce @ ..] = counter.to_be_bytes();
    Nonce::assume_unique_for_key(nonce)
}

/// One message under a shared secret: `salt || ciphertext || tag`.
pub(crate) fn seal_box(secret: &[u8], label: &str, context: &[u8], plaintext: &[u8]) -> Vec<u8> {
    let salt = random::<SALT_BYTES>();
    let mut sealed = Vec::with_capacity(SALT_BYTES + plaintext.len() + TAG_BYTES);
    sealed.extend_from_slice(&salt);
    sealed.extend_from_slice(plaintext);
    Cipher::derive(secret, &salt, label, context).seal(0, &mut sealed, SALT_BYTES);
    sealed
}

pub(crate) fn open_box(
    secret: &[u8],
    label: &str,
    context: &[u8],
    sealed: &[u8],
) -> Option<Zeroizing<Vec<u8>>> {
    let (salt, ciphertext) = sealed.split_at_checked(SALT_BYTES)?;
    let mut buffer = Zeroizing::new(ciphertext.to_vec());
    let length = Cipher::derive(secret, salt, label, context).open(0, &mut buffer)?.len();
    buffer.truncate(length);
    Some(buffer)
}
