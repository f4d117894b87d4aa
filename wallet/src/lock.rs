//! One purchase of an item at a time, across tasks and processes. Other items never wait.

use std::fs::{File, TryLockError};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use obol_protocol::address::ItemUrl;
use obol_protocol::crypto::Digest;
use obol_protocol::name::ServerName;
use obol_protocol::offer::ItemName;
use obol_transport::files::{self, InFile};
use same_file::Handle;

use crate::error::Error;
use crate::records::RequestKey;

const POLL: Duration = Duration::from_millis(10);

/// A lock on a file. The system releases it if the process dies, so none is ever stuck.
pub(crate) struct FileLock {
    file: File,
    path: PathBuf,
    leaves_file: bool,
}

impl FileLock {
    /// Takes the lock unless someone holds it.
    pub(crate) fn try_acquire(path: &Path) -> Result<Option<Self>, Error> {
        let file = files::touch_private(path)?;
        match file.try_lock() {
            Ok(()) => Ok(is_still_at(&file, path).then(|| Self {
                file,
                path: path.into(),
                leaves_file: false,
            })),
            Err(TryLockError::WouldBlock) => Ok(None),
            Err(TryLockError::Error(error)) => Err(error).in_file(path)?,
        }
    }

    /// Whether the file outlasts the lock, as it would a crash.
    pub(crate) fn leave_file(&mut self, leaves_file: bool) {
        self.leaves_file = leaves_file;
    }

    /// Polls, so that a waiting task can be dropped and holds no thread.
    pub(crate) async fn acquire(path: &Path) -> Result<Self, Error> {
        loop {
            match Self::try_acquire(path)? {
                Some(lock) => return Ok(lock),
                None => tokio::time::sleep(POLL).await,
            }
        }
    }
}

impl Drop for FileLock {
    fn drop(&mut self) {
        if !self.leaves_file {
            drop(std::fs::remove_file(&self.path));
        }
        // Closing is not enough: a child that another thread is just starting shares the handle.
        drop(self.file.unlock());
    }
}

/// The last holder may have removed the file between our opening and our locking it.
fn is_still_at(file: &File, path: &Path) -> bool {
    let held = file.try_clone().and_then(Handle::from_file);
    matches!((held, Handle::from_path(path)), (Ok(held), Ok(named)) if held == named)
}

/// The locks that keep one thing from being paid for twice.
///
/// Whoever takes several takes them in this order, so that none waits for another in a circle: the
/// request's key, the item, the purchase.
pub(crate) struct Locks {
    folder: PathBuf,
}

impl Locks {
    pub(crate) fn new(folder: PathBuf) -> Arc<Self> {
        Arc::new(Self { folder })
    }

    /// The lock for one product, held for as long as an order for it is being made or closed.
    ///
    /// Its file is left for [`Self::sweep`]: making and deleting one for each purchase would cost
    /// a tenth of the purchase.
    pub(crate) async fn purchase(&self, item: &ItemUrl) -> Result<FileLock, Error> {
        let mut lock = FileLock::acquire(&self.purchase_path(item)).await?;
        lock.leave_file(true);
        Ok(lock)
    }

    /// The same, unless a running purchase holds it.
    pub(crate) fn try_purchase(&self, item: &ItemUrl) -> Result<Option<FileLock>, Error> {
        FileLock::try_acquire(&self.purchase_path(item))
    }

    /// The lock for all the products that are one item. It is taken before any of their own.
    pub(crate) async fn item(
        &self,
        merchant: &ServerName,
        item: &ItemName,
    ) -> Result<FileLock, Error> {
        self.named(&format!("item {merchant}{item}")).await
    }

    /// The lock for all the attempts at one request. It is taken before any other.
    pub(crate) async fn request_key(&self, key: &RequestKey) -> Result<FileLock, Error> {
        self.named(&format!("key {}", key.key)).await
    }

    /// The lock for replacing her certificate or key.
    pub(crate) async fn identity(&self) -> Result<FileLock, Error> {
        self.named("identity").await
    }

    async fn named(&self, name: &str) -> Result<FileLock, Error> {
        let path = self.folder.join(Digest::of(name.as_bytes()).to_hex());
        let mut lock = FileLock::acquire(&path).await?;
        lock.leave_file(true);
        Ok(lock)
    }

    /// Deletes the files of the locks that nobody holds.
    pub(crate) fn sweep(&self) -> Result<(), Error> {
        for entry in std::fs::read_dir(&self.folder).in_file(&self.folder)? {
            FileLock::try_acquire(&entry.in_file(&self.folder)?.path())?;
        }
        Ok(())
    }

    fn purchase_path(&self, item: &ItemUrl) -> PathBuf {
        let purchase = format!("{}{}", item.merchant.name(), item.product.without_tracking());
        self.folder.join(Digest::of(purchase.as_bytes()).to_hex())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lock_ends_with_its_holder_though_a_copy_of_its_handle_is_open() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("lock");
        let mut lock = FileLock::try_acquire(&path).unwrap().unwrap();
        lock.leave_file(true);
        let _inherited = lock.file.try_clone().unwrap();
        assert!(FileLock::try_acquire(&path).unwrap().is_none());
        drop(lock);
        assert!(FileLock::try_acquire(&path).unwrap().is_some());
    }
}
