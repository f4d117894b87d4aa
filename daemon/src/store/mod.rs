//! The database. Its SQL keeps to what SQLite and PostgreSQL share.

pub(crate) mod backup;
mod copy;
mod migrate;
mod postgres;
mod rows;

use std::fs::File;
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::sync::Arc;
use std::time::Duration;

use obol_protocol::encoding::Invalid;
use obol_transport::files::{self, InFile};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use sqlx::any::{AnyPoolOptions, AnyRow};
use sqlx::{Any, AnyConnection, AnyPool, Connection, Row};

pub(crate) use migrate::Schema;
pub(crate) use rows::{for_rows, placeholders};

use crate::{Config, Error};

/// `synchronous = FULL` makes a commit durable before it returns. `secure_delete` overwrites the
/// keys that are retired. Checkpoints are far apart, so that a busy page is copied less often.
const PRAGMAS: &str = "PRAGMA busy_timeout = 30000; PRAGMA journal_mode = WAL; \
    PRAGMA synchronous = FULL; PRAGMA fullfsync = ON; PRAGMA foreign_keys = ON; PRAGMA secure_delete = ON; \
    PRAGMA cache_size = -16384; PRAGMA wal_autocheckpoint = 8192";

pub(crate) type Transaction = sqlx::Transaction<'static, Any>;

#[derive(Clone)]
pub(crate) struct Store {
    pool: AnyPool,
    /// On SQLite it is one connection, whose page cache no other connection's write makes stale.
    writers: AnyPool,
    engine: Engine,
}

#[derive(Clone)]
enum Engine {
    Sqlite {
        /// Shared by every user of the database, so that a restore can tell that there is one.
        _in_use: Arc<File>,
    },
    Postgres,
}

impl Store {
    pub(crate) async fn open(config: &Config) -> Result<Self, Error> {
        if !postgres::is_url(&config.database) {
            return Self::open_sqlite(config).await;
        }
        let pool = postgres::PostgresServer::parse(&config.database, config)?.pool().await?;
        Ok(Self { writers: pool.clone(), pool, engine: Engine::Postgres })
    }

    async fn open_sqlite(config: &Config) -> Result<Self, Error> {
        let path = sqlite_path(config)?;
        let in_use = lock_file(&path)?;
        in_use.try_lock_shared().map_err(|_| "it is being restored").in_file(&path)?;
        // Closing any handle drops this process's SQLite locks on the file, so never open a live one.
        if !path.exists() {
            files::touch_private(&path)?;
        }
        let pool = AnyPoolOptions::new()
            .max_connections(4)
            .test_before_acquire(false)
            .acquire_timeout(Duration::from_secs(40))
            .after_connect(|connection, _| {
                Box::pin(async { sqlx::raw_sql(PRAGMAS).execute(connection).await.map(drop) })
            });
        let url = sqlite_url(&path)?;
        // The pool would retry a file that is not a database until it timed out.
        let mut probe = AnyConnection::connect(&url).await.in_file(&path)?;
        sqlx::raw_sql("PRAGMA schema_version").execute(&mut probe).await.in_file(&path)?;
        let engine = Engine::Sqlite { _in_use: in_use.into() };
        let writers = pool.clone().max_connections(1).connect_lazy(&url).in_file(&path)?;
        Ok(Self { pool: pool.connect(&url).await.in_file(&path)?, writers, engine })
    }

    /// For reads, and for writes of one statement that need no lock.
    pub(crate) fn pool(&self) -> &AnyPool {
        &self.pool
    }

    /// A transaction that no other of its kind, on any node, runs beside. On PostgreSQL a single
    /// statement does not wait for it, so change in here whatever such a transaction relies on.
    pub(crate) async fn write(&self) -> Result<Transaction, Error> {
        let begin = match self.engine {
            Engine::Sqlite { .. } => "BEGIN IMMEDIATE",
            Engine::Postgres => postgres::BEGIN_WRITE,
        };
        Ok(self.writers.begin_with(begin).await?)
    }

    /// A transaction that sees one moment of the database.
    pub(crate) async fn snapshot(&self) -> Result<Transaction, Error> {
        let begin = match self.engine {
            Engine::Sqlite { .. } => "BEGIN",
            Engine::Postgres => postgres::BEGIN_SNAPSHOT,
        };
        Ok(self.pool.begin_with(begin).await?)
    }

    /// What begins a long change to one table. It holds up as few other writers as it can.
    pub(crate) fn begin_rewriting(&self, table: &'static str) -> String {
        match self.engine {
            Engine::Sqlite { .. } => "BEGIN IMMEDIATE".into(),
            Engine::Postgres => format!("BEGIN; LOCK TABLE {table} IN EXCLUSIVE MODE"),
        }
    }

    pub(crate) async fn close(&self) {
        self.writers.close().await;
        self.pool.close().await;
    }
}

/// Tries a database server, and changes nothing in it.
pub(crate) async fn probe(config: &Config) -> Result<(), Error> {
    if !postgres::is_url(&config.database) {
        return sqlite_path(config).map(drop);
    }
    Ok(postgres::PostgresServer::parse(&config.database, config)?.connect().await?.close().await?)
}

fn sqlite_path(config: &Config) -> Result<PathBuf, Error> {
    if postgres::is_url(&config.database) {
        let why = "its database is PostgreSQL, and this command is for SQLite\n  \
                   back it up with pg_dump, and restore it with pg_restore";
        return Err(why).in_file(&config.path)?;
    }
    if config.database.contains("://") || config.database.contains("password=") {
        let why = "database must be the path of a SQLite file, or a postgres:// URL";
        return Err(why).in_file(&config.path)?;
    }
    Ok(config.resolve(&config.database))
}

fn sqlite_url(path: &Path) -> Result<String, Error> {
    sqlx::any::install_default_drivers();
    let absolute = std::path::absolute(path).in_file(path)?;
    let absolute = absolute.to_str().ok_or("its path is not UTF-8").in_file(path)?;
    Ok(format!("sqlite:{}", utf8_percent_encode(absolute, NON_ALPHANUMERIC)))
}

fn lock_file(database: &Path) -> Result<File, Error> {
    Ok(files::touch_private(&database.with_added_extension("lock"))
        .map_err(|error| error.cause)
        .in_file(database)?)
}

/// Reads columns into the types that they were written from.
pub(crate) trait Columns {
    fn parsed<T: FromStr<Err: std::fmt::Display>>(&self, column: &str) -> Result<T, Error>;
    fn optional<T: FromStr<Err: std::fmt::Display>>(
        &self,
        column: &str,
    ) -> Result<Option<T>, Error>;
    fn json<T: serde::de::DeserializeOwned>(&self, column: &str) -> Result<T, Error>;
}

impl Columns for AnyRow {
    fn parsed<T: FromStr<Err: std::fmt::Display>>(&self, column: &str) -> Result<T, Error> {
        self.optional(column)?.ok_or_else(|| damaged(column, "it is empty"))
    }

    fn optional<T: FromStr<Err: std::fmt::Display>>(
        &self,
        column: &str,
    ) -> Result<Option<T>, Error> {
        let text: Option<&str> = self.try_get(column)?;
        text.map(|text| text.parse().map_err(|cause| damaged(column, cause))).transpose()
    }

    fn json<T: serde::de::DeserializeOwned>(&self, column: &str) -> Result<T, Error> {
        serde_json::from_str(self.try_get(column)?).map_err(|cause| damaged(column, cause))
    }
}

fn damaged(column: &str, cause: impl std::fmt::Display) -> Error {
    Invalid(format!("the database's column {column} is damaged: {cause}")).into()
}
