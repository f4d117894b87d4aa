//! Reading an item's plaintext.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::PathBuf;

use obol_protocol::goods::{CHUNK_BYTES, Damaged, Decryptor, GoodsKey};
use obol_protocol::passport::Licensee;
use obol_transport::files::InFile;

use crate::error::Error;

/// An open item. Every byte that it gives has been authenticated. Its reads block.
pub struct Reader {
    file: File,
    path: PathBuf,
    decryptor: Decryptor,
    licensee: Option<Licensee>,
}

impl Reader {
    pub(crate) fn open(
        path: PathBuf,
        key: &GoodsKey,
        licensee: Option<Licensee>,
    ) -> Result<Self, Error> {
        let mut file = File::open(&path).in_file(&path)?;
        let mut header = [0; 8];
        file.read_exact(&mut header).map_err(|_| Damaged::Cut).in_file(&path)?;
        let size_bytes = file.metadata().in_file(&path)?.len();
        let decryptor = Decryptor::new(key, &header, size_bytes).map_err(advise).in_file(&path)?;
        let mut reader = Self { file, path, decryptor, licensee };
        // The last chunk proves the length, so a cut file fails before anything is read from it.
        reader.chunk(reader.decryptor.last_index())?;
        Ok(reader)
    }

    /// Whose passport opened it, if that is bound to its owner. Show this with the goods.
    pub fn licensee(&self) -> Option<&Licensee> {
        self.licensee.as_ref()
    }

    /// The size of the plaintext.
    pub fn size_bytes(&self) -> u64 {
        self.decryptor.plaintext_bytes()
    }

    /// The whole plaintext, piece by piece.
    pub fn read_all(self) -> impl Iterator<Item = Result<Vec<u8>, Error>> + Send {
        self.read_range(0..u64::MAX)
    }

    /// Part of the plaintext, piece by piece. Only the chunks that it touches are read.
    pub fn read_range(
        mut self,
        range: Range<u64>,
    ) -> impl Iterator<Item = Result<Vec<u8>, Error>> + Send {
        let chunk_bytes = CHUNK_BYTES as u64;
        let end = range.end.min(self.size_bytes());
        let start = range.start.min(end);
        (start / chunk_bytes..end.div_ceil(chunk_bytes)).map(move |index| {
            let mut plaintext = self.chunk(index)?;
            let offset = index * chunk_bytes;
            plaintext.truncate((end - offset).min(chunk_bytes) as usize);
            plaintext.drain(..start.saturating_sub(offset) as usize);
            Ok(plaintext)
        })
    }

    fn chunk(&mut self, index: u64) -> Result<Vec<u8>, Error> {
        let place = self.decryptor.locate(index);
        let mut chunk = vec![0; (place.end - place.start) as usize];
        self.file
            .seek(SeekFrom::Start(place.start))
            .and_then(|_| self.file.read_exact(&mut chunk))
            .in_file(&self.path)?;
        let length =
            self.decryptor.open(index, &mut chunk).map_err(advise).in_file(&self.path)?.len();
        chunk.truncate(length);
        Ok(chunk)
    }
}

fn advise(damage: Damaged) -> String {
    format!(
        "{damage}\n  if you paid for goods that came this way, obol wallet dispute gets a refund"
    )
}
