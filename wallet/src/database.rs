//! The wallet's SQLite file.
//!
//! A read takes microseconds and waits for no writer, so it is made in place: passing it to another
//! thread would cost ten times as much. A write waits for the disk, and is made on such a thread.

use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use obol_protocol::address::Product;
use obol_protocol::encoding::{Invalid, from_json, to_json_text};
use obol_transport::files::{self, InFile};
use rusqlite::config::DbConfig;
use rusqlite::types::FromSql;
use rusqlite::{Connection, OptionalExtension, Params, Row, TransactionBehavior};
use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::task::spawn_blocking;

use crate::error::Error;

/// A released step is never edited; a change is a new step.
const MIGRATIONS: &[&str] = &[
    include_str!("schema/1.sql"),
    include_str!("schema/2.sql"),
    include_str!("schema/3.sql"),
    include_str!("schema/4.sql"),
];
/// `synchronous = FULL` makes a commit durable before it returns.
const PRAGMAS: &str = "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; \
    PRAGMA fullfsync = ON; PRAGMA foreign_keys = ON";
/// How long another process may keep this one waiting.
const PATIENCE: Duration = Duration::from_secs(30);
const PREPARED_STATEMENTS: usize = 64;

/// It is shared by the parts of the wallet, each of which keeps to its own tables.
pub(crate) struct Database {
    reader: Mutex<Connection>,
    writer: Arc<tokio::sync::Mutex<Connection>>,
}

/// A connection. Each statement is prepared once.
#[derive(Clone, Copy)]
pub(crate) struct Sql<'a>(&'a Connection);

impl Database {
    pub(crate) async fn open(path: &Path) -> Result<Self, Error> {
        // Closing any handle drops this process's SQLite locks on the file, so never open a live one.
        if !path.exists() {
            files::touch_private(path)?;
        }
        let owned = path.to_owned();
        let open = move || {
            let mut writer = connect(&owned)?;
            migrate(&mut writer)?;
            Ok::<_, Error>(Self {
                reader: connect(&owned)?.into(),
                writer: Arc::new(writer.into()),
            })
        };
        Ok(spawn_blocking(open).await.in_file(path)?.in_file(path)?)
    }

    /// Each statement sees every commit that came before it.
    pub(crate) fn read<T>(
        &self,
        work: impl FnOnce(Sql<'_>) -> Result<T, Error>,
    ) -> Result<T, Error> {
        match self.writer.try_lock() {
            // Its cache outlives its own commits, and the reader's does not.
            Ok(idle) => work(Sql(&idle)),
            Err(_) => work(Sql(&self.reader.lock().unwrap_or_else(PoisonError::into_inner))),
        }
    }

    /// Runs `work` in a transaction that no other writer, in any process, runs beside, and commits
    /// it unless it fails. Once begun, it goes on even if its caller stops waiting.
    pub(crate) async fn write<T: Send + 'static>(
        &self,
        work: impl FnOnce(Sql<'_>) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        let mut writer = self.writer.clone().lock_owned().await;
        let commit = move || {
            let transaction = writer.transaction_with_behavior(TransactionBehavior::Immediate)?;
            let done = work(Sql(&transaction))?;
            transaction.commit()?;
            Ok(done)
        };
        spawn_blocking(commit).await.map_err(|cause| Error::Database(cause.into()))?
    }

    /// Commits one statement, and returns how many rows it changed.
    pub(crate) async fn execute(
        &self,
        statement: &'static str,
        params: impl Params + Send + 'static,
    ) -> Result<usize, Error> {
        self.write(move |sql| sql.execute(statement, params)).await
    }
}

impl Sql<'_> {
    /// Runs one statement, and returns how many rows it changed.
    pub(crate) fn execute(
        self,
        statement: &'static str,
        params: impl Params,
    ) -> Result<usize, Error> {
        Ok(self.0.prepare_cached(statement)?.execute(params)?)
    }

    /// Every row, as a tuple.
    pub(crate) fn rows<T>(self, select: &'static str, params: impl Params) -> Result<Vec<T>, Error>
    where
        T: for<'a> TryFrom<&'a Row<'a>, Error = rusqlite::Error>,
    {
        let mut select = self.0.prepare_cached(select)?;
        Ok(select.query_map(params, |row| row.try_into())?.collect::<Result<_, _>>()?)
    }

    /// The first column of the first row, if there is one.
    pub(crate) fn value<T: FromSql>(
        self,
        select: &'static str,
        params: impl Params,
    ) -> Result<Option<T>, Error> {
        Ok(self.0.prepare_cached(select)?.query_row(params, |row| row.get(0)).optional()?)
    }

    pub(crate) fn finds(self, select: &'static str, params: impl Params) -> Result<bool, Error> {
        Ok(self.0.prepare_cached(select)?.exists(params)?)
    }

    /// The `record` column of the first row, if there is one.
    pub(crate) fn record<T: DeserializeOwned>(
        self,
        select: &'static str,
        params: impl Params,
    ) -> Result<Option<T>, Error> {
        self.value(select, params)?.map(from_record).transpose()
    }

    /// A value from the table `facts`.
    pub(crate) fn fact<T: DeserializeOwned>(self, name: &str) -> Result<Option<T>, Error> {
        self.record("SELECT record FROM facts WHERE name = ?1", [name])
    }

    pub(crate) fn set_fact(self, name: &str, value: &impl Serialize) -> Result<(), Error> {
        self.execute("INSERT OR REPLACE INTO facts VALUES (?1, ?2)", (name, to_json_text(value)))
            .map(drop)
    }

    /// The `record` column of every row.
    pub(crate) fn records<T: DeserializeOwned>(
        self,
        select: &'static str,
        params: impl Params,
    ) -> Result<Vec<T>, Error> {
        self.rows(select, params)?.into_iter().map(|(record,)| from_record(record)).collect()
    }
}

fn connect(path: &Path) -> Result<Connection, Error> {
    // SQLite would take a relative path that begins with `file:` for a URI.
    let connection = Connection::open(Path::new(".").join(path))?;
    connection.busy_timeout(PATIENCE)?;
    connection.set_prepared_statement_cache_capacity(PREPARED_STATEMENTS);
    // Otherwise SQLite plans some statements again whenever a value is bound to them.
    connection.set_db_config(DbConfig::SQLITE_DBCONFIG_ENABLE_QPSG, true)?;
    connection.execute_batch(PRAGMAS)?;
    Ok(connection)
}

fn migrate(connection: &mut Connection) -> Result<(), Error> {
    let version = |connection: &Connection| {
        connection.pragma_query_value(None, "user_version", |row| row.get::<_, u32>(0))
    };
    let latest = MIGRATIONS.len() as u32;
    if version(connection)? == latest {
        return Ok(());
    }
    let transaction = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
    let found = version(&transaction)?;
    let pending = MIGRATIONS.get(found as usize..).ok_or_else(|| {
        Invalid(format!("it has version {found}, and this release of Obol reads up to {latest}"))
    })?;
    pending.iter().try_for_each(|step| transaction.execute_batch(step))?;
    if found < 3 {
        drop_tracking(Sql(&transaction))?;
    }
    transaction.pragma_update(None, "user_version", latest)?;
    Ok(transaction.commit()?)
}

/// Since version 3, the library files a product without its tracking parameters.
fn drop_tracking(sql: Sql<'_>) -> Result<(), Error> {
    let select = "SELECT number, product FROM items WHERE instr(product, '?') > 0";
    for (number, mark) in sql.rows::<(i64, String)>(select, ())? {
        // The digest of a POST's body follows a space.
        let (product, posted) = mark.split_at(mark.find(' ').unwrap_or(mark.len()));
        let Ok(product) = product.parse::<Product>() else { continue };
        let plain = format!("{}{posted}", product.without_tracking());
        if plain != mark {
            sql.execute("UPDATE items SET product = ?2 WHERE number = ?1", (number, plain))?;
        }
    }
    Ok(())
}

/// Reads a `record` column.
pub(crate) fn from_record<T: DeserializeOwned>(record: String) -> Result<T, Error> {
    from_json(record.as_bytes())
        .map_err(|cause| Invalid(format!("a record in the wallet is damaged: {cause}")).into())
}

/// Which rows of a long list to return.
#[derive(Clone, Copy, Debug)]
pub struct ListRange {
    /// How many to pass over.
    pub skip: u32,
    /// How many to return at most.
    pub limit: u32,
}

impl ListRange {
    /// The whole list.
    pub const ALL: Self = Self { skip: 0, limit: u32::MAX };
}

#[cfg(test)]
mod tests {
    use rusqlite::StatementStatus;

    use super::*;

    #[test]
    fn what_was_bought_through_a_tracking_link_is_found_after_the_upgrade() {
        let mut connection = Connection::open_in_memory().unwrap();
        MIGRATIONS[..2].iter().for_each(|step| connection.execute_batch(step).unwrap());
        connection.pragma_update(None, "user_version", 2).unwrap();
        for mark in ["/a?utm_source=x", "/b?id=1&fbclid=2 body", "/c?id=1"] {
            let insert = "INSERT INTO items VALUES (NULL, ?1, 'shop', ?1, 1, ?1, '{}')";
            connection.execute(insert, [mark]).unwrap();
        }
        migrate(&mut connection).unwrap();
        let select = "SELECT product FROM items ORDER BY number";
        let marks: Vec<(String,)> = Sql(&connection).rows(select, ()).unwrap();
        assert_eq!(
            Vec::from_iter(marks.iter().map(|row| &row.0)),
            ["/a", "/b?id=1 body", "/c?id=1"]
        );
    }

    #[test]
    fn a_statement_is_planned_once_whatever_is_bound_to_it() {
        let folder = tempfile::tempdir().unwrap();
        let mut connection = connect(&folder.path().join("wallet.db")).unwrap();
        migrate(&mut connection).unwrap();
        let select =
            "SELECT record FROM items WHERE merchant = ?1 AND product = ?2 AND is_paid = ?3
            ORDER BY number DESC LIMIT 1";
        for merchant in ["a", "b", "c"] {
            assert!(!Sql(&connection).finds(select, (merchant, "/", true)).unwrap());
        }
        let select = connection.prepare_cached(select).unwrap();
        assert_eq!(select.get_status(StatementStatus::RePrepare), 0);
    }
}
