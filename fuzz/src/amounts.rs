//! Amounts in a bank's export: no digit is lost or invented, and no reading is guessed.

use obol_protocol::money::Money;

use crate::bank_amounts::{DecimalMark, WrittenAmount};
use crate::laws::{lines, parse};

pub fn seeds() -> Vec<Vec<u8>> {
    lines("1,234.50\n1.234,50 USD\n$ 1'234.5\n(12.00)\n12,00 DR\n−1 234\n1,23,456.000001\n1.234")
}

pub fn check(input: &[u8]) -> bool {
    let text = &*String::from_utf8_lossy(input);
    let currency = parse("USD");
    let Ok(written) = WrittenAmount::parse(text, &currency) else { return false };
    assert_eq!(written.is_debit, text.contains(['-', '−', '–', '(']) || has_debit_mark(text));
    let [point, comma] =
        [(DecimalMark::Point, '.'), (DecimalMark::Comma, ',')].map(|(mark, sign)| {
            let amount = written.value(Some(mark)).ok()?;
            let kept: String = text.chars().filter(|c| c.is_ascii_digit() || *c == sign).collect();
            assert_eq!(kept.replace(sign, ".").parse::<Money>(), Ok(amount), "{text:?}");
            Some(amount)
        });
    assert_eq!(written.proves().is_some(), point.is_some() != comma.is_some());
    assert_eq!(written.value(None).ok(), point.filter(|_| point == comma));
    true
}

/// `DR` is the only accepted mark that has an R and no C.
fn has_debit_mark(text: &str) -> bool {
    text.contains(['r', 'R']) && !text.contains(['c', 'C'])
}
