//! The passports' files. Each is replaced whole, so a crash leaves the old one or the new one.

use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::SystemTime;

use obol_protocol::passport::{BoundTo, MachineSecret, Passport, PassportId, Unlocked};
use obol_transport::files::{self, Access, InFile};

use crate::error::Error;
use crate::home::Home;
use crate::lock::FileLock;
use crate::machine::Machine;
use crate::owner::Owner;

const EXTENSION: &str = "passport";
const KEY_FILE: &str = "machine.key";

/// The folder as it was at its time of modification.
type Snapshot = (SystemTime, Arc<[PassportFile]>);

/// One file of the folder.
pub(super) struct PassportFile {
    pub(super) id: PassportId,
    /// Or why it is refused.
    pub(super) passport: Result<Passport, String>,
    /// Its key, if it is bound to this machine.
    pub(super) here: Option<Arc<Unlocked>>,
}

impl PassportFile {
    /// The passport, unless its file is refused.
    pub(super) fn whole(&self) -> Option<&Passport> {
        self.passport.as_ref().ok()
    }
}

/// The folder `passports/`, and the secret of this machine that opens some of its files.
pub(crate) struct PassportFolder {
    home: Arc<Home>,
    owner: Arc<Owner>,
    machine: Machine,
    snapshot: Mutex<Option<Snapshot>>,
}

impl PassportFolder {
    pub(crate) fn new(home: &Arc<Home>, owner: &Arc<Owner>, machine: &Machine) -> Arc<Self> {
        Arc::new(Self {
            home: home.clone(),
            owner: owner.clone(),
            machine: machine.clone(),
            snapshot: Mutex::default(),
        })
    }

    /// Every file, by id. It costs one `stat`, unless another process has changed the folder.
    pub(super) fn files(&self) -> Result<Arc<[PassportFile]>, Error> {
        let folder = self.home.passports();
        let modified = folder.metadata().and_then(|found| found.modified()).in_file(&folder)?;
        if let Some((_, held)) = self.snapshot().as_ref().filter(|(time, _)| *time == modified) {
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
        let held: Arc<[_]> = ids.into_iter().map(|id| self.read(id)).collect();
        // Writing over a damaged file does not change the folder, so a refusal is not remembered.
        let is_whole = held.iter().all(|held| held.passport.is_ok());
        *self.snapshot() = is_whole.then(|| (modified, held.clone()));
        Ok(held)
    }

    pub(super) fn store(&self, passport: &Passport) -> Result<(), Error> {
        let stored =
            files::replace(&self.path(passport.id()), &passport.to_bytes(), Access::Private);
        *self.snapshot() = None;
        Ok(stored?)
    }

    /// The passport in the file of this id, if that is whole.
    pub(super) fn stored(&self, id: PassportId) -> Option<Passport> {
        self.read(id).passport.ok()
    }

    /// One change at a time, across processes.
    pub(super) async fn lock(&self) -> Result<FileLock, Error> {
        let lock = FileLock::acquire(&self.home.locks().join("passports")).await?;
        // The last holder may have changed the folder within one tick of its time of modification.
        *self.snapshot() = None;
        Ok(lock)
    }

    /// It makes the key file if the machine has no identifier.
    pub(super) fn machine_secret(&self) -> Result<MachineSecret, Error> {
        if let Some(id) = self.machine.id() {
            return Ok(MachineSecret::from_identifier(&id));
        }
        let path = self.home.directory().join(KEY_FILE);
        if !path.exists() {
            files::create_secret(&path)?;
        }
        self.key_file()
    }

    fn key_file(&self) -> Result<MachineSecret, Error> {
        Ok(MachineSecret::from_file(files::read_secret(&self.home.directory().join(KEY_FILE))?))
    }

    fn read(&self, id: PassportId) -> PassportFile {
        let text = files::read_text(&self.path(id)).map_err(|error| error.cause.to_string());
        let passport = text.and_then(|text| {
            Passport::read(text.as_bytes(), &self.owner.trust()).map_err(|cause| cause.0)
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
        PassportFile { id, here: passport.as_ref().ok().and_then(open).map(Arc::new), passport }
    }

    fn snapshot(&self) -> MutexGuard<'_, Option<Snapshot>> {
        self.snapshot.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn path(&self, id: PassportId) -> PathBuf {
        self.home.passports().join(format!("{id}.{EXTENSION}"))
    }
}
