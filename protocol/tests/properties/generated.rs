//! Values that are made first, then written and read.

use fastrand::Rng;
use obol_protocol::address::{ItemUrl, Product, ServerUrl};
use obol_protocol::goods::{CHUNK_BYTES, HEADER, ciphertext_bytes, plaintext_bytes};
use obol_protocol::money::{Money, Percent};
use obol_protocol::purchase_url::{Directive, Membership, PurchaseUrl};
use serde_json::Value;

use crate::laws::goods::Delivery;
use crate::laws::messages::{MESSAGES, expand};
use crate::laws::parse;

#[test]
fn amounts_read_back_and_a_discount_is_the_least_that_favours_the_buyer() {
    let mut random = Rng::with_seed(1);
    for _ in 0..5000 {
        let most = 10i64.pow(random.u32(..=18));
        let amount = Money::from_millionths(random.i64(0..=most)).unwrap();
        assert_eq!(amount.to_string().parse(), Ok(amount));

        let hundredths = random.i128(0..=10_000);
        let share: Percent = parse(&format!("{}.{:02}%", hundredths / 100, hundredths % 100));
        let exact = i128::from(amount.millionths()) * hundredths;
        let excess = i128::from(share.of(amount).millionths()) * 10_000 - exact;
        assert!((0..10_000).contains(&excess), "{share} of {amount}");
    }
}

#[test]
fn a_path_is_decoded_exactly_once() {
    let mut random = Rng::with_seed(2);
    for _ in 0..2000 {
        let (path, product) = product(&mut random);
        assert_eq!((product.path(), product.query()), (&*path, None));
    }
}

#[test]
fn purchase_urls_read_back() {
    let mut random = Rng::with_seed(3);
    for _ in 0..1000 {
        let group = parse(random.choice(["student", "a b", "é:@.-_"]).unwrap());
        let memberships = vec![Membership { issuer: server(&mut random), group }];
        let directive = match random.u8(..4) {
            0 => Directive::None,
            1 => Directive::PresentAssociated,
            2 => Directive::Present(memberships),
            _ => {
                let issuers = (0..random.u8(..2)).map(|_| server(&mut random)).collect();
                Directive::Associate { merchant: server(&mut random), memberships, issuers }
            }
        };
        let item = ItemUrl { merchant: server(&mut random), product: product(&mut random).1 };
        assert_eq!(item.to_string().parse().as_ref(), Ok(&item));
        let link = PurchaseUrl { item, directive };
        assert_eq!(PurchaseUrl::from_target(&link.to_string()), Ok(link));
    }
}

#[test]
fn goods_of_any_size_open_only_with_each_chunk_in_its_place() {
    let mut random = Rng::with_seed(4);
    for _ in 0..20 {
        let size = random.usize(2..5) * CHUNK_BYTES + random.choice([0, 1, 999]).unwrap();
        let delivery = Delivery::new(size);
        assert_eq!(delivery.ciphertext.len() as u64, ciphertext_bytes(size as u64));
        assert_eq!(plaintext_bytes(delivery.ciphertext.len() as u64), Ok(size as u64));
        let sealed_bytes = ciphertext_bytes(CHUNK_BYTES as u64) - ciphertext_bytes(0);
        let chunks: Vec<_> =
            delivery.ciphertext[HEADER.len()..].chunks(sealed_bytes as usize).collect();
        let opens = |chunks: &[&[u8]]| delivery.opens(&[&HEADER[..], &chunks.concat()].concat());
        assert!(opens(&chunks));

        let at = random.usize(1..chunks.len());
        let [mut swapped, mut dropped, mut repeated] = [(); 3].map(|()| chunks.clone());
        swapped.swap(at - 1, at);
        dropped.remove(at);
        repeated.insert(at, chunks[at - 1]);
        assert!(!opens(&swapped) && !opens(&dropped) && !opens(&repeated) && !opens(&chunks[..at]));
    }
}

#[test]
fn no_message_loses_a_field_or_is_read_when_cut_short() {
    for (rewrite, sample) in MESSAGES {
        let sample = expand(sample).into_bytes();
        let value = |json: &[u8]| serde_json::from_slice::<Value>(json).unwrap();
        assert_eq!(rewrite(&sample).as_deref().map(value), Some(value(&sample)));
        assert!((0..sample.len()).all(|end| rewrite(&sample[..end]).is_none()));
    }
}

/// A path, and the product that it names once every byte but the slashes has been escaped.
fn product(random: &mut Rng) -> (String, Product) {
    let pieces = ["a", "é", " ", "%", "%2F", "%2e%2e", "...", "?", "#", ";CR_P", "+", ":", "😀"];
    let mut path = String::new();
    for _ in 0..random.usize(1..4) {
        path.push('/');
        path.extend((0..random.usize(1..4)).map(|_| random.choice(pieces).unwrap()));
    }
    let escape = |byte| if byte == b'/' { "/".into() } else { format!("%{byte:02x}") };
    let product = parse(&path.bytes().map(escape).collect::<String>());
    (path, product)
}

fn server(random: &mut Rng) -> ServerUrl {
    let scheme = random.choice(["http", "https"]).unwrap();
    let host = random.choice(["a.example", "localhost", "a.localhost", "shop", "http", "https"]);
    parse(&format!("{scheme}://{}:{}", host.unwrap(), random.choice([80, 443, 8887]).unwrap()))
}
