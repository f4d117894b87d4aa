//! LDIF, in which directories export their entries, read as a table of people.
//!
//! The first columns are `member`, `group`, `until` and `account disabled`. Every further
//! attribute of a person has a column too, but for passwords.

mod account;
mod directory;
mod entries;
mod groups;
#[cfg(test)]
mod tests;

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Seek};

use encoding_rs_io::DecodeReaderBytesBuilder;
use obol_protocol::encoding::Invalid;

use self::directory::{Directory, Sources};
use super::encoding::Encoding;
use super::error::Fault;
use super::header::{FileKind, HeaderRow, Wanted};
use super::options::Options;
use super::place::Place;
use super::row::{Rows, Source};

/// The first entry must begin within this much of the file.
const SNIFFED_BYTES: u64 = 1 << 16;

pub(super) struct Ldif {
    file: File,
    encoding: Encoding,
    assumed_code_page: bool,
    directory: Directory,
}

impl Ldif {
    /// Whether the first line that says anything names an entry.
    pub(super) fn is_in(mut file: &File) -> io::Result<bool> {
        let mut start = Vec::new();
        file.take(SNIFFED_BYTES).read_to_end(&mut start)?;
        file.rewind()?;
        // This leaves the ASCII of any encoding, without a byte-order mark.
        start.retain(|byte| (1..0x80).contains(byte));
        start.make_ascii_lowercase();
        let mut lines = start.split(|byte| b"\r\n".contains(byte));
        let is_preamble =
            |line: &[u8]| matches!(line, [] | [b'#' | b' ', ..]) || line.starts_with(b"version:");
        Ok(lines.find(|line| !is_preamble(line)).is_some_and(|line| line.starts_with(b"dn:")))
    }

    pub(super) fn open(
        file: File,
        start: &[u8],
        options: &Options,
        wanted: &Wanted,
    ) -> Result<(Self, HeaderRow), Fault> {
        let (encoding, assumed_code_page) = Encoding::of(&file, start, options.encoding)?;
        let directory = Directory::survey(text(&file, encoding)?, sources(options))?;
        let header = wanted.search(Box::new(std::iter::once(Ok(directory.header()))))?;
        // No separator is to blame for a missing column, which is so for a workbook too.
        let header = HeaderRow::accept(header, FileKind::Workbook)?;
        Ok((Self { file, encoding, assumed_code_page, directory }, header))
    }
}

impl Source for Ldif {
    fn all_rows(&mut self) -> Result<Rows<'_>, Fault> {
        Ok(Box::new(self.directory.rows(text(&self.file, self.encoding)?)))
    }

    fn assumed_code_page(&self) -> bool {
        self.assumed_code_page
    }

    fn is_directory(&self) -> bool {
        true
    }
}

/// Reads LDIF in UTF-8 as an import does, and counts its rows: one for each address and group of
/// each person.
pub fn count_ldif_rows(text: &[u8]) -> Result<u64, Invalid> {
    let directory = Directory::survey(text, Sources::default()).map_err(Invalid::new)?;
    directory.rows(text).try_fold(0, |count, row| row.map(|_| count + 1).map_err(Invalid::new))
}

fn text(mut file: &File, encoding: Encoding) -> io::Result<impl BufRead + Send> {
    file.rewind()?;
    let mut decoding = DecodeReaderBytesBuilder::new();
    decoding.encoding(Some(encoding.0)).strip_bom(true);
    Ok(BufReader::with_capacity(1 << 16, decoding.build(file)))
}

fn sources(options: &Options) -> Sources {
    let attribute = |place: &Place| match place {
        Place::Heading(name) => Some(name.clone()),
        Place::Number(_) => None,
    };
    let chosen = |column: &str| {
        let heading = options.headings.iter().rfind(|heading| heading.column == column)?;
        attribute(&heading.place).filter(|name| !name.eq_ignore_ascii_case(column))
    };
    let filters = options.except.iter().chain(&options.only);
    Sources {
        member: chosen("member"),
        group: chosen("group"),
        until: chosen("until"),
        filtered: filters
            .filter_map(|filter| Some((attribute(&filter.place)?, filter.value.clone())))
            .collect(),
    }
}
