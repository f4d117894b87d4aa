//! What a person can say about a file that does not say it itself.

use std::str::FromStr;

use obol_protocol::encoding::Invalid;

use super::date_order::DateOrder;
use super::encoding::Encoding;

/// How to read a table. Whatever is left out is worked out from the file.
#[derive(Clone, Debug)]
pub struct Options {
    /// The encoding of a text file. A byte-order mark overrides it.
    pub encoding: Option<Encoding>,
    /// The mark between the cells of a text file.
    pub separator: Option<Separator>,
    /// How to read a date such as 01/02/2030.
    pub date_order: Option<DateOrder>,
    /// The name of a workbook's sheet.
    pub sheet: Option<String>,
    /// The headings of the columns that the file calls something else.
    pub headings: Vec<Heading>,
    /// The limit on the size of the file, and of a workbook once it is unpacked.
    pub max_bytes: u64,
}

impl Options {
    /// 1 GiB.
    pub const DEFAULT_MAX_BYTES: u64 = 1 << 30;
}

impl Default for Options {
    fn default() -> Self {
        Self {
            encoding: None,
            separator: None,
            date_order: None,
            sheet: None,
            headings: Vec::new(),
            max_bytes: Self::DEFAULT_MAX_BYTES,
        }
    }
}

/// The character between cells.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Separator(pub(super) u8);

impl FromStr for Separator {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        match text.to_ascii_lowercase().as_bytes() {
            b"tab" | b"\\t" | b"\t" => Ok(Self(b'\t')),
            b"space" | b" " => Ok(Self(b' ')),
            b"comma" => Ok(Self(b',')),
            b"semicolon" => Ok(Self(b';')),
            &[mark] if mark.is_ascii_punctuation() && mark != b'"' => Ok(Self(mark)),
            _ => Err(Invalid::value(text, "a separator", "write one mark such as ; or tab")),
        }
    }
}

/// `NAME=HEADING`: the heading under which this file has a wanted column.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Heading {
    pub(super) column: String,
    pub(super) heading: String,
}

impl FromStr for Heading {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        match text.split_once('=') {
            Some((column, heading)) if !heading.trim().is_empty() => {
                Ok(Self { column: column.trim().to_lowercase(), heading: heading.into() })
            }
            _ => Err(Invalid::value(text, "a column", "write NAME=HEADING")),
        }
    }
}
