//! TLS to the database, done for the driver, which cannot be kept from trusting the system's roots.
//!
//! The driver speaks in the clear to a socket in a folder that only this user can enter. Each of its
//! connections is carried on to the server, once the server has been verified.

use std::fs::{File, Permissions};
use std::io::{self, ErrorKind};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use obol_transport::files::InFile;
use rustls::pki_types::ServerName;
use tempfile::TempDir;
use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, BufReader};
use tokio::net::{TcpStream, UnixListener, UnixStream};
use tokio_rustls::TlsConnector;
use tokio_util::task::AbortOnDropHandle;

use super::tls::{Mode, PATIENCE, Tls};
use super::verifier;
use crate::Error;

/// PostgreSQL's SSLRequest: its length, and the code 1234, 5679.
const TLS_REQUEST: [u8; 8] = [0, 0, 0, 8, 0x04, 0xd2, 0x16, 0x2f];
/// PostgreSQL's own limit.
const MAX_STARTUP_BYTES: u32 = 10_000;
/// The SQLSTATE on which the driver's pool waits and tries again, as it does for a closed port.
const CANNOT_CONNECT_NOW: &str = "57P03";
const UNABLE_TO_CONNECT: &str = "08001";
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

/// Takes connections until it is dropped. Those that are open then carry on.
pub(super) struct Tunnel {
    _listening: AbortOnDropHandle<()>,
    /// systemd leaves a locked folder alone when it clears old temporary files.
    _in_use: File,
    folder: TempDir,
}

/// The server at the far end.
pub(super) struct Destination {
    /// The name that its certificate must have.
    pub(super) host: String,
    /// The name or address to connect to.
    pub(super) address: String,
    pub(super) port: u16,
    pub(super) tls: Tls,
}

trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}
impl<T: AsyncRead + AsyncWrite + Send + Unpin> Stream for T {}

type Connection = BufReader<Box<dyn Stream>>;

impl Tunnel {
    pub(super) fn open(destination: Destination) -> Result<Self, Error> {
        // A faulty file is reported now, even if the server is away.
        verifier::client_config(&destination.tls)?;
        let unusable = |cause| format!("no socket can be made there ({cause}); set TMPDIR");
        let temporary = std::env::temp_dir();
        let folder = tempfile::Builder::new()
            .prefix("obol-")
            .permissions(Permissions::from_mode(0o700))
            .tempdir_in(&temporary)
            .map_err(unusable)
            .in_file(&temporary)?;
        let in_use = File::open(folder.path()).in_file(folder.path())?;
        in_use.lock_shared().in_file(folder.path())?;
        let socket = folder.path().join(format!(".s.PGSQL.{}", destination.port));
        let listener = UnixListener::bind(socket).map_err(unusable).in_file(&temporary)?;
        let listening = tokio::spawn(listen(listener, destination.into()));
        Ok(Self { _listening: AbortOnDropHandle::new(listening), _in_use: in_use, folder })
    }

    /// What the driver takes as its host.
    pub(super) fn folder(&self) -> &Path {
        self.folder.path()
    }
}

async fn listen(listener: UnixListener, destination: Arc<Destination>) {
    loop {
        match listener.accept().await {
            Ok((driver, _)) => {
                let destination = destination.clone();
                tokio::spawn(async move {
                    // The driver sees the connection end, and reports that itself.
                    if let Err(error) = carry(driver, destination).await {
                        tracing::debug!(%error, "a connection to the database broke");
                    }
                });
            }
            Err(error) => {
                tracing::warn!(%error, "a connection to the database could not be made");
                tokio::time::sleep(ACCEPT_PAUSE).await;
            }
        }
    }
}

async fn carry(mut driver: UnixStream, destination: Arc<Destination>) -> io::Result<()> {
    let startup = read_startup(&mut driver).await?;
    let server = match tokio::time::timeout(PATIENCE, destination.begin(&startup)).await? {
        Ok(server) => server,
        Err(cause) => return driver.write_all(&error_response(&cause)).await,
    };
    let (mut from_driver, mut to_driver) = driver.split();
    let (mut from_server, mut to_server) = tokio::io::split(server);
    let requests = async {
        tokio::io::copy(&mut from_driver, &mut to_server).await?;
        to_server.shutdown().await
    };
    // Either end's leaving ends both, so a server that has vanished holds nothing here.
    tokio::select! {
        sent = requests => sent,
        received = tokio::io::copy(&mut from_server, &mut to_driver) => received.map(drop),
    }
}

impl Destination {
    /// Returns once the server has begun to answer the driver's first message.
    async fn begin(self: Arc<Self>, startup: &[u8]) -> io::Result<Connection> {
        let mut socket = self.connect().await?;
        socket.write_all(&TLS_REQUEST).await?;
        // One byte and no more, so that nothing sent in the clear can pass as protected.
        let is_optional = self.tls.mode == Mode::Prefer;
        match socket.read_u8().await? {
            b'S' => {}
            b'N' if is_optional => return greet(socket, startup).await,
            b'N' => return Err(io::Error::other("it does not offer TLS")),
            _ => return Err(io::Error::other("it answered the request for TLS with an error")),
        }
        // The files are read each time, so a new CRL or certificate needs no restart.
        let this = self.clone();
        let config = tokio::task::spawn_blocking(move || verifier::client_config(&this.tls));
        let connector = TlsConnector::from(Arc::new(config.await?.map_err(io::Error::other)?));
        let name = ServerName::try_from(self.host.clone()).map_err(io::Error::other)?;
        match connector.connect(name, socket).await {
            Ok(protected) => greet(protected, startup).await,
            Err(cause) if is_optional => {
                let cause = describe(&cause);
                tracing::warn!(cause, "the database is tried without TLS, since sslmode is prefer");
                greet(self.connect().await?, startup).await
            }
            Err(cause) => Err(cause),
        }
    }

    async fn connect(&self) -> io::Result<TcpStream> {
        let socket = TcpStream::connect((self.address.as_str(), self.port)).await?;
        socket.set_nodelay(true)?;
        Ok(socket)
    }
}

/// Waits for an answer, because in TLS 1.3 a client's certificate is refused after the handshake.
async fn greet(server: impl Stream + 'static, startup: &[u8]) -> io::Result<Connection> {
    let mut server: Connection = BufReader::new(Box::new(server));
    server.write_all(startup).await?;
    server.flush().await?;
    server.fill_buf().await?;
    Ok(server)
}

/// The driver's first message, whose length counts itself.
async fn read_startup(driver: &mut UnixStream) -> io::Result<Vec<u8>> {
    let size_bytes = driver.read_u32().await?;
    if !(4..=MAX_STARTUP_BYTES).contains(&size_bytes) {
        return Err(io::Error::other("the startup message is too long"));
    }
    let mut message = size_bytes.to_be_bytes().to_vec();
    message.resize(size_bytes as usize, 0);
    driver.read_exact(&mut message[4..]).await?;
    Ok(message)
}

/// PostgreSQL's ErrorResponse, which the driver hands to whoever asked for the connection.
fn error_response(cause: &io::Error) -> Vec<u8> {
    let is_away = cause.kind() == ErrorKind::ConnectionRefused;
    let code = if is_away { CANNOT_CONNECT_NOW } else { UNABLE_TO_CONNECT };
    let fields = format!("SFATAL\0VFATAL\0C{code}\0M{}\0\0", describe(cause).replace('\0', ""));
    [&b"E"[..], &(fields.len() as u32 + 4).to_be_bytes(), fields.as_bytes()].concat()
}

fn describe(cause: &io::Error) -> String {
    match cause.get_ref().and_then(|inner| inner.downcast_ref()) {
        Some(rustls::Error::General(why)) => why.clone(),
        Some(other) => format!("TLS failed: {other}"),
        None => cause.to_string(),
    }
}
