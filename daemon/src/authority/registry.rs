//! An authority's records, and certifying and revoking names on its operator's word.

use std::path::{Path, PathBuf};
use std::time::Duration;

use obol_protocol::crypto::{KeyId, KeyType, SigningKey};
use obol_protocol::encoding::{Invalid, to_word};
use obol_protocol::name::{Name, Person, ServerName};
use obol_protocol::time::Time;
use obol_protocol::trust::{Certificate, CertificateRequest, Identity, Role, encode_key};
use obol_transport::files::{self, Access, InFile};
use sqlx::query;

use super::ca::{Ca, days};
use super::certificates;
use super::crl::CrlFile;
use super::invitations::{self, Invitations};
use super::passport_records::{self, PassportRecords};
use crate::store::Store;
use crate::{Config, Error, FileInUse};

/// The name of the configuration in an authority's folder.
pub const CONFIG_FILE: &str = "authority.toml";

/// A CA with the record of what it has certified. It can be used while the daemon runs.
pub struct Registry {
    /// The list of what it has revoked.
    pub crl: CrlFile,
    /// The invitations by which people enrol.
    pub invitations: Invitations,
    /// The passports that it keeps, as its operator sees them.
    pub passports: PassportRecords,
    pub(super) ca: Ca,
    realm: ServerName,
    store: Store,
}

/// What revoking a name ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Revoked {
    /// Its certificates, with those that were revoked before.
    pub certificates: u64,
    /// The unused invitations for it, or that it made as a registrar.
    pub invitations: usize,
}

/// What to certify.
pub struct Application {
    /// What the certificate is for.
    pub role: Role,
    /// The name in it.
    pub name: Name,
    /// The default is Ed25519 for people, and P-256 for servers, since browsers need it.
    pub key_type: Option<KeyType>,
    /// How long the certificate lasts from now.
    pub lifetime: Duration,
}

impl Registry {
    /// Opens the authority in a folder that [`super::Founding::found`] made.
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
        let ca = Ca::read(config, settings)?;
        store.migrate(&certificates::SCHEMA).await?;
        store.migrate(&invitations::SCHEMA).await?;
        store.migrate(&passport_records::SCHEMA).await?;
        let crl_lifetime = days(settings.crl_days.get());
        Ok(Self {
            crl: CrlFile::new(
                ca.clone(),
                config.resolve(&settings.crl),
                crl_lifetime,
                store.clone(),
            ),
            invitations: Invitations::new(config, settings, ca.root().clone(), store.clone()),
            passports: PassportRecords::new(
                store.clone(),
                settings.passports.clone().unwrap_or_default(),
            ),
            ca,
            realm: settings.realm.clone(),
            store,
        })
    }

    /// The realm of its people.
    pub fn realm(&self) -> &ServerName {
        &self.realm
    }

    /// Reads a person's name. One with no realm is in the authority's own.
    pub fn person_named(&self, typed: &str) -> Result<Person, Invalid> {
        self.with_realm(typed).parse()
    }

    /// Reads the name for a certificate of this role, likewise.
    pub fn name_for(&self, role: Role, typed: &str) -> Result<Name, Invalid> {
        if role == Role::Person { self.with_realm(typed).parse() } else { typed.parse() }
    }

    /// Whether it is a person of another realm, for whom servers may not take this authority's word.
    pub fn is_outside_realm(&self, name: &Name) -> bool {
        matches!(name, Name::Person(person) if person.realm() != self.realm.as_str())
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
        let certificate = self.ca.signer.issue(*role, name, &key, now, *lifetime)?;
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
            return Err(FileInUse::OtherCertificate).in_file(&path)?;
        }
        let certificate = self.ca.signer.sign_request(*role, name, request, now, *lifetime)?;
        let chain = self.record(&certificate, name.as_str(), &to_word(role)).await?;
        files::replace(&path, chain.as_bytes(), Access::Public)?;
        Ok(certificate)
    }

    /// Revokes every certificate of a name, withdraws its invitations, and rewrites the CRL.
    pub async fn revoke(&self, name: &Name, now: Time) -> Result<Revoked, Error> {
        let revoke =
            query("UPDATE certificates SET revoked = COALESCE(revoked, $2) WHERE name = $1");
        // Under the lock, so that no renewal or enrolment slips in beside it.
        let mut transaction = self.store.write().await?;
        let certificates = revoke
            .bind(name.as_str())
            .bind(now.unix())
            .execute(&mut *transaction)
            .await?
            .rows_affected();
        let invitations = invitations::withdraw(&mut transaction, name).await?;
        transaction.commit().await?;
        if certificates == 0 && invitations == 0 {
            return Err(Error::invalid(format_args!(
                "this authority has issued no certificate to {name}, and has no invitation for it or from it"
            )));
        }
        self.crl.write(now).await?;
        Ok(Revoked { certificates, invitations })
    }

    /// Returns the certificate's chain as PEM, so that none is handed out that could not be revoked.
    pub(super) async fn record(
        &self,
        certificate: &Certificate,
        name: &str,
        role: &str,
    ) -> Result<String, Error> {
        certificates::record(&mut *self.store.pool().acquire().await?, certificate, name, role)
            .await?;
        Ok(self.ca.chain_of(certificate))
    }

    fn with_realm(&self, typed: &str) -> String {
        if typed.contains('@') { typed.into() } else { format!("{typed}@{}", self.realm) }
    }

    async fn is_revoked(&self, key_id: KeyId) -> Result<bool, Error> {
        certificates::is_revoked(&mut *self.store.pool().acquire().await?, key_id).await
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
        let identity = held().ok_or(FileInUse::OtherIdentity).in_file(taken)?;
        if self.is_revoked(identity.chain()[0].key_id()?).await? {
            return Ok(None);
        }
        Ok(Some(SigningKey::from_der(identity.key().expose_pkcs8())?))
    }
}

/// `Path::with_extension` would turn `shop.example.org` into `shop.example.pem`.
fn with_suffix(prefix: &Path, suffix: &str) -> PathBuf {
    let mut path = prefix.as_os_str().to_owned();
    path.push(suffix);
    path.into()
}
