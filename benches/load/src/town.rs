//! The authority of the servers under test, which certifies as many people as a load needs.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use obol_protocol::crypto::{KeyType, SigningKey};
use obol_protocol::limits::Limits;
use obol_protocol::name::{Name, Person};
use obol_protocol::time::Time;
use obol_protocol::trust::{Anchor, Authority, Identity, Role, Trust};
use obol_transport::{Client, Clock, files};

pub const DAY: Duration = Duration::from_secs(86_400);
const REALM: &str = "example.org";

pub struct Town {
    authority: Authority,
    pub trust: Arc<Trust>,
}

impl Town {
    /// Reads what `obol authority init ca` left in the working folder.
    pub fn open() -> Result<Self> {
        let certificates = files::read_certificates(Path::new("ca/anchor.pem"))?;
        let key = files::read_key(Path::new("ca/anchor.key"), None)?;
        let authority = Authority::new(&certificates, &key)?;
        let anchor = Anchor::new(authority.certificate().clone())?
            .for_realms(vec![REALM.parse()?])
            .for_servers(vec!["*.localhost".parse()?])
            .with_crls(files::read_crls(Path::new("ca/crl.pem"))?);
        Ok(Self { authority, trust: Trust::new(vec![anchor], &Limits::default()).into() })
    }

    /// Every call makes a certificate that no server has seen.
    pub fn certify(&self, role: Role, name: Name, key: SigningKey) -> Result<Identity> {
        let chain = [self.authority.issue(role, &name, &key, now(), DAY)?];
        Ok(match &name {
            Name::Person(_) => Identity::person(&chain, key)?,
            Name::Server(server) => Identity::server(server, &chain, key)?,
        })
    }

    /// With the kind of key that the authority gives people.
    pub fn buyer(&self, number: usize) -> Result<Identity> {
        self.certify(
            Role::Person,
            buyer_name(number)?.into(),
            SigningKey::generate(KeyType::Ed25519)?,
        )
    }

    /// With the kind of key that the authority gives servers.
    pub fn server(&self, role: Role, name: &str) -> Result<Identity> {
        self.certify(role, name.parse()?, SigningKey::generate(KeyType::P256)?)
    }

    /// It has no ticket yet, and connections of its own.
    pub fn client(&self, identity: Arc<Identity>) -> Client {
        Client::new(identity, self.trust.clone(), Limits::default(), Clock::system(), None)
    }
}

pub fn buyer_name(number: usize) -> Result<Person> {
    Ok(format!("buyer{number}@{REALM}").parse()?)
}

pub fn now() -> Time {
    Clock::system().now()
}
