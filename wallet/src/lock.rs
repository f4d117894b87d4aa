//! One purchase of an item at a time, across tasks and processes. Other items never wait.

use std::fs::{File, TryLockError};
use std::path::{Path, PathBuf};
use std::time::Duration;

use obol_protocol::address::ItemUrl;
use obol_protocol::crypto::Digest;
use obol_protocol::name::ServerName;
use obol_protocol::offer::ItemName;
use obol_transport::files::{self, InFile};
use same_file::Handle;

use crate::{Error, RequestKey, Wallet};

const POLL: Duration = Duration::from_millis(10);

/// A lock on a file. The system releases it if the process dies, so none is ever stuck.
pub(crate) struct FileLock {
    _file: File,
    path: PathBuf,
    leaves_file: bool,
}

impl FileLock {
    /// Takes the lock unless someone holds it.
    pub(crate) fn try_acquire(path: &Path) -> Result<Option<Self>, Error> {
        let file = files::touch_private(path)?;
        match file.try_lock() {
            Ok(()) => Ok(is_still_at(&file, path).then(|| Self {
                _file: file,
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
    }
}

/// The last holder may have removed the file between our opening and our locking it.
fn is_still_at(file: &File, path: &Path) -> bool {
    let held = file.try_clone().and_then(Handle::from_file);
    matches!((held, Handle::from_path(path)), (Ok(held), Ok(named)) if held == named)
}

impl Wallet {
    /// Its file is left for [`Self::sweep_locks`]: making and deleting one for each purchase would
    /// cost a tenth of the purchase.
    pub(crate) async fn lock_purchase(&self, item: &ItemUrl) -> Result<FileLock, Error> {
        let mut lock = FileLock::acquire(&self.purchase_lock(item)).await?;
        lock.leave_file(true);
        Ok(lock)
    }

    /// The lock for all the products that are one item. It is taken before any of their own.
    pub(crate) async fn lock_item(
        &self,
        merchant: &ServerName,
        item: &ItemName,
    ) -> Result<FileLock, Error> {
        self.lock_named(&format!("item {merchant}{item}")).await
    }

    /// The lock for all the attempts at one request. It is taken before any other.
    pub(crate) async fn lock_key(&self, key: &RequestKey) -> Result<FileLock, Error> {
        self.lock_named(&format!("key {}", key.key)).await
    }

    /// The lock for replacing her certificate or key.
    pub(crate) async fn lock_identity(&self) -> Result<FileLock, Error> {
        self.lock_named("identity").await
    }

    async fn lock_named(&self, name: &str) -> Result<FileLock, Error> {
        let path = self.home.locks().join(Digest::of(name.as_bytes()).to_hex());
        let mut lock = FileLock::acquire(&path).await?;
        lock.leave_file(true);
        Ok(lock)
    }

    /// Deletes the files of the locks that nobody holds.
    pub(crate) fn sweep_locks(&self) -> Result<(), Error> {
        let folder = self.home.locks();
        for entry in std::fs::read_dir(&folder).in_file(&folder)? {
            FileLock::try_acquire(&entry.in_file(&folder)?.path())?;
        }
        Ok(())
    }

    pub(crate) fn purchase_lock(&self, item: &ItemUrl) -> PathBuf {
        let purchase = format!("{}{}", item.merchant.name(), item.product.without_tracking());
        self.home.locks().join(Digest::of(purchase.as_bytes()).to_hex())
    }
}
