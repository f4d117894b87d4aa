//! Ciphertext on its way into the library, and clearing away what never got there.
//!
//! A download is written straight to its place in `library/`. A locked marker of the same name in
//! `downloads/` stands beside it until an item or an order owns the file. A marker that nobody has
//! locked asks the next sweep to see whether one does.

use std::path::PathBuf;

use obol_protocol::crypto::Digest;
use obol_protocol::goods::CiphertextDigest;
use obol_transport::files::{self, InFile};
use sqlx::query;
use tokio::io::{AsyncWriteExt, BufWriter};

use crate::lock::FileLock;
use crate::{Error, ItemId, Wallet};

const WRITE_BYTES: usize = 512 << 10;

/// A file that is deleted when this is dropped, unless it was kept.
pub(crate) struct Download {
    pub(crate) name: ItemId,
    path: PathBuf,
    writer: BufWriter<tokio::fs::File>,
    digest: Box<CiphertextDigest>,
    pub(crate) written_bytes: u64,
    is_kept: bool,
    marker: FileLock,
}

impl Download {
    pub(crate) async fn write(&mut self, ciphertext: &[u8]) -> Result<(), Error> {
        self.digest.update(ciphertext);
        self.written_bytes += ciphertext.len() as u64;
        Ok(self.writer.write_all(ciphertext).await.in_file(&self.path)?)
    }

    pub(crate) fn digest(&self) -> Digest {
        self.digest.finish()
    }

    /// Makes the file and its name durable.
    pub(crate) async fn sync(&mut self) -> Result<(), Error> {
        self.writer.flush().await.in_file(&self.path)?;
        let folder = files::parent(&self.path).to_owned();
        let name_synced = tokio::task::spawn_blocking(move || files::sync_directory(&folder));
        self.writer.get_ref().sync_all().await.in_file(&self.path)?;
        Ok(name_synced.await.in_file(&self.path)??)
    }

    /// Called before the commit that will own the file, since that may succeed and seem to fail.
    pub(crate) fn keep(&mut self) {
        self.is_kept = true;
        self.marker.leave_file();
    }
}

impl Drop for Download {
    fn drop(&mut self) {
        if !self.is_kept {
            remove(&self.path);
        }
    }
}

impl Wallet {
    pub(crate) async fn begin_download(&self) -> Result<Download, Error> {
        // What was abandoned may be the very space that this one needs.
        if let Err(error) = self.sweep_downloads().await {
            tracing::warn!(%error, "abandoned downloads could not be deleted");
        }
        let name = ItemId::generate();
        let marker = FileLock::acquire(&self.marker_path(name)).await?;
        let path = self.goods_path(name);
        let writer = BufWriter::with_capacity(WRITE_BYTES, files::touch_private(&path)?.into());
        Ok(Download {
            name,
            path,
            writer,
            digest: Box::default(),
            written_bytes: 0,
            is_kept: false,
            marker,
        })
    }

    /// Deletes the downloads that a crash abandoned.
    pub(crate) async fn sweep_downloads(&self) -> Result<(), Error> {
        let folder = self.home.downloads();
        for entry in std::fs::read_dir(&folder).in_file(&folder)? {
            let marker = entry.in_file(&folder)?;
            if let Some(name) = marker.file_name().to_str().and_then(|name| name.parse().ok())
                && let Some(_abandoned) = FileLock::try_acquire(&marker.path())?
            {
                self.remove_unless_owned(name).await?;
            }
        }
        Ok(())
    }

    /// Marks a file that a commit is about to disown, so that a crash just after cannot strand it.
    pub(crate) fn mark_file(&self, name: ItemId) -> Option<FileLock> {
        FileLock::try_acquire(&self.marker_path(name)).ok().flatten()
    }

    fn marker_path(&self, name: ItemId) -> PathBuf {
        self.home.downloads().join(name.to_string())
    }

    /// Tidies up after a commit. A failure only wastes space, and must not hide that commit.
    pub(crate) async fn discard_file(&self, name: Option<ItemId>) {
        if let Some(name) = name
            && let Err(error) = self.remove_unless_owned(name).await
        {
            tracing::warn!(%error, "an unused download could not be deleted");
        }
    }

    /// Deletes a file of ciphertext that neither an item nor an open order owns.
    async fn remove_unless_owned(&self, name: ItemId) -> Result<(), Error> {
        // One statement, so it cannot fall between an order's closing and its item's arrival.
        let owner = || {
            query(
                "SELECT 1 FROM items WHERE file = $1
                 UNION ALL SELECT 1 FROM orders WHERE state = 'open' AND record ->> 'file' = $1",
            )
            .bind(name.to_string())
        };
        if owner().fetch_optional(self.database.pool()).await?.is_some() {
            return Ok(());
        }
        // The lock waits out a commit whose caller has stopped waiting for it.
        let mut transaction = self.database.write().await?;
        if owner().fetch_optional(&mut *transaction).await?.is_none() {
            remove(&self.goods_path(name));
        }
        Ok(())
    }
}

fn remove(path: &std::path::Path) {
    if let Err(error) = std::fs::remove_file(path)
        && error.kind() != std::io::ErrorKind::NotFound
    {
        tracing::warn!(path = %path.display(), %error, "an unused download could not be deleted");
    }
}
