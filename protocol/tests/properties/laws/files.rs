//! Keys, certificates, CRLs and requests in PEM, BER, PKCS#7 and PKCS#12, keytabs and credential
//! caches: what is read can be used.

use obol_protocol::kerberos::{CachedTicket, CredentialCache, Keytab, KeytabEntry};
use obol_protocol::text::is_control;
use obol_protocol::trust::{
    Anchor, Archive, Certificate, CertificateRequest, RevocationList, Role, decode_key, encode_key,
};

use super::scene::{SCENE, YEAR, now};

/// The password of every encrypted seed.
const PASSWORD: Option<&str> = Some("secret");

pub fn seeds() -> Vec<Vec<u8>> {
    let leaf = &SCENE.alice.chain()[0];
    let key = SCENE.alice.key();
    vec![
        leaf.der().to_vec(),
        SCENE.authority.certificate().der().to_vec(),
        [leaf.to_pem(), SCENE.authority.certificate().to_pem()].join("between\r\n").into(),
        SCENE.crl.clone().into(),
        keytab_seed(),
        cache_seed(),
        key.expose_pkcs8().into(),
        encode_key(key, None).unwrap().as_bytes().into(),
    ]
}

pub fn check(file: &[u8]) -> bool {
    key(file) | certificates(file) | revocations(file) | request(file) | keytab(file) | cache(file)
}

fn keytab_seed() -> Vec<u8> {
    let CachedTicket { service, session_key: key, .. } = SCENE.at_bank.to_cached();
    Keytab(vec![KeytabEntry { service, version: 300, key }]).to_bytes(now()).to_vec()
}

fn cache_seed() -> Vec<u8> {
    let mut cache = CredentialCache::new(SCENE.alice.name().into());
    cache.store(&SCENE.at_bank.to_cached());
    cache.to_bytes().to_vec()
}

fn keytab(file: &[u8]) -> bool {
    let Ok(keytab) = Keytab::read(file) else { return false };
    let written = keytab.to_bytes(now());
    assert_eq!(*Keytab::read(&written).unwrap().to_bytes(now()), *written);
    true
}

fn cache(file: &[u8]) -> bool {
    let Ok(cache) = CredentialCache::read(file) else { return false };
    assert_eq!(*cache.to_bytes(), *file);
    true
}

fn key(file: &[u8]) -> bool {
    let Ok(key) = decode_key(file, PASSWORD) else { return false };
    let again = decode_key(encode_key(&key, None).unwrap().as_bytes(), None).unwrap();
    assert!(again.key_type() == key.key_type() && again.expose_pkcs8() == key.expose_pkcs8());
    true
}

fn certificates(file: &[u8]) -> bool {
    let read = match Archive::is_one(file) {
        true => Archive::open(file, PASSWORD).ok().and_then(|it| it.certificates().ok()),
        false => Certificate::read_all(file).ok(),
    };
    let Some(mut chain) = read else { return false };
    let rewritten: String = chain.iter().map(Certificate::to_pem).collect();
    assert_eq!(Certificate::read_all(rewritten.as_bytes()).as_ref(), Ok(&chain));
    for link in &chain {
        assert!(link.id().is_ok() && link.key_id().is_ok() && link.validity().is_ok());
        assert!(Anchor::new(link.clone()).ok().is_none_or(|it| it.certificate() == link));
    }
    Certificate::put_leaf_first(&mut chain);
    match SCENE.trust.verify(&chain, SCENE.alice.name(), now()) {
        Ok(_) => assert_eq!(chain[0], SCENE.alice.chain()[0]),
        Err(cause) => assert!(!cause.to_string().contains(|c| c != '\n' && is_control(c))),
    }
    true
}

fn revocations(file: &[u8]) -> bool {
    let Ok(lists) = RevocationList::read_all(file, "crl.pem") else { return false };
    assert!(!lists.is_empty());
    for list in lists.iter().filter(|list| list.is_from(SCENE.authority.certificate())) {
        assert_eq!((list.entry_count(), list.next_update()), (1, now() + YEAR));
    }
    true
}

fn request(file: &[u8]) -> bool {
    let Ok(request) = CertificateRequest::read(file) else { return false };
    let name = SCENE.alice.name();
    let issued = SCENE.authority.sign_request(Role::Person, name, &request, now(), YEAR).unwrap();
    assert_eq!(issued.key_id(), Ok(request.key_id()));
    true
}
