//! Making a new authority's folder.

use std::path::Path;

use obol_protocol::address::ServerUrl;
use obol_protocol::crypto::{KeyType, SigningKey};
use obol_protocol::name::ServerName;
use obol_protocol::time::Time;
use obol_protocol::trust::{Authority, Certificate, Role, encode_key};
use obol_transport::files::{self, Access, InFile};

use super::ca::days;
use super::registry::{Application, CONFIG_FILE, Registry};
use crate::Error;

const ROOT_DAYS: u16 = 3650;
const INTERMEDIATE_DAYS: u16 = 1825;

/// The choices for a new authority.
pub struct Founding {
    /// The realm of its people.
    pub realm: ServerName,
    /// Where its daemon will be reached.
    pub url: ServerUrl,
    /// The type of the CA's key.
    pub key_type: KeyType,
}

impl Founding {
    /// Writes the root, its key, an empty CRL, and a configuration that `obol serve` can run.
    pub async fn found(&self, directory: &Path, now: Time) -> Result<Registry, Error> {
        prepare(directory)?;
        let key = SigningKey::generate(self.key_type)?;
        let root = Authority::create(&format!("{} root", self.realm), &key, now, days(ROOT_DAYS))?;
        self.furnish(directory, root.certificate(), &key, "anchor.pem", now).await
    }

    /// The same for an intermediate, which `parent` certifies and can revoke by `name`.
    pub async fn found_under(
        &self,
        parent: &Registry,
        name: &ServerName,
        directory: &Path,
        now: Time,
    ) -> Result<Registry, Error> {
        let key = SigningKey::generate(self.key_type)?;
        let certificate =
            parent.ca.signer.delegate(name.as_str(), &key, now, days(INTERMEDIATE_DAYS))?;
        prepare(directory)?;
        let chain = parent.record(&certificate, name.as_str(), "intermediate").await?;
        files::create(&directory.join("chain.pem"), chain.as_bytes(), Access::Public)?;
        self.furnish(directory, &certificate, &key, "chain.pem", now).await
    }

    async fn furnish(
        &self,
        directory: &Path,
        certificate: &Certificate,
        key: &SigningKey,
        chain_file: &str,
        now: Time,
    ) -> Result<Registry, Error> {
        let create = |name, text: &str, access| {
            files::create(&directory.join(name), text.as_bytes(), access)
        };
        create("anchor.key", &encode_key(key, None)?, Access::Private)?;
        files::create_secret(&directory.join("passports.key"))?;
        create("anchor.pem", &certificate.to_pem(), Access::Public)?;
        create(CONFIG_FILE, &self.configuration(chain_file), Access::Public)?;

        let registry = Registry::open(directory).await?;
        let name = self.url.name().clone().into();
        let own =
            Application { role: Role::Authority, name, key_type: None, lifetime: days(ROOT_DAYS) };
        registry.issue(&own, &directory.join("server"), now).await?;
        registry.crl.refresh(now).await?;
        Ok(registry)
    }

    fn configuration(&self, chain_file: &str) -> String {
        let Self { realm, url, .. } = self;
        let address = if url.name().is_loopback() { "127.0.0.1" } else { "0.0.0.0" };
        format!(
            r#"# Run this with `obol serve` to enrol people, and to publish the CRL and keep it current.
url = "{url}"
listen = "{address}:{port}"
certificate = "server.pem"
key = "server.key"
database = "authority.db"

[[trust]]
anchor = "anchor.pem"
realms = ["{realm}"]
servers = ["*"]
crl = ["crl.pem"]

[authority]
realm = "{realm}"
ca_certificate = "{chain_file}"
ca_key = "anchor.key"
crl = "crl.pem"
crl_days = 90

# It signs and keeps the keys of their libraries.
[authority.passports]
key = "passports.key"

# It states the attributes of those whom it enrols.
[issuer]
ages = [18]
"#,
            port = url.port()
        )
    }
}

/// Makes the folder, unless it holds a file that an authority would write.
fn prepare(directory: &Path) -> Result<(), Error> {
    let names = [
        CONFIG_FILE,
        "anchor.pem",
        "anchor.key",
        "authority.db",
        "chain.pem",
        "crl.pem",
        "passports.key",
        "server.pem",
        "server.key",
    ];
    if let Some(name) = names.iter().find(|name| directory.join(name).exists()) {
        return Err(format!("it already holds {name}; choose an empty folder"))
            .in_file(directory)?;
    }
    Ok(std::fs::create_dir_all(directory).in_file(directory)?)
}
