//! Small goods, which reach the disk inside their order.
//!
//! A file of their own costs two more syncs. Those are made while the bank decides, and the order
//! gives up its copy only in the commit that closes it.

use std::fs::File;
use std::io::Write;
use std::path::PathBuf;

use obol_transport::files::{self, FileError, InFile};

/// An item's whole ciphertext, small enough for the column `parcel` of its order.
#[derive(Default)]
pub(crate) struct InlineCiphertext(pub(crate) Vec<u8>);

/// Its file, written and not yet durable.
#[must_use]
pub(crate) struct UnsyncedFile {
    file: File,
    path: PathBuf,
}

impl InlineCiphertext {
    pub(crate) const MAX_BYTES: usize = 32 << 10;

    /// Writes over whatever a crash left there.
    pub(crate) fn write_to(&self, path: PathBuf) -> Result<UnsyncedFile, FileError> {
        let mut file = files::create_private(&path)?;
        file.write_all(&self.0).in_file(&path)?;
        Ok(UnsyncedFile { file, path })
    }
}

impl UnsyncedFile {
    pub(crate) fn sync(self) -> Result<(), FileError> {
        self.file.sync_all().in_file(&self.path)?;
        files::sync_directory(files::parent(&self.path))
    }
}
