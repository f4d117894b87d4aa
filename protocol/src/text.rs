//! Text that came from somewhere else: from another party, or from a file a person saved.

use std::convert::Infallible;
use std::str::FromStr;

use zeroize::Zeroizing;

use crate::encoding::{Invalid, checked_string};

/// One bounded line that is safe to print: it cannot move a cursor or reverse what follows it.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Text(String);

checked_string!(Text, "text");

impl Text {
    /// The most characters that it holds.
    pub const MAX_CHARS: usize = 1000;

    /// Replaces control characters, and cuts the text at 1,000 characters.
    pub fn new(text: &str) -> Self {
        let harmless = |c: char| match c {
            _ if c.is_whitespace() => ' ',
            _ if is_control(c) => char::REPLACEMENT_CHARACTER,
            _ => c,
        };
        Self(text.chars().take(Self::MAX_CHARS).map(harmless).collect())
    }
}

impl FromStr for Text {
    type Err = Infallible;

    fn from_str(text: &str) -> Result<Self, Infallible> {
        Ok(Self::new(text))
    }
}

/// Whether `c` is a control character or changes the direction of the text around it.
pub fn is_control(c: char) -> bool {
    c.is_control() || matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// Text for a CSV cell. A spreadsheet would run one that begins like a formula, so that gets a `'`.
/// One that has a `'` before that gets another, so that `=a@example.org` and `'=a@example.org` differ.
pub fn spreadsheet_cell(text: &str) -> String {
    let is_formula = text
        .trim_start_matches('\'')
        .trim_start()
        .starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠'])
        || text.starts_with(['\t', '\r']);
    if is_formula { format!("'{text}") } else { text.into() }
}

/// Reads a small text file as editors save it: UTF-8, or UTF-16 with a byte-order mark.
///
/// The mark is dropped and every line ends in `\n`. The result is wiped when dropped, because keys
/// and passwords come this way.
pub fn decode_file(bytes: &[u8]) -> Result<Zeroizing<String>, Invalid> {
    let text = Zeroizing::new(match bytes {
        [0xff, 0xfe, rest @ ..] => decode_utf16(rest, u16::from_le_bytes)?,
        [0xfe, 0xff, rest @ ..] => decode_utf16(rest, u16::from_be_bytes)?,
        [0xef, 0xbb, 0xbf, rest @ ..] | rest => decode_utf8(rest)?,
    });
    if text.contains('\0') {
        return Err(Invalid::new("it holds NUL bytes; save it as UTF-8 text"));
    }
    let mut lines = Zeroizing::new(String::with_capacity(text.len()));
    let mut after_return = false;
    for c in text.chars() {
        if !(after_return && c == '\n') {
            lines.push(if c == '\r' { '\n' } else { c });
        }
        after_return = c == '\r';
    }
    Ok(lines)
}

fn decode_utf8(bytes: &[u8]) -> Result<String, Invalid> {
    str::from_utf8(bytes).map(str::to_owned).map_err(|error| {
        let line = bytes[..error.valid_up_to()].split(|byte| *byte == b'\n').count();
        Invalid(format!("line {line} is not UTF-8; save the file as UTF-8"))
    })
}

fn decode_utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, Invalid> {
    let damaged = || Invalid::new("it is marked as UTF-16 but is damaged; save it as UTF-8");
    let (pairs, []) = bytes.as_chunks::<2>() else { return Err(damaged()) };
    let units = pairs.iter().copied().map(unit);
    // Sized ahead, so that growing leaves no stray copy of a password behind.
    let mut text = Zeroizing::new(String::with_capacity(pairs.len() * 3));
    for c in char::decode_utf16(units) {
        text.push(c.map_err(|_| damaged())?);
    }
    Ok(std::mem::take(&mut text))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn escapes_and_direction_marks_do_not_survive() {
        assert_eq!(Text::new("a\x1b[2J\r\nb\u{202e}c").as_str(), "a\u{fffd}[2J  b\u{fffd}c");
        assert_eq!(Text::new(&"é".repeat(5000)).as_str().chars().count(), 1000);
    }

    #[test]
    fn a_formula_stays_text_in_a_spreadsheet() {
        assert_eq!(
            ["=1+1", " @SUM(A1)", "a=b", "'=1+1", "'a"].map(spreadsheet_cell),
            ["'=1+1", "' @SUM(A1)", "a=b", "''=1+1", "'a"]
        );
    }

    #[test]
    fn files_read_the_same_however_they_were_saved() {
        let windows = "\u{feff}é = 1\r\nb\r\n";
        let little: Vec<u8> = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
        let big: Vec<u8> = windows.encode_utf16().flat_map(u16::to_be_bytes).collect();
        for saved in [windows.as_bytes(), &little, &big, "é = 1\rb\r".as_bytes()] {
            assert_eq!(*decode_file(saved).unwrap(), "é = 1\nb\n");
        }
    }

    #[test]
    fn a_legacy_code_page_is_reported_by_line() {
        assert!(decode_file(b"a\nb\xe9\n").unwrap_err().0.starts_with("line 2 "));
    }
}
