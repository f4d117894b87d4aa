//! MIT's credential caches, as people name them.

use anyhow::{Result, bail};
use obol_protocol::kerberos::CredentialCache;
use obol_transport::files::{self, InFile};
use std::path::{Path, PathBuf};

pub(crate) fn read_cache(path: &Path) -> Result<CredentialCache> {
    Ok(CredentialCache::read(&files::read(path)?).in_file(path)?)
}

/// Takes a cache's name as `KRB5CCNAME` has it.
pub(crate) fn cache_path(name: &str) -> Result<PathBuf> {
    match name.split_once(':') {
        Some(("FILE", path)) => Ok(path.into()),
        Some((kind @ ("API" | "DIR" | "KCM" | "KEYRING" | "MEMORY" | "MSLSA"), _)) => {
            bail!("Obol reads only FILE caches, not {kind}; set KRB5CCNAME=FILE:path")
        }
        _ => Ok(name.into()),
    }
}
