use std::collections::BTreeSet;

use super::*;
use crate::crypto::{KeyType, SigningKey};
use crate::fixtures::{DAY, HOUR, World, anchor, now, parse};
use crate::limits::Limits;
use crate::pkda::Caller;
use crate::pkda::tests::Server;
use crate::trust::{Authority, Certificate, Identity, RevocationList, Role, Trust};

const ALICE: &str = "alice@example.org";

pub(crate) fn issue(issuer: &Identity, group: &str, account: Option<&str>) -> HeldCredential {
    let claims = [("department", "Physics"), ("born", "2001-02-03")];
    let statement = Statement {
        kind: Default::default(),
        member: parse(ALICE),
        group: parse(group),
        claims: claims.into_iter().map(|(name, value)| (parse(name), parse(value))).collect(),
        account: account.map(parse),
        expires: now() + HOUR,
    };
    let issued = statement.sign(issuer, now()).unwrap();
    let name = parse(issuer.name().as_str());
    HeldCredential::new(
        issued,
        &name,
        &parse(ALICE),
        &parse(group),
        &parse(account.unwrap_or("any")),
    )
    .unwrap()
}

pub(crate) fn only(names: &[&str]) -> BTreeSet<ClaimName> {
    names.iter().map(|name| parse(name)).collect()
}

struct Scene {
    world: World,
    uni: Identity,
    alice: Caller,
    verifier: CredentialVerifier,
    held: HeldCredential,
}

fn scene() -> Scene {
    let world = World::new();
    let uni = world.identity("uni.localhost");
    let alice = Server::new(&world, "shop.localhost").caller(&world.identity(ALICE));
    let verifier = CredentialVerifier::new(world.trust.clone(), &Limits::default());
    Scene { held: issue(&uni, "student", None), world, uni, alice, verifier }
}

#[test]
fn only_the_chosen_claims_are_seen() {
    let Scene { alice, verifier, held, .. } = scene();
    let verified = verifier.verify(&held.present(&only(&["department"])), &alice, now()).unwrap();
    assert_eq!(*verified.claims(), Claims::from([(parse("department"), parse("Physics"))]));
    assert!(verifier.verify(&held.present(&only(&[])), &alice, now()).unwrap().claims().is_empty());
    assert_eq!(verifier.cache_counts(), CacheCounts { hits: 1, misses: 1 });
    assert_eq!(verified.account_binding(), None);
}

#[test]
fn a_cached_credential_is_still_checked_for_owner_time_and_disclosures() {
    let Scene { world, alice, verifier, held, .. } = scene();
    let bare = held.present(&only(&[]));
    verifier.verify(&bare, &alice, now()).unwrap();

    let bob = Server::new(&world, "shop.localhost").caller(&world.identity("bob@example.org"));
    assert!(matches!(
        verifier.verify(&bare, &bob, now()),
        Err(CredentialError::SomeoneElses { .. })
    ));

    let invented = format!("{bare}{}~", disclosure::encode(&parse("department"), &parse("Law")));
    let real = held.present(&only(&["born"])).replace(&bare, "");
    for shown in [invented, format!("{bare}{real}{real}"), format!("{bare}~")] {
        assert!(matches!(
            verifier.verify(&shown, &alice, now()),
            Err(CredentialError::Malformed(_))
        ));
    }
    let early = verifier.verify(&bare, &alice, now() - HOUR / 2);
    assert!(matches!(early, Err(CredentialError::NotYetValid { .. })));
    assert_eq!(verifier.cache_counts(), CacheCounts { hits: 5, misses: 1 });

    assert!(matches!(
        verifier.verify(&bare, &alice, now() + HOUR),
        Err(CredentialError::Expired { .. })
    ));
}

#[test]
fn a_forged_or_foreign_credential_is_refused() {
    let Scene { world, uni, alice, verifier, held } = scene();
    let parts = |held: &HeldCredential| {
        held.present(&only(&[])).split('.').map(String::from).collect::<Vec<_>>()
    };
    verifier.verify(&held.present(&only(&[])), &alice, now()).unwrap();
    let student = parts(&held);
    let faculty = parts(&issue(&uni, "faculty", None));
    let club = parts(&issue(&world.identity("club.localhost"), "student", None));
    for shown in [
        [&student[0], &faculty[1], &student[2]].map(String::as_str).join("."),
        [&club[0], &student[1], &club[2]].map(String::as_str).join("."),
        parts(&issue(&World::new().identity("uni.localhost"), "student", None)).join("."),
        parts(&issue(&world.identity("uni.example.edu"), "student", None)).join("."),
    ] {
        assert!(matches!(verifier.verify(&shown, &alice, now()), Err(CredentialError::Issuer(_))));
    }
}

#[test]
fn a_revoked_issuers_credentials_stop_counting() {
    let Scene { world, uni, alice, held, .. } = scene();
    let verifier = CredentialVerifier::new(world.trust_revoking(&[&uni]), &Limits::default());
    let error = verifier.verify(&held.present(&only(&[])), &alice, now()).unwrap_err();
    assert!(error.to_string().ends_with("uni.localhost is revoked"));
}

#[test]
fn a_credential_never_outlives_its_issuers_chain() {
    let brief = World::new().certify("uni.localhost", KeyType::P256, DAY / 48);
    assert_eq!(issue(&brief, "student", None).expires(), now() + HOUR / 2);
}

#[test]
fn the_cache_is_bounded_and_can_be_off() {
    let Scene { world, uni, alice, held, .. } = scene();
    let other = issue(&uni, "staff", None);
    for (max_cached_credentials, hits) in [(0, 0), (1, 1), (2, 2)] {
        let limits = Limits { max_cached_credentials, ..Limits::default() };
        let verifier = CredentialVerifier::new(world.trust.clone(), &limits);
        for credential in [&held, &held, &other, &held] {
            verifier.verify(&credential.present(&only(&[])), &alice, now()).unwrap();
        }
        assert_eq!(verifier.cache_counts().hits, hits);
    }
}

/// A root, a CA below it, and an issuer below that with and without the CA in its chain.
fn consortium() -> (Authority, Authority, [Identity; 2]) {
    let [root_key, key] = [(); 2].map(|()| SigningKey::generate(KeyType::P256).unwrap());
    let pair = |key: &SigningKey| rcgen::KeyPair::try_from(key.expose_pkcs8()).unwrap();
    let root = Authority::create("Root", &root_key, now(), DAY).unwrap();
    let signer = rcgen::Issuer::from_ca_cert_der(root.certificate().der(), pair(&root_key));
    let mut params = rcgen::CertificateParams::default();
    params.is_ca = rcgen::IsCa::Ca(rcgen::BasicConstraints::Unconstrained);
    let signed = params.signed_by(&pair(&key), &signer.unwrap()).unwrap();
    let league = Authority::new(&[Certificate::from_der(signed.der().to_vec())], &key).unwrap();

    let key = SigningKey::generate(KeyType::P256).unwrap();
    let leaf = league.issue(Role::Issuer, &parse("uni.example"), &key, now(), DAY).unwrap();
    let chain = [leaf, league.certificate().clone()];
    let issuer = |chain| {
        let key = SigningKey::from_der(key.expose_pkcs8()).unwrap();
        Identity::server(&parse("uni.example"), chain, key).unwrap()
    };
    (root, league, [issuer(&chain), issuer(&chain[..1])])
}

#[test]
fn revocation_reaches_a_consortium_below_an_anchor_whatever_chain_is_sent() {
    let Scene { alice, .. } = scene();
    let (root, league, issuers) = consortium();
    let crl = |signer: &Authority, revoked: &[&Certificate]| {
        let ids: Vec<_> =
            revoked.iter().map(|certificate| (certificate.id().unwrap(), now())).collect();
        let pem = signer.sign_crl(&ids, 1, now(), DAY).unwrap();
        RevocationList::read_all(pem.as_bytes(), "crl.pem").unwrap().remove(0)
    };
    let accepted = |anchors| {
        let under = [league.certificate().clone()];
        let limits = Limits::default();
        let trust = Trust::new(anchors, &limits).into();
        let verifier = CredentialVerifier::with_consortia(trust, &under, &limits);
        issuers.each_ref().map(|issuer| {
            let shown = issue(issuer, "student", None).present(&only(&[]));
            verifier.verify(&shown, &alice, now()).inspect(|it| assert!(!it.is_named())).is_ok()
        })
    };
    let revoking = |by_root, by_league| {
        vec![anchor(&root).with_crls(vec![crl(&root, by_root), crl(&league, by_league)])]
    };
    let the_ca = [league.certificate()];
    let the_issuer = [&issuers[0].chain()[0]];
    assert_eq!(accepted(vec![]), [true, true]);
    assert_eq!(accepted(revoking(&[], &[])), [true, false]);
    assert_eq!(accepted(revoking(&the_ca, &[])), [false, false]);
    assert_eq!(accepted(revoking(&[], &the_issuer)), [false, false]);
    let elsewhere = anchor(&World::new().authority).with_crls(vec![crl(&league, &the_issuer)]);
    assert_eq!(accepted(vec![elsewhere]), [false, false]);
}

#[test]
fn a_person_under_a_consortium_cannot_sign_for_an_issuer() {
    let Scene { world, alice, held, .. } = scene();
    let league = World::new();
    let under = [league.authority.certificate().clone()];
    let verifier = CredentialVerifier::with_consortia(world.trust, &under, &Limits::default());
    let shown = held.present(&only(&[]));
    let statement =
        crate::jws::Unverified::<CredentialPayload>::parse(shown.trim_end_matches('~')).unwrap();
    let own = crate::Jws::sign(&statement.payload, &league.identity(ALICE));
    let refusal = verifier.verify(&format!("{}~", own.as_str()), &alice, now());
    assert!(matches!(refusal, Err(CredentialError::Issuer(_))));
}

#[test]
fn a_ticket_embeds_only_its_holders_genuine_credentials_and_only_so_many() {
    let Scene { world, uni, verifier, held, .. } = scene();
    let shop = Server::new(&world, "shop.localhost");
    let embedded = |client, shown: &[String]| {
        shop.caller_showing(&world.identity(client), shown, &verifier).embedded().len()
    };
    let forged = issue(&World::new().identity("uni.localhost"), "student", None);
    let shown = [forged.present(&only(&[])), held.present(&only(&["born"])), "junk".into()];
    assert_eq!((embedded(ALICE, &shown), embedded("bob@example.org", &shown)), (1, 0));
    let many: Vec<_> = (0..32).map(|_| issue(&uni, "student", None).present(&only(&[]))).collect();
    assert!((8..32).contains(&embedded(ALICE, &many)));
}

#[test]
fn a_tickets_word_for_a_consortiums_issuer_holds_only_under_the_same_cas_and_until_revoked() {
    let world = World::new();
    let (root, league, [issuer, _]) = consortium();
    let shop = Server::new(&world, "shop.localhost");
    let under = [league.certificate().clone()];
    let crl = |signer: &Authority, revoked: &[Certificate]| {
        let ids: Vec<_> =
            revoked.iter().map(|certificate| (certificate.id().unwrap(), now())).collect();
        let pem = signer.sign_crl(&ids, 1, now(), DAY).unwrap();
        RevocationList::read_all(pem.as_bytes(), "crl.pem").unwrap().remove(0)
    };
    let shown = [issue(&issuer, "student", None).present(&only(&[]))];
    for top in [&root, &world.authority] {
        let cold = |under: &[Certificate], revoked: &[Certificate]| {
            let anchors = vec![anchor(top).with_crls(vec![crl(top, &[]), crl(&league, revoked)])];
            let limits = Limits::default();
            CredentialVerifier::with_consortia(Trust::new(anchors, &limits).into(), under, &limits)
        };
        let alice = shop.caller_showing(&world.identity(ALICE), &shown, &cold(&under, &[]));
        let known =
            |verifier: CredentialVerifier| verifier.verify_if_known(&shown[0], &alice, now());
        let verified = known(cold(&under, &[])).unwrap().unwrap();
        assert!(
            !verified.is_named() && verified.authorities().contains(&under[0].key_id().unwrap())
        );
        assert!(known(cold(&under, &issuer.chain()[..1])).is_none());
        assert!(known(cold(&[world.authority.certificate().clone()], &[])).is_none());
    }
}
