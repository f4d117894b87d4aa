//! The authority: it enrols people, certifies names, revokes them, and publishes its CRL.

mod crl;
mod desk;
mod enrolment;
mod founding;
mod passport_records;
mod passports;
mod provisioning;
mod recovery;
mod registrars;
mod slow_work;

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use obol_protocol::address::ServerUrl;
use obol_protocol::crypto::{KeyId, KeyType, SigningKey};
use obol_protocol::encoding::{to_base64url, to_word};
use obol_protocol::name::{Name, ServerName};
use obol_protocol::time::Time;
use obol_protocol::trust::{
    Authority, Certificate, CertificateRequest, Identity, Role, encode_key,
};
use obol_transport::files::{self, Access, InFile};
use sqlx::{AnyConnection, query};

pub use crl::Revoked;
pub(crate) use crl::{ANCHOR_ROUTE, CRL_ROUTE};
pub(crate) use desk::Desk;
pub use founding::Founding;
pub use passport_records::{KeptPassport, PassportEvent};

use crate::config::{AuthorityConfig, PassportsConfig, RegistrarConfig};
use crate::store::{Schema, Store};
use crate::{Config, Error};

/// The name of the configuration in an authority's folder.
pub(crate) const CONFIG_FILE: &str = "authority.toml";

const SCHEMA: Schema = Schema {
    part: "authority",
    steps: &["CREATE TABLE certificates (
        serial TEXT PRIMARY KEY,
        name TEXT NOT NULL,
        role TEXT NOT NULL,
        not_after BIGINT NOT NULL,
        revoked BIGINT,
        key_id TEXT NOT NULL,
        der TEXT NOT NULL
    );
    CREATE INDEX certificates_by_name ON certificates (name);
    CREATE INDEX revoked_keys ON certificates (key_id) WHERE revoked IS NOT NULL;
    CREATE TABLE crl_numbers (latest BIGINT NOT NULL);
    INSERT INTO crl_numbers VALUES (0)"],
};

/// A CA with the record of what it has certified. It can be used while the daemon runs.
pub struct Registry {
    authority: Arc<Authority>,
    chain: Vec<Certificate>,
    url: ServerUrl,
    settings: AuthorityConfig,
    states_attributes: bool,
    crl_path: PathBuf,
    crl_lifetime: Duration,
    crl_on_disk: Mutex<Option<crl::Summary>>,
    store: Store,
}

/// What to certify.
pub struct Application {
    /// What the certificate is for.
    pub role: Role,
    /// The name in it.
    pub name: Name,
    /// The default is Ed25519 for people, and P-256 for servers, since browsers need it.
    pub key_type: Option<KeyType>,
    /// How long it lasts.
    pub lifetime: Duration,
}

impl Registry {
    /// Opens the authority in a folder that [`Founding::found`] made.
    pub async fn open(directory: &Path) -> Result<Self, Error> {
        let path = directory.join(CONFIG_FILE);
        if directory.is_file() {
            return Err("it is a file; give the authority's folder").in_file(directory)?;
        }
        if !path.exists() {
            return Err("there is no authority here; make one with obol authority init")
                .in_file(directory)?;
        }
        let config = Config::load(&path)?;
        Self::with_store(&config, Store::open(&config).await?).await
    }

    pub(crate) async fn with_store(config: &Config, store: Store) -> Result<Self, Error> {
        let settings = config.section("authority", &config.authority)?;
        let path = config.resolve(&settings.ca_certificate);
        let key_path = config.resolve(&settings.ca_key);
        let (authority, chain) = config.last_good.read((&path, &key_path), || {
            let chain = files::read_certificates(&path)?;
            let key = files::read_key(&key_path, None)?;
            Ok((Arc::new(Authority::new(&chain, &key).in_file(&path)?), chain))
        })?;
        store.migrate(&SCHEMA).await?;
        store.migrate(&provisioning::SCHEMA).await?;
        store.migrate(&passport_records::SCHEMA).await?;
        Ok(Self {
            authority,
            chain,
            url: config.url.clone(),
            settings: settings.clone(),
            states_attributes: config.issuer.is_some(),
            crl_path: config.resolve(&settings.crl),
            crl_lifetime: days(settings.crl_days.get()),
            crl_on_disk: Mutex::default(),
            store,
        })
    }

    /// The realm of its people.
    pub fn realm(&self) -> &ServerName {
        &self.settings.realm
    }

    /// Certifies a name, and writes the chain to `PREFIX.pem` and the key to `PREFIX.key`.
    ///
    /// If those files are this name's already, it renews the certificate and keeps the key, unless
    /// that was revoked. It overwrites no other key.
    pub async fn issue(
        &self,
        application: &Application,
        prefix: &Path,
        now: Time,
    ) -> Result<Certificate, Error> {
        let Application { role, name, key_type, lifetime } = application;
        let chain_path = with_suffix(prefix, ".pem");
        let key_path = with_suffix(prefix, ".key");
        let key = match self.key_to_keep(application, &chain_path, &key_path).await? {
            Some(key) => key,
            None if *role == Role::Person => {
                SigningKey::generate(key_type.unwrap_or(KeyType::Ed25519))?
            }
            None => SigningKey::generate(key_type.unwrap_or(KeyType::P256))?,
        };
        let certificate = self.authority.issue(*role, name, &key, now, *lifetime)?;
        let chain = self.record(&certificate, name.as_str(), &to_word(role)).await?;
        files::replace(&key_path, encode_key(&key, None)?.as_bytes(), Access::Private)?;
        files::replace(&chain_path, chain.as_bytes(), Access::Public)?;
        Ok(certificate)
    }

    /// Certifies a name for the key of a request, and writes the chain to `PREFIX.pem`.
    ///
    /// It overwrites only an earlier certificate for the same key.
    pub async fn sign_request(
        &self,
        application: &Application,
        request: &CertificateRequest,
        prefix: &Path,
        now: Time,
    ) -> Result<Certificate, Error> {
        let Application { role, name, lifetime, .. } = application;
        if self.is_revoked(request.key_id()).await? {
            return Err(Error::invalid(
                "the request's key was revoked; ask for one with a new key",
            ));
        }
        let path = with_suffix(prefix, ".pem");
        let is_renewal = || {
            let holds_key = |earlier: Vec<Certificate>| earlier[0].key_id() == Ok(request.key_id());
            files::read_certificates(&path).is_ok_and(holds_key)
                && files::read_key(&path, None).is_err_and(|error| !error.needs_password())
        };
        if path.exists() && !is_renewal() {
            return Err("it exists, and is not just this key's certificate; move it, or choose another --out").in_file(&path)?;
        }
        let certificate = self.authority.sign_request(*role, name, request, now, *lifetime)?;
        let chain = self.record(&certificate, name.as_str(), &to_word(role)).await?;
        files::replace(&path, chain.as_bytes(), Access::Public)?;
        Ok(certificate)
    }

    /// Returns the certificate's chain as PEM, so that none is handed out that could not be revoked.
    async fn record(
        &self,
        certificate: &Certificate,
        name: &str,
        role: &str,
    ) -> Result<String, Error> {
        record(&mut *self.store.pool().acquire().await?, certificate, name, role).await?;
        Ok(self.chain_of(certificate))
    }

    fn chain_of(&self, certificate: &Certificate) -> String {
        std::iter::once(certificate).chain(&self.chain).map(Certificate::to_pem).collect()
    }

    /// The last of the CA's own certificates.
    fn root(&self) -> &Certificate {
        self.chain.last().unwrap_or(self.authority.certificate())
    }

    async fn is_revoked(&self, key_id: KeyId) -> Result<bool, Error> {
        is_revoked(&mut *self.store.pool().acquire().await?, key_id).await
    }

    async fn key_to_keep(
        &self,
        application: &Application,
        chain_path: &Path,
        key_path: &Path,
    ) -> Result<Option<SigningKey>, Error> {
        if !key_path.exists() && !chain_path.exists() {
            return Ok(None);
        }
        let held = || {
            let chain = files::read_certificates(chain_path).ok()?;
            let key = files::read_key(key_path, None).ok()?;
            let identity = match &application.name {
                Name::Person(_) => Identity::person(&chain, key).ok()?,
                Name::Server(server) => Identity::server(server, &chain, key).ok()?,
            };
            let same_type =
                application.key_type.is_none_or(|wanted| wanted == identity.key().key_type());
            (same_type && *identity.name() == application.name).then_some(identity)
        };
        let taken = if key_path.exists() { key_path } else { chain_path };
        let identity = held()
            .ok_or("it exists, with another name or key type; move it, or choose another --out")
            .in_file(taken)?;
        if self.is_revoked(identity.chain()[0].key_id()?).await? {
            return Ok(None);
        }
        Ok(Some(SigningKey::from_der(identity.key().expose_pkcs8())?))
    }
}

async fn record(
    database: &mut AnyConnection,
    certificate: &Certificate,
    name: &str,
    role: &str,
) -> Result<(), Error> {
    query("INSERT INTO certificates (serial, name, role, not_after, key_id, der) VALUES ($1, $2, $3, $4, $5, $6)")
        .bind(to_base64url(&certificate.id()?.serial.0))
        .bind(name)
        .bind(role)
        .bind(certificate.validity()?.1.unix())
        .bind(certificate.key_id()?.to_string())
        .bind(to_base64url(certificate.der()))
        .execute(database)
        .await?;
    Ok(())
}

async fn is_revoked(database: &mut AnyConnection, key_id: KeyId) -> Result<bool, Error> {
    let revoked =
        query("SELECT key_id FROM certificates WHERE key_id = $1 AND revoked IS NOT NULL");
    Ok(revoked.bind(key_id.to_string()).fetch_optional(database).await?.is_some())
}

/// That many days.
pub fn days(count: u16) -> Duration {
    Duration::from_secs(u64::from(count) * 86_400)
}

/// `Path::with_extension` would turn `shop.example.org` into `shop.example.pem`.
fn with_suffix(prefix: &Path, suffix: &str) -> PathBuf {
    let mut path = prefix.as_os_str().to_owned();
    path.push(suffix);
    path.into()
}
