//! AES-256-GCM under keys that are each derived for one message or one stream.
//!
//! Every key comes from a fresh random salt, so a nonce can be a counter from zero and still never
//! repeat, whichever node encrypts and however often a request is replayed.

use aws_lc_rs::aead::{AES_256_GCM, Aad, LessSafeKey, Nonce, UnboundKey};
use hkdf::Hkdf;
use sha2::Sha256;
use zeroize::Zeroizing;

use super::{Wiped, random};

pub(crate) const SALT_BYTES: usize = 32;
pub(crate) const TAG_BYTES: usize = 16;

pub(crate) struct Cipher(LessSafeKey);

impl Cipher {
    pub(crate) fn new(key: &[u8; 32]) -> Self {
        Self(LessSafeKey::new(UnboundKey::new(&AES_256_GCM, key).expect("the key has 32 bytes")))
    }

    /// The key is HKDF-SHA-256 of `secret` and `salt`, with `label || context` as its info.
    pub(crate) fn derive(secret: &[u8], salt: &[u8], label: &str, context: &[u8]) -> Self {
        let mut key = Zeroizing::new([0; 32]);
        Hkdf::<Sha256>::new(Some(salt), secret)
            .expand_multi_info(&[label.as_bytes(), context], &mut *key)
            .expect("32 bytes is within HKDF's limit");
        Self::new(&key)
    }

    /// Encrypts `buffer[start..]` in place and appends the tag.
    pub(crate) fn seal(&self, nonce: u128, buffer: &mut Vec<u8>, start: usize) {
        let tag =
            self.0.seal_in_place_separate_tag(to_nonce(nonce), Aad::empty(), &mut buffer[start..]);
        buffer.extend_from_slice(tag.expect("messages are far below GCM's limit").as_ref());
    }

    /// Appends the ciphertext of `plaintext`, and the tag.
    pub(crate) fn seal_onto(&self, nonce: u128, plaintext: &[u8], out: &mut Vec<u8>) {
        let sealed =
            self.0.seal_out_of_place_append(to_nonce(nonce), Aad::empty(), plaintext, &[], out);
        sealed.expect("messages are far below GCM's limit");
    }

    /// The plaintext, or `None` if it is not authentic.
    pub(crate) fn open_copy(&self, nonce: u128, sealed: &[u8]) -> Option<Wiped> {
        let (ciphertext, tag) = sealed.split_last_chunk::<TAG_BYTES>()?;
        let mut buffer = Wiped::from(ciphertext.to_vec());
        let opened =
            self.0.open_in_place_separate_tag(to_nonce(nonce), Aad::empty(), tag, &mut buffer);
        opened.is_ok().then_some(buffer)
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
    Cipher::derive(secret, &salt, label, context).seal_onto(0, plaintext, &mut sealed);
    sealed
}

pub(crate) fn open_box(secret: &[u8], label: &str, context: &[u8], sealed: &[u8]) -> Option<Wiped> {
    let (salt, ciphertext) = sealed.split_at_checked(SALT_BYTES)?;
    Cipher::derive(secret, salt, label, context).open_copy(0, ciphertext)
}

#[cfg(test)]
mod tests {
    use aws_lc_rs::hkdf::{HKDF_SHA256, Salt};

    use super::*;

    #[test]
    fn a_box_opens_under_the_key_that_another_hkdf_derives() {
        let mut sealed = seal_box(b"secret", "label", b"context", b"plaintext");
        let (salt, ciphertext) = sealed.split_at_mut(SALT_BYTES);
        let extracted = Salt::new(HKDF_SHA256, salt).extract(b"secret");
        let key = extracted.expand(&[b"labelcontext"], &AES_256_GCM).unwrap();
        assert_eq!(Cipher(LessSafeKey::new(key.into())).open(0, ciphertext).unwrap(), b"plaintext");
    }
}
