//! Backing a SQLite database up while it is in use, and restoring it.

use std::fs::File;
use std::path::{Path, PathBuf};

use obol_transport::files::{self, Access, InFile};
use sqlx::{AnyConnection, Connection, query, query_scalar};

use super::{Store, lock_file, sqlite_path, sqlite_url};
use crate::{Config, Error};

/// Writes one consistent moment of the daemon's database to a new file, whole or not at all.
pub async fn back_up(config: &Config, out: &Path) -> Result<(), Error> {
    let database = sqlite_path(config)?;
    database.metadata().in_file(&database)?;
    if out.exists() {
        return Err("it exists; choose another name").in_file(out)?;
    }
    let staged = files::stage(out, Access::Private)?;
    let target = staged.path().to_str().ok_or("its path is not UTF-8").in_file(out)?;
    query("VACUUM INTO $1")
        .bind(target)
        .execute(Store::open(config).await?.pool())
        .await
        .in_file(out)?;
    Ok(files::commit(staged, out)?)
}

/// Puts a backup in the database's place, and returns where the database that was there is kept.
pub async fn restore(config: &Config, backup: &Path) -> Result<Option<PathBuf>, Error> {
    let database = sqlite_path(config)?;
    let alone = lock_file(&database)?;
    alone.try_lock().map_err(|_| "it is in use; stop the daemon first").in_file(&database)?;
    if sibling(backup, "-wal").metadata().is_ok_and(|log| log.len() > 0) {
        return Err("it is a live database; make a backup with obol database backup")
            .in_file(backup)?;
    }
    let mut staged = files::stage(&database, Access::Private)?;
    File::open(backup)
        .and_then(|mut backup| std::io::copy(&mut backup, &mut staged))
        .in_file(backup)?;
    verify(config, staged.path()).await.in_file(backup)?;

    // The log goes with its database, or SQLite would replay it into the restored one.
    let mut names = (1..).map(|number| sibling(&database, &format!(".replaced-{number}")));
    let kept =
        names.find(|name| !name.exists() && !sibling(name, "-wal").exists()).unwrap_or_default();
    for suffix in ["-wal", "-shm", ""] {
        let file = sibling(&database, suffix);
        if file.exists() {
            std::fs::rename(&file, sibling(&kept, suffix)).in_file(&file)?;
        }
    }
    files::commit(staged, &database)?;
    Ok(kept.exists().then_some(kept))
}

async fn verify(config: &Config, copy: &Path) -> Result<(), String> {
    let damaged = |cause: &dyn std::fmt::Display| format!("it is not a whole Obol backup: {cause}");
    let url = sqlite_url(copy).map_err(|cause| damaged(&cause))?;
    let mut database = AnyConnection::connect(&url).await.map_err(|cause| damaged(&cause))?;
    let verdict: Result<String, _> =
        query_scalar("PRAGMA integrity_check").fetch_one(&mut database).await;
    let parts: Result<Vec<String>, _> =
        query_scalar("SELECT part FROM schema_versions").fetch_all(&mut database).await;
    database.close().await.map_err(|cause| damaged(&cause))?;
    let verdict = verdict.map_err(|cause| damaged(&cause))?;
    let parts = parts.map_err(|cause| damaged(&cause))?;
    if verdict != "ok" {
        return Err(damaged(&verdict));
    }
    match config.roles().find(|role| !parts.iter().any(|part| part == role)) {
        Some(role) => {
            Err(format!("it holds nothing of the role {role}, so it is another daemon's backup"))
        }
        None => Ok(()),
    }
}

fn sibling(path: &Path, suffix: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}
