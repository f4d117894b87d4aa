//! Key files that are damaged, or made to waste time.

use pkcs8::EncryptedPrivateKeyInfoRef;
use pkcs8::der::{Decode, Encode};
use pkcs8::pkcs5::{EncryptionScheme, pbes2::Kdf};

use super::pkcs12_writer::archive_of;
use super::*;

#[test]
fn an_archive_with_two_keys_is_ambiguous() {
    let world = World::new();
    let file = archive_of(&[&world.identity(ALICE), &world.identity("bob@example.org")]);
    assert!(decode_key(&file, Some("secret")).unwrap_err().to_string().contains("holds 2 keys"));
}

#[test]
fn a_damaged_archive_never_gives_another_key() {
    let alice = World::new().identity(ALICE);
    let file = archive_of(&[&alice]);
    let key = alice.key().expose_pkcs8();
    assert_eq!(decode_key(&file, Some("secret")).unwrap().expose_pkcs8(), key);
    let mut random = fastrand::Rng::with_seed(12);
    for at in 0..file.len() {
        assert!(decode_key(&file[..at], Some("secret")).is_err());
        let mut changed = file.clone();
        changed[at] ^= random.u8(1..);
        assert!(
            decode_key(&changed, Some("secret")).ok().is_none_or(|read| read.expose_pkcs8() == key)
        );
    }
}

#[test]
fn a_key_file_cannot_ask_for_unbounded_work() {
    let file = encode_key(&SigningKey::generate(KeyType::Ed25519).unwrap(), Some("x")).unwrap();
    let der = pem::read(file.as_bytes(), &["PRIVATE KEY"], "key").unwrap().remove(0).der;
    for (cost, parallelization) in [(1 << 22, 1), (1 << 62, 1), (1 << 14, 60_000)] {
        let mut info = EncryptedPrivateKeyInfoRef::from_der(&der).unwrap();
        let EncryptionScheme::Pbes2(scheme) = &mut info.encryption_algorithm else { panic!() };
        let Kdf::Scrypt(kdf) = &mut scheme.kdf else { panic!() };
        kdf.cost_parameter = cost;
        kdf.parallelization = parallelization;
        let error = decode_key(&info.to_der().unwrap(), Some("x")).unwrap_err();
        assert!(error.to_string().contains("limit of 5000000"), "{error}");
    }
    assert!(decode_key(&vec![b' '; 2 << 20], None).unwrap_err().to_string().contains("1 MiB"));
    assert!(decode_key(&[0x30, 0x80].repeat(100_000), None).is_err());
}

#[test]
fn a_salt_that_is_too_long_is_not_taken_for_a_wrong_password() {
    let refusal = |salt_bytes| {
        let pkcs5 = |number| tagged(6, &[b"\x2a\x86\x48\x86\xf7\x0d\x01\x05", &[number]]);
        let aes256_cbc = tagged(6, &[b"\x60\x86\x48\x01\x65\x03\x04\x01\x2a"]);
        let salt = tagged(4, &[&vec![1; salt_bytes]]);
        let block = tagged(4, &[&[2; 16]]);
        let pbkdf2 = sequence(&[&pkcs5(12), &sequence(&[&salt, &tagged(2, &[&[1]])])]);
        let pbes2 =
            sequence(&[&pkcs5(13), &sequence(&[&pbkdf2, &sequence(&[&aes256_cbc, &block])])]);
        decode_key(&sequence(&[&pbes2, &block]), Some("x")).unwrap_err()
    };
    assert!(matches!(refusal(32), KeyFileError::WrongPassword));
    assert!(refusal(33).to_string().contains("a salt over 32 bytes"));
}
