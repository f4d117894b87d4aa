//! Decrypting under a password, in the schemes that key files use. Obol writes only PBES2.

use aes::{Aes128, Aes192, Aes256};
use cbc::cipher::block_padding::Pkcs7;
use cbc::cipher::{BlockCipherDecrypt, BlockModeDecrypt, KeyInit, KeyIvInit};
use des::{Des, TdesEde2, TdesEde3};
use hmac::digest::block_api::BlockSizeUser;
use hmac::digest::{Digest, FixedOutputReset};
use md5::Md5;
use pkcs8::der::Decode;
use pkcs8::pkcs5::pbes2::{Kdf, Parameters};
use pkcs12::kdf::{Pkcs12KeyType, derive_key};
use rc2::Rc2;
use sha1::Sha1;
use zeroize::Zeroizing;

use super::KeyFileError;
use super::ber::{Element, damaged, is_binary};
use crate::encoding::Invalid;
use crate::text::Text;

/// The rounds of key derivation that one file may ask for in all. Firefox asks for 1,800,000.
const MAX_ROUNDS: u64 = 5_000_000;
const MAX_KEY_FILE_BYTES: usize = 1 << 20;

type SecretBytes = Zeroizing<Vec<u8>>;
type DecryptFn = fn(&[u8], &[u8], &[u8]) -> Result<SecretBytes, KeyFileError>;

/// A password, and the work that may still be spent on it.
pub(super) struct Password<'a> {
    text: &'a str,
    /// As PKCS#12 spells it.
    wide: SecretBytes,
    rounds_left: u64,
}

impl<'a> Password<'a> {
    pub(super) fn new(text: &'a str) -> Self {
        Self { text, wide: widen(text.encode_utf16()), rounds_left: MAX_ROUNDS }
    }

    /// Changes to the spelling that some programs use in place of RFC 7292 B.1, if there is one:
    /// no terminator on an empty password, and each byte of UTF-8 taken for a character.
    pub(super) fn respell(&mut self) -> bool {
        let other = match self.text {
            "" => SecretBytes::default(),
            text => widen(text.bytes().map(u16::from)),
        };
        let differs = self.text.is_empty() || !self.text.is_ascii();
        self.wide = other;
        differs
    }

    /// Decrypts an ASN.1 sequence under the scheme that an `AlgorithmIdentifier` names.
    pub(super) fn decrypt(
        &mut self,
        algorithm: Element<'_>,
        data: &[u8],
    ) -> Result<SecretBytes, KeyFileError> {
        let [scheme, parameters] = algorithm.fields()?;
        let (cipher, key_bytes): (DecryptFn, _) = match scheme.oid()?.as_str() {
            "1.2.840.113549.1.5.13" => return self.pbes2(parameters, data),
            "1.2.840.113549.1.5.3" => return self.pbes1::<Md5>(parameters, data),
            "1.2.840.113549.1.5.10" => return self.pbes1::<Sha1>(parameters, data),
            "1.2.840.113549.1.12.1.3" => (cbc::<TdesEde3>, 24),
            "1.2.840.113549.1.12.1.4" => (cbc::<TdesEde2>, 16),
            "1.2.840.113549.1.12.1.5" => (cbc::<Rc2>, 16),
            "1.2.840.113549.1.12.1.6" => (cbc::<Rc2>, 5),
            other => return Err(unsupported(other)),
        };
        let [salt, rounds] = parameters.fields()?;
        let salt = salt.content;
        let rounds = self.spend(rounds.count()?)?;
        let key = self.derive::<Sha1>(Pkcs12KeyType::EncryptionKey, salt, rounds, key_bytes)?;
        cipher(&key, &self.derive::<Sha1>(Pkcs12KeyType::Iv, salt, rounds, 8)?, data)
    }

    /// Decrypts a key under a `DEK-Info` header, as OpenSSL's `EVP_BytesToKey` does with MD5.
    pub(super) fn decrypt_traditional(
        &self,
        header: &str,
        data: &[u8],
    ) -> Result<SecretBytes, KeyFileError> {
        let (name, iv) = header.split_once(',').ok_or_else(damaged)?;
        let (cipher, key_bytes): (DecryptFn, _) = match name {
            "AES-128-CBC" => (cbc::<Aes128>, 16),
            "AES-192-CBC" => (cbc::<Aes192>, 24),
            "AES-256-CBC" => (cbc::<Aes256>, 32),
            "DES-EDE3-CBC" => (cbc::<TdesEde3>, 24),
            "DES-CBC" => (cbc::<Des>, 8),
            other => return Err(unsupported(other)),
        };
        let iv = hex::decode(iv.trim()).map_err(|_| damaged())?;
        let salt = iv.get(..8).ok_or_else(damaged)?;
        let mut key = Zeroizing::new(Vec::with_capacity(32));
        for _ in 0..2 {
            let next = Md5::new().chain_update(&*key).chain_update(self.text).chain_update(salt);
            key.extend(next.finalize());
        }
        cipher(&key[..key_bytes], &iv, data)
    }

    /// Takes rounds from what is left, before any of them is run.
    pub(super) fn spend(&mut self, rounds: u64) -> Result<i32, Invalid> {
        self.rounds_left = self.rounds_left.checked_sub(rounds).ok_or_else(|| {
            Invalid(format!(
                "its password takes more work than the limit of {MAX_ROUNDS} rounds; \
                 export it again with fewer"
            ))
        })?;
        rounds.try_into().map_err(Invalid::new)
    }

    /// RFC 7292 appendix B.
    pub(super) fn derive<D: Digest + FixedOutputReset + BlockSizeUser>(
        &self,
        purpose: Pkcs12KeyType,
        salt: &[u8],
        rounds: i32,
        length: usize,
    ) -> Result<SecretBytes, Invalid> {
        let key = derive_key::<D>(&self.wide, salt, purpose, rounds, length);
        key.map(Zeroizing::new).map_err(|_| damaged())
    }

    /// RFC 8018 section 6.1, with DES.
    fn pbes1<D: Digest>(
        &mut self,
        parameters: Element<'_>,
        data: &[u8],
    ) -> Result<SecretBytes, KeyFileError> {
        let [salt, rounds] = parameters.fields()?;
        let first = D::new().chain_update(self.text).chain_update(salt.content).finalize();
        let last = (1..self.spend(rounds.count()?)?).fold(first, |hash, _| D::digest(hash));
        let derived = Zeroizing::new(last.to_vec());
        cbc::<Des>(&derived[..8], &derived[8..16], data)
    }

    fn pbes2(&mut self, parameters: Element<'_>, data: &[u8]) -> Result<SecretBytes, KeyFileError> {
        let other = || unsupported("PBES2 with neither AES nor 3DES, or with a salt over 32 bytes");
        let parameters = Parameters::from_der(parameters.whole).map_err(|_| other())?;
        self.spend(match &parameters.kdf {
            Kdf::Pbkdf2(kdf) => kdf.iteration_count.into(),
            // Two rounds stand for 128 bytes of scrypt's memory, which bounds that too.
            Kdf::Scrypt(kdf) if kdf.cost_parameter.is_power_of_two() => {
                let width = u64::from(kdf.block_size) * u64::from(kdf.parallelization);
                kdf.cost_parameter.saturating_mul(2 * width.max(1))
            }
            _ => return Err(other()),
        })?;
        sequence(parameters.decrypt(self.text, data).ok())
    }
}

fn cbc<C: BlockCipherDecrypt + KeyInit>(
    key: &[u8],
    iv: &[u8],
    data: &[u8],
) -> Result<SecretBytes, KeyFileError> {
    let cipher = cbc::Decryptor::<C>::new_from_slices(key, iv).map_err(|_| damaged())?;
    sequence(cipher.decrypt_padded_vec::<Pkcs7>(data).ok())
}

/// One wrong password in 256 leaves valid padding, so the shape of the plaintext is checked too.
fn sequence(plain: Option<Vec<u8>>) -> Result<SecretBytes, KeyFileError> {
    plain.map(Zeroizing::new).filter(|plain| is_binary(plain)).ok_or(KeyFileError::WrongPassword)
}

fn widen(units: impl Iterator<Item = u16>) -> SecretBytes {
    let mut wide = Zeroizing::new(Vec::with_capacity(2 * units.size_hint().1.unwrap_or(0) + 2));
    wide.extend(units.chain([0]).flat_map(u16::to_be_bytes));
    wide
}

pub(super) fn check_key_file_size(file: &[u8]) -> Result<(), Invalid> {
    let fits = file.len() <= MAX_KEY_FILE_BYTES;
    fits.then_some(())
        .ok_or_else(|| Invalid::new("it is larger than 1 MiB, the limit for a key file"))
}

pub(super) fn unsupported(scheme: &str) -> KeyFileError {
    let scheme = Text::new(scheme);
    Invalid(format!("it is protected by an unsupported scheme ({scheme}); export it with AES-256"))
        .into()
}
