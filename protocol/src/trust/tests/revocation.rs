//! Which CRLs count, for new paths and for those in live tickets.

use rcgen::{
    CertificateRevocationListParams, CrlDistributionPoint, CrlIssuingDistributionPoint, CrlScope,
    KeyIdMethod,
};

use super::*;

/// A root that signs whatever CRL it is asked to, and a certificate for alice.
struct Root {
    params: CertificateParams,
    key: KeyPair,
    alice: Certificate,
}

const POINT: &str = "http://ca.localhost/1.crl";

impl Root {
    /// Every root has the same name, and every alice the same serial number.
    fn new() -> Self {
        let mut params = CertificateParams::default();
        let mut leaf = CertificateParams::default();
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        leaf.distinguished_name.push(DnType::CommonName, "leaf");
        leaf.serial_number = Some(7.into());
        leaf.crl_distribution_points = vec![CrlDistributionPoint { uris: vec![POINT.into()] }];
        by_email(&mut leaf);
        let key = KeyPair::generate().unwrap();
        let alice =
            leaf.signed_by(&KeyPair::generate().unwrap(), &Issuer::from_params(&params, &key));
        Self { params, key, alice: Certificate::from_der(alice.unwrap().der().to_vec()) }
    }

    fn crl(
        &self,
        years: [i32; 2],
        tweak: impl Fn(&mut CertificateRevocationListParams),
    ) -> RevocationList {
        let [this_update, next_update] = years.map(|year| rcgen::date_time_ymd(year, 1, 1));
        let mut params = CertificateRevocationListParams {
            this_update,
            next_update,
            crl_number: 1.into(),
            issuing_distribution_point: None,
            revoked_certs: vec![],
            key_identifier_method: KeyIdMethod::Sha256,
        };
        tweak(&mut params);
        let crl = params.signed_by(&Issuer::from_params(&self.params, &self.key)).unwrap();
        RevocationList::read_all(crl.der(), "crl").unwrap().remove(0)
    }

    /// What becomes of alice under these CRLs. A ticket from before them must fare the same.
    fn verdict(&self, crls: &[&RevocationList]) -> String {
        let root =
            Certificate::from_der(self.params.self_signed(&self.key).unwrap().der().to_vec());
        let anchor = Anchor::new(root).unwrap().for_realms(vec![parse("*")]);
        let trust = |crls| Trust::new(vec![anchor.clone().with_crls(crls)], &Limits::default());
        let chain = [self.alice.clone()];
        let name = parse(ALICE);
        let earlier = trust(vec![]).verify(&chain, &name, now()).unwrap();
        let trust = trust(crls.iter().copied().cloned().collect());
        let word =
            |error: Option<TrustError>| error.map_or("cleared".into(), |error| error.to_string());
        let fresh = word(trust.verify(&chain, &name, now()).err());
        assert_eq!(
            fresh.replace("leaf", ALICE),
            word(trust.recheck(&name, earlier.lineage(), now()).err())
        );
        fresh
    }
}

fn list_alice(params: &mut CertificateRevocationListParams) {
    params.revoked_certs.push(rcgen::RevokedCertParams {
        serial_number: 7.into(),
        revocation_time: params.this_update,
        reason_code: None,
        invalidity_date: None,
    });
}

#[test]
fn a_forged_crl_neither_clears_nor_shadows_nor_revokes() {
    let root = Root::new();
    let forger = Root::new();
    let forged = forger.crl([2026, 2030], |_| {});
    assert_eq!(forger.verdict(&[&forged]), "cleared");
    assert!(root.verdict(&[&forged]).contains("is not its CA's"));
    assert!(root.verdict(&[&forged, &root.crl([2025, 2030], list_alice)]).ends_with("is revoked"));
    assert!(root.verdict(&[&forged, &root.crl([2024, 2025], |_| {})]).contains("crl expired"));
    let genuine = root.crl([2025, 2030], |_| {});
    assert_eq!(root.verdict(&[&forger.crl([2026, 2030], list_alice), &genuine]), "cleared");
}

#[test]
fn an_anchor_needs_leave_to_sign_crls() {
    let mut root = Root::new();
    let crl = root.crl([2026, 2030], |_| {});
    root.params.key_usages = vec![KeyUsagePurpose::KeyCertSign];
    assert!(root.verdict(&[&crl]).contains("does not allow signing CRLs"));
}

#[test]
fn a_partial_crl_clears_only_its_part() {
    let root = Root::new();
    for (uri, scope, covers) in [
        (POINT, CrlScope::UserCertsOnly, true),
        (POINT, CrlScope::CaCertsOnly, false),
        ("http://ca.localhost/2.crl", CrlScope::UserCertsOnly, false),
    ] {
        let crl = root.crl([2026, 2030], |params| {
            let distribution_point = CrlDistributionPoint { uris: vec![uri.into()] };
            params.issuing_distribution_point =
                Some(CrlIssuingDistributionPoint { distribution_point, scope: Some(scope) });
        });
        let expected = if covers { "cleared" } else { "no configured CRL" };
        assert!(root.verdict(&[&crl]).starts_with(expected), "{uri} {scope:?}");
    }
}

#[test]
fn a_partial_crl_must_name_its_distribution_point() {
    let extension = |number, value: &[u8]| {
        sequence(&[&tagged(6, &[&[0x55, 0x1d, number]]), &tagged(4, &[value])])
    };
    let read = |scope: &[u8]| {
        let one = tagged(2, &[&[1]]);
        let time = tagged(0x17, &[b"300101000000Z"]);
        let ed25519 = sequence(&[&tagged(6, &[b"\x2b\x65\x70"])]);
        let extensions = tagged(0xa0, &[&sequence(&[&extension(20, &one), scope])]);
        let list = sequence(&[&one, &ed25519, &sequence(&[]), &time, &time, &extensions]);
        RevocationList::read_all(&sequence(&[&list, &ed25519, &tagged(3, &[&[0, 1]])]), "crl")
    };
    assert!(read(&[]).is_ok());
    let only_people = extension(28, &sequence(&[&tagged(0x81, &[&[0xff]])]));
    let refusal = read(&only_people).map(drop).unwrap_err();
    assert!(refusal.to_string().contains("name no distribution point"), "{refusal}");
}
