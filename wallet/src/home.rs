//! The wallet's folder, and the files that `init` puts in it.

use std::path::{Path, PathBuf};

use obol_protocol::address::ServerUrl;
use obol_protocol::encoding::{Invalid, V1, from_json};
use obol_protocol::limits::Limits;
use obol_protocol::name::{Account, DomainPattern, Name, Person};
use obol_protocol::trust::{Anchor, Certificate, Identity, Trust, encode_key};
use obol_transport::files::{self, Access, InFile};
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use crate::error::Error;
use crate::identity_files::{CHAIN, IdentityFiles, KEY, SEED, StoredKey, to_pem};

const SETTINGS: &str = "wallet.json";
const ANCHORS: &str = "trust.pem";

/// What a new wallet is made from.
pub struct Setup {
    /// The owner's certificate and key.
    pub identity: Identity,
    /// The password to keep the key under.
    pub password: Option<Zeroizing<String>>,
    /// The CAs that may name servers.
    pub anchors: Vec<Certificate>,
    /// The bank that pays her orders.
    pub bank: ServerUrl,
    /// The account that pays unless she chooses another.
    pub account: Account,
}

/// The file `wallet.json`.
#[derive(Serialize, Deserialize)]
pub(crate) struct Settings {
    v: V1,
    pub(crate) owner: Person,
    pub(crate) bank: ServerUrl,
    pub(crate) account: Account,
    /// Whether `account` is her full name only until the bank has said which account is hers.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(crate) account_is_provisional: bool,

    /// Whether the system's roots may name servers too.
    #[serde(default)]
    pub(crate) system_roots: bool,
    /// Where she enrolled.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) authority: Option<ServerUrl>,
}

impl Settings {
    /// Makes this the default account, if one is given.
    pub(crate) fn name_account(&mut self, account: Option<Account>) {
        if let Some(account) = account {
            self.account = account;
            self.account_is_provisional = false;
        }
    }

    pub(crate) fn new(
        identity: &Identity,
        bank: ServerUrl,
        account: Option<Account>,
        authority: Option<ServerUrl>,
    ) -> Result<Self, Invalid> {
        match identity.name().clone() {
            Name::Person(owner) => Ok(Self {
                v: V1,
                account_is_provisional: account.is_none(),
                account: account.unwrap_or_else(|| owner.clone().into()),

                owner,
                bank,
                system_roots: false,
                authority,
            }),
            Name::Server(_) => Err(Invalid::new("a wallet needs a person's certificate")),
        }
    }
}

/// The wallet's folder: its settings, its trusted CAs, and where everything else is.
pub(crate) struct Home(PathBuf);

impl Home {
    pub(crate) fn new(directory: &Path) -> Self {
        Self(std::path::absolute(directory).unwrap_or_else(|_| directory.into()))
    }

    pub(crate) fn create(&self, setup: Setup) -> Result<(), Error> {
        self.write(setup, false)
    }

    pub(crate) fn create_with_system_roots(&self, setup: Setup) -> Result<(), Error> {
        if system_anchors().next().is_none() {
            let cause = "this system has no root certificates; install them, or set SSL_CERT_FILE";
            return Err(Invalid::new(cause).into());
        }
        self.write(setup, true)
    }

    fn write(&self, setup: Setup, system_roots: bool) -> Result<(), Error> {
        let Setup { identity, password, anchors, bank, account } = setup;
        let settings =
            Settings { system_roots, ..Settings::new(&identity, bank, Some(account), None)? };
        self.check_empty()?;
        anchors.iter().try_for_each(|anchor| Anchor::new(anchor.clone()).map(drop))?;
        let key =
            StoredKey::File(encode_key(identity.key(), password.as_deref().map(String::as_str))?);
        self.write_files(&settings, &key, identity.chain(), &anchors)
    }

    pub(crate) fn holds_wallet(&self) -> bool {
        self.0.join(SETTINGS).exists()
    }

    pub(crate) fn check_empty(&self) -> Result<(), Error> {
        let names = [SETTINGS, KEY, SEED, CHAIN, ANCHORS];
        match names.into_iter().find(|name| self.0.join(name).exists()) {
            Some(file) => Err(Error::FolderInUse { folder: self.0.clone(), file }),
            None => Ok(()),
        }
    }

    /// The settings are written last, so a folder that has them has everything.
    pub(crate) fn write_files(
        &self,
        settings: &Settings,
        key: &StoredKey,
        chain: &[Certificate],
        anchors: &[Certificate],
    ) -> Result<(), Error> {
        self.create_folders()?;
        self.identity().write_key(key)?;
        self.identity().write_chain(chain)?;
        files::replace(&self.0.join(ANCHORS), to_pem(anchors).as_bytes(), Access::Private)?;
        let settings = serde_json::to_string_pretty(settings).map_err(Invalid::new)?;
        files::create(&self.0.join(SETTINGS), settings.as_bytes(), Access::Private)?;
        Ok(files::sync_directory(files::parent(&self.0))?)
    }

    /// Changes the settings as they are on disk now.
    pub(crate) fn change_settings(&self, change: impl FnOnce(&mut Settings)) -> Result<(), Error> {
        let mut settings = self.read_settings()?;
        change(&mut settings);
        self.write_settings(&settings)
    }

    pub(crate) fn add_anchors(&self, more: &[Certificate]) -> Result<(), Error> {
        let path = self.0.join(ANCHORS);
        let file = files::read(&path)?;
        let mut anchors = if file.is_empty() {
            Vec::new()
        } else {
            Certificate::read_all(&file).in_file(&path)?
        };
        let known = anchors.len();
        for anchor in more {
            Anchor::new(anchor.clone())?;
            if !anchors.contains(anchor) {
                anchors.push(anchor.clone());
            }
        }
        if anchors.len() > known {
            files::replace(&path, to_pem(&anchors).as_bytes(), Access::Private)?;
        }
        Ok(())
    }

    pub(crate) fn write_settings(&self, settings: &Settings) -> Result<(), Error> {
        let text = serde_json::to_string_pretty(settings).map_err(Invalid::new)?;
        Ok(files::replace(&self.0.join(SETTINGS), text.as_bytes(), Access::Private)?)
    }

    pub(crate) fn read_settings(&self) -> Result<Settings, Error> {
        let path = self.0.join(SETTINGS);
        if !path.try_exists().in_file(&path)? {
            return Err(Error::NoWallet(self.0.clone()));
        }
        let settings = from_json(files::read_text(&path)?.as_bytes()).in_file(&path)?;
        // A backup or a copy may have left the empty ones out.
        self.create_folders()?;
        Ok(settings)
    }

    pub(crate) fn read_trust(&self, limits: &Limits) -> Result<Trust, Error> {
        let path = self.0.join(ANCHORS);
        let system_roots = self.read_settings()?.system_roots;
        let file = files::read(&path)?;
        let mut anchors = Vec::new();
        if !(system_roots && file.is_empty()) {
            for certificate in Certificate::read_all(&file).in_file(&path)? {
                anchors.push(server_anchor(certificate).in_file(&path)?);
            }
        }
        if system_roots {
            anchors.extend(system_anchors());
        }
        Ok(Trust::new(anchors, limits))
    }

    fn create_folders(&self) -> Result<(), Error> {
        for directory in
            [self.tickets(), self.passports(), self.library(), self.downloads(), self.locks()]
        {
            files::create_private_directory(&directory)?;
        }
        Ok(())
    }

    pub(crate) fn directory(&self) -> &Path {
        &self.0
    }

    pub(crate) fn identity(&self) -> IdentityFiles {
        IdentityFiles::new(self.0.clone(), self.tickets())
    }

    pub(crate) fn database(&self) -> PathBuf {
        self.0.join("wallet.db")
    }

    pub(crate) fn tickets(&self) -> PathBuf {
        self.0.join("tickets")
    }

    pub(crate) fn passports(&self) -> PathBuf {
        self.0.join("passports")
    }

    pub(crate) fn library(&self) -> PathBuf {
        self.0.join("library")
    }

    pub(crate) fn downloads(&self) -> PathBuf {
        self.0.join("downloads")
    }

    pub(crate) fn locks(&self) -> PathBuf {
        self.0.join("locks")
    }
}

fn server_anchor(certificate: Certificate) -> Result<Anchor, Invalid> {
    Ok(Anchor::new(certificate)?.for_servers(vec![DomainPattern::any()]))
}

/// A system's store often holds a few roots that cannot be read. They vouch for nobody.
fn system_anchors() -> impl Iterator<Item = Anchor> {
    files::read_system_roots().into_iter().filter_map(|root| server_anchor(root).ok())
}
