//! The authority of the servers under test, which certifies as many people as a load needs.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use obol_protocol::address::ServerUrl;
use obol_protocol::crypto::{KeyType, SigningKey};
use obol_protocol::limits::Limits;
use obol_protocol::name::{Name, Person, ServerName};
use obol_protocol::pkda::{HELLO_ROUTE, Hello, Session, TICKET_ROUTE, TicketRequest};
use obol_protocol::time::Time;
use obol_protocol::trust::{Anchor, Authority, Identity, Role, Trust};
use obol_transport::{Clock, files};
use tokio_rustls::rustls::client::Resumption;
use tokio_rustls::rustls::crypto::aws_lc_rs::default_provider;
use tokio_rustls::rustls::{ClientConfig, RootCertStore};

use crate::connection::Connection;

pub(crate) const DAY: Duration = Duration::from_secs(86_400);
const REALM: &str = "example.org";

pub(crate) struct Town {
    authority: Authority,
    pub trust: Arc<Trust>,
    tls: Arc<ClientConfig>,
}

impl Town {
    /// Reads what `obol authority init ca` left in the working folder.
    pub(crate) fn open() -> Result<Self> {
        let certificates = files::read_certificates(Path::new("ca/anchor.pem"))?;
        let key = files::read_key(Path::new("ca/anchor.key"), None)?;
        let authority = Authority::new(&certificates, &key)?;
        let anchor = Anchor::new(authority.certificate().clone())?
            .for_realms(vec![REALM.parse()?])
            .for_servers(vec!["*.localhost".parse()?])
            .with_crls(files::read_crls(Path::new("ca/crl.pem"))?);
        let mut roots = RootCertStore::empty();
        roots.add(authority.certificate().der().clone())?;
        let mut tls = ClientConfig::builder_with_provider(default_provider().into())
            .with_safe_default_protocol_versions()?
            .with_root_certificates(roots)
            .with_no_client_auth();
        tls.resumption = Resumption::disabled();
        let trust = Trust::new(vec![anchor], &Limits::default()).into();
        Ok(Self { authority, trust, tls: tls.into() })
    }

    /// Every call makes a certificate that no server has seen.
    pub(crate) fn certify(&self, role: Role, name: Name, key: SigningKey) -> Result<Identity> {
        let chain = [self.authority.issue(role, &name, &key, now(), DAY)?];
        Ok(match &name {
            Name::Person(_) => Identity::person(&chain, key)?,
            Name::Server(server) => Identity::server(server, &chain, key)?,
        })
    }

    /// With the kind of key that the authority gives people.
    pub(crate) fn buyer(&self, number: usize) -> Result<Identity> {
        self.certify(
            Role::Person,
            buyer_name(number)?.into(),
            SigningKey::generate(KeyType::Ed25519)?,
        )
    }

    /// With the kind of key that the authority gives servers.
    pub(crate) fn server(&self, role: Role, name: &str) -> Result<Identity> {
        self.certify(role, name.parse()?, SigningKey::generate(KeyType::P256)?)
    }

    pub(crate) async fn connect(&self, server: &ServerUrl) -> Result<Connection> {
        Connection::open(server, &self.tls).await
    }

    /// Checks a server's hello, and makes message 3.
    pub(crate) fn ticket_request(
        &self,
        client: &Identity,
        server: &ServerName,
        hello: &[u8],
    ) -> Result<(TicketRequest, Vec<u8>)> {
        let hello = Hello::verify(hello, server, &self.trust, now())?;
        Ok(TicketRequest::new(client, hello, &Limits::default(), now())?)
    }

    pub(crate) async fn ticket(&self, client: &Identity, server: &ServerUrl) -> Result<Session> {
        let mut connection = self.connect(server).await?;
        let hello = connection.fetch(HELLO_ROUTE, None).await?;
        let (request, message) = self.ticket_request(client, server.name(), &hello)?;
        Ok(request.finish(&connection.fetch(TICKET_ROUTE, Some(&message)).await?)??)
    }
}

pub(crate) fn buyer_name(number: usize) -> Result<Person> {
    Ok(format!("buyer{number}@{REALM}").parse()?)
}

pub(crate) fn now() -> Time {
    Clock::system().now()
}
