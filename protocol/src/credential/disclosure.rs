//! Disclosures: the salted claims that follow the signed part (RFC 9901 section 4.2).

use super::Claims;
use crate::crypto::{Digest, random};
use crate::encoding::{Invalid, from_base64url, from_json, to_base64url, to_json};
use crate::name::ClaimName;
use crate::text::Text;

pub(super) fn encode(name: &ClaimName, value: &Text) -> String {
    to_base64url(&to_json(&(to_base64url(&random::<16>()), name, value)))
}

pub(super) fn decode(disclosure: &str) -> Result<(ClaimName, Text), Invalid> {
    let (_salt, name, value): (String, _, _) = from_json(&from_base64url(disclosure)?)?;
    Ok((name, value))
}

/// Splits `jwt~disclosure~...~` into the signed part and the disclosures.
pub(super) fn split(sd_jwt: &str) -> Result<(&str, impl Iterator<Item = &str>), Invalid> {
    match sd_jwt.split_once('~') {
        Some((jwt, rest)) if sd_jwt.ends_with('~') => Ok((jwt, rest.split_terminator('~'))),
        _ => Err(Invalid::new("a credential must end in ~, with no key-binding JWT")),
    }
}

pub(super) fn join<'a>(jwt: &'a str, disclosures: impl Iterator<Item = &'a str>) -> String {
    std::iter::once(jwt).chain(disclosures).flat_map(|part| [part, "~"]).collect()
}

/// Reads the disclosures, each of which the issuer must have signed, and none twice (section 7.1).
pub(super) fn reveal<'a>(
    disclosures: impl Iterator<Item = &'a str>,
    signed_digests: &[Digest],
) -> Result<Claims, Invalid> {
    let mut claims = Claims::new();
    for disclosure in disclosures {
        if !signed_digests.contains(&Digest::of(disclosure.as_bytes())) {
            return Err(Invalid::new("it discloses a claim that its issuer did not sign"));
        }
        let (name, value) = decode(disclosure)?;
        if claims.insert(name, value).is_some() {
            return Err(Invalid::new("it discloses a claim twice"));
        }
    }
    Ok(claims)
}
