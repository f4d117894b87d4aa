//! The passports' files. Each is replaced whole, so a crash leaves the old one or the new one.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::SystemTime;

use obol_protocol::passport::{BoundTo, MachineSecret, Passport, PassportId, Unlocked};
use obol_transport::files::{self, Access, InFile};

use crate::lock::FileLock;
use crate::{Error, Wallet};

const EXTENSION: &str = "passport";
const KEY_FILE: &str = "machine.key";

/// The folder as it was at its time of modification.
pub(super) type Snapshot = (SystemTime, Arc<[Held]>);

/// One file.
pub(super) struct Held {
    pub(super) id: PassportId,
    /// Or why it is refused.
    pub(super) passport: Result<Passport, String>,
    /// Its key, if it is bound to this machine.
    pub(super) here: Option<Arc<Unlocked>>,
}

impl Held {
    pub(super) fn whole(&self) -> Option<&Passport> {
        self.passport.as_ref().ok()
    }
}

impl Wallet {
    /// It costs one `stat`, unless another process has changed the folder.
    pub(super) fn held_passports(&self) -> Result<Arc<[Held]>, Error> {
        let folder = self.home.passports();
        let modified = folder.metadata().and_then(|found| found.modified()).in_file(&folder)?;
        if let Some((_, held)) =
            self.keyring.memory().folder.as_ref().filter(|(time, _)| *time == modified)
        {
            return Ok(held.clone());
        }
        let mut ids: Vec<PassportId> = Vec::new();
        for entry in std::fs::read_dir(&folder).in_file(&folder)? {
            let name = entry.in_file(&folder)?.file_name();
            ids.extend(name.to_str().and_then(|name| {
                name.strip_suffix(EXTENSION)?.strip_suffix('.')?.parse::<PassportId>().ok()
            }));
        }
        ids.sort_unstable();
        let held: Arc<[_]> = ids.into_iter().map(|id| self.read_passport(id)).collect();
        // Writing over a damaged file does not change the folder, so a refusal is not remembered.
        let is_whole = held.iter().all(|held| held.passport.is_ok());
        self.keyring.memory().folder = is_whole.then(|| (modified, held.clone()));
        Ok(held)
    }

    pub(crate) fn store_passport(&self, passport: &Passport) -> Result<(), Error> {
        let stored = files::replace(
            &self.passport_path(passport.id()),
            &passport.to_bytes(),
            Access::Private,
        );
        self.keyring.memory().folder = None;
        Ok(stored?)
    }

    /// The passport in the file of this id, if that is whole.
    pub(crate) fn stored_passport(&self, id: PassportId) -> Option<Passport> {
        self.read_passport(id).passport.ok()
    }

    /// One change at a time, across processes.
    pub(crate) async fn lock_passports(&self) -> Result<FileLock, Error> {
        let lock = FileLock::acquire(&self.home.locks().join("passports")).await?;
        self.keyring.memory().folder = None;
        Ok(lock)
    }

    /// It makes the key file if the machine has no identifier.
    pub(super) fn machine_secret(&self) -> Result<MachineSecret, Error> {
        if let Some(id) = self.machine.id() {
            return Ok(MachineSecret::from_identifier(&id));
        }
        let path = self.directory().join(KEY_FILE);
        if !path.exists() {
            files::create_secret(&path)?;
        }
        self.key_file()
    }

    fn key_file(&self) -> Result<MachineSecret, Error> {
        Ok(MachineSecret::from_file(files::read_secret(&self.directory().join(KEY_FILE))?))
    }

    fn read_passport(&self, id: PassportId) -> Held {
        let text =
            files::read_text(&self.passport_path(id)).map_err(|error| error.cause.to_string());
        let passport = text.and_then(|text| {
            Passport::read(text.as_bytes(), &self.trust()).map_err(|cause| cause.0)
        });
        let passport = passport.and_then(|passport| {
            (passport.id() == id).then_some(passport).ok_or("it is another passport's file".into())
        });
        let open = |passport: &Passport| {
            passport.open_on(&match passport.binding() {
                BoundTo::Machine => MachineSecret::from_identifier(&self.machine.id()?),
                BoundTo::KeyFile => self.key_file().ok()?,
                BoundTo::User => return None,
            })
        };
        Held { id, here: passport.as_ref().ok().and_then(open).map(Arc::new), passport }
    }

    fn passport_path(&self, id: PassportId) -> PathBuf {
        self.home.passports().join(format!("{id}.{EXTENSION}"))
    }
}
