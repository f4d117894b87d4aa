//! A PostgreSQL database, which several nodes can share.

use std::fmt;
use std::time::Duration;

use obol_transport::files::InFile;
use sqlx::any::{AnyConnectOptions, AnyPoolOptions};
use sqlx::{AnyConnection, AnyPool, ConnectOptions, Connection, query_as, raw_sql};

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

const PATIENCE: Duration = Duration::from_secs(10);
const MAX_CONNECTIONS: u32 = 8;

const FILE_PARAMETERS: [&str; 3] = ["sslrootcert", "sslcert", "sslkey"];
const OTHER_PARAMETERS: [&str; 8] =
    ["sslmode", "host", "port", "dbname", "user", "password", "application_name", "options"];

/// Where a database is and how to log in. It prints without the password.
pub(super) struct Server(AnyConnectOptions);

pub(super) fn is_url(database: &str) -> bool {
    ["postgres://", "postgresql://"].iter().any(|scheme| database.starts_with(scheme))
}

impl Server {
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
        let mut parameters: Vec<_> = url.query_pairs().into_owned().collect();
        for (name, value) in &mut parameters {
            if FILE_PARAMETERS.contains(&name.as_str()) {
                let path = config.resolve(&value);
                path.metadata().in_file(&path)?;
                *value = path.to_str().ok_or("its path is not UTF-8").in_file(&path)?.into();
            } else if !OTHER_PARAMETERS.contains(&name.as_str()) {
                return Err(Error::invalid(format_args!(
                    "the database's URL has an unknown parameter; it may have {}, {}",
                    OTHER_PARAMETERS.join(", "),
                    FILE_PARAMETERS.join(", ")
                )));
            }
        }
        let mode = ssl_mode(url.host_str(), &parameters).to_owned();
        parameters.retain(|(name, _)| name != "sslmode");
        url.query_pairs_mut().clear().extend_pairs(parameters).append_pair("sslmode", &mode);
        Ok(Self(options))
    }

    /// One connection, to a server that can keep Obol's promises.
    pub(super) async fn connect(&self) -> Result<AnyConnection, Error> {
        sqlx::any::install_default_drivers();
        let connect = async {
            let mut connection = self.0.connect().await?;
            raw_sql(SESSION).execute(&mut connection).await?;
            let select =
                query_as("SELECT current_setting('fsync'), current_setting('server_encoding')");
            let settings: (String, String) = select.fetch_one(&mut connection).await?;
            Ok::<_, sqlx::Error>((connection, settings))
        };
        let (connection, (fsync, encoding)) = tokio::time::timeout(PATIENCE, connect)
            .await
            .map_err(|_| self.fault("it does not answer"))?
            .map_err(|cause| self.fault(cause))?;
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
        let pool = AnyPoolOptions::new()
            .max_connections(MAX_CONNECTIONS)
            .test_before_acquire(true)
            .acquire_timeout(PATIENCE)
            .after_connect(|connection, _| {
                Box::pin(async { raw_sql(SESSION).execute(connection).await.map(drop) })
            });
        Ok(pool.connect_lazy_with(self.0))
    }

    pub(super) fn fault(&self, cause: impl fmt::Display) -> Error {
        let url = &self.0.database_url;
        let port = url.port().map(|port| format!(":{port}")).unwrap_or_default();
        let (host, name) = (url.host_str().unwrap_or_default(), url.path());
        Error::invalid(format_args!("the database postgres://{host}{port}{name}: {cause}"))
    }
}

/// The database holds keys, so a server on another machine is verified unless the URL says not to.
fn ssl_mode<'a>(host: Option<&str>, parameters: &'a [(String, String)]) -> &'a str {
    let given = |wanted| {
        parameters.iter().rfind(|(name, _)| name == wanted).map(|(_, value)| value.as_str())
    };
    let is_local = given("host").or(host).is_some_and(|host| {
        ["localhost", "127.0.0.1", "[::1]"].contains(&host)
            || ["/", "%2F", "%2f"].iter().any(|socket| host.starts_with(socket))
    });
    match (given("sslmode"), given("sslrootcert")) {
        // As in libpq. The driver would ignore the certificate.
        (Some("require"), Some(_)) => "verify-ca",
        (Some(mode), _) => mode,
        (None, None) if is_local => "prefer",
        (None, _) => "verify-full",
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_server_elsewhere_is_verified_unless_the_url_says_otherwise() {
        let mode = |host, parameters: &[(&str, &str)]| {
            let owned = parameters.iter().map(|(name, value)| ((*name).into(), (*value).into()));
            ssl_mode(host, &Vec::from_iter(owned)).to_owned()
        };
        assert_eq!(mode(Some("db.example.org"), &[]), "verify-full");
        assert_eq!(mode(None, &[]), "verify-full");
        assert_eq!(mode(Some("localhost"), &[("host", "db.example.org")]), "verify-full");
        assert_eq!(mode(Some("localhost"), &[("sslrootcert", "ca.pem")]), "verify-full");
        assert_eq!(mode(Some("db.example.org"), &[("sslmode", "disable")]), "disable");
        assert_eq!(mode(None, &[("sslmode", "require"), ("sslrootcert", "ca.pem")]), "verify-ca");
        assert_eq!(mode(Some("127.0.0.1"), &[]), "prefer");
        assert_eq!(mode(None, &[("host", "/run/postgresql")]), "prefer");
    }
}
