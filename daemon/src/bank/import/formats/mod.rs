//! Banks' own formats: camt, MT940 and OFX. Each is read as a stream, within fixed limits.

mod balances;
mod camt;
mod error;
mod fields;
mod mt940;
mod ofx;
#[cfg(test)]
mod tests;
mod text;
mod values;
mod xml;

use std::io::Read;

use obol_protocol::money::Currency;

pub(super) use self::error::FormatError;
use self::text::Text;
use crate::bank::import::record::Record;

/// How much of a file's start tells its format.
pub(super) const START_BYTES: u64 = 32 << 10;
/// How many lines a bank may put before the first fields of an MT940 message.
const MAX_PREAMBLE_LINES: usize = 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Format {
    Camt,
    Mt940,
    Ofx,
}

impl Format {
    /// The format of a file that starts so. A table has none.
    pub(super) fn of(start: &[u8]) -> Option<Self> {
        let start = text::preview(start);
        let start = start.trim_start_matches(|c: char| c.is_whitespace() || c.is_control());
        if start.starts_with('<') {
            return Self::of_markup(start);
        }
        let lines = start.lines().map(str::trim).filter(|line| !line.is_empty());
        let has = |mark| lines.clone().take(MAX_PREAMBLE_LINES).any(|line| line.starts_with(mark));
        if has("OFXHEADER:") {
            return Some(Self::Ofx);
        }
        let is_swift = start.starts_with("{1:") || start.starts_with(":20:");
        (is_swift || has(":20:") && has(":25")).then_some(Self::Mt940)
    }

    fn of_markup(start: &str) -> Option<Self> {
        let start = start.to_ascii_lowercase();
        let has = |marks: &[&str]| marks.iter().any(|mark| start.contains(mark));
        if has(&["bktocstmr"]) {
            Some(Self::Camt)
        } else if has(&["<ofx>", "<ofx ", "<?ofx"]) {
            Some(Self::Ofx)
        } else if has(&["<html", "<table", "<workbook", "<office:document"]) {
            None
        } else {
            // That reader says what is wrong with any other XML.
            has(&["<?xml", "<!doctype", "xmlns"]).then_some(Self::Camt)
        }
    }

    /// Gives each record to `emit`, and returns the name of the kind of export.
    /// The file is `start` and then `rest`.
    pub(super) fn read(
        self,
        start: &[u8],
        rest: impl Read,
        ours: &Currency,
        emit: &mut dyn FnMut(Record),
    ) -> Result<&'static str, FormatError> {
        let text = Text::new(start, rest);
        match self {
            Self::Camt => camt::read(text, emit),
            Self::Mt940 => mt940::read(text, emit).map(|()| "MT940"),
            Self::Ofx => {
                let is_xml = text::preview(start).contains("<?xml");
                ofx::read(text, is_xml, ours, emit).map(|()| "OFX")
            }
        }
    }
}
