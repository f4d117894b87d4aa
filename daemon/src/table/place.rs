//! Naming a column of a file.

use std::fmt;
use std::str::FromStr;

use obol_protocol::encoding::Invalid;

use super::headings::{letters, without_note};

/// Excel's own limit.
pub(super) const MAX_COLUMNS: usize = 16_384;

/// A column of a file: its heading, or its number as in `#3`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Place {
    /// Letter case, the marks between words and a note in square brackets are ignored.
    Heading(String),
    /// The first column is 1.
    Number(usize),
}

impl Place {
    /// Every position that it names among these headings.
    pub(super) fn among(&self, headings: &[String]) -> Vec<usize> {
        let wanted = match self {
            Self::Number(number) => return Vec::from_iter(number.checked_sub(1)),
            Self::Heading(heading) => letters(heading),
        };
        let matching = |form: fn(&str) -> &str| -> Vec<usize> {
            let fits = |at: &usize| !wanted.is_empty() && letters(form(&headings[*at])) == wanted;
            (0..headings.len()).filter(fits).collect()
        };
        let exact = matching(|heading| heading);
        if exact.is_empty() { matching(without_note) } else { exact }
    }
}

impl FromStr for Place {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        match text.trim().strip_prefix('#').and_then(|number| number.parse().ok()) {
            Some(number @ 1..=MAX_COLUMNS) => Ok(Self::Number(number)),
            None if !text.trim().is_empty() => Ok(Self::Heading(text.trim().into())),
            _ => Err(Invalid::value(text, "a column", "write its heading, or #1 for the first")),
        }
    }
}

impl fmt::Display for Place {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Heading(heading) => out.write_str(heading),
            Self::Number(number) => write!(out, "#{number}"),
        }
    }
}
