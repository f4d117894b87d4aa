//! The configuration file. Each role's section is defined beside the role.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::time::Duration;

use obol_protocol::address::ServerUrl;
use obol_protocol::kerberos::EncryptionType;
use obol_protocol::limits::Limits;
use obol_protocol::name::DomainPattern;
use obol_protocol::pkda::TicketPolicy;
use obol_protocol::trust::{Anchor, Identity, Trust};
use obol_transport::files::{self, FileError, InFile};
use serde::Deserialize;

use crate::authority::AuthorityConfig;
use crate::bank::BankConfig;
use crate::issuer::IssuerConfig;
use crate::merchant::MerchantConfig;

/// A daemon's settings. Its paths are as written; [`Config::resolve`] makes them usable.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Config {
    /// The file that this was read from.
    #[serde(skip)]
    pub path: PathBuf,
    /// Where others reach the daemon. Its certificate must hold the name.
    pub url: ServerUrl,
    /// Where it listens.
    pub listen: SocketAddr,
    /// Whether it speaks TLS itself. The default follows the scheme of `url`.
    pub tls: Option<bool>,
    /// Its certificate chain.
    pub certificate: PathBuf,
    /// Its private key.
    pub key: PathBuf,
    /// The password of that key, if it is encrypted.
    pub key_password_file: Option<PathBuf>,
    /// Its SQLite file.
    pub database: String,
    /// How long its tickets last.
    #[serde(default = "default_ticket_hours")]
    pub ticket_hours: u16,
    /// The Kerberos encryption type of its tickets.
    #[serde(default)]
    pub encryption_type: EncryptionType,
    /// What it refuses as too much.
    #[serde(default)]
    pub limits: Limits,
    /// Whom it trusts, and for which names.
    #[serde(default)]
    pub trust: Vec<TrustConfig>,
    /// Makes it a merchant.
    pub merchant: Option<MerchantConfig>,
    /// Makes it an issuer.
    pub issuer: Option<IssuerConfig>,
    /// Makes it a bank.
    pub bank: Option<BankConfig>,
    /// Makes it an authority.
    pub authority: Option<AuthorityConfig>,
}

/// One `[[trust]]`.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct TrustConfig {
    /// A file of one or more CA certificates.
    pub anchor: PathBuf,
    /// The people that they may name.
    #[serde(default)]
    pub realms: Vec<DomainPattern>,
    /// The servers that they may name.
    #[serde(default)]
    pub servers: Vec<DomainPattern>,
    /// Their CRLs.
    #[serde(default)]
    pub crl: Vec<String>,
}

fn default_ticket_hours() -> u16 {
    10
}

impl Config {
    /// Reads a configuration and checks what can be checked without opening other files.
    pub fn load(path: &Path) -> Result<Self, FileError> {
        let parsed = toml::from_str::<Self>(&files::read_text(path)?);
        let config =
            parsed.map_err(|error| error.to_string().trim_end().to_owned()).in_file(path)?;
        config.validate().in_file(path)?;
        Ok(Self { path: path.into(), ..config })
    }

    /// A path from the file, which is relative to the file.
    pub fn resolve(&self, path: impl AsRef<Path>) -> PathBuf {
        self.path.parent().unwrap_or(Path::new("")).join(path)
    }

    /// Reads the daemon's certificate and key.
    pub fn load_identity(&self) -> Result<Identity, FileError> {
        let password =
            self.key_password_file.as_ref().map(|path| files::read_password(&self.resolve(path)));
        let key = files::read_key(
            &self.resolve(&self.key),
            password.transpose()?.as_deref().map(String::as_str),
        )?;
        let path = self.resolve(&self.certificate);
        Identity::server(self.url.name(), &files::read_certificates(&path)?, key).in_file(&path)
    }

    /// Reads the anchors and their CRLs.
    pub fn load_trust(&self) -> Result<Trust, FileError> {
        let mut anchors = Vec::new();
        for TrustConfig { anchor, realms, servers, crl } in &self.trust {
            let mut crls = Vec::new();
            for source in crl {
                crls.extend(files::read_crls(&self.resolve(source))?);
            }
            let path = self.resolve(anchor);
            for certificate in files::read_certificates(&path)? {
                let anchor = Anchor::new(certificate).in_file(&path)?;
                anchors.push(
                    anchor
                        .for_realms(realms.clone())
                        .for_servers(servers.clone())
                        .with_crls(crls.clone()),
                );
            }
        }
        Ok(Trust::new(anchors, &self.limits))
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
        if self.merchant.is_none()
            && self.issuer.is_none()
            && self.bank.is_none()
            && self.authority.is_none()
        {
            return Err(
                "it gives the daemon no role; add [merchant], [issuer], [bank] or [authority]",
            );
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
        Ok(())
    }
}

pub(crate) fn hours(count: u16) -> Duration {
    Duration::from_secs(u64::from(count) * 3600)
}
