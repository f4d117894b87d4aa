//! How large a workbook is once unpacked, from its ZIP directory (APPNOTE 4.3.12 and 4.3.16).

use std::fs::File;
use std::io::{BufReader, Read, Seek, SeekFrom};

use super::error::Fault;

const END_BYTES: usize = 22;
const ENTRY_BYTES: usize = 46;
const DAMAGED: &str = "it is a damaged or incomplete workbook; save it again";

/// The sum of the sizes that the archive declares, without unpacking any of it.
///
/// The ZIP reader stops at a part's declared size, so a false one gains nothing.
pub(super) fn unpacked_bytes(mut file: &File) -> Result<u64, Fault> {
    let tail_bytes = END_BYTES as u64 + u64::from(u16::MAX);
    file.seek(SeekFrom::Start(file.metadata()?.len().saturating_sub(tail_bytes)))?;
    let mut tail = Vec::new();
    file.take(tail_bytes).read_to_end(&mut tail)?;
    let end = tail.windows(END_BYTES).rfind(|end| end.starts_with(b"PK\x05\x06")).ok_or(DAMAGED)?;
    let start = match number(&end[16..20]) {
        0xffff_ffff => zip64_start(&tail).ok_or(DAMAGED)?,
        start => start,
    };
    file.seek(SeekFrom::Start(start))?;
    let mut directory = BufReader::new(file);
    let mut total = 0u64;
    let mut entry = [0; ENTRY_BYTES];
    let mut entries = 0;
    while directory.read_exact(&mut entry).is_ok() && entry.starts_with(b"PK\x01\x02") {
        entries += 1;
        let [name, extra, comment] = [28, 30, 32].map(|at| number(&entry[at..at + 2]) as usize);
        let mut rest = vec![0; name + extra + comment];
        directory.read_exact(&mut rest).map_err(|_| DAMAGED)?;
        total = total.saturating_add(match number(&entry[24..28]) {
            0xffff_ffff => zip64_size(&rest[name..name + extra]).ok_or(DAMAGED)?,
            size => size,
        });
    }
    if [entries, 0xffff].contains(&number(&end[10..12])) && entries > 0 {
        Ok(total)
    } else {
        Err(DAMAGED.into())
    }
}

/// APPNOTE 4.3.14.
fn zip64_start(tail: &[u8]) -> Option<u64> {
    tail.windows(56).rfind(|end| end.starts_with(b"PK\x06\x06")).map(|end| number(&end[48..]))
}

/// APPNOTE 4.5.3.
fn zip64_size(mut extra: &[u8]) -> Option<u64> {
    while number(extra.get(..2)?) != 1 {
        extra = extra.get(4 + number(extra.get(2..4)?) as usize..)?;
    }
    extra.get(4..12).map(number)
}

fn number(little_endian: &[u8]) -> u64 {
    little_endian.iter().rev().fold(0, |number, byte| number << 8 | u64::from(*byte))
}
