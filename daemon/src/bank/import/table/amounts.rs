//! Amounts as banks write them: `1,234.50`, `1.234,50 EUR`, `CHF 1'234.50`, `(12.00)`, `12.00 DR`.

use std::str::FromStr;

use obol_protocol::encoding::Invalid;
use obol_protocol::money::{Currency, Money};

/// The signs that say which currency they mean, or at least which they do not.
const SIGNS: [(char, &[&str]); 5] = [
    ('$', &["USD", "CAD", "AUD", "NZD", "SGD", "HKD", "MXN", "ARS", "CLP", "COP", "TWD"]),
    ('€', &["EUR"]),
    ('£', &["GBP"]),
    ('¥', &["JPY", "CNY"]),
    ('₹', &["INR"]),
];

/// Longer than any amount with its currency.
const MAX_AMOUNT_BYTES: usize = 60;

/// What stands between the whole units and the fraction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DecimalMark {
    /// `1,234.50`
    Point,
    /// `1.234,50`
    Comma,
}

/// Why an amount has no value under a file's decimal mark.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum AmountError {
    /// The mark is not known, and the amount depends on it.
    #[error("the amount may be {with_point} or {with_comma}")]
    Ambiguous {
        /// Its value if the mark is a point.
        with_point: Money,
        /// Its value if the mark is a comma.
        with_comma: Money,
    },
    /// It makes sense only with the other mark.
    #[error("the amount does not have the decimal mark of the rest")]
    OtherMark,
}

/// An amount, under each decimal mark with which it makes sense.
pub(super) struct WrittenAmount {
    pub(super) is_debit: bool,
    with_point: Option<Money>,
    with_comma: Option<Money>,
}

impl WrittenAmount {
    pub(super) fn parse(text: &str, currency: &Currency) -> Result<Self, Invalid> {
        let invalid = |why: &str| Invalid::value(text, "an amount", why);
        let is_number = |c: char| c.is_ascii_digit() || matches!(c, '.' | ',');
        let (start, end) = text.find(is_number).zip(text.rfind(is_number)).unwrap_or((0, 0));
        let number = text.get(start..=end).unwrap_or_default();
        let rest = text.replacen(number, " ", 1).to_uppercase().replacen(currency.as_str(), " ", 1);
        let is_ours =
            |c| SIGNS.iter().any(|(sign, of)| *sign == c && of.contains(&currency.as_str()));
        let rest = rest.replace(|c: char| c.is_whitespace() || is_ours(c), "");
        let is_debit = match rest.as_str() {
            "" | "+" | "CR" => false,
            "-" | "−" | "–" | "()" | "DR" => true,
            _ => return Err(invalid(&format!("write a number of {currency}, such as 1200.50"))),
        };
        match (read(number, '.', ','), read(number, ',', '.')) {
            (None, None) => Err(invalid("write a number with up to six decimals, such as 1200.50")),
            (with_point, with_comma) => Ok(Self { is_debit, with_point, with_comma }),
        }
    }

    /// The amount in a cell, whatever its currency.
    pub(super) fn in_any_currency(text: &str, ours: &Currency) -> Option<Self> {
        if text.len() > MAX_AMOUNT_BYTES || !text.contains(|c: char| c.is_ascii_digit()) {
            return None;
        }
        let sign =
            || text.matches(|c: char| !c.is_alphanumeric()).find_map(|it| currency_named(it, ours));
        Self::parse(text, currency_beside(text).or_else(sign).as_ref().unwrap_or(ours)).ok()
    }

    pub(super) fn is_zero(&self) -> bool {
        self.with_point.or(self.with_comma).is_some_and(Money::is_zero)
    }

    /// Whether the two are the same but for their signs.
    pub(super) fn has_size_of(&self, other: &Self) -> bool {
        self.with_point.is_some() && self.with_point == other.with_point
            || self.with_comma.is_some() && self.with_comma == other.with_comma
    }

    /// The mark that it must have been written with, if only one makes sense.
    pub(super) fn proves(&self) -> Option<DecimalMark> {
        match (self.with_point, self.with_comma) {
            (Some(_), None) => Some(DecimalMark::Point),
            (None, Some(_)) => Some(DecimalMark::Comma),
            _ => None,
        }
    }

    /// Its value in a file with this decimal mark, or with one that is not known.
    pub(super) fn value(&self, mark: Option<DecimalMark>) -> Result<Money, AmountError> {
        match (mark, self.with_point, self.with_comma) {
            (Some(DecimalMark::Point), Some(amount), _)
            | (Some(DecimalMark::Comma), _, Some(amount)) => Ok(amount),
            (None, Some(point), Some(comma)) if point == comma => Ok(point),
            (None, Some(with_point), Some(with_comma)) => {
                Err(AmountError::Ambiguous { with_point, with_comma })
            }
            _ => Err(AmountError::OtherMark),
        }
    }
}

/// The currency of a code or a sign. A sign that the bank's own currency has is taken for that.
pub(super) fn currency_named(text: &str, ours: &Currency) -> Option<Currency> {
    match SIGNS.iter().find(|(sign, _)| text.strip_prefix(*sign) == Some("")) {
        Some((_, codes)) if codes.contains(&ours.as_str()) => Some(ours.clone()),
        Some((_, codes)) => codes[0].parse().ok(),
        None if text.eq_ignore_ascii_case(ours.as_str()) => Some(ours.clone()),
        None => iso_code(text),
    }
}

/// The currency whose code is written with an amount.
pub(super) fn currency_beside(amount: &str) -> Option<Currency> {
    amount.split(|c: char| !c.is_ascii_alphabetic()).find_map(iso_code)
}

fn iso_code(text: &str) -> Option<Currency> {
    let code: Currency = Some(text).filter(|text| text.len() == 3)?.parse().ok()?;
    code.minor_digits().map(|_| code)
}

fn read(number: &str, decimal: char, thousands: char) -> Option<Money> {
    let (whole, fraction) = number.split_once(decimal).unwrap_or((number, ""));
    let is_separator = |c: char| c == thousands || c.is_whitespace() || matches!(c, '\'' | '’');
    let groups: Vec<_> = whole.split(is_separator).collect();
    // India puts two digits in each group but the last.
    if let [first, middle @ .., last] = &groups[..]
        && (!(1..=3).contains(&first.len())
            || first.starts_with('0')
            || middle.iter().any(|group| !(2..=3).contains(&group.len()))
            || last.len() != 3)
    {
        return None;
    }
    format!("{}.{fraction}", groups.concat()).parse().ok()
}

impl FromStr for DecimalMark {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        match text {
            "point" | "." => Ok(Self::Point),
            "comma" | "," => Ok(Self::Comma),
            _ => Err(Invalid::value(text, "a decimal mark", "write point or comma")),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &str) -> Result<String, Box<dyn std::error::Error>> {
        let written = WrittenAmount::parse(text, &"EUR".parse().unwrap())?;
        let sign = if written.is_debit { "-" } else { "" };
        Ok(format!("{sign}{}", written.value(written.proves())?))
    }

    #[test]
    fn amounts_are_read_as_banks_write_them() {
        for text in
            ["1234.5", "1,234.50", "1.234,50 €", "eur 1'234.50", "+1\u{a0}234,50", "1234,5 CR"]
        {
            assert_eq!(read(text).unwrap(), "1234.50", "{text}");
        }
        for text in ["-12", "12,00-", "(€12.00)", "12.00 DR", "−12"] {
            assert_eq!(read(text).unwrap(), "-12.00", "{text}");
        }
        assert_eq!(read("0,125").unwrap(), "0.125");
        assert_eq!(read("12,34,567").unwrap(), "1234567.00");
    }

    #[test]
    fn what_is_in_doubt_is_never_guessed() {
        for text in ["1.234", "1,234", "12,500"] {
            let error = read(text).unwrap_err();
            assert!(matches!(error.downcast_ref(), Some(AmountError::Ambiguous { .. })), "{text}");
        }
        for text in
            ["", "€", "$5", "5 USD", "1e3", "1,2,3", "1 2", "1.2.3,4", "5%", "0.0000001", "--5"]
        {
            assert!(read(text).is_err(), "{text}");
        }
    }
}
