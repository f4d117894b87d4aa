//! Ciphertext on its way into the library, and clearing away what never got there.
//!
//! A download is written straight to its place in `library/`. A locked marker of the same name in
//! `downloads/` stands beside it until an item or an order owns the file. A marker that nobody has
//! locked asks the next sweep to see whether one does.

use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use obol_transport::files::{self, FileError, InFile};
use tokio::task::{JoinHandle, spawn_blocking};

use crate::database::{Database, Sql};
use crate::error::Error;
use crate::home::Home;
use crate::lock::FileLock;
use crate::records::ItemId;

const WRITE_BYTES: usize = 512 << 10;

/// A file that is deleted when this is dropped, unless it was kept.
pub(crate) struct Download {
    pub(crate) name: ItemId,
    path: PathBuf,
    file: Arc<File>,
    unwritten: Vec<u8>,
    /// The write that runs while more arrives. It gives its buffer back.
    writing: Option<JoinHandle<io::Result<Vec<u8>>>>,
    is_kept: bool,
    marker: FileLock,
}

/// A whole download on its way to the disk.
#[must_use]
pub(crate) struct Syncing {
    path: PathBuf,
    work: JoinHandle<Result<(), FileError>>,
}

/// A file that no item or order is to own any longer. Its marker stays until it has gone.
pub(crate) struct DisownedFile {
    name: ItemId,
    marker: Option<FileLock>,
}

impl Download {
    pub(crate) async fn write(&mut self, ciphertext: &[u8]) -> Result<(), Error> {
        self.unwritten.extend_from_slice(ciphertext);
        if self.unwritten.len() >= WRITE_BYTES {
            let (mut file, mut bytes) = self.take_unwritten().await?;
            self.writing = Some(spawn_blocking(move || {
                file.write_all(&bytes)?;
                bytes.clear();
                Ok(bytes)
            }));
        }
        Ok(())
    }

    /// Starts to make the file and its name durable. What it returns waits for that.
    pub(crate) async fn start_sync(&mut self) -> Result<Syncing, Error> {
        let (mut file, bytes) = self.take_unwritten().await?;
        let path = self.path.clone();
        let sync = move || {
            file.write_all(&bytes).and_then(|()| file.sync_all()).in_file(&path)?;
            files::sync_directory(files::parent(&path))
        };
        Ok(Syncing { path: self.path.clone(), work: spawn_blocking(sync) })
    }

    /// Called before the commit that will own the file, since that may succeed and seem to fail.
    pub(crate) fn keep(&mut self) {
        self.is_kept = true;
        self.marker.leave_file(true);
    }

    /// Called once that commit has succeeded. The marker goes.
    pub(crate) fn committed(mut self) {
        self.marker.leave_file(false);
    }

    /// Waits for the write before, so that the bytes land in order.
    async fn take_unwritten(&mut self) -> Result<(Arc<File>, Vec<u8>), Error> {
        let spare = match self.writing.take() {
            Some(writing) => writing.await.in_file(&self.path)?.in_file(&self.path)?,
            None => Vec::new(),
        };
        Ok((self.file.clone(), std::mem::replace(&mut self.unwritten, spare)))
    }
}

impl Syncing {
    pub(crate) async fn finish(self) -> Result<(), Error> {
        Ok(self.work.await.in_file(&self.path)??)
    }
}

impl Drop for Download {
    fn drop(&mut self) {
        if !self.is_kept
            && let Err(error) = std::fs::remove_file(&self.path)
        {
            self.marker.leave_file(true);
            tracing::warn!(path = %self.path.display(), %error, "an unused download could not be deleted");
        }
    }
}

/// The files in `library/`, and their markers in `downloads/`. It reads the database only to learn
/// whether an item or an open order owns a file.
pub(crate) struct CiphertextFiles {
    database: Arc<Database>,
    folder: PathBuf,
    markers: PathBuf,
}

impl CiphertextFiles {
    pub(crate) fn new(database: &Arc<Database>, home: &Home) -> Arc<Self> {
        Arc::new(Self {
            database: database.clone(),
            folder: home.library(),
            markers: home.downloads(),
        })
    }

    pub(crate) fn path(&self, file: ItemId) -> PathBuf {
        self.folder.join(format!("{file}.goods"))
    }

    pub(crate) async fn begin_download(&self) -> Result<Download, Error> {
        let name = ItemId::generate();
        let marker_path = self.markers.join(name.to_string());
        let path = self.path(name);
        let marker = FileLock::acquire(&marker_path).await?;
        // Where it can, the marker is a second name of the file itself, which saves making and
        // deleting one. On Windows its lock would keep the download out.
        if cfg!(unix) {
            drop(std::fs::hard_link(&marker_path, &path));
        }
        Ok(Download {
            name,
            file: files::touch_private(&path)?.into(),
            path,
            unwritten: Vec::new(),
            writing: None,
            is_kept: false,
            marker,
        })
    }

    /// Deletes the downloads that a crash abandoned.
    pub(crate) async fn sweep(&self) -> Result<(), Error> {
        for entry in std::fs::read_dir(&self.markers).in_file(&self.markers)? {
            let marker = entry.in_file(&self.markers)?;
            if let Some(name) = marker.file_name().to_str().and_then(|name| name.parse().ok())
                && let Some(mut abandoned) = FileLock::try_acquire(&marker.path())?
            {
                abandoned.leave_file(true);
                self.discard(Some(DisownedFile { name, marker: Some(abandoned) })).await;
            }
        }
        Ok(())
    }

    /// Called before the commit that gives up a file, so that a crash just after it cannot strand
    /// the file. [`Self::discard`] follows that commit.
    pub(crate) fn disown(&self, name: ItemId) -> DisownedFile {
        let mut marker = FileLock::try_acquire(&self.markers.join(name.to_string())).ok().flatten();
        if let Some(marker) = &mut marker {
            marker.leave_file(true);
            drop(files::sync_directory(&self.markers));
        }
        DisownedFile { name, marker }
    }

    /// Tidies up after a commit. A failure only wastes space, and must not hide that commit.
    pub(crate) async fn discard(&self, file: Option<DisownedFile>) {
        let Some(DisownedFile { name, marker }) = file else { return };
        if let Err(error) = self.remove_unless_owned(name).await {
            tracing::warn!(%error, "an unused download could not be deleted");
        } else if let Some(mut marker) = marker {
            marker.leave_file(false);
        }
    }

    /// Deletes a file of ciphertext that neither an item nor an open order owns.
    async fn remove_unless_owned(&self, name: ItemId) -> Result<(), Error> {
        // One statement, so it cannot fall between an order's closing and its item's arrival.
        let select = "SELECT 1 FROM items WHERE file = ?1
            UNION ALL SELECT 1 FROM orders WHERE state = 'open' AND record ->> 'file' = ?1";
        let is_owned = move |sql: Sql<'_>| sql.finds(select, [name.to_string()]);
        if self.database.read(is_owned)? {
            return Ok(());
        }
        // The lock waits out a commit whose caller has stopped waiting for it.
        let path = self.path(name);
        let remove = move |sql: Sql<'_>| {
            if !is_owned(sql)? {
                remove(&path)?;
            }
            Ok(())
        };
        self.database.write(remove).await
    }
}

fn remove(path: &Path) -> Result<(), FileError> {
    match std::fs::remove_file(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
        removed => removed.in_file(path).and_then(|()| files::sync_directory(files::parent(path))),
    }
}
