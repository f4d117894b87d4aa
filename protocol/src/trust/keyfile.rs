//! Private keys in files.

use pkcs8::der::pem::{self, LineEnding};
use pkcs8::{EncryptedPrivateKeyInfoRef, PrivateKeyInfoRef};
use rustls_pki_types::PrivateKeyDer;
use rustls_pki_types::pem::PemObject;
use zeroize::Zeroizing;

use super::certificate::is_der;
use crate::crypto::SigningKey;
use crate::encoding::Invalid;
use crate::text::decode_file;

const ENCRYPTED: &str = "ENCRYPTED PRIVATE KEY";

/// Why a key file gives no key.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum KeyFileError {
    /// The key is encrypted, and no password was given.
    #[error("the key is encrypted and needs its password")]
    PasswordNeeded,
    /// The password does not decrypt it.
    #[error("the password is wrong")]
    WrongPassword,
    /// There is no usable key.
    #[error(transparent)]
    Invalid(#[from] Invalid),
}

/// Reads a key in PEM or DER: PKCS#8, encrypted or not, SEC1 or PKCS#1.
pub fn decode_key(file: &[u8], password: Option<&str>) -> Result<SigningKey, KeyFileError> {
    let der = if is_der(file) { Zeroizing::new(file.to_vec()) } else { unwrap_pem(file)? };
    let Ok(encrypted) = EncryptedPrivateKeyInfoRef::try_from(der.as_slice()) else {
        return Ok(SigningKey::from_der(&der)?);
    };
    let plain = encrypted.decrypt(password.ok_or(KeyFileError::PasswordNeeded)?);
    Ok(SigningKey::from_der(plain.map_err(|_| KeyFileError::WrongPassword)?.as_bytes())?)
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

fn unwrap_pem(file: &[u8]) -> Result<Zeroizing<Vec<u8>>, Invalid> {
    let no_key = || Invalid::new("it holds no private key in PEM or DER");
    let text = decode_file(file).map_err(|_| no_key())?;
    // The PEM reader skips labels that it does not know, and the DER inside tells the two apart.
    let text = Zeroizing::new(text.replace(ENCRYPTED, "PRIVATE KEY"));
    let key = Zeroizing::new(PrivateKeyDer::from_pem_slice(text.as_bytes()).map_err(|_| no_key())?);
    Ok(Zeroizing::new(key.secret_der().to_vec()))
}
