//! Amounts, names, times, ids and vouchers: each value has one spelling.

use obol_protocol::crypto::Digest;
use obol_protocol::money::{Currency, Money, Percent};
use obol_protocol::name::{Account, ClaimName, DomainPattern, Group, Name, Person, ServerName};
use obol_protocol::offer::{Discount, Grant};
use obol_protocol::payment::{OrderId, VoucherCode};
use obol_protocol::time::Time;

use super::{lines, parse, round_trip};

pub fn seeds() -> Vec<Vec<u8>> {
    lines(
        "0.50
        .000001
        1000000000000.0000000
        99.999999 %
        usd
        Alice.O'Hara+x@Example.ORG.
        shop.localhost
        *.example.org
        Étudiant ΟΔΟΣ 2
        grant/2030:a
        2030-01-31T12:00:00.5+01:00
        00112233445566778899AABBCCDDEEFF
        00112233445566778899aabbccddeeff00112233445566778899aabbccddeeff
        oil0-1234 5678—9ABC-DEFG-HJKM",
    )
}

pub fn check(input: &[u8]) -> bool {
    let text = &*String::from_utf8_lossy(input);
    let is_other = [
        round_trip::<Currency>(text).is_some(),
        round_trip::<Group>(text).is_some(),
        round_trip::<ClaimName>(text).is_some(),
        round_trip::<DomainPattern>(text).is_some(),
        round_trip::<Time>(text).is_some(),
        round_trip::<OrderId>(text).is_some(),
        round_trip::<Digest>(text).is_some(),
        text.parse::<Discount>().is_ok(),
        text.parse::<Grant>().is_ok(),
    ];
    money(text) | percent(text) | name(text) | voucher(text) | is_other.contains(&true)
}

fn money(text: &str) -> bool {
    let amount = round_trip::<Money>(text);
    assert_eq!(amount.map(|amount| amount.millionths() as u128), millionths(text), "{text:?}");
    amount.is_some()
}

/// A second reading of an amount, by arithmetic where the first moves digits.
fn millionths(text: &str) -> Option<u128> {
    let (whole, fraction) = text.trim().split_once('.').unwrap_or((text.trim(), ""));
    let number = |digits: &str| match digits.bytes().all(|byte| byte.is_ascii_digit()) {
        true => format!("0{digits}").parse::<u64>().ok().map(u128::from),
        false => None,
    };
    let places = fraction.trim_end_matches('0');
    let scale = 10u128.pow(6u32.checked_sub(places.len().try_into().ok()?)?);
    let sum = number(whole)? * 1_000_000 + number(places)? * scale;
    (sum <= 10u128.pow(18) && whole.len() + fraction.len() > 0).then_some(sum)
}

fn percent(text: &str) -> bool {
    let Some(share) = round_trip::<Percent>(text) else { return false };
    assert!(share.of(Money::MAX) <= Money::MAX);
    assert_eq!(share.of(parse("100")), parse(text.trim().trim_end_matches('%')), "{text:?}");
    true
}

/// Nothing but letter case, padding and a final dot separates two spellings of one party.
fn name(text: &str) -> bool {
    let name = round_trip::<Name>(text);
    let account = round_trip::<Account>(text);
    let person = round_trip::<Person>(text).map(Name::from);
    assert_eq!(name, person.xor(round_trip::<ServerName>(text).map(Name::from)), "{text:?}");
    let plain = text.trim().to_ascii_lowercase();
    if let Some(name) = &name {
        assert!(plain.is_ascii(), "{text:?}");
        assert_eq!(name.as_str(), plain.strip_suffix('.').unwrap_or(&plain));
    }
    assert!(account.as_ref().is_none_or(|it| it.as_str() == plain && plain.is_ascii()), "{text:?}");
    name.is_some() || account.is_some()
}

fn voucher(text: &str) -> bool {
    let Ok(code) = text.parse::<VoucherCode>() else { return false };
    assert_eq!(text.chars().filter(|c| c.is_alphanumeric()).count(), 24, "{text:?}");
    for typed in [code.expose(), code.expose().to_lowercase().replace('0', "o").replace('-', " ")] {
        assert_eq!(parse::<VoucherCode>(&typed).digest(), code.digest());
    }
    true
}
