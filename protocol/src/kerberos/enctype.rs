//! The arithmetic of RFC 3961, RFC 3962 and RFC 8009: key derivation, ciphertext stealing, HMAC.

use aes::cipher::{BlockCipherDecrypt, BlockCipherEncrypt, InnerIvInit, KeyInit, consts::U16};
use aes::{Aes128, Aes256};
use cts::{CbcCs3, Decrypt, Encrypt};
use hmac::{Hmac, Mac};
use serde::{Deserialize, Serialize};
use sha1::Sha1;
use sha2::{Sha256, Sha384};
use zeroize::Zeroizing;

use crate::encoding::Invalid;

pub(super) const BLOCK_BYTES: usize = 16;

/// A Kerberos encryption type. In JSON it is its number.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(into = "i32", try_from = "i32")]
pub enum EncryptionType {
    /// 17: aes128-cts-hmac-sha1-96 (RFC 3962).
    Aes128Sha1 = 17,
    /// 18: aes256-cts-hmac-sha1-96 (RFC 3962).
    Aes256Sha1 = 18,
    /// 19: aes128-cts-hmac-sha256-128 (RFC 8009).
    Aes128Sha256 = 19,
    /// 20: aes256-cts-hmac-sha384-192 (RFC 8009).
    #[default]
    Aes256Sha384 = 20,
}

/// The last byte of a derivation constant, which says what the derived key is for.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum DerivedKeyUse {
    Checksum = 0x99,
    Encryption = 0xaa,
    Integrity = 0x55,
}

impl EncryptionType {
    /// Every type, the preferred one first.
    pub const ALL: [Self; 4] =
        [Self::Aes256Sha384, Self::Aes128Sha256, Self::Aes256Sha1, Self::Aes128Sha1];

    /// The length of a key.
    pub(crate) fn key_bytes(self) -> usize {
        match self {
            Self::Aes128Sha1 | Self::Aes128Sha256 => 16,
            Self::Aes256Sha1 | Self::Aes256Sha384 => 32,
        }
    }

    pub(super) fn mac_bytes(self) -> usize {
        match self {
            Self::Aes128Sha1 | Self::Aes256Sha1 => 12,
            Self::Aes128Sha256 => 16,
            Self::Aes256Sha384 => 24,
        }
    }

    pub(super) fn checksum_type(self) -> i32 {
        match self {
            Self::Aes128Sha1 => 15,
            Self::Aes256Sha1 => 16,
            Self::Aes128Sha256 => 19,
            Self::Aes256Sha384 => 20,
        }
    }

    /// RFC 8009 authenticates the ciphertext, and RFC 3962 the plaintext.
    pub(super) fn is_rfc_8009(self) -> bool {
        matches!(self, Self::Aes128Sha256 | Self::Aes256Sha384)
    }

    pub(super) fn derive(
        self,
        base: &[u8],
        usage: u32,
        purpose: DerivedKeyUse,
    ) -> Zeroizing<Vec<u8>> {
        let [a, b, c, d] = usage.to_be_bytes();
        let constant = [a, b, c, d, purpose as u8];
        if !self.is_rfc_8009() {
            return derive_by_cipher(base, &constant);
        }
        // RFC 8009 section 3.
        let length =
            if purpose == DerivedKeyUse::Encryption { self.key_bytes() } else { self.mac_bytes() };
        let bits = (length as u32 * 8).to_be_bytes();
        let mut key =
            Zeroizing::new(MacKey::new(self, base).whole(&[&[0, 0, 0, 1], &constant, &[0], &bits]));
        key.truncate(length);
        key
    }
}

/// An HMAC key whose padded blocks are hashed once.
pub(super) enum MacKey {
    Sha1(Hmac<Sha1>),
    Sha256(Hmac<Sha256>),
    Sha384(Hmac<Sha384>),
}

impl MacKey {
    pub(super) fn new(enctype: EncryptionType, key: &[u8]) -> Self {
        let keyed = match enctype {
            EncryptionType::Aes128Sha1 | EncryptionType::Aes256Sha1 => {
                Hmac::new_from_slice(key).map(Self::Sha1)
            }
            EncryptionType::Aes128Sha256 => Hmac::new_from_slice(key).map(Self::Sha256),
            EncryptionType::Aes256Sha384 => Hmac::new_from_slice(key).map(Self::Sha384),
        };
        keyed.expect("HMAC takes a key of any length")
    }

    /// The HMAC of the parts, before it is cut to an encryption type's length.
    pub(super) fn whole(&self, parts: &[&[u8]]) -> Vec<u8> {
        fn run<M: Mac + Clone>(keyed: &M, parts: &[&[u8]]) -> Vec<u8> {
            let mut mac = keyed.clone();
            parts.iter().for_each(|part| mac.update(part));
            mac.finalize().as_bytes().to_vec()
        }
        match self {
            Self::Sha1(keyed) => run(keyed, parts),
            Self::Sha256(keyed) => run(keyed, parts),
            Self::Sha384(keyed) => run(keyed, parts),
        }
    }
}

impl From<EncryptionType> for i32 {
    fn from(enctype: EncryptionType) -> Self {
        enctype as Self
    }
}

impl TryFrom<i32> for EncryptionType {
    type Error = Invalid;

    fn try_from(number: i32) -> Result<Self, Invalid> {
        let known = Self::ALL.into_iter().find(|enctype| *enctype as i32 == number);
        known.ok_or_else(|| Invalid(format!("encryption type {number} is not one of 17 to 20")))
    }
}

/// DK of RFC 3961 section 5.1.
pub(super) fn derive_by_cipher(base: &[u8], constant: &[u8]) -> Zeroizing<Vec<u8>> {
    let mut block = Zeroizing::new(n_fold(constant, BLOCK_BYTES));
    let cipher = CipherKey::new(base);
    let mut key = Zeroizing::new(Vec::with_capacity(base.len()));
    while key.len() < base.len() {
        cipher.steal(Direction::Encrypt, &mut block);
        key.extend_from_slice(&block);
    }
    key
}

/// n-fold of RFC 3961 section 5.1: copies of the input, each turned 13 bits further right, are cut
/// into pieces of the wanted length and summed with an end-around carry.
pub(super) fn n_fold(input: &[u8], length: usize) -> Vec<u8> {
    let bits = input.len() * 8;
    let bit = |at: usize| u32::from(input[at / 8] >> (7 - at % 8) & 1);
    let total = (1..=length).map(|copies| copies * input.len()).find(|total| total % length == 0);
    let mut sums = vec![0u32; length];
    for at in 0..total.unwrap_or_default() * 8 {
        let turned = (at % bits + bits - 13 * (at / bits) % bits) % bits;
        sums[at / 8 % length] += bit(turned) << (7 - at % 8);
    }
    while let Some(at) = sums.iter().position(|sum| *sum > 0xff) {
        sums[(at + length - 1) % length] += sums[at] >> 8;
        sums[at] &= 0xff;
    }
    sums.into_iter().map(|sum| sum as u8).collect()
}

#[derive(Clone, Copy)]
pub(super) enum Direction {
    Encrypt,
    Decrypt,
}

/// An AES key with its schedule.
pub(super) enum CipherKey {
    Aes128(Box<Aes128>),
    Aes256(Box<Aes256>),
}

impl CipherKey {
    pub(super) fn new(key: &[u8]) -> Self {
        let expanded = match key.len() {
            16 => Aes128::new_from_slice(key).map(|cipher| Self::Aes128(cipher.into())),
            _ => Aes256::new_from_slice(key).map(|cipher| Self::Aes256(cipher.into())),
        };
        expanded.expect("the key fits the cipher")
    }

    /// AES in CBC-CS3 mode with a zero IV, over at least one block.
    pub(super) fn steal(&self, direction: Direction, data: &mut [u8]) {
        fn run<C>(cipher: &C, direction: Direction, data: &mut [u8])
        where
            C: BlockCipherEncrypt<BlockSize = U16> + BlockCipherDecrypt,
        {
            // A lone block is plain AES (RFC 3962 section 5); the `cts` crate would encrypt it twice.
            if let Ok(block) = <&mut aes::Block>::try_from(&mut *data) {
                return match direction {
                    Direction::Encrypt => cipher.encrypt_block(block),
                    Direction::Decrypt => cipher.decrypt_block(block),
                };
            }
            let mode = CbcCs3::inner_iv_init(cipher, &aes::Block::default());
            let done = match direction {
                Direction::Encrypt => mode.encrypt(data),
                Direction::Decrypt => mode.decrypt(data),
            };
            done.expect("callers pass at least one block");
        }
        match self {
            Self::Aes128(cipher) => run(&**cipher, direction, data),
            Self::Aes256(cipher) => run(&**cipher, direction, data),
        }
    }
}
