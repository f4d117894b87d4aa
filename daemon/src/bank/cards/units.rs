//! Amounts as Stripe counts them, which is not always as ISO 4217 does.
//!
//! The lists are those of <https://docs.stripe.com/currencies>. HUF and TWD are special only in
//! payouts, which are whole multiples of the same unit as their charges.

use obol_protocol::money::{Currency, Money};

use crate::StripeError;

const ZERO_DECIMAL: [&str; 15] = [
    "BIF", "CLP", "DJF", "GNF", "JPY", "KMF", "KRW", "MGA", "PYG", "RWF", "VND", "VUV", "XAF",
    "XOF", "XPF",
];
/// They have no fractions, but Stripe still counts their hundredths.
const WHOLE_IN_HUNDREDTHS: [&str; 2] = ["ISK", "UGX"];
/// Stripe counts their thousandths, and charges only multiples of ten.
const THREE_DECIMAL: [&str; 5] = ["BHD", "JOD", "KWD", "OMR", "TND"];

/// How Stripe counts one currency.
pub(super) struct Units {
    /// The currency as Stripe spells it.
    pub(super) code: String,
    /// Every charge is a multiple of this.
    pub(super) step: Money,
    unit_millionths: i64,
}

impl Units {
    /// `None` if it is not known how Stripe would count the currency.
    pub(super) fn of(currency: &Currency) -> Option<Self> {
        let (unit_millionths, step_millionths) = match currency.as_str() {
            code if ZERO_DECIMAL.contains(&code) => (1_000_000, 1_000_000),
            code if WHOLE_IN_HUNDREDTHS.contains(&code) => (10_000, 1_000_000),
            code if THREE_DECIMAL.contains(&code) => (1000, 10_000),
            _ if currency.minor_digits() == Some(2) => (10_000, 10_000),
            _ => return None,
        };
        Some(Self {
            code: currency.as_str().to_ascii_lowercase(),
            step: Money::from_millionths(step_millionths)?,
            unit_millionths,
        })
    }

    /// Stripe's number for an amount, if a card can be charged exactly that.
    pub(super) fn count(&self, amount: Money) -> Option<i64> {
        let millionths = amount.millionths();
        (millionths % self.step.millionths() == 0).then(|| millionths / self.unit_millionths)
    }

    /// What one of Stripe's numbers is worth. It may be negative.
    pub(super) fn millionths(&self, count: i128) -> Result<i64, StripeError> {
        let exact = count.checked_mul(self.unit_millionths.into());
        exact
            .and_then(|millionths| i64::try_from(millionths).ok())
            .ok_or_else(|| StripeError::Unusable(format!("the amount {count} is out of range")))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn amounts_are_counted_as_stripe_counts_them() {
        for (currency, amount, count) in [
            ("USD", "10.99", Some(1099)),
            ("USD", "10.995", None),
            ("JPY", "500", Some(500)),
            ("JPY", "500.50", None),
            ("MGA", "500", Some(500)),
            ("ISK", "5", Some(500)),
            ("UGX", "5", Some(500)),
            ("UGX", "5.50", None),
            ("HUF", "10.45", Some(1045)),
            ("TWD", "800.45", Some(80045)),
            ("KWD", "5.12", Some(5120)),
            ("KWD", "5.124", None),
        ] {
            let units = Units::of(&currency.parse().unwrap()).unwrap();
            let amount: Money = amount.parse().unwrap();
            assert_eq!(units.count(amount), count, "{amount} {currency}");
            if let Some(count) = count {
                assert_eq!(units.millionths(count.into()).unwrap(), amount.millionths());
            }
            assert!(units.millionths(i64::MAX.into()).is_err());
        }
        for unknown in ["CREDITS", "XAU", "IQD"] {
            assert!(Units::of(&unknown.parse().unwrap()).is_none());
        }
    }
}
