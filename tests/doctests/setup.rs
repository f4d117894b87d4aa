// What the examples in the `obol` crate's documentation take for granted. Each includes this file.

use std::time::Duration;

use anyhow::Result;
use obol_protocol::crypto::{KeyType, SigningKey};
use obol_protocol::trust::{Authority, Certificate, Identity, Role, encode_key};
use obol_transport::Clock;
use obol_wallet::{Setup, Wallet};
use tempfile::TempDir;

const LIFETIME: Duration = Duration::from_secs(86_400);

/// A folder with Alice's wallet, as `obol wallet init` leaves it.
pub async fn wallet(password: Option<&str>) -> Result<TempDir> {
    let folder = tempfile::tempdir()?;
    let (root, certificate, key) = certify(Role::Person, "alice@example.org")?;
    let setup = Setup {
        identity: Identity::person(&[certificate], key)?,
        password: password.map(|password| password.to_owned().into()),
        anchors: vec![root],
        bank: "http://bank.localhost".parse()?,
        account: "alice".parse()?,
    };
    Wallet::init(folder.path(), setup, Clock::system()).await?;
    Ok(folder)
}

/// A folder with `room.toml`, which configures a guard on a free port of loopback.
pub fn guard() -> Result<TempDir> {
    let folder = tempfile::tempdir()?;
    let write = |name: &str, text: &str| std::fs::write(folder.path().join(name), text);
    let (root, certificate, key) = certify(Role::Merchant, "room.localhost")?;
    write("anchor.pem", &root.to_pem())?;
    write("room.pem", &certificate.to_pem())?;
    write("room.key", &encode_key(&key, None)?)?;
    write(
        "room.toml",
        r#"
        url = "http://room.localhost"
        listen = "127.0.0.1:0"
        certificate = "room.pem"
        key = "room.key"
        database = "room.db"

        [[trust]]
        anchor = "anchor.pem"
        realms = ["example.org"]
        servers = ["*.localhost"]

        [guard]
        "#,
    )?;
    Ok(folder)
}

/// The status with which a guard answers a GET that has no ticket.
pub async fn status(address: std::net::SocketAddr, path: &str) -> Result<u16> {
    use tokio::io::{AsyncReadExt, AsyncWriteExt};

    let mut stream = tokio::net::TcpStream::connect(address).await?;
    let request =
        format!("GET {path} HTTP/1.1\r\nHost: room.localhost\r\nConnection: close\r\n\r\n");
    stream.write_all(request.as_bytes()).await?;
    let mut answer = String::new();
    stream.read_to_string(&mut answer).await?;
    Ok(answer.split(' ').nth(1).unwrap_or_default().parse()?)
}

/// A new CA's certificate, and the certificate and key that it gives `name`.
fn certify(role: Role, name: &str) -> Result<(Certificate, Certificate, SigningKey)> {
    let now = Clock::system().now();
    let authority =
        Authority::create("Example CA", &SigningKey::generate(KeyType::P256)?, now, LIFETIME)?;
    let key = SigningKey::generate(KeyType::P256)?;
    let certificate = authority.issue(role, &name.parse()?, &key, now, LIFETIME)?;
    Ok((authority.certificate().clone(), certificate, key))
}
