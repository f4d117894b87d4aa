//! A PostgreSQL database, which several nodes can share.

mod tls;
#[cfg(unix)]
mod tunnel;
#[cfg(unix)]
mod verifier;

use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::{env, fmt};

use obol_transport::files::InFile;
use sqlx::any::{AnyConnectOptions, AnyPoolOptions};
use sqlx::postgres::PgConnectOptions;
use sqlx::{AnyConnection, AnyPool, ConnectOptions, Connection, query_as, raw_sql};
use url::Url;

use self::tls::{PATIENCE, Pem, ServerLocation, Sources, Tls};
use crate::{Config, Error};

/// Each statement after the lock must see what its last holder committed. The key is "obol".
pub(super) const BEGIN_WRITE: &str =
    "BEGIN ISOLATION LEVEL READ COMMITTED; SELECT pg_advisory_xact_lock(1868722028)";
pub(super) const BEGIN_SNAPSHOT: &str = "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY";

/// Commits are durable whatever the server's default. A node that stalls with the write lock loses
/// it before the others give up waiting.
const SESSION: &str = "SELECT set_config('synchronous_commit',
        CASE current_setting('synchronous_commit') WHEN 'remote_apply' THEN 'remote_apply' ELSE 'on' END,
        false);
    SET default_transaction_isolation = 'read committed';
    SET idle_in_transaction_session_timeout = '20s'; SET lock_timeout = '30s'";

const MAX_CONNECTIONS: u32 = 8;

const FILE_PARAMETERS: [&str; 5] = ["sslrootcert", "sslcrl", "sslcrldir", "sslcert", "sslkey"];
const TLS_PARAMETERS: [&str; 3] =
    ["sslmode", "ssl_min_protocol_version", "ssl_max_protocol_version"];
/// These go to the driver as they are.
const OTHER_PARAMETERS: [&str; 7] =
    ["host", "port", "dbname", "user", "password", "application_name", "options"];

/// Where a database is and how to log in. It prints without the password.
pub(super) struct PostgresServer {
    options: AnyConnectOptions,
    #[cfg(unix)]
    tunnel: Option<tunnel::Tunnel>,
}

pub(super) fn is_url(database: &str) -> bool {
    ["postgres://", "postgresql://"].iter().any(|scheme| database.starts_with(scheme))
}

impl PostgresServer {
    /// No error quotes the URL, since any part of a malformed one may be the password.
    pub(super) fn parse(url: &str, config: &Config) -> Result<Self, Error> {
        let malformed = || {
            Error::invalid(
                "the database's URL is not postgres://USER:PASSWORD@HOST:PORT/NAME\n  \
                 in a password, write @ as %40, / as %2F, ? as %3F and # as %23",
            )
        };
        let mut options: AnyConnectOptions =
            url.parse().ok().filter(|_| is_url(url)).ok_or_else(malformed)?;
        let url = &mut options.database_url;
        if url.fragment().is_some()
            || url.path().contains('@')
            || url.query().is_some_and(|query| query.contains('@'))
        {
            return Err(malformed());
        }
        let parameters = read_parameters(url, config)?;
        let for_driver = parameters.iter().filter(|(name, _)| OTHER_PARAMETERS.contains(&&**name));
        url.query_pairs_mut().clear().extend_pairs(for_driver);
        // The driver says where it would connect, since it has defaults and variables of its own.
        let target = PgConnectOptions::from_url(url).map_err(|_| malformed())?;
        let is_named = url.host_str().is_some_and(|host| !host.is_empty())
            || parameters.iter().any(|(name, _)| name == "host")
            || env::var_os("PGHOST").is_some();
        let sources = Sources {
            parameters: &parameters,
            environment: &|name| env::var_os(name),
            user_folder: user_folder(),
        };
        let mut server = Self {
            options,
            #[cfg(unix)]
            tunnel: None,
        };
        // A socket that the driver found for itself may be anyone's, in /tmp.
        let location = if is_named { location_of(&target) } else { ServerLocation::Elsewhere };
        let protected = Tls::read(&sources, location).and_then(|tls| {
            if tls.suits_driver() {
                server.leave_to_driver(&tls)
            } else {
                server.protect(tls, &target)
            }
        });
        protected.map_err(|cause| server.fault(cause))?;
        Ok(server)
    }

    fn leave_to_driver(&mut self, tls: &Tls) -> Result<(), Error> {
        self.set("sslmode", tls.mode.as_str());
        let Some((certificate, key)) = &tls.identity else { return Ok(()) };
        self.set_file("sslcert", certificate)?;
        self.set_file("sslkey", key)
    }

    /// The URL keeps its host, so the driver still finds the password in `~/.pgpass`.
    #[cfg(unix)]
    fn protect(&mut self, tls: Tls, target: &PgConnectOptions) -> Result<(), Error> {
        let host = target.get_host().trim_matches(['[', ']']).to_owned();
        if host.starts_with('/') {
            return Err(Error::invalid("its URL names no host; add one, or a socket's folder"));
        }
        let address = host_address().map_or_else(|| host.clone(), |address| address.to_string());
        let port = target.get_port();
        let tunnel = tunnel::Tunnel::open(tunnel::Destination { host, address, port, tls })?;
        self.set("host", utf8(tunnel.folder())?);
        self.set("sslmode", "disable");
        self.tunnel = Some(tunnel);
        Ok(())
    }

    /// With no private socket the driver must do TLS itself. It trusts the system's roots as well,
    /// so it is always made to check the server's name.
    #[cfg(not(unix))]
    fn protect(&mut self, mut tls: Tls, _: &PgConnectOptions) -> Result<(), Error> {
        if tls.crl_file.is_some() || tls.crl_folder.is_some() || tls.only_version.is_some() {
            return Err(Error::invalid(
                "on Windows, Obol can apply neither a CRL nor a TLS version",
            ));
        }
        if let Some(tls::Roots::Only(roots)) = &tls.roots {
            self.set_file("sslrootcert", roots)?;
        }
        tls.mode = tls::Mode::VerifyFull;
        self.leave_to_driver(&tls)
    }

    fn set(&mut self, name: &str, value: &str) {
        self.options.database_url.query_pairs_mut().append_pair(name, value);
    }

    /// Text in a variable needs no parameter, since the driver reads it there.
    fn set_file(&mut self, name: &str, pem: &Pem) -> Result<(), Error> {
        if let Pem::File(path) = pem {
            self.set(name, utf8(path)?);
        }
        Ok(())
    }

    /// One connection, to a server that can keep Obol's promises.
    pub(super) async fn connect(&self) -> Result<AnyConnection, Error> {
        sqlx::any::install_default_drivers();
        let connect = async {
            let mut connection = self.options.connect().await?;
            raw_sql(SESSION).execute(&mut connection).await?;
            let select =
                query_as("SELECT current_setting('fsync'), current_setting('server_encoding')");
            let settings: (String, String) = select.fetch_one(&mut connection).await?;
            Ok::<_, sqlx::Error>((connection, settings))
        };
        let (connection, (fsync, encoding)) = tokio::time::timeout(PATIENCE, connect)
            .await
            .map_err(|_| self.fault("it does not answer"))?
            .map_err(|cause| match cause.as_database_error() {
                Some(refusal) => self.fault(refusal.message()),
                None => self.fault(cause),
            })?;
        if fsync != "on" {
            return Err(self.fault("it runs with fsync = off, so a crash could lose payments"));
        }
        if encoding != "UTF8" {
            return Err(self.fault(format_args!("its encoding is {encoding}; create it as UTF8")));
        }
        Ok(connection)
    }

    /// Its connections are tried before use, so it outlasts a restart of the server.
    pub(super) async fn pool(self) -> Result<AnyPool, Error> {
        // The pool would hide the cause of a failure behind its own timeout.
        self.connect().await?.close().await?;
        let options = self.options.clone();
        let pool = AnyPoolOptions::new()
            .max_connections(MAX_CONNECTIONS)
            .test_before_acquire(true)
            .acquire_timeout(PATIENCE)
            .after_connect(move |connection, _| {
                // The pool owns this closure, and so keeps the server's tunnel open.
                let _server = &self;
                Box::pin(async { raw_sql(SESSION).execute(connection).await.map(drop) })
            });
        Ok(pool.connect_lazy_with(options))
    }

    pub(super) fn fault(&self, cause: impl fmt::Display) -> Error {
        let url = &self.options.database_url;
        let port = url.port().map(|port| format!(":{port}")).unwrap_or_default();
        let host = url.host_str().unwrap_or_default();
        let name = url.path();
        Error::invalid(format_args!("the database postgres://{host}{port}{name}: {cause}"))
    }
}

/// The URL's parameters, with each path made relative to the configuration.
fn read_parameters(url: &Url, config: &Config) -> Result<Vec<(String, String)>, Error> {
    let known = [&OTHER_PARAMETERS[..], &TLS_PARAMETERS, &FILE_PARAMETERS].concat();
    let mut parameters: Vec<_> = url.query_pairs().into_owned().collect();
    for (name, value) in &mut parameters {
        if !known.contains(&name.as_str()) {
            return Err(Error::invalid(format_args!(
                "the database's URL has an unknown parameter; it may have {}",
                known.join(", ")
            )));
        }
        let is_system = name == "sslrootcert" && value == "system";
        if FILE_PARAMETERS.contains(&name.as_str()) && !is_system {
            let path = config.resolve(&value);
            path.metadata().in_file(&path)?;
            *value = utf8(&path)?.into();
        }
    }
    Ok(parameters)
}

fn location_of(target: &PgConnectOptions) -> ServerLocation {
    let host = target.get_host();
    if target.get_socket().is_some() || host.starts_with('/') {
        return ServerLocation::Socket;
    }
    let is_loopback = match host_address() {
        Some(address) => address.is_loopback(),
        None => ["localhost", "127.0.0.1", "[::1]"].contains(&host),
    };
    if is_loopback { ServerLocation::Loopback } else { ServerLocation::Elsewhere }
}

/// Where the connection goes, whatever the host is called.
fn host_address() -> Option<IpAddr> {
    env::var("PGHOSTADDR").ok()?.parse().ok()
}

/// Where libpq looks for a user's `root.crt` and `root.crl`.
fn user_folder() -> Option<PathBuf> {
    if cfg!(windows) {
        return Some(Path::new(&env::var_os("APPDATA")?).join("postgresql"));
    }
    Some(env::home_dir()?.join(".postgresql"))
}

fn utf8(path: &Path) -> Result<&str, Error> {
    Ok(path.to_str().ok_or("its path is not UTF-8").in_file(path)?)
}
