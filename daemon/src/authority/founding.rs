//! Making a new authority's folder.

use std::path::Path;

use obol_protocol::address::ServerUrl;
use obol_protocol::crypto::{KeyType, SigningKey};
use obol_protocol::name::ServerName;
use obol_protocol::time::Time;
use obol_protocol::trust::{Authority, Role, encode_key};
use obol_transport::files::{self, Access, InFile};

use super::{Application, CONFIG_FILE, Registry, days};
use crate::Error;

const ROOT_DAYS: u16 = 3650;

/// The choices for a new authority.
pub struct Founding {
    /// The realm of its people.
    pub realm: ServerName,
    /// Where its daemon will be reached.
    pub url: ServerUrl,
    /// The type of the root's key.
    pub key_type: KeyType,
}

impl Founding {
    /// Writes the root, its key, an empty CRL, and a configuration that `obol serve` can run.
    pub async fn found(&self, directory: &Path, now: Time) -> Result<Registry, Error> {
        let names = [
            CONFIG_FILE,
            "anchor.pem",
            "anchor.key",
            "authority.db",
            "crl.pem",
            "server.pem",
            "server.key",
        ];
        if let Some(name) = names.iter().find(|name| directory.join(name).exists()) {
            return Err(format!("it already holds {name}; choose an empty folder"))
                .in_file(directory)?;
        }
        std::fs::create_dir_all(directory).in_file(directory)?;
        let key = SigningKey::generate(self.key_type)?;
        let root = Authority::create(&format!("{} root", self.realm), &key, now, days(ROOT_DAYS))?;
        files::create(
            &directory.join("anchor.key"),
            encode_key(&key, None)?.as_bytes(),
            Access::Private,
        )?;
        files::create(
            &directory.join("anchor.pem"),
            root.certificate().to_pem().as_bytes(),
            Access::Public,
        )?;
        files::create(
            &directory.join(CONFIG_FILE),
            self.configuration().as_bytes(),
            Access::Public,
        )?;

        let registry = Registry::open(directory).await?;
        let name = self.url.name().clone().into();
        let own =
            Application { role: Role::Authority, name, key_type: None, lifetime: days(ROOT_DAYS) };
        registry.issue(&own, &directory.join("server"), now).await?;
        registry.refresh_crl(now).await?;
        Ok(registry)
    }

    fn configuration(&self) -> String {
        let Self { realm, url, .. } = self;
        let address = if url.name().is_loopback() { "127.0.0.1" } else { "0.0.0.0" };
        format!(
            r#"# Run this with `obol serve` to publish the CRL and keep it current.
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
ca_certificate = "anchor.pem"
ca_key = "anchor.key"
crl = "crl.pem"
crl_days = 90
"#,
            port = url.port()
        )
    }
}
