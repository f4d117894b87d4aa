//! Signed objects and tokens: each is accepted exactly as it was made, and in no other form.

use obol_protocol::Jws;
use obol_protocol::encoding::{Blob, from_base64url, to_base64url};
use obol_protocol::payment::{Decision, Endorsed, Evidence, PayRequest, Receipt, Sale};
use obol_protocol::pkda::Hello;
use obol_protocol::trust::Certificate;

use super::edit::{edited, pick, unedited};
use super::parse;
use super::scene::{SCENE, now};

const OBJECTS: [fn(&[u8]) -> bool; 10] = [
    hello,
    order,
    endorsement,
    receipt,
    evidence,
    credential,
    certificate,
    quote_token,
    delivery_token,
    note,
];

pub fn seeds() -> Vec<Vec<u8>> {
    unedited(OBJECTS.len())
}

pub fn check(input: &[u8]) -> bool {
    let (object, script) = pick(&OBJECTS, input);
    object(script)
}

fn hello(script: &[u8]) -> bool {
    let shop = &SCENE.shop.acceptor;
    let text = edited_compact(shop.hello().as_str(), script);
    let accepted = Hello::verify(text.as_bytes(), shop.name(), &SCENE.trust, now()).is_ok();
    assert_eq!(accepted, text.trim() == shop.hello().as_str());
    accepted
}

/// The merchant endorses whatever it can, so that the buyer's signature is what must refuse it.
fn order(script: &[u8]) -> bool {
    only_the_original(&SCENE.pay.order, script, |order| {
        endorse(PayRequest { order, ..SCENE.pay.clone() }).is_some_and(is_paid)
    })
}

fn endorsement(script: &[u8]) -> bool {
    only_the_original(&SCENE.endorsed.endorsement, script, |endorsement| {
        is_paid(Endorsed { endorsement, ..SCENE.endorsed.clone() })
    })
}

fn receipt(script: &[u8]) -> bool {
    only_the_original(&SCENE.receipt, script, |receipt| {
        Receipt::verify(&receipt, &SCENE.order, &SCENE.trust, now()).is_ok()
    })
}

fn evidence(script: &[u8]) -> bool {
    only_the_original(&SCENE.evidence, script, |it| Evidence::verify(&it, &SCENE.trust).is_ok())
}

/// Its holder may leave out or reorder disclosures, and do nothing else.
fn credential(script: &[u8]) -> bool {
    let shown = edited_compact(&SCENE.credential, script);
    let Ok(verified) = SCENE.verifier.verify(&shown, &SCENE.alice_at_shop, now()) else {
        assert_ne!(shown, SCENE.credential);
        return false;
    };
    let [shown, issued] = [&shown, &SCENE.credential].map(|it| it.split('~').collect::<Vec<_>>());
    assert!(shown[0] == issued[0] && shown.iter().all(|part| issued.contains(part)));
    assert_eq!(verified.claims().len(), shown.len() - 2);
    true
}

fn certificate(script: &[u8]) -> bool {
    only_these_bytes(SCENE.alice.chain()[0].der(), script, |Blob(der)| {
        SCENE.trust.verify(&[Certificate::from_der(der)], SCENE.alice.name(), now()).is_ok()
    })
}

fn quote_token(script: &[u8]) -> bool {
    only_these_bytes(&SCENE.quote_token.0, script, |token| {
        Sale::accepted(&token, &SCENE.alice_at_shop, SCENE.shop.acceptor.keyring(), now()).is_ok()
    })
}

fn delivery_token(script: &[u8]) -> bool {
    only_these_bytes(&SCENE.pay.token.0, script, |token| {
        endorse(PayRequest { token, ..SCENE.pay.clone() }).is_some()
    })
}

fn note(script: &[u8]) -> bool {
    only_these_bytes(&SCENE.note.0, script, |note| {
        let decision = Decision { receipt: SCENE.receipt.clone(), key: None, note: Some(note) };
        decision.open(&SCENE.pay.order.order_digest(), &SCENE.at_bank).note.is_some()
    })
}

fn endorse(request: PayRequest) -> Option<Endorsed> {
    let shop = &SCENE.shop.identity;
    let keyring = SCENE.shop.acceptor.keyring();
    Some(Sale::endorse(request, &SCENE.alice_at_shop, shop, &parse("shop"), keyring, now()).ok()?.2)
}

fn is_paid(endorsed: Endorsed) -> bool {
    let verified = endorsed.verify(&SCENE.shop_at_bank, &SCENE.bank.acceptor, &parse("USD"), now());
    verified.is_ok_and(|order| order.verdict().is_ok())
}

fn only_the_original(original: &Jws, script: &[u8], accepts: impl Fn(Jws) -> bool) -> bool {
    let changed = Jws::new(edited_compact(original.as_str(), script));
    let is_original = changed == *original;
    assert_eq!(accepts(changed), is_original);
    is_original
}

fn only_these_bytes(original: &[u8], script: &[u8], accepts: impl Fn(Blob) -> bool) -> bool {
    let changed = edited(original, script);
    let is_original = changed == original;
    assert_eq!(accepts(Blob(changed)), is_original);
    is_original
}

/// Edits the text, or what one of its parts decodes to. The script's last byte says which.
fn edited_compact(compact: &str, script: &[u8]) -> String {
    let number = script.last().map_or(0, |last| usize::from(last % 6));
    match compact.split(['.', '~']).nth(number).filter(|part| !part.is_empty()) {
        Some(part) => {
            let changed = edited(&from_base64url(part).unwrap(), script);
            compact.replacen(part, &to_base64url(&changed), 1)
        }
        None => String::from_utf8_lossy(&edited(compact.as_bytes(), script)).into(),
    }
}
