//! Small goods, which reach the disk inside their order.
//!
//! A file of their own costs two more syncs. So it is written while the bank decides, and the order
//! gives up its copy only in the commit that closes it.

use std::io::Write;
use std::path::Path;

use obol_transport::files::{self, FileError, InFile};

/// An item's whole ciphertext.
#[derive(Default)]
pub(crate) struct Parcel(pub(crate) Vec<u8>);

impl Parcel {
    pub(crate) const MAX_BYTES: usize = 32 << 10;

    /// Makes its file durable, over whatever a crash left there. It blocks.
    pub(crate) fn unpack(&self, path: &Path) -> Result<(), FileError> {
        let mut file = files::create_private(path)?;
        file.write_all(&self.0).and_then(|()| file.sync_all()).in_file(path)?;
        files::sync_directory(files::parent(path))
    }
}
