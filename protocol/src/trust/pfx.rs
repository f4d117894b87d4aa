//! PKCS#12 archives (RFC 7292): `.p12` and `.pfx` files.

use hmac::digest::block_api::BlockSizeUser;
use hmac::digest::{Digest, FixedOutputReset};
use hmac::{KeyInit, Mac, SimpleHmac};
use pkcs12::kdf::Pkcs12KeyType;
use sha1::Sha1;
use sha2::{Sha224, Sha256, Sha384, Sha512};
use zeroize::Zeroizing;

use super::ber::{Element, damaged, is_pkcs12};
use super::password::{Password, check_key_file_size, unsupported};
use super::{Certificate, KeyFileError};
use crate::crypto::SigningKey;
use crate::encoding::Invalid;

const DATA: &str = "1.2.840.113549.1.7.1";
const ENCRYPTED_DATA: &str = "1.2.840.113549.1.7.6";
const KEY_BAG: &str = "1.2.840.113549.1.12.10.1.1";
const SHROUDED_KEY_BAG: &str = "1.2.840.113549.1.12.10.1.2";
const NESTED_BAG: &str = "1.2.840.113549.1.12.10.1.6";
const CERTIFICATE_BAG: &str = "1.2.840.113549.1.12.10.1.3";

/// What a PKCS#12 file holds.
#[derive(Default)]
pub struct Archive {
    certificates: Vec<Certificate>,
    keys: Vec<Zeroizing<Vec<u8>>>,
}

impl Archive {
    /// Whether a file is PKCS#12.
    pub fn is_one(file: &[u8]) -> bool {
        is_pkcs12(file)
    }

    /// Decrypts an archive. With no password, the empty one is tried.
    pub fn open(file: &[u8], password: Option<&str>) -> Result<Self, KeyFileError> {
        check_key_file_size(file)?;
        match Self::decrypt(file, Password::new(password.unwrap_or_default())) {
            Err(KeyFileError::WrongPassword) if password.is_none() => {
                Err(KeyFileError::PasswordNeeded)
            }
            outcome => outcome,
        }
    }

    /// Its certificates. There is at least one.
    pub fn certificates(&self) -> Result<Vec<Certificate>, Invalid> {
        if self.certificates.is_empty() {
            return Err(Invalid::new("it holds no certificate; export it again with one"));
        }
        Ok(self.certificates.clone())
    }

    /// Its one private key.
    pub fn key(&self) -> Result<SigningKey, Invalid> {
        match self.keys.as_slice() {
            [key] => SigningKey::from_der(key),
            [] => Err(Invalid::new("it holds no private key; export it again with the key")),
            keys => Err(Invalid(format!("it holds {} keys; export just one", keys.len()))),
        }
    }

    fn decrypt(file: &[u8], mut password: Password<'_>) -> Result<Self, KeyFileError> {
        let fields = Element::read(file)?.children()?;
        let [_, content] = fields.get(1).ok_or_else(damaged)?.fields()?;
        let safes = content.inner()?.octets()?;
        if let Some(&mac) = fields.get(2) {
            let is_authentic = mac_holds(mac, &safes, &mut password)?
                || (password.respell() && mac_holds(mac, &safes, &mut password)?);
            is_authentic.then_some(()).ok_or(KeyFileError::WrongPassword)?;
        }
        let mut archive = Self::default();
        for safe in Element::read(&safes)?.children()? {
            let [kind, content] = safe.fields()?;
            let bags = match kind.oid()?.as_str() {
                DATA => content.inner()?.octets()?,
                ENCRYPTED_DATA => {
                    let [_, encrypted] = content.inner()?.fields()?;
                    let [_, algorithm, data] = encrypted.fields()?;
                    password.decrypt(algorithm, &data.octets()?)?
                }
                other => return Err(unsupported(other)),
            };
            for bag in Element::read(&bags)?.children()? {
                archive.add(bag, &mut password)?;
            }
        }
        Ok(archive)
    }

    fn add(&mut self, bag: Element<'_>, password: &mut Password<'_>) -> Result<(), KeyFileError> {
        let [kind, value] = bag.fields()?;
        let value = value.inner()?;
        match kind.oid()?.as_str() {
            KEY_BAG => self.keys.push(value.whole.to_vec().into()),
            SHROUDED_KEY_BAG => {
                let [algorithm, data] = value.fields()?;
                self.keys.push(password.decrypt(algorithm, &data.octets()?)?);
            }
            CERTIFICATE_BAG => {
                let [_, certificate] = value.fields()?;
                self.certificates.push(Certificate::checked(&certificate.inner()?.octets()?)?);
            }
            NESTED_BAG => return Err(unsupported("bags within bags")),
            _ => {}
        }
        Ok(())
    }
}

fn mac_holds(
    mac: Element<'_>,
    data: &[u8],
    password: &mut Password<'_>,
) -> Result<bool, KeyFileError> {
    let [digest_info, salt] = mac.fields()?;
    let [algorithm, tag] = digest_info.fields()?;
    let holds = match algorithm.inner()?.oid()?.as_str() {
        "1.3.14.3.2.26" => hmac_holds::<Sha1>,
        "2.16.840.1.101.3.4.2.1" => hmac_holds::<Sha256>,
        "2.16.840.1.101.3.4.2.2" => hmac_holds::<Sha384>,
        "2.16.840.1.101.3.4.2.3" => hmac_holds::<Sha512>,
        "2.16.840.1.101.3.4.2.4" => hmac_holds::<Sha224>,
        other => return Err(unsupported(other)),
    };
    let rounds = password.spend(mac.children()?.get(2).map_or(Ok(1), |rounds| rounds.count())?)?;
    Ok(holds(password, salt.content, rounds, data, tag.content)?)
}

fn hmac_holds<D: Digest + FixedOutputReset + BlockSizeUser>(
    password: &Password<'_>,
    salt: &[u8],
    rounds: i32,
    data: &[u8],
    tag: &[u8],
) -> Result<bool, Invalid> {
    let length = <D as Digest>::output_size();
    let key = password.derive::<D>(Pkcs12KeyType::Mac, salt, rounds, length)?;
    let mac = SimpleHmac::<D>::new_from_slice(&key).map_err(Invalid::new)?;
    Ok(mac.chain_update(data).verify_slice(tag).is_ok())
}
