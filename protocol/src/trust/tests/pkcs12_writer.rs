//! Writes PKCS#12 (RFC 7292), sharing no code with the reader. Other programs' archives are read
//! in `tests/interop`.

use cbc::cipher::block_padding::Pkcs7;
use cbc::cipher::{BlockModeEncrypt, KeyIvInit};
use des::TdesEde3;
use hmac::{Hmac, KeyInit, Mac};
use pkcs8::ObjectIdentifier;
use pkcs12::kdf::{Pkcs12KeyType, derive_key_utf8};
use sha1::Sha1;
use sha2::Sha256;

use crate::kerberos::der::{
    CONTEXT, OBJECT_IDENTIFIER, OCTET_STRING, SEQUENCE, element, field, unsigned,
};
use crate::trust::Identity;

const PASSWORD: &str = "secret";
const SALT: &[u8] = b"any salt";
const ROUNDS: u8 = 2;

const DATA: &str = "1.2.840.113549.1.7.1";
const ENCRYPTED_DATA: &str = "1.2.840.113549.1.7.6";
const SHROUDED_KEY_BAG: &str = "1.2.840.113549.1.12.10.1.2";
const CERTIFICATE_BAG: &str = "1.2.840.113549.1.12.10.1.3";
const X509_CERTIFICATE: &str = "1.2.840.113549.1.9.22.1";
const SHA1_AND_TRIPLE_DES: &str = "1.2.840.113549.1.12.1.3";
const SHA256: &str = "2.16.840.1.101.3.4.2.1";
/// `[0] IMPLICIT OCTET STRING`.
const ENCRYPTED_CONTENT: u8 = 0x80;

/// An archive of each holder's key and certificate, under the password "secret".
pub(super) fn archive_of(holders: &[&Identity]) -> Vec<u8> {
    let bags = |bag: fn(&Identity) -> Vec<u8>| {
        let bags: Vec<u8> = holders.iter().flat_map(|holder| bag(holder)).collect();
        element(SEQUENCE, &[&bags])
    };
    let certificates = element(ENCRYPTED_CONTENT, &[&encrypt(&bags(certificate_bag))]);
    let certificates = element(SEQUENCE, &[&oid(DATA), &scheme(), &certificates]);
    let certificates = element(SEQUENCE, &[&unsigned(&[0]), &certificates]);
    let safes = element(SEQUENCE, &[&typed(ENCRYPTED_DATA, &certificates), &data(&bags(key_bag))]);
    element(SEQUENCE, &[&unsigned(&[3]), &data(&safes), &mac_data(&safes)])
}

fn certificate_bag(holder: &Identity) -> Vec<u8> {
    let certificate = element(OCTET_STRING, &[holder.chain()[0].der()]);
    typed(CERTIFICATE_BAG, &typed(X509_CERTIFICATE, &certificate))
}

fn key_bag(holder: &Identity) -> Vec<u8> {
    let key = element(OCTET_STRING, &[&encrypt(holder.key().expose_pkcs8())]);
    typed(SHROUDED_KEY_BAG, &element(SEQUENCE, &[&scheme(), &key]))
}

fn scheme() -> Vec<u8> {
    let parameters = element(SEQUENCE, &[&element(OCTET_STRING, &[SALT]), &unsigned(&[ROUNDS])]);
    element(SEQUENCE, &[&oid(SHA1_AND_TRIPLE_DES), &parameters])
}

fn encrypt(plaintext: &[u8]) -> Vec<u8> {
    let derive =
        |kind, bytes| derive_key_utf8::<Sha1>(PASSWORD, SALT, kind, ROUNDS.into(), bytes).unwrap();
    let key = derive(Pkcs12KeyType::EncryptionKey, 24);
    let iv = derive(Pkcs12KeyType::Iv, 8);
    let encryptor = cbc::Encryptor::<TdesEde3>::new_from_slices(&key, &iv).unwrap();
    encryptor.encrypt_padded_vec::<Pkcs7>(plaintext)
}

fn mac_data(safes: &[u8]) -> Vec<u8> {
    let key = derive_key_utf8::<Sha256>(PASSWORD, SALT, Pkcs12KeyType::Mac, ROUNDS.into(), 32);
    let mac = Hmac::<Sha256>::new_from_slice(&key.unwrap()).unwrap();
    let tag = element(OCTET_STRING, &[&mac.chain_update(safes).finalize().into_bytes()]);
    let digest_info = element(SEQUENCE, &[&element(SEQUENCE, &[&oid(SHA256)]), &tag]);
    element(SEQUENCE, &[&digest_info, &element(OCTET_STRING, &[SALT]), &unsigned(&[ROUNDS])])
}

fn data(content: &[u8]) -> Vec<u8> {
    element(SEQUENCE, &[&oid(DATA), &field(0, OCTET_STRING, &[content])])
}

/// The shape of a `ContentInfo` and of a bag: a type, then `[0]` around the value.
fn typed(kind: &str, value: &[u8]) -> Vec<u8> {
    element(SEQUENCE, &[&oid(kind), &element(CONTEXT, &[value])])
}

fn oid(dotted: &str) -> Vec<u8> {
    element(OBJECT_IDENTIFIER, &[ObjectIdentifier::new_unwrap(dotted).as_bytes()])
}
