//! The buyer's side of Obol: her identity, memberships, orders and library.
//!
//! [`Wallet::open`], [`Wallet::quote`] and [`Wallet::buy`] cover ordinary use. Several processes
//! can use one wallet at once.
//!
//! This crate is a private part of `obol`, and may change in any release.

mod accounts;
mod associations;
mod banks;
mod budgets;
mod cards;
mod credentials;
mod database;
mod device;
mod disclosures;
pub mod disputes;
mod download;
mod enrolment;
mod error;
mod home;
mod identity;
mod library;
mod lock;
mod machine;
mod notice;
mod orders;
mod parcel;
mod pass;
mod passport;
mod purchase;
mod reader;
mod records;
mod renewal;
mod settlement;
mod stock;
mod transfer;
mod upkeep;

use std::path::Path;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, PoisonError, RwLock};

use obol_protocol::address::ServerUrl;
use obol_protocol::limits::Limits;
use obol_protocol::name::{Account, Person};
use obol_protocol::trust::{Identity, Trust};
use obol_transport::{Client, Clock};

pub use associations::Association;
pub use budgets::Budget;
pub use cards::Choice;
pub use database::Page;
pub use device::Pin;
pub use disclosures::Disclosure;
pub use enrolment::Enrolment;
pub use error::{Error, ErrorKind, PassportError};
pub use home::Setup;
pub use machine::Machine;
pub use notice::{Notice, NoticeKind};
pub use passport::{PassportState, PassportStatus};
pub use purchase::{Approval, Offering, Progress, Purchase, Quoted, Repeat, Request, RequestKey};
pub use reader::Reader;
pub use records::{Item, ItemId, Listing, OrderRecord, OrderState, Presentation, Shown, Spender};
pub use renewal::Renewal;

use self::database::Database;
use self::home::{Home, Settings};

/// One person's wallet.
pub struct Wallet {
    home: Home,
    settings: Settings,
    trust: RwLock<Arc<Trust>>,
    limits: Limits,
    clock: Clock,
    database: Database,
    policies_read: cards::PoliciesRead,
    machine: Machine,
    keyring: passport::Keyring,
    is_key_encrypted: AtomicBool,
    /// Empty while the key is locked.
    client: RwLock<Option<Arc<Client>>>,
}

impl Wallet {
    /// Makes a wallet in a folder that holds none. It contacts nobody.
    pub async fn init(directory: &Path, setup: Setup, clock: Clock) -> Result<Self, Error> {
        Home::new(directory).create(setup)?;
        Self::open(directory, clock).await
    }

    /// Opens a wallet. If its key is encrypted, it must be unlocked before it can call anyone.
    pub async fn open(directory: &Path, clock: Clock) -> Result<Self, Error> {
        let home = Home::new(directory);
        let limits = Limits::default();
        let settings = home.read_settings()?;
        let trust = Arc::new(home.read_trust(&limits)?).into();
        let database = Database::open(&home.database()).await?;
        let identity = home.read_open_identity()?;
        let machine = Machine::from_environment()?;
        let is_key_encrypted = identity.is_none().into();
        let wallet = Self {
            home,
            settings,
            trust,
            limits,
            clock,
            database,
            policies_read: Default::default(),
            machine,
            keyring: Default::default(),
            is_key_encrypted,
            client: Default::default(),
        };
        identity.into_iter().for_each(|identity| wallet.act_as(identity));
        Ok(wallet)
    }

    /// The same wallet as it would be on another machine. It is for tests.
    pub fn on_machine(self, machine: Machine) -> Self {
        Self { machine, keyring: Default::default(), ..self }
    }

    /// Whether the key still needs its password.
    pub fn is_locked(&self) -> bool {
        self.client().is_err()
    }

    /// Decrypts or derives the key, which takes a moment.
    pub fn unlock(&self, password: &str) -> Result<(), Error> {
        // Another process may have renewed it, and added a CA, while it was locked.
        self.take_up(Some(self.home.read_identity(Some(password))?))
    }

    /// Forgets whatever a password has opened.
    pub fn lock(&self) {
        self.keyring.forget_passwords();
        if self.is_key_encrypted.load(Relaxed) {
            self.client.write().unwrap_or_else(PoisonError::into_inner).take();
        }
    }

    /// Whose wallet it is.
    pub fn owner(&self) -> &Person {
        &self.settings.owner
    }

    /// Her bank.
    pub fn bank(&self) -> &ServerUrl {
        &self.settings.bank
    }

    /// The account that pays unless she chooses another.
    pub fn default_account(&self) -> &Account {
        self.settings.found_account.get().unwrap_or(&self.settings.account)
    }

    /// The wallet's folder.
    pub fn directory(&self) -> &Path {
        self.home.directory()
    }

    /// The wallet's clock.
    pub fn clock(&self) -> &Clock {
        &self.clock
    }

    /// Makes calls in the owner's name.
    pub fn client(&self) -> Result<Arc<Client>, Error> {
        self.client.read().unwrap_or_else(PoisonError::into_inner).clone().ok_or(Error::Locked)
    }

    fn trust(&self) -> Arc<Trust> {
        self.trust.read().unwrap_or_else(PoisonError::into_inner).clone()
    }

    fn act_as(&self, identity: Identity) {
        let trust = self.trust();
        let tickets = Some(self.home.tickets());
        let client =
            Client::new(identity.into(), trust, self.limits.clone(), self.clock.clone(), tickets);
        *self.client.write().unwrap_or_else(PoisonError::into_inner) = Some(client.into());
    }
}

/// Runs work that takes a core for a moment, such as stretching a password.
async fn off_thread<T: Send + 'static>(
    work: impl FnOnce() -> Result<T, Error> + Send + 'static,
) -> Result<T, Error> {
    tokio::task::spawn_blocking(work).await.map_err(obol_protocol::encoding::Invalid::new)?
}
