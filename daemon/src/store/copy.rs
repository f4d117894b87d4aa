//! Moving a deployment from SQLite to PostgreSQL.
//!
//! Both read the same schema, so the tables are made from SQLite's own record of how it made them.

use futures_util::TryStreamExt;
use obol_transport::files::InFile;
use sqlx::any::AnyRow;
use sqlx::{AnyConnection, AssertSqlSafe, Connection, Row, query, query_as, query_scalar, raw_sql};

use super::postgres::{BEGIN_WRITE, PostgresServer};
use super::{lock_file, sqlite_path, sqlite_url};
use crate::{Config, Error};

const BATCH_ROWS: usize = 200;

/// In the order in which they were made, so that each table follows those that it refers to.
const DEFINITIONS: &str = "SELECT type, name, sql FROM sqlite_schema
    WHERE sql IS NOT NULL AND name NOT GLOB 'sqlite_*' ORDER BY type <> 'table', rowid";

impl Config {
    /// Copies the SQLite database of a stopped daemon into an empty PostgreSQL one, all of it or
    /// nothing, and returns how many rows that was.
    pub async fn copy_database(&self, url: &str) -> Result<u64, Error> {
        let path = sqlite_path(self)?;
        let server = PostgresServer::parse(url, self)?;
        path.metadata().in_file(&path)?;
        let alone = lock_file(&path)?;
        alone.try_lock().map_err(|_| "it is in use; stop the daemon first").in_file(&path)?;
        let mut source = AnyConnection::connect(&sqlite_url(&path)?).await.in_file(&path)?;
        let definitions: Vec<(String, String, String)> =
            query_as(DEFINITIONS).fetch_all(&mut source).await.in_file(&path)?;
        if !definitions.iter().any(|(_, name, _)| name == "schema_versions") {
            return Err("it holds nothing of Obol's").in_file(&path)?;
        }

        let mut connection = server.connect().await?;
        let mut target = connection.begin_with(BEGIN_WRITE).await?;
        let tables =
            query_scalar("SELECT COUNT(*) FROM pg_tables WHERE schemaname = current_schema()");
        let tables: i64 = tables.fetch_one(&mut *target).await?;
        if tables > 0 {
            return Err(server.fault("it is not empty; copy into a new database"));
        }
        let mut rows = 0;
        for (kind, name, definition) in definitions {
            let copy = async {
                raw_sql(AssertSqlSafe(definition)).execute(&mut *target).await?;
                if kind == "table" {
                    copy_rows(&name, &mut source, &mut target).await
                } else {
                    Ok(0)
                }
            };
            rows += copy.await.map_err(|cause| {
                server.fault(format_args!("nothing was copied, because {name} failed: {cause}"))
            })?;
        }
        target.commit().await?;
        source.close().await?;
        Ok(rows)
    }
}

async fn copy_rows(
    table: &str,
    source: &mut AnyConnection,
    target: &mut AnyConnection,
) -> sqlx::Result<u64> {
    let types = query_scalar("SELECT type FROM pragma_table_info($1) ORDER BY cid").bind(table);
    let types: Vec<String> = types.fetch_all(&mut *source).await?;
    let table = format!("\"{}\"", table.replace('"', "\"\""));
    // In the order of writing, so that a row follows any of its own table that it refers to.
    let select = query(AssertSqlSafe(format!("SELECT * FROM {table} ORDER BY rowid")));
    let mut batches = select.fetch(source).try_chunks(BATCH_ROWS);
    let mut copied = 0;
    while let Some(batch) = batches.try_next().await.map_err(|failed| failed.1)? {
        copied += insert(&table, &types, &batch, target).await?;
    }
    raw_sql(AssertSqlSafe(format!("ANALYZE {table}"))).execute(target).await?;
    Ok(copied)
}

async fn insert(
    table: &str,
    types: &[String],
    rows: &[AnyRow],
    target: &mut AnyConnection,
) -> sqlx::Result<u64> {
    let values = super::placeholders(rows.len(), types.len());
    let mut insert = query(AssertSqlSafe(format!("INSERT INTO {table} VALUES {values}")));
    for row in rows {
        for (column, kind) in types.iter().enumerate() {
            insert = match kind.as_str() {
                "BIGINT" => insert.bind(row.try_get::<Option<i64>, _>(column)?),
                _ => insert.bind(row.try_get::<Option<String>, _>(column)?),
            };
        }
    }
    Ok(insert.execute(target).await?.rows_affected())
}
