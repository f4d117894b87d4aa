//! The wallet's folder, and the files that `init` puts in it.

use std::path::{Path, PathBuf};

use obol_protocol::address::ServerUrl;
use obol_protocol::encoding::{Invalid, V1, from_json};
use obol_protocol::limits::Limits;
use obol_protocol::name::{Account, DomainPattern, Name, Person};
use obol_protocol::trust::{Anchor, Certificate, Identity, Trust, encode_key};
use obol_transport::Clock;
use obol_transport::files::{self, Access, InFile};
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use crate::{Error, Wallet};

const SETTINGS: &str = "wallet.json";
const CHAIN: &str = "identity.pem";
const KEY: &str = "identity.key";
const ANCHORS: &str = "trust.pem";

/// What a new wallet is made from.
pub struct Setup {
    /// The owner's certificate and key.
    pub identity: Identity,
    /// The password to keep the key under.
    pub password: Option<Zeroizing<String>>,
    /// The CAs that may name servers.
    pub anchors: Vec<Certificate>,
    /// Her bank.
    pub bank: ServerUrl,
    /// The account that pays unless she chooses another.
    pub account: Account,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Settings {
    v: V1,
    pub(crate) owner: Person,
    pub(crate) bank: ServerUrl,
    pub(crate) account: Account,
    /// Whether the system's roots may name servers too.
    #[serde(default)]
    system_roots: bool,
}

impl Wallet {
    /// Makes a wallet that also lets the system's roots name servers. It reads them whenever it is
    /// opened, so a root that the system drops is dropped here too.
    pub async fn init_with_system_roots(
        directory: &Path,
        setup: Setup,
        clock: Clock,
    ) -> Result<Self, Error> {
        if system_anchors().next().is_none() {
            let cause = "this system has no root certificates; install them, or set SSL_CERT_FILE";
            return Err(Invalid::new(cause).into());
        }
        Home::new(directory).write(setup, true)?;
        Self::open(directory, clock).await
    }
}

pub(crate) struct Home(PathBuf);

impl Home {
    pub(crate) fn new(directory: &Path) -> Self {
        Self(std::path::absolute(directory).unwrap_or_else(|_| directory.into()))
    }

    pub(crate) fn create(&self, setup: Setup) -> Result<(), Error> {
        self.write(setup, false)
    }

    /// The settings are written last, so a folder that has them has everything.
    fn write(&self, setup: Setup, system_roots: bool) -> Result<(), Error> {
        let Setup { identity, password, anchors, bank, account } = setup;
        let Name::Person(owner) = identity.name().clone() else {
            return Err(Invalid::new("a wallet needs a person's certificate").into());
        };
        if let Some(name) =
            [SETTINGS, KEY, CHAIN, ANCHORS].iter().find(|name| self.0.join(name).exists())
        {
            return Err(format!("it already holds {name}; name another folder with --wallet"))
                .in_file(&self.0)?;
        }
        anchors.iter().try_for_each(|anchor| Anchor::new(anchor.clone()).map(drop))?;
        let key = encode_key(identity.key(), password.as_deref().map(String::as_str))?;
        let pem = |certificates: &[Certificate]| {
            certificates.iter().map(Certificate::to_pem).collect::<String>()
        };
        let settings = Settings { v: V1, owner, bank, account, system_roots };
        let settings = serde_json::to_string_pretty(&settings).map_err(Invalid::new)?;
        self.create_folders()?;
        for (name, contents) in [
            (KEY, &*key),
            (CHAIN, &pem(identity.chain())),
            (ANCHORS, &pem(&anchors)),
            (SETTINGS, &settings),
        ] {
            files::create(&self.0.join(name), contents.as_bytes(), Access::Private)?;
        }
        Ok(files::sync_directory(files::parent(&self.0))?)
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
        let (path, system_roots) = (self.0.join(ANCHORS), self.read_settings()?.system_roots);
        let (file, mut anchors) = (files::read(&path)?, Vec::new());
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

    pub(crate) fn read_identity(&self, password: Option<&str>) -> Result<Identity, Error> {
        let (key, path) = (files::read_key(&self.0.join(KEY), password)?, self.0.join(CHAIN));
        Ok(Identity::person(&files::read_certificates(&path)?, key).in_file(&path)?)
    }

    fn create_folders(&self) -> Result<(), Error> {
        for directory in [self.tickets(), self.library(), self.downloads(), self.locks()] {
            files::create_private_directory(&directory)?;
        }
        Ok(())
    }

    pub(crate) fn directory(&self) -> &Path {
        &self.0
    }

    pub(crate) fn database(&self) -> PathBuf {
        self.0.join("wallet.db")
    }

    pub(crate) fn tickets(&self) -> PathBuf {
        self.0.join("tickets")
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
