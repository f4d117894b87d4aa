//! The files that hold the owner's certificate and key.

use std::io::ErrorKind::NotFound;
use std::path::{Path, PathBuf};

use obol_protocol::crypto::Secret;
use obol_protocol::encoding::{V1, from_json, to_json, to_json_text};
use obol_protocol::enrolment::{derive_key, hash_secret};
use obol_protocol::trust::{Certificate, Identity, KeyFileError, decode_key};
use obol_transport::files::{self, Access, InFile};
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use crate::error::Error;

pub(crate) const CHAIN: &str = "identity.pem";
pub(crate) const KEY: &str = "identity.key";
pub(crate) const SEED: &str = "identity.seed";
/// A key and its certificate change together. Once this file is whole, they have changed.
const NEXT: &str = "identity.next";
/// The folder that keeps the identity before this one, in case she replaced it by mistake.
const PREVIOUS: &str = "previous";

/// Her certificate and key on disk.
pub(crate) struct IdentityFiles {
    directory: PathBuf,
    /// The folder of the tickets that were given for this key.
    tickets: PathBuf,
}

/// What the folder holds of the identity's key.
#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum StoredKey {
    /// The key in PEM, encrypted or not.
    File(Zeroizing<String>),
    /// What derives it, with her secret.
    Seed(Secret),
}

#[derive(Serialize, Deserialize)]
struct SeedFile {
    v: V1,
    seed: Secret,
}

#[derive(Serialize, Deserialize)]
struct Next {
    v: V1,
    key: StoredKey,
    chain: String,
}

impl StoredKey {
    pub(crate) fn is_encrypted(&self) -> bool {
        match self {
            Self::File(pem) => {
                matches!(decode_key(pem.as_bytes(), None), Err(KeyFileError::PasswordNeeded))
            }
            Self::Seed(_) => true,
        }
    }
}

impl IdentityFiles {
    pub(crate) fn new(directory: PathBuf, tickets: PathBuf) -> Self {
        Self { directory, tickets }
    }

    pub(crate) fn read_chain(&self) -> Result<Vec<Certificate>, Error> {
        self.finish_replacing()?;
        Ok(files::read_certificates(&self.file(CHAIN))?)
    }

    pub(crate) fn read(&self, password: Option<&str>) -> Result<Identity, Error> {
        let chain = self.read_chain()?;
        let seed_path = self.file(SEED);
        if !seed_path.exists() {
            let key = files::read_key(&self.file(KEY), password)?;
            return Ok(Identity::person(&chain, key).in_file(&self.file(CHAIN))?);
        }
        let SeedFile { seed, .. } =
            from_json(files::read_text(&seed_path)?.as_bytes()).in_file(&seed_path)?;
        let password = password.ok_or(KeyFileError::PasswordNeeded).in_file(&seed_path)?;
        let identity = Identity::person(&chain, derive_key(&hash_secret(password), &seed));
        Ok(identity.map_err(|_| KeyFileError::WrongPassword).in_file(&seed_path)?)
    }

    /// Her identity, unless it needs a password.
    pub(crate) fn read_unless_encrypted(&self) -> Result<Option<Identity>, Error> {
        match self.read(None) {
            Err(Error::File(error)) if error.needs_password() => Ok(None),
            read => read.map(Some),
        }
    }

    /// When in doubt it does, so that locking the wallet forgets the key.
    pub(crate) fn needs_password(&self) -> bool {
        !matches!(self.read_unless_encrypted(), Ok(Some(_)))
    }

    pub(crate) fn is_recoverable(&self) -> bool {
        self.file(SEED).exists()
    }

    pub(crate) fn write_chain(&self, chain: &[Certificate]) -> Result<(), Error> {
        Ok(files::replace(&self.file(CHAIN), to_pem(chain).as_bytes(), Access::Private)?)
    }

    pub(crate) fn write_key(&self, key: &StoredKey) -> Result<(), Error> {
        let (name, other, text) = match key {
            StoredKey::File(pem) => (KEY, SEED, pem.clone()),
            StoredKey::Seed(seed) => {
                (SEED, KEY, to_json_text(&SeedFile { v: V1, seed: seed.clone() }).into())
            }
        };
        files::replace(&self.file(name), text.as_bytes(), Access::Private)?;
        remove(&self.file(other))
    }

    /// Changes key and certificate together, so that a crash leaves the old pair or the new.
    pub(crate) fn replace(&self, key: &StoredKey, chain: &[Certificate]) -> Result<(), Error> {
        if self.read_chain()?[0].key_id()? != chain[0].key_id()? {
            self.keep_as_previous()?;
        }
        let next = Next { v: V1, key: key.clone(), chain: to_pem(chain) };
        files::replace(&self.file(NEXT), &Zeroizing::new(to_json(&next)), Access::Private)?;
        self.finish_replacing()
    }

    fn keep_as_previous(&self) -> Result<(), Error> {
        let folder = self.file(PREVIOUS);
        files::create_private_directory(&folder)?;
        for name in [CHAIN, KEY, SEED] {
            if self.file(name).exists() {
                files::replace(
                    &folder.join(name),
                    &files::read(&self.file(name))?,
                    Access::Private,
                )?;
            } else {
                remove(&folder.join(name))?;
            }
        }
        Ok(())
    }

    /// Any process may do this, and doing it twice changes nothing.
    fn finish_replacing(&self) -> Result<(), Error> {
        let path = self.file(NEXT);
        let next = match std::fs::read(&path) {
            Err(error) if error.kind() == NotFound => return Ok(()),
            read => Zeroizing::new(read.in_file(&path)?),
        };
        let Next { key, chain, .. } = from_json(&next).in_file(&path)?;
        self.write_key(&key)?;
        files::replace(&self.file(CHAIN), chain.as_bytes(), Access::Private)?;
        // They were given for the old key, which may have been revoked.
        for ticket in std::fs::read_dir(&self.tickets).in_file(&self.tickets)? {
            remove(&ticket.in_file(&self.tickets)?.path())?;
        }
        remove(&path)?;
        Ok(files::sync_directory(&self.directory)?)
    }

    fn file(&self, name: &str) -> PathBuf {
        self.directory.join(name)
    }
}

pub(crate) fn to_pem(certificates: &[Certificate]) -> String {
    certificates.iter().map(Certificate::to_pem).collect()
}

fn remove(path: &Path) -> Result<(), Error> {
    match std::fs::remove_file(path) {
        Err(error) if error.kind() == NotFound => Ok(()),
        removed => Ok(removed.in_file(path)?),
    }
}
