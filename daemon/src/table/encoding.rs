//! Working out how a file's text is encoded.

use std::fs::File;
use std::io::{Read, Seek};
use std::str::FromStr;

use encoding_rs::{DecoderResult, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use obol_protocol::encoding::Invalid;

use super::error::{Fault, TableError};

/// A character encoding, by any of its labels in the WHATWG Encoding Standard.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Encoding(pub(super) &'static encoding_rs::Encoding);

impl FromStr for Encoding {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        encoding_rs::Encoding::for_label_no_replacement(text.as_bytes()).map(Self).ok_or_else(
            || {
                let examples = "try utf-8, utf-16le, windows-1250, macintosh or shift_jis";
                Invalid::value(text, "an encoding", examples)
            },
        )
    }
}

impl Encoding {
    /// An encoding in which the whole file is valid, and whether it is only assumed.
    pub(super) fn of(file: &File, start: &[u8], told: Option<Self>) -> Result<(Self, bool), Fault> {
        if matches!(start, [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..]) {
            return Err("it is UTF-32; save it as UTF-8".into());
        }
        let marked = encoding_rs::Encoding::for_bom(start).map(|(encoding, _)| Self(encoding));
        let known = marked.or(told).or_else(|| unmarked_utf16(start));
        let encoding = known.unwrap_or(Self(UTF_8));
        let Survey { first_bad_line, has_non_ascii } = encoding.survey(file)?;
        match first_bad_line {
            None => Ok((encoding, false)),
            Some(_) if known.is_none() && !has_non_ascii => Ok((Self(WINDOWS_1252), true)),
            Some(line) if marked.is_some() => Err(format!(
                "it is marked as {}, but line {line} is not; save it again as UTF-8",
                encoding.0.name()
            )
            .into()),
            Some(line) => {
                Err(TableError::OtherEncoding { line, encoding: encoding.0.name() }.into())
            }
        }
    }

    fn survey(self, mut file: &File) -> Result<Survey, Fault> {
        file.rewind()?;
        let mut decoder = self.0.new_decoder_with_bom_removal();
        let mut input = vec![0; 1 << 16];
        let mut output = vec![0; 1 << 16];
        let mut survey = Survey { first_bad_line: None, has_non_ascii: false };
        let mut line = 1;
        let mut previous = 0;
        loop {
            let length = file.read(&mut input)?;
            let mut rest = &input[..length];
            loop {
                let (result, read, written) =
                    decoder.decode_to_utf8_without_replacement(rest, &mut output, length == 0);
                rest = &rest[read..];
                survey.has_non_ascii |= !output[..written].is_ascii();
                for &byte in &output[..written] {
                    match byte {
                        0 => return Err(format!("it is not text: line {line} has a NUL").into()),
                        b'\n' if previous == b'\r' => {}
                        b'\n' | b'\r' => line += 1,
                        _ => {}
                    }
                    previous = byte;
                }
                match result {
                    DecoderResult::InputEmpty if length == 0 => return Ok(survey),
                    DecoderResult::InputEmpty => break,
                    DecoderResult::OutputFull => {}
                    DecoderResult::Malformed(..) => _ = survey.first_bad_line.get_or_insert(line),
                }
            }
        }
    }
}

struct Survey {
    first_bad_line: Option<u64>,
    /// Valid UTF-8 beside invalid bytes means a mixture, or a code page other than Windows-1252.
    has_non_ascii: bool,
}

/// Latin text in UTF-16 has a zero in every other byte.
fn unmarked_utf16(start: &[u8]) -> Option<Encoding> {
    let zeros = |from| start.iter().skip(from).step_by(2).filter(|byte| **byte == 0).count();
    match (zeros(0) > start.len() / 4, zeros(1) > start.len() / 4) {
        (false, true) => Some(Encoding(UTF_16LE)),
        (true, false) => Some(Encoding(UTF_16BE)),
        _ => None,
    }
}
