//! The wallet's SQLite file.

use std::path::Path;
use std::time::Duration;

use obol_protocol::encoding::{Invalid, from_json};
use obol_transport::files::{self, InFile};
use serde::de::DeserializeOwned;
use sqlx::sqlite::{SqliteConnectOptions, SqliteJournalMode, SqlitePoolOptions, SqliteSynchronous};
use sqlx::{AssertSqlSafe, Sqlite, SqlitePool, query_scalar, raw_sql};

use crate::Error;

/// A released step is never edited; a change is a new step.
const MIGRATIONS: &[&str] = &[include_str!("schema/1.sql")];

pub(crate) type Transaction = sqlx::Transaction<'static, Sqlite>;

pub(crate) struct Database {
    pool: SqlitePool,
}

impl Database {
    pub(crate) async fn open(path: &Path) -> Result<Self, Error> {
        // Closing any handle drops this process's SQLite locks on the file, so never open a live one.
        if !path.exists() {
            files::touch_private(path)?;
        }
        let options = SqliteConnectOptions::new()
            .filename(path)
            .busy_timeout(Duration::from_secs(30))
            .journal_mode(SqliteJournalMode::Wal)
            .synchronous(SqliteSynchronous::Full)
            .pragma("fullfsync", "ON");
        let pool = SqlitePoolOptions::new().max_connections(4).test_before_acquire(false);
        let database = Self { pool: pool.connect_with(options).await.in_file(path)? };
        database.migrate().await.in_file(path)?;
        Ok(database)
    }

    /// For single statements.
    pub(crate) fn pool(&self) -> &SqlitePool {
        &self.pool
    }

    /// A transaction that no other writer, in any process, runs beside.
    pub(crate) async fn write(&self) -> Result<Transaction, Error> {
        Ok(self.pool.begin_with("BEGIN IMMEDIATE").await?)
    }

    async fn migrate(&self) -> Result<(), Error> {
        let (version, latest) =
            (|| query_scalar::<_, u32>("PRAGMA user_version"), MIGRATIONS.len());
        if version().fetch_one(&self.pool).await? as usize == latest {
            return Ok(());
        }
        let mut transaction = self.write().await?;
        let found = version().fetch_one(&mut *transaction).await?;
        let pending = MIGRATIONS.get(found as usize..).ok_or_else(|| {
            Invalid(format!(
                "it has version {found}, and this release of Obol reads up to {latest}"
            ))
        })?;
        for step in pending {
            raw_sql(*step).execute(&mut *transaction).await?;
        }
        raw_sql(AssertSqlSafe(format!("PRAGMA user_version = {latest}")))
            .execute(&mut *transaction)
            .await?;
        Ok(transaction.commit().await?)
    }
}

/// Reads a `record` column.
pub(crate) fn from_record<T: DeserializeOwned>(record: String) -> Result<T, Error> {
    from_json(record.as_bytes())
        .map_err(|cause| Invalid(format!("a record in the wallet is damaged: {cause}")).into())
}

/// Reads the `record` column of many rows.
pub(crate) fn from_records<T: DeserializeOwned>(records: Vec<String>) -> Result<Vec<T>, Error> {
    records.into_iter().map(from_record).collect()
}

/// A stretch of a long list.
#[derive(Clone, Copy, Debug)]
pub struct Page {
    /// How many to pass over.
    pub skip: u32,
    /// How many to return at most.
    pub limit: u32,
}

impl Page {
    /// The whole list.
    pub const ALL: Self = Self { skip: 0, limit: u32::MAX };
}
