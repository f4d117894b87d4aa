//! Addresses, paths and purchase URLs: a link means the same once it has been written out again,
//! and no path leaves its folder.

use obol_protocol::address::{ItemUrl, Product, ServerUrl};
use obol_protocol::purchase_url::PurchaseUrl;
use obol_protocol::text::is_control;

use super::{lines, round_trip};

pub fn seeds() -> Vec<Vec<u8>> {
    lines(
        "https://Shop.Example.org:8443/
        shop.localhost:9000
        http:bücher.example
        https://http:8443
        /papers/a%20b%2e.pdf?x=1&y='%zz'
        /é/.../%252e%252e/
        shop.example.org?from=http://example.org/#top
        http://localhost:8887/shop.example.org/a.pdf;CR_P
        /https:shop.localhost/a;CR_P;ATR=student+staff%20b,SRV=uni.example.edu?q=;CR_X
        /shop.example.org/a?q;CR_A;SRV=uni.localhost:1,ATR=a,MID=http:other.example.org",
    )
}

pub fn check(input: &[u8]) -> bool {
    let text = &*String::from_utf8_lossy(input);
    let product = round_trip::<Product>(text);
    let item = round_trip::<ItemUrl>(text);
    let server = round_trip::<ServerUrl>(text);
    let links = [text.parse().ok(), PurchaseUrl::from_target(text).ok()];
    product.iter().chain(item.iter().map(|item| &item.product)).for_each(stays_inside);
    for server in server.iter().chain(item.iter().map(|item| &item.merchant)) {
        assert_eq!(server.short().parse().as_ref(), Ok(server), "{text:?}");
    }
    links.iter().flatten().for_each(survives_writing);
    product.is_some() || item.is_some() || server.is_some() || links.iter().any(Option::is_some)
}

fn stays_inside(product: &Product) {
    let path = product.path();
    assert!(path.starts_with('/') && !path.contains("//"), "{path:?}");
    assert!(!path.contains(|c| c == '\\' || is_control(c)), "{path:?}");
    assert!(path.split('/').all(|segment| segment != "." && segment != ".."), "{path:?}");
    for spelling in [&product.to_string(), product.as_sent()] {
        assert!(spelling.bytes().all(|byte| byte.is_ascii_graphic() && byte != b'#'));
        assert_eq!(spelling.parse().as_ref(), Ok(product));
    }
}

fn survives_writing(link: &PurchaseUrl) {
    stays_inside(&link.item.product);
    // The one change allowed: a query is escaped where it would pass for a directive.
    let escaped = link.item.product.to_string().replace(";CR_", "%3BCR_");
    let Ok(product) = escaped.parse() else { return assert!(escaped.len() > 4096) };
    let mut expected = link.clone();
    expected.item.product = product;
    assert_eq!(PurchaseUrl::from_target(&link.to_string()).as_ref(), Ok(&expected), "{link}");
    assert_eq!(format!("http://localhost:8887{link}").parse(), Ok(expected), "{link}");
}
