//! Each part of the daemon owns its tables and numbers its own migrations.

use sqlx::{Any, Executor, query, query_scalar, raw_sql};

use super::Store;
use crate::Error;

/// One part's tables. A released step is never edited; a change is a new step.
pub(crate) struct Schema {
    pub(crate) part: &'static str,
    pub(crate) steps: &'static [&'static str],
}

impl Store {
    /// Brings a part's tables up to date, all at once or not at all.
    pub(crate) async fn migrate(&self, schema: &Schema) -> Result<(), Error> {
        // Most starts change nothing, and need not wait for the write lock.
        if schema.version(self.pool()).await.is_ok_and(|version| version == schema.steps.len()) {
            return Ok(());
        }
        let mut transaction = self.write().await?;
        raw_sql("CREATE TABLE IF NOT EXISTS schema_versions (part TEXT PRIMARY KEY, version BIGINT NOT NULL)")
            .execute(&mut *transaction)
            .await?;
        let version = schema.version(&mut *transaction).await?;
        let latest = schema.steps.len();
        let pending = schema.steps.get(version..).ok_or(Error::NewerSchema {
            part: schema.part,
            found: version,
            latest,
        })?;
        for step in pending {
            raw_sql(*step).execute(&mut *transaction).await?;
        }
        query("INSERT INTO schema_versions VALUES ($1, $2) ON CONFLICT (part) DO UPDATE SET version = $2")
            .bind(schema.part)
            .bind(latest as i64)
            .execute(&mut *transaction)
            .await?;
        Ok(transaction.commit().await?)
    }
}

impl Schema {
    async fn version(&self, database: impl Executor<'_, Database = Any>) -> Result<usize, Error> {
        let stored =
            query_scalar("SELECT version FROM schema_versions WHERE part = $1").bind(self.part);
        let stored: Option<i64> = stored.fetch_optional(database).await?;
        Ok(stored.unwrap_or(0).try_into().unwrap_or(usize::MAX))
    }
}
