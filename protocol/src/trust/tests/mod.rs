mod files;
mod pkcs12_writer;
mod revocation;

use rcgen::{
    BasicConstraints, CertificateParams, DnType, ExtendedKeyUsagePurpose, GeneralSubtree, IsCa,
    Issuer, KeyPair, KeyUsagePurpose, NameConstraints, OtherNameValue, SanType,
};

use super::*;
use crate::crypto::{KeyType, SigningKey};
use crate::fixtures::{DAY, HOUR, World, anchor, now, parse};

const ALICE: &str = "alice@example.org";

fn refusal(trust: &Trust, chain: &[Certificate], name: &str, at: Time) -> String {
    trust.verify(chain, &parse(name), at).unwrap_err().to_string()
}

/// A short element of DER, for the files that no library here will write.
fn tagged(tag: u8, parts: &[&[u8]]) -> Vec<u8> {
    let content = parts.concat();
    [&[tag, i8::try_from(content.len()).unwrap().cast_unsigned()], &content[..]].concat()
}

fn sequence(parts: &[&[u8]]) -> Vec<u8> {
    tagged(0x30, parts)
}

#[test]
fn an_authority_of_any_key_type_certifies_any_key_type() {
    for key_type in KeyType::ALL {
        let key = SigningKey::generate(key_type).unwrap();
        let authority = Authority::create("Root", &key, now(), DAY).unwrap();
        let mut world = World { authority, ..World::new() };
        world.trust = world.trust_revoking(&[]);
        for name in [ALICE, "shop.localhost"] {
            let holder = world.identity_with(name, key_type);
            let verified = world.trust.verify(holder.chain(), &parse(name), now()).unwrap();
            assert_eq!(verified.public_key().key_type(), key_type);
            assert_eq!(verified.not_after(), now() + DAY, "it never outlives its CA");
        }
    }
}

#[test]
fn a_cached_chain_still_expires() {
    let world = World::new();
    let alice = world.certify(ALICE, KeyType::Ed25519, HOUR);
    world.trust.verify(alice.chain(), alice.name(), now()).unwrap();
    assert_eq!(
        refusal(&world.trust, alice.chain(), ALICE, now() + 2 * HOUR),
        "the certificate of alice@example.org expired at 2027-01-15T09:00:00Z; \
         the time is 2027-01-15T10:00:00Z"
    );
    assert!(refusal(&world.trust, alice.chain(), ALICE, now() - DAY).contains("not valid until"));
}

#[test]
fn an_anchor_vouches_only_within_its_scope() {
    let world = World::new();
    for name in ["mallory@other.org", "bank.example.org", "localhost"] {
        assert_eq!(
            refusal(&world.trust, world.identity(name).chain(), name, now()),
            format!("the anchor \"Test root\" may not vouch for {name}")
        );
    }
    let unscoped = Anchor::new(world.authority.certificate().clone()).unwrap();
    let trust = Trust::new(vec![unscoped], &Limits::default());
    assert!(refusal(&trust, world.identity(ALICE).chain(), ALICE, now()).contains("may not vouch"));
}

#[test]
fn another_authoritys_certificate_is_refused() {
    let stranger = World::new().identity(ALICE);
    assert!(
        refusal(&World::new().trust, stranger.chain(), ALICE, now()).contains("trusted anchor")
    );
}

#[test]
fn a_certificate_proves_only_its_own_name() {
    let world = World::new();
    let alice = world.identity(ALICE);
    let shop = world.identity("shop.localhost");
    world.trust.verify(alice.chain(), alice.name(), now()).unwrap();
    assert_eq!(
        refusal(&world.trust, alice.chain(), "bob@example.org", now()),
        "the certificate is for alice@example.org, not for bob@example.org"
    );
    assert_eq!(
        refusal(&world.trust, shop.chain(), "bank.localhost", now()),
        "the certificate is for shop.localhost, not for bank.localhost"
    );
    assert!(refusal(&world.trust, alice.chain(), "shop.localhost", now()).contains("no DNS name"));
}

#[test]
fn a_crl_revokes_and_a_stale_one_is_named() {
    let world = World::new();
    let alice = world.identity(ALICE);
    let bob = world.identity("bob@example.org");
    let trust = world.trust_revoking(&[&alice]);
    assert!(refusal(&trust, alice.chain(), ALICE, now()).ends_with("alice@example.org is revoked"));
    trust.verify(bob.chain(), bob.name(), now()).unwrap();
    let later = refusal(&trust, bob.chain(), "bob@example.org", now() + 2 * DAY);
    assert!(later.starts_with("the CRL crl.pem expired at 2027-01-16T08:00:00Z"), "{later}");
}

#[test]
fn a_long_chain_is_refused_by_its_setting() {
    let world = World::new();
    let chain = vec![world.identity(ALICE).chain()[0].clone(); 9];
    assert!(refusal(&world.trust, &chain, ALICE, now()).contains("max_chain_certificates"));
}

/// A root, an intermediate and a leaf for alice, as another CA product might make them.
struct Foreign {
    certificates: [Certificate; 3],
    key: SigningKey,
}

type Tweak = fn(&mut CertificateParams);

impl Foreign {
    fn new(root: Tweak, intermediate: Tweak, leaf: Tweak) -> Self {
        let params = |title: &str, tweak: Tweak| {
            let mut params = CertificateParams::default();
            params.distinguished_name.push(DnType::CommonName, title);
            if title != "leaf" {
                params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
            }
            tweak(&mut params);
            params
        };
        let [root_key, middle_key, leaf_key] = [(); 3].map(|()| KeyPair::generate().unwrap());
        let root = params("root", root);
        let middle = params("middle", intermediate);
        let made = [
            params("leaf", leaf).signed_by(&leaf_key, &Issuer::from_params(&middle, &middle_key)),
            middle.signed_by(&middle_key, &Issuer::from_params(&root, &root_key)),
            root.self_signed(&root_key),
        ];
        let certificates = made.map(|made| Certificate::from_der(made.unwrap().der().to_vec()));
        Self { certificates, key: SigningKey::from_der(leaf_key.serialized_der()).unwrap() }
    }

    fn verify(&self) -> Result<(), String> {
        let anchor =
            Anchor::new(self.certificates[2].clone()).unwrap().for_realms(vec![parse("*")]);
        let trust = Trust::new(vec![anchor], &Limits::default());
        trust
            .verify(&self.certificates[..2], &parse(ALICE), now())
            .map(drop)
            .map_err(|e| e.to_string())
    }
}

fn by_email(params: &mut CertificateParams) {
    params.subject_alt_names.push(SanType::Rfc822Name("Alice@Example.ORG".try_into().unwrap()));
}

fn by_upn(params: &mut CertificateParams) {
    params.subject_alt_names.push(SanType::OtherName((
        vec![1, 3, 6, 1, 4, 1, 311, 20, 2, 3],
        OtherNameValue::Utf8String(ALICE.into()),
    )));
}

#[test]
fn a_person_is_named_by_upn_before_email() {
    Foreign::new(|_| {}, |_| {}, by_email).verify().unwrap();
    let both: Tweak = |params| {
        params
            .subject_alt_names
            .push(SanType::Rfc822Name("a.smith@example.org".try_into().unwrap()));
        by_upn(params);
    };
    Foreign::new(|_| {}, |_| {}, both).verify().unwrap();
    assert!(Foreign::new(|_| {}, |_| {}, |_| {}).verify().unwrap_err().contains("no PKINIT name"));
}

#[test]
fn key_usage_is_enforced_along_the_chain() {
    let only_crls: Tweak = |params| params.key_usages = vec![KeyUsagePurpose::CrlSign];
    let error = Foreign::new(|_| {}, only_crls, by_email).verify().unwrap_err();
    assert!(error.contains("middle") && error.contains("signing certificates"), "{error}");

    let only_encryption: Tweak = |params| {
        by_email(params);
        params.key_usages = vec![KeyUsagePurpose::KeyEncipherment];
    };
    assert!(
        Foreign::new(|_| {}, |_| {}, only_encryption).verify().unwrap_err().contains("signatures")
    );

    let only_code: Tweak = |params| {
        by_email(params);
        params.extended_key_usages = vec![ExtendedKeyUsagePurpose::CodeSigning];
    };
    assert!(
        Foreign::new(|_| {}, |_| {}, only_code)
            .verify()
            .unwrap_err()
            .contains("extended key usage")
    );
}

#[test]
fn the_expired_certificate_is_the_one_named() {
    let old: Tweak = |params| params.not_after = rcgen::date_time_ymd(2020, 1, 1);
    assert!(Foreign::new(old, |_| {}, by_email).verify().unwrap_err().contains("of root expired"));
    assert!(
        Foreign::new(|_| {}, old, by_email).verify().unwrap_err().contains("of middle expired")
    );
}

#[test]
fn an_expired_root_does_not_hide_its_renewal() {
    let key = SigningKey::generate(KeyType::P256).unwrap();
    let expired = Authority::create("Root", &key, now() - 10 * DAY, DAY).unwrap();
    let world = World::new();
    let trust = Trust::new(vec![anchor(&expired), anchor(&world.authority)], &Limits::default());
    trust.verify(world.identity(ALICE).chain(), &parse(ALICE), now()).unwrap();
}

#[test]
fn a_ca_limited_to_one_domain_cannot_name_others_by_upn() {
    fn limit(params: &mut CertificateParams, domain: &str) {
        let permitted_subtrees = vec![GeneralSubtree::Rfc822Name(domain.into())];
        params.name_constraints =
            Some(NameConstraints { permitted_subtrees, excluded_subtrees: vec![] });
    }
    Foreign::new(|_| {}, |params| limit(params, "example.org"), by_upn).verify().unwrap();
    let error =
        Foreign::new(|_| {}, |params| limit(params, "other.org"), by_upn).verify().unwrap_err();
    assert!(error.contains("name constraints"), "{error}");
}

#[test]
fn the_leaf_is_picked_by_its_key_in_any_order() {
    let Foreign { certificates: [leaf, middle, root], key } =
        Foreign::new(|_| {}, |_| {}, by_email);
    let bundle =
        format!("\u{feff}Issued to Alice\n{}{}{}", root.to_pem(), leaf.to_pem(), middle.to_pem());
    let certificates = Certificate::read_all(bundle.replace('\n', "\r\n").as_bytes()).unwrap();
    assert_eq!(Identity::person(&certificates, key).unwrap().chain(), [leaf, middle]);

    let other_key = SigningKey::generate(KeyType::P256).unwrap();
    assert!(Identity::person(&certificates, other_key).unwrap_err().0.contains("does not belong"));
}

#[test]
fn an_encrypted_key_asks_for_its_password() {
    let key = SigningKey::generate(KeyType::Ed25519).unwrap();
    let file = encode_key(&key, Some("open sesame")).unwrap();
    assert_eq!(decode_key(file.as_bytes(), None).unwrap_err(), KeyFileError::PasswordNeeded);
    assert_eq!(decode_key(file.as_bytes(), Some("no")).unwrap_err(), KeyFileError::WrongPassword);
    let read = decode_key(file.as_bytes(), Some("open sesame")).unwrap();
    assert_eq!(read.expose_pkcs8(), key.expose_pkcs8());
}

#[test]
fn constraints_on_people_cannot_be_sidestepped() {
    fn exclude(params: &mut CertificateParams, base: &str) {
        let excluded_subtrees = vec![GeneralSubtree::Rfc822Name(base.into())];
        params.name_constraints =
            Some(NameConstraints { permitted_subtrees: vec![], excluded_subtrees });
    }
    let spellings: [Tweak; 4] = [
        |params| exclude(params, "@Example.org"),
        |params| exclude(params, "example.org."),
        |params| exclude(params, ".org"),
        |params| exclude(params, ALICE),
    ];
    for tweak in spellings {
        for foreign in [Foreign::new(tweak, |_| {}, by_upn), Foreign::new(|_| {}, tweak, by_upn)] {
            assert!(foreign.verify().unwrap_err().contains("do not allow alice@example.org"));
        }
    }
    Foreign::new(|_| {}, |params| exclude(params, "ample.org"), by_upn).verify().unwrap();

    let only_one_upn: Tweak = |params| {
        let permitted = b"\x30\x1b\xa0\x19\x30\x17\xa0\x15\x06\x0a\x2b\x06\x01\x04\x01\x82\x37\x14\x02\x03\xa0\x07\x0c\x05@a.bc";
        let extension = rcgen::CustomExtension::from_oid_content(&[2, 5, 29, 30], permitted.into());
        params.custom_extensions.push(extension);
    };
    let error = Foreign::new(|_| {}, only_one_upn, by_email).verify().unwrap_err();
    assert!(error.contains("name constraints on UPNs"), "{error}");
}
