//! From what a person remembers to a key.

use argon2::{Algorithm, Argon2, Block, Params, Version};
use unicode_normalization::UnicodeNormalization;
use zeroize::Zeroizing;

use super::{Digest, Secret};

/// The second recommendation of RFC 9106 section 4: 64 MiB, three passes and four lanes. Stored
/// keys depend on these, so a change needs a new format version.
const MEMORY_KIB: u32 = 64 << 10;
const PASSES: u32 = 3;
const LANES: u32 = 4;

/// A password or PIN for one purpose, however a keyboard composed its accents.
pub(crate) fn hash_password(purpose: &str, password: &str) -> Secret {
    // Sized ahead, so that growing leaves no copy behind.
    let mut composed = Zeroizing::new(String::with_capacity(password.len() * 3));
    composed.extend(password.nfc());
    let digest =
        Zeroizing::new(Digest::of_parts(&[purpose.as_bytes(), &[0], composed.as_bytes()]).0);
    Secret::from_bytes(&*digest).expect("a digest has 32 bytes")
}

/// Argon2id. It takes a fifth of a second, so keep it off an async thread.
pub(crate) fn stretch(password: &Secret, salt: &[u8; 32]) -> Secret {
    let params = Params::new(MEMORY_KIB, PASSES, LANES, None).expect("they are within its limits");
    let mut memory = Zeroizing::new(vec![Block::default(); params.block_count()]);
    let mut key = Zeroizing::new([0; 32]);
    Argon2::new(Algorithm::Argon2id, Version::V0x13, params)
        .hash_password_into_with_memory(password.expose(), salt, &mut *key, &mut *memory)
        .expect("every length is within its limits");
    Secret::from_bytes(&*key).expect("it has 32 bytes")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_password_is_the_same_however_it_was_composed_and_differs_by_purpose() {
        assert_eq!(hash_password("a", "caf\u{e9}"), hash_password("a", "cafe\u{301}"));
        assert_ne!(hash_password("a", "cafe"), hash_password("a", "Cafe"));
        assert_ne!(hash_password("a", "bc"), hash_password("ab", "c"));
    }
}
