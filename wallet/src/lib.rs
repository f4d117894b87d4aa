//! The buyer's side of Obol: her identity, memberships, orders and library.
//!
//! [`Wallet::open`], [`Wallet::quote`] and [`Wallet::buy`] cover ordinary use. Several processes
//! can use one wallet at once.

mod accounts;
mod associations;
mod budgets;
mod cards;
mod credentials;
mod database;
mod disclosures;
pub mod disputes;
mod download;
mod error;
mod home;
mod library;
mod lock;
mod orders;
mod purchase;
mod reader;
mod settlement;
mod stock;

use std::path::Path;
use std::sync::{Arc, OnceLock};

use obol_protocol::address::ServerUrl;
use obol_protocol::limits::Limits;
use obol_protocol::name::{Account, Person};
use obol_protocol::trust::Trust;
use obol_transport::{Client, Clock};

pub use associations::{Association, Presentation};
pub use budgets::{Budget, Spender};
pub use cards::Choice;
pub use credentials::Shown;
pub use database::Page;
pub use disclosures::Disclosure;
pub use error::Error;
pub use home::Setup;
pub use library::{Item, ItemId, Listing};
pub use orders::{OrderRecord, OrderState};
pub use purchase::{Approval, Offering, Progress, Purchase, Quoted, Repeat, Request};
pub use reader::Reader;

use self::database::Database;
use self::home::{Home, Settings};

/// One person's wallet.
pub struct Wallet {
    home: Home,
    settings: Settings,
    trust: Arc<Trust>,
    limits: Limits,
    clock: Clock,
    database: Database,
    policies_read: cards::PoliciesRead,
    /// Empty until the key has been read.
    client: OnceLock<Arc<Client>>,
}

impl Wallet {
    /// Makes a wallet in a folder that holds none. It contacts nobody.
    pub async fn init(directory: &Path, setup: Setup, clock: Clock) -> Result<Self, Error> {
        Home::new(directory).create(setup)?;
        Self::open(directory, clock).await
    }

    /// Opens a wallet. If its key is encrypted, it must be unlocked before it can call anyone.
    pub async fn open(directory: &Path, clock: Clock) -> Result<Self, Error> {
        let (home, limits) = (Home::new(directory), Limits::default());
        let settings = home.read_settings()?;
        let trust = Arc::new(home.read_trust(&limits)?);
        let database = Database::open(&home.database()).await?;
        let wallet = Self {
            home,
            settings,
            trust,
            limits,
            clock,
            database,
            policies_read: Default::default(),
            client: OnceLock::new(),
        };
        match wallet.load_key(None) {
            Err(Error::File(error)) if error.needs_password() => Ok(wallet),
            loaded => loaded.map(|()| wallet),
        }
    }

    /// Whether the key still needs its password.
    pub fn is_locked(&self) -> bool {
        self.client.get().is_none()
    }

    /// Decrypts the key.
    pub fn unlock(&self, password: &str) -> Result<(), Error> {
        self.load_key(Some(password))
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
        &self.settings.account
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
        self.client.get().cloned().ok_or(Error::Locked)
    }

    fn load_key(&self, password: Option<&str>) -> Result<(), Error> {
        let (identity, tickets) =
            (Arc::new(self.home.read_identity(password)?), Some(self.home.tickets()));
        let client = Client::new(
            identity,
            self.trust.clone(),
            self.limits.clone(),
            self.clock.clone(),
            tickets,
        );
        self.client.get_or_init(|| Arc::new(client));
        Ok(())
    }
}
