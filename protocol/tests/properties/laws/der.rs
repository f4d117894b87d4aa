//! Enough DER to write what standard Kerberos clients send, apart from the code that reads it.

pub const INTEGER: u8 = 0x02;
pub const BITS: u8 = 0x03;
pub const OCTETS: u8 = 0x04;
pub const OID: u8 = 0x06;
pub const TIME: u8 = 0x18;
pub const STRING: u8 = 0x1b;
pub const SEQUENCE: u8 = 0x30;
pub const SET: u8 = 0x31;

pub fn element(tag: u8, parts: &[&[u8]]) -> Vec<u8> {
    let content = parts.concat();
    let length = match content.len().to_be_bytes() {
        [.., 0, 0, short @ ..=0x7f] => vec![short],
        [.., 0, 0, low] => vec![0x81, low],
        [.., 0, high, low] => vec![0x82, high, low],
        [.., top, high, low] => vec![0x83, top, high, low],
    };
    [vec![tag], length, content].concat()
}

/// `[number]` around one element.
pub fn field(number: u8, tag: u8, parts: &[&[u8]]) -> Vec<u8> {
    element(0xa0 | number, &[&element(tag, parts)])
}
