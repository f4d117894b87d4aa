//! Goods in a folder.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use obol_protocol::address::Product;
use obol_transport::files::{self, FileError, InFile};

use crate::Error;

pub(crate) struct Folder {
    root: PathBuf,
}

/// An open file that is for sale.
pub(super) struct Goods {
    pub(super) file: File,
    pub(super) path: PathBuf,
    pub(super) size_bytes: u64,
    pub(super) media_type: String,
}

impl Folder {
    pub(super) fn new(root: &Path) -> Result<Self, FileError> {
        match root.canonicalize().in_file(root)? {
            canonical if canonical.is_dir() => Ok(Self { root: canonical }),
            _ => Err("it is not a folder").in_file(root),
        }
    }

    pub(super) fn contains(&self, file: &Path) -> bool {
        files::parent(file).canonicalize().is_ok_and(|parent| parent.starts_with(&self.root))
    }

    /// Opens the file at exactly the path that the offer matched. Hidden files are never goods.
    pub(super) async fn open(&self, product: &Product) -> Result<Option<Goods>, Error> {
        let segments = || product.path().split('/').skip(1);
        if segments().any(|segment| segment.starts_with('.') && segment != ".well-known") {
            return Ok(None);
        }
        let path: PathBuf = segments().fold(self.root.clone(), |path, segment| path.join(segment));
        if !path.starts_with(&self.root) {
            return Ok(None);
        }
        let opening = tokio::task::spawn_blocking(move || match open_exactly(&path) {
            Err(error) if is_absence(&error) => Ok(None),
            opened => opened.in_file(&path),
        });
        Ok(opening.await.map_err(Error::invalid)??)
    }
}

fn open_exactly(path: &Path) -> io::Result<Option<Goods>> {
    // A link, or a file system that ignores case, could give priced goods a second name that a
    // cheaper offer matches. And opening a pipe would wait for ever.
    if path.canonicalize()? != path || !path.is_file() {
        return Ok(None);
    }
    let file = File::open(path)?;
    let guess = mime_guess::from_path(path).first_or_octet_stream();
    let charset = if guess.type_() == "text" { "; charset=utf-8" } else { "" };
    let (size_bytes, media_type) = (file.metadata()?.len(), format!("{guess}{charset}"));
    Ok(Some(Goods { file, path: path.into(), size_bytes, media_type }))
}

fn is_absence(error: &io::Error) -> bool {
    matches!(
        error.kind(),
        ErrorKind::NotFound | ErrorKind::NotADirectory | ErrorKind::InvalidFilename
    )
}
