//! The town's files, handled behind their owners' backs.

use std::fs;
use std::path::Path;
use std::process::Command;

use obol_protocol::encoding::to_base64url;
use sqlx::Connection;
use sqlx::sqlite::{SqliteConnectOptions, SqliteConnection};

use super::{Town, http};

impl Town {
    pub async fn database(&self, file: &str) -> SqliteConnection {
        let options = SqliteConnectOptions::new().filename(self.path(file));
        SqliteConnection::connect_with(&options).await.unwrap()
    }

    /// Copies all that is in a folder.
    pub fn copy_in(&self, from: &Path, to: &str) {
        copy_folder(from, &self.path(to));
    }

    /// Copies a wallet's folder, as a thief or a backup would.
    pub fn copy_wallet(&self, from: &str, to: &str) {
        self.copy_in(&self.path(&format!("{from}.wallet")), &format!("{to}.wallet"));
    }

    /// Whether any file whose path begins with `prefix` holds these bytes, plain or encoded.
    pub fn stores(&self, prefix: &str, bytes: &[u8]) -> bool {
        let hex: String = bytes.iter().map(|byte| format!("{byte:02x}")).collect();
        let base64url = to_base64url(bytes);
        let forms = [
            bytes.into(),
            hex.into_bytes(),
            base64url.replace('-', "+").replace('_', "/").into(),
            base64url.into_bytes(),
        ];
        let spelt = |path: &Path| path.display().to_string().replace('\\', "/");
        let mut paths = vec![self.path("")];
        let prefix = spelt(&self.path(prefix));
        let mut files = Vec::new();
        while let Some(path) = paths.pop() {
            match fs::read_dir(&path) {
                Ok(entries) => paths.extend(entries.map(|entry| entry.unwrap().path())),
                Err(_) if spelt(&path).starts_with(&prefix) => files.extend(read_aside(&path)),
                Err(_) => {}
            }
        }
        assert!(!files.is_empty(), "nothing is at {prefix}");
        files.iter().any(|file| forms.iter().any(|form| http::find(file, form).is_some()))
    }
}

/// Reads a file in another process. On Unix, closing a file drops every lock that this process holds
/// on it, and another process would then delete the log of a SQLite database that is open here.
fn read_aside(path: &Path) -> Option<Vec<u8>> {
    if cfg!(windows) {
        return fs::read(path).ok();
    }
    let read = Command::new("cat").arg(path).output().unwrap();
    read.status.success().then_some(read.stdout)
}

fn copy_folder(from: &Path, to: &Path) {
    fs::create_dir_all(to).unwrap();
    for entry in fs::read_dir(from).unwrap().map(Result::unwrap) {
        let from = entry.path();
        let to = to.join(entry.file_name());
        if from.is_dir() {
            copy_folder(&from, &to);
        } else {
            fs::write(&to, read_aside(&from).unwrap()).unwrap();
            fs::set_permissions(to, entry.metadata().unwrap().permissions()).unwrap();
        }
    }
}
