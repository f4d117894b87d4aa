//! Kerberos keys, and the keys derived from them for each usage number.

use std::fmt;

use serde::de::Error as _;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use subtle::ConstantTimeEq;
use zeroize::Zeroizing;

use super::der::{self, CONTEXT, OCTET_STRING, SEQUENCE, element, field, integer};
use super::enctype::{BLOCK_BYTES, CipherKey, DerivedKeyUse, Direction, EncryptionType, MacKey};
use crate::crypto::{Wiped, fill_random, random};
use crate::encoding::{Invalid, from_base64url, to_base64url};

/// A service's ticket key or a session key. It is wiped when dropped and never printed.
#[derive(Clone)]
pub struct Key {
    enctype: EncryptionType,
    bytes: Zeroizing<Vec<u8>>,
}

impl Key {
    /// A fresh random key.
    pub fn generate(enctype: EncryptionType) -> Self {
        let mut bytes = Zeroizing::new(vec![0; enctype.key_bytes()]);
        fill_random(&mut bytes);
        Self { enctype, bytes }
    }

    /// A key read back from storage.
    pub(crate) fn from_bytes(enctype: EncryptionType, bytes: &[u8]) -> Result<Self, Invalid> {
        if bytes.len() != enctype.key_bytes() {
            return Err(Invalid::new("a Kerberos key has the wrong length for its type"));
        }
        Ok(Self { enctype, bytes: Zeroizing::new(bytes.to_vec()) })
    }

    /// The key's encryption type.
    pub fn enctype(&self) -> EncryptionType {
        self.enctype
    }

    /// The key's bytes. A copy of them is not wiped.
    pub fn expose(&self) -> &[u8] {
        &self.bytes
    }

    /// The key as an `EncryptionKey` in field `number`.
    pub(crate) fn encode(&self, number: u8) -> Wiped {
        element(CONTEXT | number, &[&der::typed(0, self.enctype as i64, &self.bytes)]).into()
    }

    pub(crate) fn for_encryption(&self, usage: u32) -> EncryptionKey {
        EncryptionKey {
            enctype: self.enctype,
            cipher: CipherKey::new(&self.enctype.derive(
                &self.bytes,
                usage,
                DerivedKeyUse::Encryption,
            )),
            integrity: self.for_macs(usage, DerivedKeyUse::Integrity),
        }
    }

    pub(super) fn for_checksums(&self, usage: u32) -> ChecksumKey {
        self.for_macs(usage, DerivedKeyUse::Checksum)
    }

    fn for_macs(&self, usage: u32, purpose: DerivedKeyUse) -> ChecksumKey {
        let key = MacKey::new(self.enctype, &self.enctype.derive(&self.bytes, usage, purpose));
        ChecksumKey { enctype: self.enctype, key }
    }
}

impl fmt::Debug for Key {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "Key({:?})", self.enctype)
    }
}

#[derive(Serialize, Deserialize, zeroize::ZeroizeOnDrop)]
struct KeyJson {
    #[zeroize(skip)]
    enctype: EncryptionType,
    value: String,
}

impl Serialize for Key {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        KeyJson { enctype: self.enctype, value: to_base64url(&self.bytes) }.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Key {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let json = KeyJson::deserialize(deserializer)?;
        from_base64url(&json.value)
            .and_then(|bytes| Self::from_bytes(json.enctype, &Zeroizing::new(bytes)))
            .map_err(D::Error::custom)
    }
}

/// Ke and Ki for one usage.
pub(crate) struct EncryptionKey {
    pub(super) enctype: EncryptionType,
    cipher: CipherKey,
    integrity: ChecksumKey,
}

impl EncryptionKey {
    pub(super) fn encrypt(&self, plaintext: &[u8]) -> Vec<u8> {
        self.encrypt_after(&random(), plaintext)
    }

    /// An `EncryptedData` in field `number`.
    pub(crate) fn encrypt_field(
        &self,
        number: u8,
        key_version: Option<u32>,
        plaintext: &[u8],
    ) -> Vec<u8> {
        let version = key_version.map(|version| integer(1, version.into())).unwrap_or_default();
        let cipher = field(2, OCTET_STRING, &[&self.encrypt(plaintext)]);
        field(number, SEQUENCE, &[&integer(0, self.enctype as i64), &version, &cipher])
    }

    pub(super) fn encrypt_after(
        &self,
        confounder: &[u8; BLOCK_BYTES],
        plaintext: &[u8],
    ) -> Vec<u8> {
        let confounded = Zeroizing::new([confounder, plaintext].concat());
        let mut ciphertext = confounded.to_vec();
        self.cipher.steal(Direction::Encrypt, &mut ciphertext);
        let mac = self.mac(&confounded, &ciphertext);
        ciphertext.extend_from_slice(&mac);
        ciphertext
    }

    /// Returns the plaintext, or `None` if the message is not authentic.
    pub(super) fn decrypt(&self, message: &[u8]) -> Option<Zeroizing<Vec<u8>>> {
        let length = message.len().checked_sub(self.enctype.mac_bytes());
        let (ciphertext, mac) = message.split_at(length.filter(|length| *length >= BLOCK_BYTES)?);
        let mut confounded = Zeroizing::new(ciphertext.to_vec());
        self.cipher.steal(Direction::Decrypt, &mut confounded);
        if !bool::from(self.mac(&confounded, ciphertext).ct_eq(mac)) {
            return None;
        }
        confounded.drain(..BLOCK_BYTES);
        Some(confounded)
    }

    fn mac(&self, confounded: &[u8], ciphertext: &[u8]) -> Vec<u8> {
        if self.enctype.is_rfc_8009() {
            self.integrity.over(&[&[0; BLOCK_BYTES], ciphertext])
        } else {
            self.integrity.over(&[confounded])
        }
    }
}

/// Kc or Ki for one usage.
pub(super) struct ChecksumKey {
    enctype: EncryptionType,
    key: MacKey,
}

impl ChecksumKey {
    pub(super) fn checksum(&self, message: &[u8]) -> Vec<u8> {
        self.over(&[message])
    }

    pub(super) fn verifies(&self, message: &[u8], checksum: &[u8]) -> bool {
        self.checksum(message).ct_eq(checksum).into()
    }

    fn over(&self, parts: &[&[u8]]) -> Vec<u8> {
        let mut mac = self.key.whole(parts);
        mac.truncate(self.enctype.mac_bytes());
        mac
    }
}
