//! Goods in a folder.

use std::fs::File;
use std::io::{self, ErrorKind, Read};
use std::path::{Path, PathBuf};

use obol_protocol::address::Product;
use obol_transport::files::{self, FileError, InFile};

use super::page_cache;
use crate::Error;

#[derive(Clone)]
pub(crate) struct Folder {
    root: PathBuf,
}

/// An open file that is for sale.
pub(super) struct GoodsFile {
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

    /// The decoded paths of up to `max_files` of its goods, in order. What cannot be read is left out.
    pub(super) fn list(&self, max_files: usize) -> Vec<String> {
        let mut paths = Vec::new();
        let mut folders = vec![String::new()];
        while let Some(folder) = folders.pop().filter(|_| paths.len() < max_files) {
            let entries = self.root.join(folder.trim_start_matches('/')).read_dir();
            for entry in entries.into_iter().flatten().flatten() {
                let Some(name) = entry.file_name().into_string().ok().filter(|it| !is_hidden(it))
                else {
                    continue;
                };
                match entry.file_type() {
                    Ok(kind) if kind.is_dir() => folders.push(format!("{folder}/{name}")),
                    Ok(kind) if kind.is_file() => paths.push(format!("{folder}/{name}")),
                    _ => {}
                }
            }
        }
        paths.sort_unstable();
        paths.truncate(max_files);
        paths
    }

    /// The size of a file that `list` gave.
    pub(super) fn size_bytes(&self, path: &str) -> Option<u64> {
        Some(self.root.join(path.trim_start_matches('/')).metadata().ok()?.len())
    }

    /// Opens the file at exactly the path that the offer matched. Hidden files are never goods.
    pub(super) async fn open(&self, product: &Product) -> Result<Option<GoodsFile>, Error> {
        let segments = || product.path().split('/').skip(1);
        if segments().any(is_hidden) {
            return Ok(None);
        }
        let path: PathBuf = segments().fold(self.root.clone(), |path, segment| path.join(segment));
        if !path.starts_with(&self.root) {
            return Ok(None);
        }
        if let Some(file) = page_cache::open(&path) {
            return Ok(GoodsFile::if_plain(file, &path).in_file(&path)?);
        }
        let opening = tokio::task::spawn_blocking(move || match open_exactly(&path) {
            Err(error) if is_absence(&error) => Ok(None),
            opened => opened.in_file(&path),
        });
        Ok(opening.await??)
    }
}

fn is_hidden(name: &str) -> bool {
    name.starts_with('.') && name != ".well-known"
}

fn open_exactly(path: &Path) -> io::Result<Option<GoodsFile>> {
    // A link, or a file system that ignores case, could give priced goods a second name that a
    // cheaper offer matches. And opening a pipe would wait for ever.
    if path.canonicalize()? != path || !path.is_file() {
        return Ok(None);
    }
    GoodsFile::if_plain(File::open(path)?, path)
}

impl GoodsFile {
    fn if_plain(file: File, path: &Path) -> io::Result<Option<Self>> {
        let metadata = file.metadata()?;
        let guess = mime_guess::from_path(path).first_raw();
        let essence = guess.unwrap_or("application/octet-stream");
        let charset = if essence.starts_with("text/") { "; charset=utf-8" } else { "" };
        let size_bytes = metadata.len();
        let media_type = [essence, charset].concat();
        Ok(metadata.is_file().then(|| Self { file, path: path.into(), size_bytes, media_type }))
    }

    /// Fills the buffer with the file's next bytes. Only what is not in memory goes to a thread.
    pub(super) async fn read_exact(&self, buffer: &mut Vec<u8>) -> io::Result<()> {
        let filled = page_cache::read(&self.file, buffer);
        if filled < buffer.len() {
            let mut file = self.file.try_clone()?;
            let mut lent = std::mem::take(buffer);
            let read = move || file.read_exact(&mut lent[filled..]).map(|()| lent);
            *buffer = tokio::task::spawn_blocking(read).await??;
        }
        Ok(())
    }
}

fn is_absence(error: &io::Error) -> bool {
    matches!(
        error.kind(),
        ErrorKind::NotFound | ErrorKind::NotADirectory | ErrorKind::InvalidFilename
    )
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use rustix::fs::{Advice, CWD, Mode, fadvise, mkfifoat};

    use super::*;

    #[tokio::test]
    async fn a_file_that_is_partly_in_memory_is_read_whole_and_in_order() {
        let root = tempfile::tempdir().unwrap();
        let mut rng = fastrand::Rng::with_seed(2);
        let written: Vec<u8> = (0..6 << 20).map(|_| rng.u8(..)).collect();
        std::fs::write(root.path().join("a"), &written).unwrap();
        let folder = Folder::new(root.path()).unwrap();
        let goods = folder.open(&"/a".parse().unwrap()).await.unwrap().unwrap();
        goods.file.sync_all().unwrap();
        fadvise(&goods.file, 2 << 20, None, Advice::DontNeed).unwrap();

        let mut buffer = vec![0; 3 << 20];
        for expected in written.chunks(buffer.len()) {
            goods.read_exact(&mut buffer).await.unwrap();
            assert!(buffer == expected);
        }
        let past_the_end = goods.read_exact(&mut buffer).await.unwrap_err();
        assert_eq!(past_the_end.kind(), ErrorKind::UnexpectedEof);
    }

    #[tokio::test]
    async fn only_a_plain_file_under_its_own_name_opens() {
        let root = tempfile::tempdir().unwrap();
        let at = |name| root.path().join(name);
        std::fs::create_dir(at("folder")).unwrap();
        std::fs::write(at("folder/file"), "goods").unwrap();
        std::os::unix::fs::symlink("folder", at("other")).unwrap();
        std::os::unix::fs::symlink("folder/file", at("link")).unwrap();
        mkfifoat(CWD, at("pipe"), Mode::RUSR).unwrap();
        let folder = Folder::new(root.path()).unwrap();
        for path in ["/folder/file", "/folder", "/other/file", "/link", "/pipe", "/absent"] {
            let opened = folder.open(&path.parse().unwrap()).await.unwrap();
            assert_eq!(opened.is_some(), path == "/folder/file", "{path}");
        }
    }
}
