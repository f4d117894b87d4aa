//! Amounts, currencies and discounts. Nothing here is a float.

use std::fmt;
use std::str::FromStr;

use crate::encoding::{Invalid, checked_string, serde_as_text};

const MILLION: i64 = 1_000_000;

/// An amount that is never negative, in millionths of the bank's currency.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Money(i64);

serde_as_text!(Money, "an amount in quotes, such as \"0.50\"");

impl Money {
    /// No money: the price of free goods.
    pub const ZERO: Self = Self(0);
    /// One unit of the currency.
    pub const ONE: Self = Self(MILLION);
    /// A million million units. The sum of two amounts still fits in 64 bits.
    pub const MAX: Self = Self(MILLION * MILLION * MILLION);

    /// The amount with that many millionths, if it lies between zero and [`Money::MAX`].
    pub fn from_millionths(millionths: i64) -> Option<Self> {
        (0..=Self::MAX.0).contains(&millionths).then_some(Self(millionths))
    }

    /// The amount in millionths.
    pub fn millionths(self) -> i64 {
        self.0
    }

    /// Whether the amount is zero.
    pub fn is_zero(self) -> bool {
        self.0 == 0
    }

    /// The sum, unless it passes [`Money::MAX`].
    pub fn checked_add(self, other: Self) -> Option<Self> {
        Self::from_millionths(self.0 + other.0)
    }

    /// The difference, stopping at zero.
    pub fn saturating_sub(self, other: Self) -> Self {
        Self((self.0 - other.0).max(0))
    }

    /// The share of this amount that `part` is of `whole`, rounded down, and at most all of it.
    pub fn in_proportion(self, part: Self, whole: Self) -> Self {
        let share = (i128::from(self.0) * i128::from(part.0)).checked_div(whole.0.into());
        share.and_then(|share| share.try_into().ok()).map_or(self, |share| self.min(Self(share)))
    }

    /// The amount with no more than that many decimal places, rounded down.
    pub fn truncated(self, places: u32) -> Self {
        Self(self.0 - self.0 % 10i64.pow(6 - places.min(6)))
    }

    /// The amount followed by its currency, where that is known.
    pub fn with(self, currency: Option<&Currency>) -> String {
        currency.map_or_else(|| self.to_string(), |currency| format!("{self} {currency}"))
    }
}

impl FromStr for Money {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        parse_millionths(text.trim())
            .map(Self)
            .map_err(|why| Invalid::value(text, "an amount", why))
    }
}

impl fmt::Display for Money {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(&format_millionths(self.0, 2))
    }
}

fn parse_millionths(text: &str) -> Result<i64, &'static str> {
    let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
    let digits = || whole.bytes().chain(fraction.bytes());
    if text.starts_with('-') {
        return Err("it is negative");
    }
    if digits().next().is_none() || !digits().all(|byte| byte.is_ascii_digit()) {
        return Err("write digits with a decimal point and nothing else, such as 1200.50");
    }
    let fraction = fraction.trim_end_matches('0');
    if fraction.len() > 6 {
        return Err("it has more than six decimal places");
    }
    let mut scaled = whole.bytes().chain(fraction.bytes().chain([b'0'; 6]).take(6));
    scaled
        .try_fold(0i64, |sum, digit| sum.checked_mul(10)?.checked_add(i64::from(digit - b'0')))
        .filter(|millionths| *millionths <= Money::MAX.0)
        .ok_or("it is more than 1000000000000")
}

fn format_millionths(millionths: i64, least_places: usize) -> String {
    let whole = millionths / MILLION;
    let fraction = format!("{:06}", millionths % MILLION);
    match fraction.trim_end_matches('0').len().max(least_places) {
        0 => whole.to_string(),
        places => format!("{whole}.{}", &fraction[..places]),
    }
}

/// What a bank counts in: an ISO 4217 code, or a name of the bank's own such as `CREDITS`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Currency(String);

checked_string!(Currency, "a currency code, such as \"USD\"");

impl Currency {
    /// How many decimal places real money has in it, by ISO 4217. A bank's own currency has none.
    pub fn minor_digits(&self) -> Option<u32> {
        iso_currency::Currency::from_code(&self.0)?.exponent().map(u32::from)
    }
}

impl FromStr for Currency {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let code = text.trim();
        if !(3..=12).contains(&code.len()) || !code.bytes().all(|byte| byte.is_ascii_alphabetic()) {
            return Err(Invalid::value(text, "a currency", "write 3 to 12 letters, such as USD"));
        }
        Ok(Self(code.to_ascii_uppercase()))
    }
}

/// A share of an amount, from 0% to 100%.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Percent {
    millionths: i64,
}

serde_as_text!(Percent, "a percentage in quotes, such as \"40%\"");

impl Percent {
    /// This share of `amount`, rounded up, so that a discount favours the buyer.
    pub fn of(self, amount: Money) -> Money {
        let product = amount.0.unsigned_abs() as u128 * self.millionths.unsigned_abs() as u128;
        let share = product.div_ceil(100 * MILLION as u128);
        Money(i64::try_from(share).expect("a share is at most the whole"))
    }
}

impl FromStr for Percent {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let invalid = |why| Invalid::value(text, "a percentage", why);
        let number =
            text.trim().strip_suffix('%').ok_or_else(|| invalid("end it with %, as in 40%"))?;
        match parse_millionths(number.trim_end()).map_err(invalid)? {
            millionths if millionths <= 100 * MILLION => Ok(Self { millionths }),
            _ => Err(invalid("it is more than 100%")),
        }
    }
}

impl fmt::Display for Percent {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}%", format_millionths(self.millionths, 0))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn decimals_become_exact_millionths() {
        for (text, millionths, shown) in [
            ("0", 0, "0.00"),
            (" 10 ", 10_000_000, "10.00"),
            (".5", 500_000, "0.50"),
            ("0.000001", 1, "0.000001"),
            ("4.3500000000", 4_350_000, "4.35"),
            ("1000000000000", Money::MAX.0, "1000000000000.00"),
        ] {
            let money: Money = text.parse().unwrap();
            assert_eq!((money.millionths(), money.to_string().as_str()), (millionths, shown));
        }
    }

    #[test]
    fn doubtful_amounts_are_refused_with_the_cause() {
        for (text, cause) in [
            ("0.0000001", "six decimal places"),
            ("-1", "negative"),
            ("1,50", "decimal point"),
            ("1e3", "decimal point"),
            ("1.2.3", "decimal point"),
            (".", "decimal point"),
            ("", "decimal point"),
            ("1000000000000.000001", "more than"),
            ("99999999999999999999999999", "more than"),
        ] {
            assert!(text.parse::<Money>().unwrap_err().0.contains(cause), "{text}");
        }
    }

    #[test]
    fn every_amount_survives_printing() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..5000 {
            let money = Money(rng.i64(0..=Money::MAX.0) >> rng.u32(0..60));
            assert_eq!(money.to_string().parse(), Ok(money));
        }
    }

    #[test]
    fn a_share_rounds_up_and_never_passes_the_whole() {
        let percent = |text: &str| text.parse::<Percent>().unwrap();
        assert_eq!(percent("40%").of(Money(500_000)), Money(200_000));
        assert_eq!(percent("33.3 %").of(Money(10)), Money(4));
        assert_eq!(percent("100%").of(Money::MAX), Money::MAX);
        assert!("100.1%".parse::<Percent>().is_err() && "0.4".parse::<Percent>().is_err());
    }
}
