//! How large a workbook is once unpacked, as its ZIP directory declares it.

use std::fs::File;
use std::io::BufReader;

use zip::ZipArchive;

use super::error::Fault;

const DAMAGED: &str = "it is a damaged or incomplete workbook; save it again";

/// The sum of the sizes that the archive declares, without unpacking any of it.
///
/// `calamine` unpacks with the same reader, so it finds the same parts. That reader stops at a part's
/// declared size, so a false one gains nothing.
pub(super) fn unpacked_bytes(file: &File) -> Result<u64, Fault> {
    let archive = ZipArchive::new(BufReader::new(file)).map_err(|_| DAMAGED)?;
    if archive.is_empty() {
        return Err(DAMAGED.into());
    }
    // `decompressed_size` has no answer for an archive that was written as a stream.
    let mut total = 0u64;
    for index in 0..archive.len() {
        total = total.saturating_add(archive.by_index_data(index).map_err(|_| DAMAGED)?.size());
    }
    Ok(total)
}

#[cfg(test)]
mod tests {
    use std::io::{Read, Write};

    use zip::ZipWriter;
    use zip::write::SimpleFileOptions;

    use super::*;

    const PART_BYTES: usize = 100_000;

    /// Two parts of zeros, with their sizes after them as well as in the directory.
    fn streamed(options: SimpleFileOptions) -> Vec<u8> {
        let mut bytes = Vec::new();
        let mut writer = ZipWriter::new_stream(&mut bytes);
        for name in ["a", "b"] {
            writer.start_file(name, options).unwrap();
            writer.write_all(&[0; PART_BYTES]).unwrap();
        }
        writer.finish().unwrap();
        bytes
    }

    fn file_of(bytes: &[u8]) -> File {
        let mut file = tempfile::tempfile().unwrap();
        file.write_all(bytes).unwrap();
        file
    }

    #[test]
    fn every_part_counts_in_either_form_of_directory() {
        for is_zip64 in [false, true] {
            let bytes = streamed(SimpleFileOptions::default().large_file(is_zip64));
            assert!(bytes.len() < PART_BYTES / 10);
            assert_eq!(unpacked_bytes(&file_of(&bytes)).unwrap(), 2 * PART_BYTES as u64);
            assert!(unpacked_bytes(&file_of(&bytes[..bytes.len() - 30])).is_err());
        }
    }

    #[test]
    fn unpacking_stops_at_the_size_that_a_part_declares() {
        let mut bytes = streamed(SimpleFileOptions::default());
        // APPNOTE 4.3.12: the size is 24 bytes into the part's entry in the directory.
        let entry = bytes.windows(4).position(|start| start == b"PK\x01\x02").unwrap();
        bytes[entry + 24..entry + 28].copy_from_slice(&10u32.to_le_bytes());
        let file = file_of(&bytes);
        assert_eq!(unpacked_bytes(&file).unwrap(), 10 + PART_BYTES as u64);

        let mut unpacked = Vec::new();
        let mut archive = ZipArchive::new(file).unwrap();
        assert!(archive.by_index(0).unwrap().read_to_end(&mut unpacked).is_err());
        // One byte more is how the reader learns that the size was false.
        assert!(unpacked.len() <= 11, "{}", unpacked.len());
    }
}
