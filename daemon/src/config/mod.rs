//! The configuration file, with a section for each role, and the trust files that it names.

mod authority;
mod bank;
pub(crate) mod crl_urls;
mod issuer;
mod last_good;
mod merchant;
mod stamp;
mod trust_files;

use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use obol_protocol::address::ServerUrl;
use obol_protocol::encoding::{StatedVersion, V1};
use obol_protocol::kerberos::{EncryptionType, Principal};
use obol_protocol::limits::Limits;
use obol_protocol::name::{DomainPattern, Name};
use obol_protocol::pkda::TicketPolicy;
use obol_protocol::time::Time;
use obol_protocol::trust::Identity;
use obol_transport::files::{self, FileError, InFile};
use serde::Deserialize;

pub(crate) use self::authority::{AuthorityConfig, PassportsConfig, RegistrarConfig};
pub(crate) use self::bank::{
    BankConfig, DisputesConfig, RealAccount, SelfServiceConfig, StripeConfig,
};
pub(crate) use self::issuer::{CampusConfig, IssuerConfig};
use self::last_good::LastGood;
pub(crate) use self::merchant::MerchantConfig;
pub(crate) use self::merchant::{SiteConfig, UpstreamUrl};
pub(crate) use self::stamp::Stamp;

/// A daemon's settings. Its paths are as written; `resolve` makes them usable.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Config {
    /// The file that this was read from.
    #[serde(skip)]
    pub path: PathBuf,
    /// The state of that file just before.
    #[serde(skip)]
    pub(crate) stamp: Stamp,
    /// Every file that it names is read through this.
    #[serde(skip)]
    pub(crate) last_good: LastGood,
    #[serde(default, rename = "version")]
    _version: V1,
    /// Where others reach the daemon. Its certificate must hold the name.
    pub url: ServerUrl,
    /// Where it listens.
    pub listen: SocketAddr,
    /// Where it serves its metrics, if anywhere.
    pub(crate) metrics_listen: Option<SocketAddr>,
    /// Where it answers stock `kinit`, over TCP and UDP, if anywhere.
    pub(crate) kerberos_listen: Option<SocketAddr>,
    /// Whether it speaks TLS itself. The default follows the scheme of `url`.
    pub(crate) tls: Option<bool>,
    /// The file of its certificate chain.
    pub(crate) certificate: PathBuf,
    /// Its private key, unless that is in the same file.
    pub(crate) key: Option<PathBuf>,
    /// The password of that key, if it is encrypted.
    pub(crate) key_password_file: Option<PathBuf>,
    /// Its SQLite file, or a `postgres://` URL.
    pub(crate) database: String,
    /// How long its tickets last.
    #[serde(default = "default_ticket_hours")]
    pub(crate) ticket_hours: u16,
    /// The Kerberos encryption type of its tickets.
    #[serde(default)]
    pub(crate) encryption_type: EncryptionType,
    /// How often it fetches the CRLs that are given as URLs.
    #[serde(default = "default_crl_refresh_seconds")]
    pub(crate) crl_refresh_seconds: u32,
    /// What it refuses as too much.
    #[serde(default)]
    pub limits: Limits,
    /// Whom it trusts, and for which names.
    #[serde(default)]
    pub trust: Vec<TrustConfig>,
    /// Makes it a merchant.
    pub merchant: Option<MerchantConfig>,
    /// Makes it an issuer.
    pub(crate) issuer: Option<IssuerConfig>,
    /// Makes it a bank.
    pub(crate) bank: Option<BankConfig>,
    /// Makes it an authority.
    pub(crate) authority: Option<AuthorityConfig>,
    /// Makes it issue tickets for an existing Kerberos service.
    pub(crate) tickets: Option<TicketsConfig>,
    /// Makes it the gate of a program's own routes.
    pub(crate) guard: Option<GuardConfig>,
}

/// One `[[trust]]`.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct TrustConfig {
    /// A file of one or more CA certificates.
    pub(crate) anchor: PathBuf,
    /// The people that they may name.
    #[serde(default)]
    pub(crate) realms: Vec<DomainPattern>,
    /// The servers that they may name.
    #[serde(default)]
    pub servers: Vec<DomainPattern>,
    /// Their CRLs: files or URLs.
    #[serde(default)]
    pub(crate) crl: Vec<String>,
}

/// The `[tickets]` section.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub(crate) struct TicketsConfig {
    /// The service's keytab.
    pub(crate) keytab: PathBuf,
    /// Which service, if the keytab has several.
    pub(crate) service: Option<Principal>,
}

/// The `[guard]` section.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct GuardConfig {}

fn default_ticket_hours() -> u16 {
    10
}

fn default_crl_refresh_seconds() -> u32 {
    300
}

impl Config {
    /// Reads a configuration and checks what can be checked without opening other files.
    pub fn load(path: &Path) -> Result<Self, FileError> {
        let stamp = Stamp::of(path);
        let text = files::read_text(path)?;
        // A newer file has keys that are unknown here, and its version is the cause.
        let parsed = toml::from_str::<Self>(&text)
            .map_err(|error| toml::from_str::<StatedVersion>(&text).err().unwrap_or(error));
        let config = parsed.map_err(|error| describe_mistake(&error)).in_file(path)?;
        config.validate().in_file(path)?;
        Ok(Self { path: path.into(), stamp, ..config })
    }

    /// The same settings, with what `earlier` read standing in for any file that is now broken.
    pub(crate) fn falling_back_on(&self, earlier: &Self) -> Self {
        Self { last_good: earlier.last_good.next(), ..self.clone() }
    }

    /// A path from the file, which is relative to the file.
    pub(crate) fn resolve(&self, path: impl AsRef<Path>) -> PathBuf {
        self.path.parent().unwrap_or(Path::new("")).join(path)
    }

    /// Reads the daemon's certificate and key.
    pub fn load_identity(&self) -> Result<Identity, FileError> {
        let password = self
            .key_password_file
            .as_ref()
            .map(|path| files::read_password(&self.resolve(path)))
            .transpose()?;
        let path = self.resolve(&self.certificate);
        let key = self.key.as_ref().map(|key| self.resolve(key));
        let (chain, key) =
            files::read_identity(&path, key.as_deref(), password.as_deref().map(String::as_str))?;
        Identity::server(self.url.name(), &chain, key).in_file(&path)
    }

    /// The same, unless its certificate has ended.
    pub(crate) fn current_identity(&self, now: Time) -> Result<Arc<Identity>, FileError> {
        // Any certificate for the name can stand in, whichever file it came from.
        self.last_good.read(self.url.name(), || match self.load_identity()? {
            ended if ended.not_after() <= now => {
                Err(format!("the certificate expired at {}", ended.not_after()))
                    .in_file(&self.resolve(&self.certificate))
            }
            identity => Ok(Arc::new(identity)),
        })
    }

    /// A warning if no `[[trust]]` covers a name that an operator has typed, which is often a slip.
    pub fn warning_about(&self, name: &Name) -> Option<String> {
        let covers = |trust: &TrustConfig| match name {
            Name::Person(person) => trust.realms.iter().any(|realm| realm.matches(person.realm())),
            Name::Server(server) => {
                trust.servers.iter().any(|pattern| pattern.matches(server.as_str()))
            }
        };
        let why = format!(
            "no [[trust]] in {} covers {name}, so it gets no ticket there; a person is name@realm",
            self.path.display()
        );
        (!self.trust.iter().any(covers)).then_some(why)
    }

    /// The file that holds its private key.
    fn key_file(&self) -> PathBuf {
        self.resolve(self.key.as_ref().unwrap_or(&self.certificate))
    }

    /// The keytabs that it reads.
    fn keytabs(&self) -> impl Iterator<Item = PathBuf> {
        let campuses =
            self.issuer.iter().flat_map(|issuer| &issuer.campuses).map(|campus| &campus.keytab);
        self.tickets
            .iter()
            .map(|tickets| &tickets.keytab)
            .chain(campuses)
            .map(|path| self.resolve(path))
    }

    /// Every file of its own that holds a key or a password.
    pub(crate) fn secret_files(&self) -> impl Iterator<Item = PathBuf> {
        let password = self.key_password_file.iter().map(|path| self.resolve(path));
        let of_authority = self
            .authority
            .iter()
            .flat_map(|it| it.passports.iter().map(|passports| &passports.key).chain([&it.ca_key]));
        let of_stripe = self
            .bank
            .iter()
            .flat_map(|bank| &bank.stripe)
            .flat_map(|stripe| [&stripe.secret_key_file, &stripe.webhook_secret_file]);
        password
            .chain([self.key_file()])
            .chain(self.keytabs())
            .chain(of_authority.chain(of_stripe).map(|path| self.resolve(path)))
    }

    /// The names of the roles that it plays.
    pub(crate) fn roles(&self) -> impl Iterator<Item = &'static str> {
        let played = [
            self.merchant.is_some(),
            self.issuer.is_some(),
            self.bank.is_some(),
            self.authority.is_some(),
            self.tickets.is_some(),
        ];
        ["merchant", "issuer", "bank", "authority", "tickets"]
            .into_iter()
            .zip(played)
            .filter_map(|(role, played)| played.then_some(role))
    }

    pub(crate) fn ticket_policy(&self) -> TicketPolicy {
        TicketPolicy { lifetime: hours(self.ticket_hours), enctype: self.encryption_type }
    }

    pub(crate) fn speaks_tls(&self) -> bool {
        self.tls.unwrap_or(self.url.is_https())
    }

    /// The section of a role that an operator's command needs.
    pub(crate) fn section<'a, T>(
        &self,
        name: &str,
        section: &'a Option<T>,
    ) -> Result<&'a T, FileError> {
        section.as_ref().ok_or_else(|| format!("it has no [{name}] section")).in_file(&self.path)
    }

    fn validate(&self) -> Result<(), &'static str> {
        if self.roles().next().is_none() && self.guard.is_none() {
            return Err(
                "it gives the daemon no role; add [merchant], [issuer], [bank], [authority] or [tickets]",
            );
        }
        if self.guard.is_some() && self.merchant.is_some() {
            return Err("[guard] and [merchant] would both answer every path; keep one");
        }
        if self.trust.iter().all(|trust| trust.realms.is_empty() && trust.servers.is_empty()) {
            return Err("it trusts nobody; add [[trust]] with an anchor and its realms or servers");
        }
        if !(1..=168).contains(&self.ticket_hours) {
            return Err("ticket_hours must be from 1 to 168");
        }
        if self.limits.max_message_bytes < 16_384 || self.limits.header_timeout_seconds == 0 {
            return Err(
                "max_message_bytes must be at least 16384, and header_timeout_seconds at least 1",
            );
        }
        if !(8..=100).contains(&self.limits.max_nesting) || self.limits.max_connections < 8 {
            return Err("max_nesting must be from 8 to 100, and max_connections at least 8");
        }
        Ok(())
    }
}

pub(crate) fn hours(count: u16) -> Duration {
    Duration::from_secs(u64::from(count) * 3600)
}

/// The parser quotes the line at fault, which may hold the database's password, or a character that
/// looks like a space and is not one.
fn describe_mistake(error: &toml::de::Error) -> String {
    let text = error.to_string();
    let shown = text.trim_end().lines().filter(|line| !line.to_lowercase().contains("postgres"));
    let mut shown: Vec<_> = shown.collect();
    if text.contains(|c: char| c.is_whitespace() && !c.is_ascii()) {
        shown.push("that line has a non-breaking or other special space; retype it as a plain one");
    }
    shown.join("\n")
}
