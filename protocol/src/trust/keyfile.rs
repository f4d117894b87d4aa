//! Private keys in files.

use pkcs8::PrivateKeyInfoRef;
use pkcs8::der::pem::{self, LineEnding};
use zeroize::Zeroizing;

use super::ber::{Element, SEQUENCE};
use super::password::{Password, check_key_file_size};
use super::{Archive, KeyFileError};
use crate::crypto::SigningKey;
use crate::encoding::Invalid;

const ENCRYPTED: &str = "ENCRYPTED PRIVATE KEY";

/// Reads a key in PEM or DER, encrypted or not: PKCS#8, SEC1, PKCS#1 or PKCS#12.
pub fn decode_key(file: &[u8], password: Option<&str>) -> Result<SigningKey, KeyFileError> {
    check_key_file_size(file)?;
    if Archive::is_one(file) {
        return Ok(Archive::open(file, password)?.key()?);
    }
    let block = super::pem::read(file, &["PRIVATE KEY"], "private key")?.swap_remove(0);
    let password = || password.map(Password::new).ok_or(KeyFileError::PasswordNeeded);
    let der = match (&block.encryption, encrypted_pkcs8(&block.der)) {
        (Some(header), _) => password()?.decrypt_traditional(header, &block.der)?,
        (None, Some((algorithm, data))) => password()?.decrypt(algorithm, data)?,
        (None, None) => block.der,
    };
    Ok(SigningKey::from_der(&der)?)
}

/// Writes a key as PKCS#8 PEM, encrypted with scrypt and AES-256 if there is a password.
pub fn encode_key(key: &SigningKey, password: Option<&str>) -> Result<Zeroizing<String>, Invalid> {
    let encoded = match password {
        None => pem::encode_string("PRIVATE KEY", LineEnding::LF, key.expose_pkcs8()),
        Some(password) => {
            let info = PrivateKeyInfoRef::try_from(key.expose_pkcs8());
            let encrypted = info.and_then(|info| info.encrypt(password)).map_err(Invalid::new)?;
            pem::encode_string(ENCRYPTED, LineEnding::LF, encrypted.as_bytes())
        }
    };
    encoded.map(Zeroizing::new).map_err(Invalid::new)
}

/// The scheme and ciphertext of an `EncryptedPrivateKeyInfo` (RFC 5958 section 3).
fn encrypted_pkcs8(der: &[u8]) -> Option<(Element<'_>, &[u8])> {
    const OCTET_STRING: u8 = 0x04;
    let [algorithm, data] = Element::read(der).ok()?.fields().ok()?;
    (algorithm.tag == SEQUENCE && data.tag == OCTET_STRING).then_some((algorithm, data.content))
}
