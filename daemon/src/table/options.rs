//! What a person can say about a file that does not say it itself.

use std::fmt;
use std::path::PathBuf;
use std::str::FromStr;

use obol_protocol::encoding::Invalid;

use super::date_order::DateOrder;
use super::encoding::Encoding;
use super::place::Place;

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
    /// The line of the header, or 0 if the file has none.
    pub header_line: Option<u64>,
    /// The columns that mean nothing.
    pub ignored: Vec<Place>,
    /// A row is read only if, for each column named here, it has one of the values named.
    pub only: Vec<Filter>,
    /// A row that has any of these values is left out.
    pub except: Vec<Filter>,
    /// Where to save these options as a mapping, once they have been found to fit the header.
    pub save_mapping: Option<PathBuf>,
    /// The limit on the size of the file, and of a workbook once it is unpacked.
    pub max_bytes: u64,
}

impl Options {
    /// 1 GiB.
    pub const DEFAULT_MAX_BYTES: u64 = 1 << 30;

    /// Whether they say where the column of this name is.
    pub(crate) fn places(&self, name: &str) -> bool {
        self.headings.iter().any(|heading| heading.column == name)
    }
}

impl Default for Options {
    fn default() -> Self {
        Self {
            encoding: None,
            separator: None,
            date_order: None,
            sheet: None,
            headings: Vec::new(),
            header_line: None,
            ignored: Vec::new(),
            only: Vec::new(),
            except: Vec::new(),
            save_mapping: None,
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

impl fmt::Display for Separator {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            b'\t' => out.write_str("tab"),
            mark => char::from(mark).fmt(out),
        }
    }
}

/// `NAME=HEADING`: the place at which this file has a wanted column.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Heading {
    pub(super) column: String,
    pub(super) place: Place,
}

impl FromStr for Heading {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        match text.split_once('=') {
            Some((column, place)) if !place.trim().is_empty() => {
                Ok(Self { column: column.trim().to_lowercase(), place: place.parse()? })
            }
            _ => Err(Invalid::value(text, "a column", "write NAME=HEADING")),
        }
    }
}

impl fmt::Display for Heading {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}={}", self.column, self.place)
    }
}

/// `HEADING=VALUE`: the rows that have this value, in any letter case. The value may be empty.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Filter {
    pub(super) place: Place,
    pub(super) value: String,
}

impl FromStr for Filter {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let invalid = || Invalid::value(text, "a filter", "write HEADING=VALUE");
        let (place, value) = text.split_once('=').ok_or_else(invalid)?;
        Ok(Self { place: place.parse()?, value: value.trim().into() })
    }
}

impl fmt::Display for Filter {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}={}", self.place, self.value)
    }
}
