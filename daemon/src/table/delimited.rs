//! CSV and its kin.
//!
//! The `csv` crate accepts any input, so a stray quote makes it swallow the rows that follow, with
//! no error and no bound. An import must refuse that, and name the line.

use std::fs::File;
use std::io::{BufRead, BufReader, Bytes, Read, Seek};
use std::mem::take;

use encoding_rs_io::DecodeReaderBytesBuilder;

use super::encoding::Encoding;
use super::error::{Fault, TableError};
use super::header::{FileKind, HeaderRow, Wanted};
use super::options::{Options, Separator};
use super::row::{MAX_ROW_BYTES, Row, Rows, Source};

const COMMON_SEPARATORS: &[u8] = b",;\t|";

pub(super) struct Delimited {
    file: File,
    encoding: Encoding,
    separator: u8,
    assumed_code_page: bool,
}

impl Delimited {
    /// The separator is the one under which the header appears.
    pub(super) fn open(
        file: File,
        start: &[u8],
        options: &Options,
        wanted: &Wanted,
    ) -> Result<(Self, HeaderRow), Fault> {
        let (encoding, assumed_code_page) = Encoding::of(&file, start, options.encoding)?;
        let mut text = Self { file, encoding, separator: b',', assumed_code_page };
        let candidates = match options.separator.or(text.declared_separator()?) {
            Some(Separator(separator)) => vec![separator],
            None => COMMON_SEPARATORS.to_vec(),
        };
        let mut headers = Vec::new();
        let mut fault = None;
        for separator in candidates {
            text.separator = separator;
            match wanted.search(text.all_rows()?) {
                Ok(header) => headers.extend(header.map(|header| (separator, header))),
                Err(cause) => fault = fault.or(Some(cause)),
            }
        }
        // With no headings to go by, the separator is the one that gives the most cells.
        let closest = headers.iter().map(|(_, header)| header.likeness()).max();
        let fits = |header: &HeaderRow| {
            header.is_complete()
                && header.row.cells.len() > 1
                && (header.has_known_headings() || Some(header.likeness()) == closest)
        };
        if headers.iter().filter(|(_, header)| fits(header)).count() > 1 {
            return Err(TableError::SeveralSeparators.into());
        }
        let best = headers.into_iter().rev().max_by_key(|(_, header)| header.likeness());
        let (separator, header) = best.unzip();
        let is_found =
            |it: &HeaderRow| it.is_complete() && (it.row.line > 0 || it.row.cells.len() > 1);
        if let Some(fault) = fault.filter(|_| !header.as_ref().is_some_and(is_found)) {
            return Err(fault);
        }
        text.separator = separator.unwrap_or(b',');
        Ok((text, HeaderRow::accept(header, FileKind::Text)?))
    }

    /// Excel's first line, such as `sep=;`.
    fn declared_separator(&self) -> Result<Option<Separator>, Fault> {
        let mut start = Vec::new();
        self.text()?.take(8).read_to_end(&mut start)?;
        let start = String::from_utf8_lossy(&start).to_ascii_lowercase();
        let declared = start.trim_start_matches('"').strip_prefix("sep=");
        Ok(declared.and_then(|rest| rest.get(..1)?.parse().ok()))
    }

    fn text(&self) -> Result<impl BufRead + Send, Fault> {
        (&self.file).rewind()?;
        let mut decoding = DecodeReaderBytesBuilder::new();
        decoding.encoding(Some(self.encoding.0)).strip_bom(true);
        Ok(BufReader::with_capacity(1 << 16, decoding.build(&self.file)))
    }
}

impl Source for Delimited {
    fn all_rows(&mut self) -> Result<Rows<'_>, Fault> {
        let mut splitter =
            Splitter { bytes: self.text()?.bytes(), separator: self.separator, line: 1, last: 0 };
        Ok(Box::new(std::iter::from_fn(move || splitter.next_row().transpose())))
    }

    fn assumed_code_page(&self) -> bool {
        self.assumed_code_page
    }
}

/// Splits UTF-8 into rows by RFC 4180, and also allows spaces around a quoted cell.
struct Splitter<R> {
    bytes: Bytes<R>,
    separator: u8,
    line: u64,
    last: u8,
}

#[derive(Clone, Copy, PartialEq)]
enum CellState {
    Start,
    Bare,
    Quoted,
    AfterQuote,
}

impl<R: BufRead> Splitter<R> {
    fn next_row(&mut self) -> Result<Option<Row>, Fault> {
        let mut line = self.line;
        let mut size = 0;
        let mut cells = Vec::new();
        let mut cell = Vec::new();
        let mut state = CellState::Start;
        let unclosed = |line| format!("line {line} has a quote that is not closed").into();
        loop {
            let previous = self.last;
            let byte = self.next_byte()?;
            size += 1;
            match (state, byte) {
                (CellState::Quoted, _) if byte.is_none() || size > MAX_ROW_BYTES => {
                    return Err(unclosed(line));
                }
                _ if size > MAX_ROW_BYTES => {
                    return Err(format!("line {line} is longer than 1 MiB").into());
                }
                (CellState::Quoted, Some(b'"')) => state = CellState::AfterQuote,
                (CellState::Quoted, Some(byte)) => cell.push(byte),
                (_, None | Some(b'\n')) => {
                    cells.push(String::from_utf8(take(&mut cell))?);
                    let row = Row::new(line, take(&mut cells));
                    if row.is_some() || byte.is_none() {
                        return Ok(row);
                    }
                    line = self.line;
                    size = 0;
                    state = CellState::Start;
                }
                (_, Some(byte)) if byte == self.separator => {
                    cells.push(String::from_utf8(take(&mut cell))?);
                    state = CellState::Start;
                }
                (CellState::Start | CellState::AfterQuote, Some(b' ' | b'\t')) => {}
                (CellState::Start, Some(b'"')) => state = CellState::Quoted,
                (CellState::AfterQuote, Some(b'"')) if previous == b'"' => {
                    cell.push(b'"');
                    state = CellState::Quoted;
                }
                // What closed this quote was the opening of a cell on a later line.
                (CellState::AfterQuote, _) if cell.contains(&b'\n') => return Err(unclosed(line)),
                // The quotes were part of the text, as in: "Bob" Smith
                (CellState::AfterQuote, Some(byte)) => {
                    cell.insert(0, b'"');
                    cell.push(b'"');
                    cell.extend((previous != b'"').then_some(previous));
                    cell.push(byte);
                    state = CellState::Bare;
                }
                (CellState::Start | CellState::Bare, Some(byte)) => {
                    cell.push(byte);
                    state = CellState::Bare;
                }
            }
        }
    }

    /// Every kind of line end comes out as `\n`.
    fn next_byte(&mut self) -> Result<Option<u8>, Fault> {
        loop {
            let Some(byte) = self.bytes.next() else { return Ok(None) };
            let byte = byte?;
            match (std::mem::replace(&mut self.last, byte), byte) {
                (b'\r', b'\n') => {}
                (_, b'\r' | b'\n') => {
                    self.line += 1;
                    return Ok(Some(b'\n'));
                }
                _ => return Ok(Some(byte)),
            }
        }
    }
}
