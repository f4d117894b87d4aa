//! Finding PEM blocks (RFC 7468) in a file, whatever surrounds them.

use base64::prelude::{BASE64_STANDARD, Engine};
use zeroize::Zeroizing;

use super::ber::{self, is_binary};
use crate::encoding::Invalid;
use crate::text::decode_file;

/// One object of a file.
pub(super) struct Block {
    /// The `DEK-Info` header of a key in OpenSSL's traditional encryption.
    pub(super) encryption: Option<String>,
    pub(super) der: Zeroizing<Vec<u8>>,
}

/// The blocks whose label ends in one of `labels`, or the whole of a DER file. There is at least one.
pub(super) fn read(file: &[u8], labels: &[&str], kind: &str) -> Result<Vec<Block>, Invalid> {
    if is_binary(file) {
        return Ok(vec![Block { encryption: None, der: file.to_vec().into() }]);
    }
    let text = ascii_of(file);
    let mut blocks = Vec::new();
    for rest in text.split("-----BEGIN ").skip(1) {
        let (label, rest) = rest.split_once("-----").ok_or_else(damaged)?;
        if labels.iter().any(|wanted| label.ends_with(wanted)) {
            let end = format!("-----END {label}-----");
            blocks.push(decode(rest.split_once(&end).ok_or_else(damaged)?.0)?);
        }
    }
    if blocks.is_empty() && matches!(file, [ber::SEQUENCE, 0x80..=0x84, ..]) {
        return Err(ber::damaged());
    }
    if blocks.is_empty() {
        return Err(Invalid(format!("it holds no {kind} in PEM or DER")));
    }
    Ok(blocks)
}

/// PEM is ASCII, so the encoding of the text around it does not matter.
fn ascii_of(file: &[u8]) -> Zeroizing<String> {
    decode_file(file).unwrap_or_else(|_| {
        let mut text = Zeroizing::new(String::with_capacity(file.len()));
        text.extend(file.iter().filter(|byte| matches!(byte, 1..128)).copied().map(char::from));
        text
    })
}

fn decode(body: &str) -> Result<Block, Invalid> {
    let mut encryption = None;
    let mut base64 = Zeroizing::new(String::with_capacity(body.len()));
    for line in body.split(['\n', '\r']).map(str::trim) {
        match line.split_once(':') {
            Some(("DEK-Info", value)) => encryption = Some(value.trim().to_owned()),
            Some(_) => {}
            None => base64.extend(line.split_whitespace()),
        }
    }
    Ok(Block { encryption, der: BASE64_STANDARD.decode(&*base64).map_err(|_| damaged())?.into() })
}

fn damaged() -> Invalid {
    Invalid::new("its PEM is damaged or cut short")
}
