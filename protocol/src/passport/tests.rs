use serde_json::{Value, json};

use super::*;
use crate::crypto::{Digest, Secret};
use crate::encoding::to_json;
use crate::fixtures::{World, now, parse};
use crate::goods::GoodsKey;

fn key(byte: u8) -> PassportKey {
    PassportKey::from_seed(Secret::from_bytes(&[byte; 32]).unwrap())
}

#[test]
fn a_wrapped_key_opens_only_with_its_passport_on_its_machine_for_its_file() {
    let world = World::new();
    let here = MachineSecret::from_identifier("here");
    let passport =
        Passport::read(&Passport::for_machine(&key(1), &here).to_bytes(), &world.trust).unwrap();
    let wrapped =
        passport.wrapper().unwrap().wrap(&GoodsKey::from_bytes(&[9; 32]).unwrap(), "a").unwrap();
    assert_eq!(
        passport.open_on(&here).unwrap().own().unwrap(&wrapped, "a").unwrap().expose(),
        &[9; 32]
    );
    assert!(key(1).unwrap(&wrapped, "b").is_none() && key(2).unwrap(&wrapped, "a").is_none());
    assert!(passport.open_on(&MachineSecret::from_identifier("there")).is_none());
}

#[test]
fn a_user_passport_holds_only_what_was_signed_even_for_one_who_has_its_password() {
    let world = World::new();
    let alice = Licensee { owner: parse("alice@example.org"), account: parse("alice") };
    let terms = PassportTerms::new(
        parse("ca.localhost"),
        key(1).public(),
        &alice.owner,
        Some(&alice.account),
        now(),
        now(),
    );
    let signed = terms.sign(&world.identity("ca.localhost"));
    let make = |keys, licensee| {
        Passport::for_user(keys, licensee, "word", signed.clone(), &world.trust)
            .map(|(passport, _)| passport)
    };
    assert!(
        make(vec![key(1)], Licensee { owner: parse("bob@example.org"), ..alice.clone() }).is_err()
    );
    assert!(make(vec![key(1), key(2)], alice.clone()).is_err());

    let file = make(vec![key(1)], alice.clone()).unwrap().to_bytes();
    assert!(!String::from_utf8_lossy(&file).contains("alice"));
    let passport = Passport::read(&file, &world.trust).unwrap();
    assert!(passport.open_with("Word").unwrap().is_none());
    assert_eq!(passport.open_with("word").unwrap().unwrap().licensee(), Some(&alice));
    assert!(Passport::read(&file, &World::new().trust).is_err());

    // The checksum is made right each time, as someone who meant it would.
    let mut prolonged = terms.clone();
    prolonged.expires = crate::time::Time::NEVER;
    let forged = prolonged.sign(&world.identity("alice@example.org"));
    for (field, value, cause) in [
        ("signed", Value::Null, "removed"),
        ("signed", json!(forged), "not accepted"),
        ("key", json!(key(2).public()), "another passport"),
    ] {
        let text = String::from_utf8(file.clone()).unwrap();
        let lock = &text[text.find("{\"user\"").unwrap()..text.find(",\"signed\"").unwrap()];
        let mut altered: Value = serde_json::from_str(&text).unwrap();
        altered[field] = value;
        assert!(
            Passport::read(&to_json(&altered), &world.trust).err().unwrap().0.contains("altered")
        );
        altered["check"] = json!(Digest::of(
            format!("[{},{lock},{}]", altered["key"], altered["signed"]).as_bytes()
        ));
        let error = Passport::read(&to_json(&altered), &world.trust).err().unwrap().0;
        assert!(error.contains(cause), "{error}");
    }
}
