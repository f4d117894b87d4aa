//! A PKINIT request, changed on its way or made wrongly by someone with a sound certificate.

use std::sync::LazyLock;

use aws_lc_rs::digest::{SHA1_FOR_LEGACY_USE_ONLY, SHA512, digest};
use aws_lc_rs::signature::Ed25519KeyPair;
use obol_protocol::kerberos::Ticket;
use obol_protocol::pkda::{KerberosReply, ReplayCache};
use rasn_kerberos::{AsRep, KrbError};

use super::der::{BITS, INTEGER, OCTETS, OID, SEQUENCE, SET, STRING, TIME, element, field};
use super::edit::{edited, pick, unedited};
use super::scene::{SCENE, now};

const PKCS: &[u8] = &[0x2a, 0x86, 0x48, 0x86, 0xf7, 0x0d, 1];
const PKINIT: &[u8] = &[0x2b, 6, 1, 5, 2, 3];

const CHANGES: [fn(&[u8]) -> bool; 3] = [after_signing, body_before_signing, pack_before_signing];

/// Group 14's prime as an `INTEGER`, from the refusal that lists the server's groups.
static PRIME: LazyLock<Vec<u8>> = LazyLock::new(|| {
    let unknown = request(&body(), &pack(&body(), &element(INTEGER, &[&[23]])));
    let listed = answer(&unknown, &ReplayCache::default()).message;
    let at = listed.windows(6).position(|start| start == [INTEGER, 0x82, 1, 1, 0, 0xff]).unwrap();
    listed[at..][..4 + 257].to_vec()
});

pub fn seeds() -> Vec<Vec<u8>> {
    unedited(CHANGES.len())
}

pub fn check(input: &[u8]) -> bool {
    let (change, script) = pick(&CHANGES, input);
    change(script)
}

/// Some of the envelope is not signed. Whatever earns a ticket still holds all that is.
fn after_signing(script: &[u8]) -> bool {
    let body = body();
    let pack = pack(&body, &PRIME);
    let received = edited(&request(&body, &pack), script);
    let holds = |part: &[u8]| received.windows(part.len()).any(|found| found == part);
    let is_granted = is_granted(&received);
    assert!(!is_granted || holds(&body) && holds(&pack));
    is_granted
}

fn body_before_signing(script: &[u8]) -> bool {
    let body = edited(&body(), script);
    is_granted(&request(&body, &pack(&body, &PRIME)))
}

fn pack_before_signing(script: &[u8]) -> bool {
    is_granted(&request(&body(), &edited(&pack(&body(), &PRIME), script)))
}

/// Every answer is Kerberos to another decoder. A ticket is hers, for the shop, and given once.
fn is_granted(request: &[u8]) -> bool {
    let shop = &SCENE.shop;
    let replays = ReplayCache::default();
    let datagram = KerberosReply::to_datagram(request, shop.identity.name(), now());
    assert!(datagram.is_none_or(|reply| reply.len() <= request.len()));
    let reply = answer(request, &replays);
    let Ok(granted) = rasn::der::decode::<AsRep>(&reply.message) else {
        rasn::der::decode::<KrbError>(&reply.message).unwrap();
        return false;
    };
    let ticket = Ticket::from_der(&rasn::der::encode(&granted.0.ticket).unwrap()).unwrap();
    let contents = ticket.open(&shop.acceptor.keyring().today().ticket_key).unwrap();
    assert_eq!(&contents.client, SCENE.alice.name());
    assert_eq!(&ticket.server().unwrap(), shop.identity.name());
    assert!(now() < contents.expires && contents.expires <= SCENE.at_bank.expires());
    assert!(answer(request, &replays).refusal.is_some(), "it was granted twice");
    true
}

fn answer(request: &[u8], replays: &ReplayCache) -> KerberosReply {
    SCENE.shop.acceptor.grant_by_pkinit(request, &SCENE.shop.identity, replays, now())
}

/// A `KDC-REQ-BODY`.
fn body() -> Vec<u8> {
    let name = |number, parts: &[&str]| {
        let parts: Vec<_> = parts.iter().map(|part| element(STRING, &[part.as_bytes()])).collect();
        let parts = field(1, SEQUENCE, &[&parts.concat()]);
        field(number, SEQUENCE, &[&field(0, INTEGER, &[&[1]]), &parts])
    };
    let enctypes = [20, 19, 18, 17].map(|number| element(INTEGER, &[&[number]])).concat();
    let fields = [
        field(0, BITS, &[&[0; 5]]),
        name(1, &["alice"]),
        field(2, STRING, &[b"EXAMPLE.ORG"]),
        name(3, &["HTTP", "shop.localhost"]),
        field(5, TIME, &[b"20300101000000Z"]),
        field(7, INTEGER, &[&[7; 4]]),
        field(8, SEQUENCE, &[&enctypes]),
    ];
    element(SEQUENCE, &[&fields.concat()])
}

/// An `AuthPack` whose secret exponent is 2, and that offers RFC 8636 with SHA-256.
fn pack(body: &[u8], prime: &[u8]) -> Vec<u8> {
    let authenticator = [
        field(0, INTEGER, &[&[0]]),
        field(1, TIME, &[now().timestamp().strftime("%Y%m%d%H%M%SZ").to_string().as_bytes()]),
        field(2, INTEGER, &[&[7; 4]]),
        field(3, OCTETS, &[digest(&SHA1_FOR_LEGACY_USE_ONLY, body).as_ref()]),
    ];
    let [generator, public] = [2, 4].map(|number| element(INTEGER, &[&[number]]));
    let group = [
        element(OID, &[&[0x2a, 0x86, 0x48, 0xce, 0x3e, 2, 1]]),
        element(SEQUENCE, &[prime, &generator]),
    ];
    let key = [element(SEQUENCE, &[&group.concat()]), element(BITS, &[&[0], &public])];
    let fields = [
        field(0, SEQUENCE, &[&authenticator.concat()]),
        field(1, SEQUENCE, &[&key.concat()]),
        field(4, SEQUENCE, &[&element(SEQUENCE, &[&field(0, OID, &[PKINIT, &[6, 2]])])]),
    ];
    element(SEQUENCE, &[&fields.concat()])
}

fn request(body: &[u8], pack: &[u8]) -> Vec<u8> {
    let signed = element(SEQUENCE, &[&element(0x80, &[&sign(pack)])]);
    let data = element(SEQUENCE, &[&field(1, INTEGER, &[&[16]]), &field(2, OCTETS, &[&signed])]);
    let fields = [
        field(1, INTEGER, &[&[5]]),
        field(2, INTEGER, &[&[10]]),
        field(3, SEQUENCE, &[&data]),
        element(0xa4, &[body]),
    ];
    element(0x6a, &[&element(SEQUENCE, &[&fields.concat()])])
}

/// CMS `SignedData`, by alice.
fn sign(pack: &[u8]) -> Vec<u8> {
    let content_type = element(OID, &[PKINIT, &[1]]);
    let version = element(INTEGER, &[&[3]]);
    let attribute = |kind, value: &[u8]| {
        element(SEQUENCE, &[&element(OID, &[PKCS, &[9, kind]]), &element(SET, &[value])])
    };
    let content_digest = element(OCTETS, &[digest(&SHA512, pack).as_ref()]);
    let attributes = [attribute(3, &content_type), attribute(4, &content_digest)].concat();
    let key = Ed25519KeyPair::from_pkcs8(SCENE.alice.key().expose_pkcs8()).unwrap();
    let sha512 = element(SEQUENCE, &[&element(OID, &[&[0x60, 0x86, 0x48, 1, 0x65, 3, 4, 2, 3]])]);
    let signer = [
        version.clone(),
        element(0x80, &[b"her key"]),
        sha512.clone(),
        element(0xa0, &[&attributes]),
        element(SEQUENCE, &[&element(OID, &[&[0x2b, 0x65, 0x70]])]),
        element(OCTETS, &[key.sign(&element(SET, &[&attributes])).as_ref()]),
    ];
    let fields = [
        version,
        element(SET, &[&sha512]),
        element(SEQUENCE, &[&content_type, &field(0, OCTETS, &[pack])]),
        element(0xa0, &[SCENE.alice.chain()[0].der()]),
        element(SET, &[&element(SEQUENCE, &[&signer.concat()])]),
    ];
    element(SEQUENCE, &[&element(OID, &[PKCS, &[7, 2]]), &field(0, SEQUENCE, &[&fields.concat()])])
}
