//! Vouchers: single-use codes that are worth money at one bank.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use crate::call::Call;
use crate::crypto::{Digest, random};
use crate::encoding::Invalid;
use crate::money::{Currency, Money};
use crate::name::Account;

/// Crockford's base 32, which leaves out the letters that pass for digits.
const ALPHABET: &[u8; 32] = b"0123456789ABCDEFGHJKMNPQRSTVWXYZ";
const SYMBOLS: usize = 24;

/// 120 random bits that a person can type. The bank keeps only their digest.
#[derive(Clone, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub struct VoucherCode(Zeroizing<[u8; SYMBOLS]>);

impl VoucherCode {
    /// A fresh code.
    pub fn generate() -> Self {
        Self(random().map(|byte| ALPHABET[usize::from(byte % 32)]).into())
    }

    /// What the bank knows it by.
    pub fn digest(&self) -> Digest {
        Digest::of_parts(&[b"obol voucher", &*self.0])
    }

    /// The code itself, in groups of four.
    pub fn expose(&self) -> String {
        self.0.chunks(4).map(String::from_utf8_lossy).collect::<Vec<_>>().join("-")
    }
}

impl FromStr for VoucherCode {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let symbol = |c: char| match c.to_ascii_uppercase() {
            'O' => Some(b'0'),
            'I' | 'L' => Some(b'1'),
            other => u8::try_from(other).ok().filter(|byte| ALPHABET.contains(byte)),
        };
        let is_spacing = |c: char| c.is_whitespace() || matches!(c, '-' | '‐'..='—' | '\u{feff}');
        let symbols: Option<Vec<_>> =
            text.chars().filter(|c| !is_spacing(*c)).map(symbol).collect();
        let code = symbols.map(Zeroizing::new).and_then(|all| all[..].try_into().ok());
        code.map(|code| Self(Zeroizing::new(code))).ok_or_else(|| {
            Invalid::new("a voucher's code has 24 letters and digits; check it for a slip")
        })
    }
}

impl TryFrom<String> for VoucherCode {
    type Error = Invalid;

    fn try_from(text: String) -> Result<Self, Invalid> {
        Zeroizing::new(text).parse()
    }
}

impl From<VoucherCode> for String {
    fn from(code: VoucherCode) -> Self {
        code.expose()
    }
}

impl fmt::Debug for VoucherCode {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("VoucherCode(..)")
    }
}

/// Pays a voucher into an account that the caller holds.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct RedeemRequest {
    /// The voucher's code, which works once.
    pub code: VoucherCode,
    /// The account to pay it into.
    pub account: Account,
}

impl Call for RedeemRequest {
    const OPERATION: &'static str = "bank.redeem";
    type Reply = Redeemed;
}

/// A voucher that has been paid into the account.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Redeemed {
    /// What it was worth.
    pub amount: Money,
    /// What the account holds now.
    pub balance: Money,
    /// The currency of both.
    pub currency: Currency,
    /// `false` if an earlier call had paid it in.
    pub is_new: bool,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_code_is_read_as_people_type_it_and_is_never_printed() {
        let digest = |text: &str| text.parse::<VoucherCode>().map(|code| code.digest());
        let clean = digest("0011-ABCD-EFGH-JKMN-PQRS-TVWX").unwrap();
        assert_eq!(digest(" oOIl abcd–efghjkmn pqrs tvwx\r\n"), Ok(clean));
        assert!(digest("0011-ABCD").is_err() && digest("U011-ABCD-EFGH-JKMN-PQRS-TVWX").is_err());
        let code = VoucherCode::generate();
        assert_eq!(digest(&code.expose()), Ok(code.digest()));
        assert_eq!(format!("{code:?}"), "VoucherCode(..)");
    }
}
