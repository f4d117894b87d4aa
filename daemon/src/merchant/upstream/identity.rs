//! The headers that tell an upstream who is asking.

use std::fmt::Write;

use http::{HeaderName, HeaderValue};
use obol_protocol::credential::VerifiedCredential;
use obol_protocol::encoding::{Invalid, to_json_text};
use obol_protocol::money::Money;
use obol_protocol::name::Name;
use obol_protocol::refusal::{Code, Refusal};
use serde_json::json;

/// Many servers refuse a header of 8 KiB.
const MAX_MEMBERSHIPS_BYTES: usize = 7000;

pub(in crate::merchant) type IdentityHeaders = [(HeaderName, HeaderValue); 3];

/// `memberships` comes from [`describe_memberships`].
pub(in crate::merchant) fn identity_headers(
    buyer: &Name,
    memberships: &str,
    price: Money,
) -> Result<IdentityHeaders, Refusal> {
    let header = |name, value: &str| {
        Ok::<_, Invalid>((HeaderName::from_static(name), value.try_into().map_err(Invalid::new)?))
    };
    Ok([
        header("obol-buyer", buyer.as_str())?,
        header("obol-memberships", memberships)?,
        header("obol-price", &price.to_string())?,
    ])
}

/// The value of `Obol-Memberships`: JSON in ASCII. A CA that is known only from an `under` rule
/// vouches for no name, so its issuers are listed only where they counted, and under another key.
pub(in crate::merchant) fn describe_memberships(
    verified: &[VerifiedCredential],
    counted: &[usize],
) -> Result<String, Refusal> {
    let listed = verified.iter().enumerate().filter_map(|(at, credential)| {
        let is_named = credential.is_named();
        let counted = counted.contains(&at);
        let mut entry = json!({ "claims": credential.claims(), "counted": counted });
        match credential.issuer() {
            None => entry["self_asserted"] = true.into(),
            Some(issuer) => {
                entry[if is_named { "issuer" } else { "issuer_under_ca" }] = json!(issuer);
                entry["group"] = json!(credential.group());
            }
        }
        if let Some(kind) = credential.kind().filter(|kind| !kind.is_default()) {
            entry["type"] = json!(kind);
        }
        (is_named || counted).then_some(entry)
    });
    let mut ascii = String::new();
    for unit in to_json_text(&listed.collect::<Vec<_>>()).encode_utf16() {
        match u8::try_from(unit) {
            Ok(byte @ b' '..=b'~') => ascii.push(byte.into()),
            _ => write!(ascii, "\\u{unit:04x}").expect("a String takes any text"),
        }
    }
    if ascii.len() > MAX_MEMBERSHIPS_BYTES {
        let why = format!(
            "the memberships shown are over {MAX_MEMBERSHIPS_BYTES} bytes; show fewer claims"
        );
        return Err(Refusal::new(Code::TooLarge, why));
    }
    Ok(ascii)
}
