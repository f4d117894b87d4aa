//! What a payer writes on a transfer, so that it reaches her account.

use std::str::FromStr;

use unicode_normalization::UnicodeNormalization;

use super::iban::{compact, in_fours};
use crate::crypto::random;
use crate::encoding::{Invalid, checked_string};

const PREFIX: &str = "RF";
/// One length for all, so that a reference can be told from the digits that follow it. The body has
/// no letters, which could be taken for digits.
const BODY_DIGITS: usize = 12;
const LENGTH: usize = PREFIX.len() + 2 + BODY_DIGITS;

/// A creditor reference (ISO 11649): `RF`, two check digits and twelve random digits.
///
/// The check catches every slip in one digit and every swap of two neighbours.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PaymentReference(String);

checked_string!(PaymentReference, "a payment reference");

impl PaymentReference {
    /// A new one. It says nothing of its account, or of how many there are.
    pub fn generate() -> Self {
        Self::with_body(u64::from_le_bytes(random()) % 10u64.pow(BODY_DIGITS as u32))
    }

    /// The different references in a payer's text, however she or her bank has spaced them.
    pub fn find_in(text: &str) -> Vec<Self> {
        let letters = text.nfkc().filter(|letter| letter.is_alphanumeric());
        let squeezed: String = letters.map(|letter| letter.to_ascii_uppercase()).collect();
        let mut found = Vec::new();
        for (at, _) in squeezed.match_indices(PREFIX) {
            if let Some(Ok(reference)) = squeezed.get(at..at + LENGTH).map(str::parse)
                && !found.contains(&reference)
            {
                found.push(reference);
            }
        }
        found
    }

    /// In groups of four, as it is printed.
    pub fn spaced(&self) -> String {
        in_fours(&self.0)
    }

    fn with_body(body: u64) -> Self {
        // The body, then R as 27, F as 15 and two zeros.
        let check = 98 - (body * 1_000_000 + 271_500) % 97;
        Self(format!("{PREFIX}{check:02}{body:0BODY_DIGITS$}"))
    }
}

impl FromStr for PaymentReference {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let compact = compact(text);
        let body = compact.get(LENGTH - BODY_DIGITS..).filter(|body| body.len() == BODY_DIGITS);
        match body.and_then(|body| body.parse().ok()).map(Self::with_body) {
            Some(reference) if reference.0 == compact => Ok(reference),
            _ => Err(Invalid::value(
                text,
                "a payment reference",
                "it is RF and 14 digits that check",
            )),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The standard's own check, written apart from the one that makes the digits.
    fn remainder(reference: &str) -> u32 {
        let moved = format!("{}{}", &reference[4..], &reference[..4]);
        let digits: String = moved.chars().map(|c| c.to_digit(36).unwrap().to_string()).collect();
        digits.bytes().fold(0, |sum, digit| (sum * 10 + u32::from(digit - b'0')) % 97)
    }

    #[test]
    fn every_reference_checks_and_no_slip_in_one_digit_does() {
        assert_eq!(remainder("RF18539007547034"), 1);
        assert_eq!(PaymentReference::with_body(539_007_547_034).spaced(), "RF18 5390 0754 7034");
        let mut rng = fastrand::Rng::with_seed(3);
        for _ in 0..2000 {
            let reference = PaymentReference::with_body(rng.u64(..1_000_000_000_000));
            assert_eq!(remainder(reference.as_str()), 1);
            let mut slipped = reference.0.clone().into_bytes();
            let at = rng.usize(2..LENGTH);
            slipped[at] = b'0' + (slipped[at] - b'0' + rng.u8(1..10)) % 10;
            assert!(String::from_utf8(slipped).unwrap().parse::<PaymentReference>().is_err());
        }
    }

    #[test]
    fn it_is_found_however_it_is_spaced() {
        let ours = ["RF18539007547034".parse().unwrap()];
        for text in [
            "RF18539007547034",
            "top-up rf18 5390 0754 7034 2030-01-05",
            "/ROC/Dorf RF 18-5390.07\n54 7034//Köln RF18539007547034",
            "ＲＦ１８ ５３９００７５４７０３４",
        ] {
            assert_eq!(PaymentReference::find_in(text), ours, "{text}");
        }
        for text in ["RF18 5390 0754 7043", "RF18 5390 0754 703", "RF18 5390 é 0754 7034", "RFé"]
        {
            assert_eq!(PaymentReference::find_in(text), [], "{text}");
        }
    }
}
