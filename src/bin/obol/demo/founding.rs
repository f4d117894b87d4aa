//! Setting the demo up, by the steps that its operators would take.

use std::collections::HashMap;
use std::net::Ipv4Addr;
use std::path::Path;

use anyhow::{Result, bail};
use obol_daemon::Config;
use obol_daemon::authority::{Application, Founding, Registry, days};
use obol_daemon::bank::Books;
use obol_daemon::issuer::{Roster, RosterEntry};
use obol_protocol::crypto::KeyType;
use obol_protocol::trust::{Identity, Role};
use obol_transport::files::{self, InFile};
use obol_transport::{Clock, Listener};
use obol_wallet::{Setup, Wallet};

use super::content;

pub(super) const WALLET: &str = "alice.wallet";
const BUYER: &str = "alice@example.org";
const FIRST_PORT: u16 = 9000;
const CERTIFICATE_DAYS: u16 = 3650;

pub(super) struct Server {
    /// It is reached at `<name>.localhost`.
    pub(super) name: &'static str,
    pub(super) config: &'static str,
    pub(super) role: Role,
}

/// In the order in which they start.
const SERVERS: [Server; 7] = [
    Server { name: "ca", config: "ca/authority.toml", role: Role::Authority },
    Server { name: "bank", config: "bank.toml", role: Role::Bank },
    Server { name: "uni", config: "uni.toml", role: Role::Issuer },
    Server { name: "club", config: "club.toml", role: Role::Issuer },
    Server { name: "shop", config: "shop.toml", role: Role::Merchant },
    Server { name: "archive", config: "archive.toml", role: Role::Merchant },
    Server { name: "kiosk", config: "kiosk.toml", role: Role::Merchant },
];

/// The servers in a demo's folder. One that an earlier release made has no kiosk.
pub(super) fn servers_in(directory: &Path) -> impl Iterator<Item = Server> {
    let has_kiosk = directory.join("kiosk.toml").exists();
    SERVERS.into_iter().filter(move |server| has_kiosk || server.name != "kiosk")
}

/// Fills an empty folder, or carries on in a demo's folder. Returns the ports that it picked.
pub(super) async fn prepare(
    directory: &Path,
    wallet_port: u16,
    clock: &Clock,
) -> Result<HashMap<&'static str, Listener>> {
    let mut listeners = HashMap::new();
    let is_demo = directory.join(WALLET).exists()
        && servers_in(directory).all(|server| directory.join(server.config).exists());
    if is_demo {
        content::relink_pages(directory, wallet_port)?;
        return Ok(listeners);
    }
    if directory.read_dir().is_ok_and(|mut entries| entries.next().is_some()) {
        bail!(
            "{} holds other files, or a demo that was not finished\n  name an empty folder with --dir",
            directory.display()
        );
    }
    let mut ports = HashMap::from([("wallet", wallet_port)]);
    for (server, port) in SERVERS.iter().zip(FIRST_PORT..) {
        let listener = match Listener::bind((Ipv4Addr::LOCALHOST, port).into()).await {
            Ok(listener) => listener,
            Err(_) => Listener::bind((Ipv4Addr::LOCALHOST, 0).into()).await?,
        };
        ports.insert(server.name, listener.address().port());
        listeners.insert(server.name, listener);
    }
    content::write_all(directory, &ports)?;
    found(directory, ports["ca"], clock).await?;
    Ok(listeners)
}

async fn found(directory: &Path, authority_port: u16, clock: &Clock) -> Result<()> {
    let realm = "example.org".parse()?;
    let url = format!("ca.localhost:{authority_port}").parse()?;
    let registry = Founding { realm, url, key_type: KeyType::P256 }
        .found(&directory.join("ca"), clock.now())
        .await?;
    let bank = Config::load(&directory.join("bank.toml"))?;
    let books = Books::open(&bank).await?;
    for Server { name, role, .. } in
        SERVERS.into_iter().filter(|server| server.role != Role::Authority)
    {
        let host = format!("{name}.localhost");
        certify(&registry, role, &host, &directory.join(name), clock).await?;
        if role == Role::Merchant {
            books.accounts.open(&name.parse()?, &host.parse()?).await?;
        }
    }

    certify(&registry, Role::Person, BUYER, &directory.join("alice"), clock).await?;
    for (account, funds) in [("alice", "10.00"), ("alice-grant", "25.00")] {
        books.accounts.open(&account.parse()?, &BUYER.parse()?).await?;
        books
            .deposits
            .make(
                &account.parse()?,
                funds.parse()?,
                &format!("play money for {account}"),
                clock.now(),
            )
            .await?;
    }
    for (issuer, group, claim, value) in [
        ("uni.toml", "student", "department", "Classics"),
        ("club.toml", "member", "joined", "2024"),
    ] {
        let claims = [(claim.parse()?, value.parse()?)].into();
        let entry = RosterEntry {
            member: BUYER.parse()?,
            group: group.parse()?,
            until: None,
            accounts: [].into(),
            claims,
        };
        Roster::open(&Config::load(&directory.join(issuer))?).await?.add(&entry).await?;
    }

    let chain = directory.join("alice.pem");
    let key = files::read_key(&directory.join("alice.key"), None)?;
    let identity = Identity::person(&files::read_certificates(&chain)?, key).in_file(&chain)?;
    let anchors = files::read_certificates(&directory.join("ca/anchor.pem"))?;
    let setup =
        Setup { identity, password: None, anchors, bank: bank.url, account: "alice".parse()? };
    Wallet::init(&directory.join(WALLET), setup, clock.clone()).await?;
    Ok(())
}

async fn certify(
    registry: &Registry,
    role: Role,
    name: &str,
    prefix: &Path,
    clock: &Clock,
) -> Result<()> {
    let application =
        Application { role, name: name.parse()?, key_type: None, lifetime: days(CERTIFICATE_DAYS) };
    registry.issue(&application, prefix, clock.now()).await?;
    Ok(())
}
