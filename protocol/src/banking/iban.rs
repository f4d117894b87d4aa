//! The number of a real account (ISO 13616), and the code of its bank (ISO 9362).

use std::str::FromStr;

use iban::{IbanLike, ParseBaseIbanError, ParseIbanError};

use crate::encoding::{Invalid, checked_string};

/// An IBAN whose check digits, and whose length and form for its country, are right.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Iban(String);

checked_string!(Iban, "an IBAN");

impl Iban {
    /// In groups of four, as it is printed.
    pub fn spaced(&self) -> String {
        in_fours(&self.0)
    }
}

impl FromStr for Iban {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let compact = compact(text);
        let compact = compact.strip_prefix("IBAN").unwrap_or(&compact);
        let why = match compact.parse::<iban::Iban>() {
            Ok(iban) => return Ok(Self(iban.electronic_str().into())),
            Err(ParseIbanError::InvalidBaseIban {
                source: ParseBaseIbanError::InvalidChecksum,
            }) => "its check digits do not match, so look for a slip in typing it",
            Err(ParseIbanError::InvalidBaseIban { .. }) => {
                "it has a country's two letters, two check digits, and up to 30 letters and digits"
            }
            Err(ParseIbanError::InvalidBban(_)) => {
                "it has the wrong length or form for its country"
            }
            Err(ParseIbanError::UnknownCountry(_)) => "its country has no IBANs",
        };
        Err(Invalid::value(text, "an IBAN", why))
    }
}

/// A bank's code, of 8 or 11 characters.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Bic(String);

checked_string!(Bic, "a BIC");

impl FromStr for Bic {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let code = compact(text);
        let bytes = code.as_bytes();
        let is_right = matches!(bytes.len(), 8 | 11)
            && bytes.iter().all(u8::is_ascii_alphanumeric)
            && bytes[4..6].iter().all(u8::is_ascii_alphabetic);
        if !is_right {
            let why = "it has 8 or 11 letters and digits, and the fifth and sixth name a country";
            return Err(Invalid::value(text, "a BIC", why));
        }
        Ok(Self(code))
    }
}

/// In capitals, without the spaces and hyphens that people put between groups.
pub(super) fn compact(text: &str) -> String {
    let kept = text.chars().filter(|letter| !letter.is_whitespace() && *letter != '-');
    kept.map(|letter| letter.to_ascii_uppercase()).collect()
}

pub(super) fn in_fours(ascii: &str) -> String {
    let groups: Vec<_> = ascii.as_bytes().chunks(4).map(String::from_utf8_lossy).collect();
    groups.join(" ")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_iban_is_read_as_people_write_it_and_a_slip_is_named() {
        let iban: Iban = "iban de89 3704\u{a0}0044-0532 0130 00 ".parse().unwrap();
        assert_eq!(iban.as_str(), "DE89370400440532013000");
        assert_eq!(iban.spaced(), "DE89 3704 0044 0532 0130 00");
        for (text, cause) in [
            ("DE89370400440532013001", "check digits do not match"),
            ("DE5137040044053201300", "wrong length"),
            ("12345", "two letters"),
            ("DÉ89370400440532013000", "two letters"),
        ] {
            assert!(text.parse::<Iban>().unwrap_err().0.contains(cause), "{text}");
        }
    }

    #[test]
    fn a_bic_has_its_length_and_a_country() {
        assert_eq!("coba de ff xxx".parse::<Bic>().unwrap().as_str(), "COBADEFFXXX");
        for wrong in ["COBADEF", "COBA12FF", "COBADEFFXX", "COBADÉF"] {
            assert!(wrong.parse::<Bic>().is_err(), "{wrong}");
        }
    }
}
