//! What else standard Kerberos programs write: keytabs, caches, campus tickets and Negotiate tokens.

use std::sync::LazyLock;

use obol_protocol::campus::JoinRequest;
use obol_protocol::encoding::Blob;
use obol_protocol::kerberos::{CachedTicket, CredentialCache, Keytab, KeytabEntry, TicketSealer};
use obol_protocol::limits::Limits;
use obol_protocol::payment::BankTermsRequest;
use obol_protocol::pkda::{Caller, ReplayCache};
use obol_protocol::refusal::Code;

use super::der::{OCTETS, OID, SEQUENCE, element, field};
use super::edit::{edited, pick, unedited};
use super::parse;
use super::scene::{SCENE, now};

const MESSAGES: [fn(&[u8]) -> bool; 4] = [keytab, cache, campus_login, negotiate];

static CAMPUS: LazyLock<Campus> = LazyLock::new(Campus::new);

/// A realm that has given alice a ticket, which she shows in a call to the bank.
struct Campus {
    keytab: Keytab,
    ticket: CachedTicket,
    caller: Caller,
}

impl Campus {
    fn new() -> Self {
        let acceptor = &SCENE.bank.acceptor;
        let mut ticket = SCENE.at_bank.to_cached();
        let key = acceptor.keyring().today().ticket_key.clone();
        let contents = ticket.ticket.open(&key).unwrap();
        ticket.service = parse("HTTP/uni.localhost@EXAMPLE.ORG");
        ticket.ticket = TicketSealer::new(&ticket.service, &key, 3).seal(&contents);
        let keytab = Keytab(vec![KeytabEntry { service: ticket.service.clone(), version: 3, key }]);
        let call = SCENE.at_bank.seal(&BankTermsRequest {}, &Limits::default(), now());
        let caller =
            acceptor.open_call(&call.message, &ReplayCache::default(), now()).unwrap().caller;
        Self { keytab, ticket, caller }
    }
}

pub fn seeds() -> Vec<Vec<u8>> {
    unedited(MESSAGES.len())
}

pub fn check(input: &[u8]) -> bool {
    let (message, script) = pick(&MESSAGES, input);
    message(script)
}

fn keytab(script: &[u8]) -> bool {
    let Ok(read) = Keytab::read(&edited(&CAMPUS.keytab.to_bytes(now()), script)) else {
        return false;
    };
    let written = read.to_bytes(now());
    assert_eq!(*Keytab::read(&written).unwrap().to_bytes(now()), *written);
    assert!(read.newest().is_some());
    true
}

/// What another program stored is written back byte for byte.
fn cache(script: &[u8]) -> bool {
    let held = SCENE.at_bank.to_cached();
    let mut cache = CredentialCache::new(held.client.clone());
    cache.store(&held);
    let file = edited(&cache.to_bytes(), script);
    let Ok(mut read) = CredentialCache::read(&file) else { return false };
    assert_eq!(*read.to_bytes(), *file);
    read.store(&held);
    assert!(CredentialCache::read(&read.to_bytes()).unwrap().find(&held.service, now()).is_some());
    true
}

fn campus_login(script: &[u8]) -> bool {
    let mut join = join(&CAMPUS.ticket);
    join.proof = Blob(edited(&join.proof.0, script));
    let proved = join.verify(&CAMPUS.keytab, &CAMPUS.caller, &Limits::default(), now());
    proved.map(|person| assert_eq!(person.to_string(), "alice@EXAMPLE.ORG")).is_ok()
}

/// An `AP-REQ` that is bound to something else never passes as GSS-API's, however it is changed.
/// The token counts as accepted if it is read as far as that refusal.
fn negotiate(script: &[u8]) -> bool {
    let kerberos = element(OID, &[&[0x2a, 0x86, 0x48, 0x86, 0xf7, 0x12, 1, 2, 2]]);
    let bare = element(0x60, &[&kerberos, &[1, 0], &join(&SCENE.at_bank.to_cached()).proof.0]);
    let offer = [field(0, SEQUENCE, &[&kerberos]), field(2, OCTETS, &[&bare])].concat();
    let spnego = element(OID, &[&[0x2b, 6, 1, 5, 5, 2]]);
    let sent = element(0x60, &[&spnego, &field(0, SEQUENCE, &[&offer])]);
    let answer =
        SCENE.bank.acceptor.negotiate(&edited(&sent, script), &ReplayCache::default(), now());
    answer.err().expect("it was accepted").code == Code::Altered
}

fn join(held: &CachedTicket) -> JoinRequest {
    JoinRequest::new(held, held.service.clone(), &SCENE.at_bank, now())
}
