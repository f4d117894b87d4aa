//! A file as UTF-8 with plain line ends, however it was saved, in pieces of bounded length.

use std::io::{self, BufRead, Read};

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};
use encoding_rs_io::DecodeReaderBytesBuilder;

use super::error::FormatError;

/// Of one line, tag or text.
pub(super) const MAX_PIECE_BYTES: usize = 64 << 10;
const CHUNK_BYTES: u64 = 16 << 10;

pub(super) struct Text<'a> {
    source: Box<dyn Read + 'a>,
    /// What a byte means if it is no part of UTF-8. Files often declare one and are in the other.
    code_page: &'static Encoding,
    /// The start of a character or a line end that the next chunk may complete.
    undecoded: Vec<u8>,
    decoded: String,
    position: usize,
    line: u64,
    piece_bytes: usize,
}

impl<'a> Text<'a> {
    pub(super) fn new(start: &'a [u8], rest: impl Read + 'a) -> Self {
        let declared = declared_encoding(start);
        let wide = utf16(start).or(declared.filter(|encoding| {
            !encoding.is_single_byte() && encoding.output_encoding() != encoding_rs::UTF_8
        }));
        let source = DecodeReaderBytesBuilder::new()
            .encoding(wide)
            .bom_override(true)
            .utf8_passthru(true)
            .strip_bom(true)
            .build(start.chain(rest));
        Self {
            source: Box::new(source),
            code_page: declared.filter(|page| page.is_single_byte()).unwrap_or(WINDOWS_1252),
            undecoded: Vec::new(),
            decoded: String::new(),
            position: 0,
            line: 1,
            piece_bytes: 0,
        }
    }

    /// Starts to count towards the limit on one piece, and returns the line on which it begins.
    pub(super) fn begin_piece(&mut self) -> u64 {
        self.piece_bytes = 0;
        self.line
    }

    /// Fails if the piece that began on `line` has passed its limit.
    pub(super) fn check_piece(&self, line: u64) -> Result<(), FormatError> {
        if self.piece_bytes > MAX_PIECE_BYTES {
            return Err(too_long(line));
        }
        Ok(())
    }

    /// Returns whether the file has more.
    fn decode_chunk(&mut self) -> io::Result<bool> {
        let has_more = self.source.by_ref().take(CHUNK_BYTES).read_to_end(&mut self.undecoded)? > 0;
        let whole = self.undecoded.len() - if has_more { unfinished(&self.undecoded) } else { 0 };
        self.decoded.clear();
        self.position = 0;
        for chunk in self.undecoded[..whole].utf8_chunks() {
            self.decoded += chunk.valid();
            self.decoded += &self.code_page.decode_without_bom_handling(chunk.invalid()).0;
        }
        self.undecoded.drain(..whole);
        if self.decoded.contains('\r') {
            self.decoded = self.decoded.replace("\r\n", "\n").replace('\r', "\n");
        }
        Ok(has_more)
    }
}

impl BufRead for Text<'_> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if self.piece_bytes > MAX_PIECE_BYTES {
            return Err(io::ErrorKind::InvalidData.into());
        }
        while self.position == self.decoded.len() && self.decode_chunk()? {}
        Ok(&self.decoded.as_bytes()[self.position..])
    }

    fn consume(&mut self, length: usize) {
        let consumed = &self.decoded.as_bytes()[self.position..][..length];
        self.line += consumed.iter().filter(|byte| **byte == b'\n').count() as u64;
        self.position += length;
        self.piece_bytes += length;
    }
}

impl Read for Text<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.fill_buf()?.read(buffer)?;
        self.consume(length);
        Ok(length)
    }
}

pub(super) fn too_long(line: u64) -> FormatError {
    FormatError::PastLimit { line, most: MAX_PIECE_BYTES, what: "bytes in one line, tag or text" }
}

/// The start of a file, decoded well enough to tell its format.
pub(super) fn preview(start: &[u8]) -> String {
    utf16(start).unwrap_or(WINDOWS_1252).decode(start).0.replace('\r', "\n")
}

/// How many bytes at the end may belong with what follows.
fn unfinished(bytes: &[u8]) -> usize {
    if bytes.ends_with(b"\r") {
        return 1;
    }
    let last = bytes.iter().rev().take(3).take_while(|byte| !byte.is_ascii());
    last.zip(1..).find(|(byte, _)| **byte >= 0xc0).map_or(0, |(_, length)| length)
}

/// All these formats begin with ASCII, which in UTF-16 has a zero in every other byte.
fn utf16(start: &[u8]) -> Option<&'static Encoding> {
    match start {
        [0xff, 0xfe, ..] | [1..=0x7f, 0, 1..=0x7f, 0, ..] => Some(UTF_16LE),
        [0xfe, 0xff, ..] | [0, 1..=0x7f, 0, 1..=0x7f, ..] => Some(UTF_16BE),
        _ => None,
    }
}

/// What an XML declaration or an OFX header says.
fn declared_encoding(start: &[u8]) -> Option<&'static Encoding> {
    let header = String::from_utf8_lossy(&start[..start.len().min(512)]);
    let (_, rest) = header.split_once("encoding=").or_else(|| header.split_once("CHARSET:"))?;
    let label = rest.split(['"', '\'', '\r', '\n', ' ']).find(|word| !word.is_empty())?;
    let named = |label: &str| Encoding::for_label_no_replacement(label.as_bytes());
    named(label).or_else(|| named(&format!("windows-{label}")))
}
