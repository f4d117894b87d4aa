//! The rows of a file, held in a temporary table until all of them have been checked.
//!
//! That table is on disk, so memory does not grow with the file. It belongs to one connection, so
//! filling it locks nobody out, and it vanishes with a process that is killed.

use std::mem::take;

use futures_util::TryStreamExt;
use obol_protocol::encoding::to_json_text;
use obol_protocol::name::{Group, Person};
use sqlx::{AnyConnection, AssertSqlSafe, Connection, query, query_as, query_scalar, raw_sql};

use super::changes::RosterChanges;
use crate::Error;
use crate::issuer::RosterEntry;
use crate::store::{Store, placeholders};
use crate::table::BadRows;

/// SQLite looks each placeholder up in a list, so larger batches are slower.
const BATCH_ROWS: usize = 32;

/// A missing last day is `''` here, so that rows can be compared with `<>`.
const CREATE: &str = "CREATE TEMPORARY TABLE staged (
    line BIGINT NOT NULL,
    member TEXT NOT NULL,
    group_name TEXT NOT NULL,
    last_day TEXT NOT NULL,
    accounts TEXT NOT NULL,
    claims TEXT NOT NULL
);
CREATE TEMPORARY TABLE barred (member TEXT NOT NULL, group_name TEXT NOT NULL)";

const INDEX: &str =
    "CREATE INDEX staged_by_member ON staged (member, group_name, line); ANALYZE staged";

const CONTRADICTIONS: &str = "SELECT later.line, head.line, head.member, head.group_name
    FROM (SELECT member, group_name, MIN(line) AS line FROM staged
          GROUP BY member, group_name HAVING COUNT(*) > 1) AS twice
    CROSS JOIN staged AS head CROSS JOIN staged AS later
    WHERE (head.member, head.group_name, head.line) = (twice.member, twice.group_name, twice.line)
      AND (later.member, later.group_name) = (twice.member, twice.group_name)
      AND (later.last_day, later.accounts, later.claims)
       <> (head.last_day, head.accounts, head.claims)";

const DROP_REPEATS: &str = "DELETE FROM staged WHERE EXISTS (SELECT 1 FROM staged AS earlier
    WHERE earlier.member = staged.member AND earlier.group_name = staged.group_name
      AND earlier.line < staged.line)";

const COMPARE: &str = "SELECT COUNT(*), COUNT(roster.member), COUNT(CASE
        WHEN (COALESCE(roster.last_day, ''), roster.accounts, roster.claims)
           = (staged.last_day, staged.accounts, staged.claims) THEN 1 END)
    FROM staged LEFT JOIN roster
      ON roster.member = staged.member AND roster.group_name = staged.group_name";

const UPSERT: &str = "INSERT INTO roster (member, group_name, last_day, accounts, claims)
    SELECT member, group_name, NULLIF(last_day, ''), accounts, claims FROM staged
    WHERE TRUE ORDER BY member, group_name
    ON CONFLICT (member, group_name) DO UPDATE
    SET last_day = excluded.last_day, accounts = excluded.accounts, claims = excluded.claims
    WHERE (COALESCE(roster.last_day, ''), roster.accounts, roster.claims)
       <> (COALESCE(excluded.last_day, ''), excluded.accounts, excluded.claims)";

const REMOVE_THE_REST: &str = "DELETE FROM roster WHERE NOT EXISTS (SELECT 1 FROM staged
    WHERE staged.member = roster.member AND staged.group_name = roster.group_name)";

/// The entries of disabled accounts, unless another row has the same membership in force.
const BARRED: &str =
    "FROM roster WHERE (member, group_name) IN (SELECT member, group_name FROM barred)
    AND NOT EXISTS (SELECT 1 FROM staged
        WHERE staged.member = roster.member AND staged.group_name = roster.group_name)";

pub(super) struct Staging {
    connection: AnyConnection,
    batch: Vec<(u64, RosterEntry)>,
    full_batch: String,
    begin: String,
}

impl Staging {
    pub(super) async fn begin(store: &Store) -> Result<Self, Error> {
        let mut connection = store.pool().acquire().await?.detach();
        raw_sql(CREATE).execute(&mut connection).await?;
        let full_batch = insert_of(BATCH_ROWS);
        let begin = store.begin_rewriting("roster");
        Ok(Self { connection, batch: Vec::new(), full_batch, begin })
    }

    pub(super) async fn add(&mut self, line: u64, entry: RosterEntry) -> Result<(), Error> {
        self.batch.push((line, entry));
        if self.batch.len() == BATCH_ROWS { self.flush().await } else { Ok(()) }
    }

    /// Notes a membership to remove, so that an earlier import's entry does not outlive the account.
    pub(super) async fn bar(&mut self, member: &Person, group: &Group) -> Result<(), Error> {
        let insert = query("INSERT INTO barred VALUES ($1, $2)");
        insert.bind(member.as_str()).bind(group.as_str()).execute(&mut self.connection).await?;
        Ok(())
    }

    /// Ends the input. Keeps the first row for each member and group, and reports each later one
    /// that disagrees with it. Returns how many rows it dropped.
    pub(super) async fn settle_repeats(&mut self, bad: &mut BadRows) -> Result<u64, Error> {
        self.flush().await?;
        raw_sql(INDEX).execute(&mut self.connection).await?;
        let mut found =
            query_as::<_, (i64, i64, String, String)>(CONTRADICTIONS).fetch(&mut self.connection);
        while let Some((line, first, member, group)) = found.try_next().await? {
            bad.add(
                line.unsigned_abs(),
                format!("line {first} also puts {member} in \"{group}\", with other details"),
            );
        }
        drop(found);
        Ok(query(DROP_REPEATS).execute(&mut self.connection).await?.rows_affected())
    }

    /// Counts what [`Self::apply`] would change.
    pub(super) async fn compare(
        &mut self,
        replace: bool,
        changes: &mut RosterChanges,
    ) -> Result<(), Error> {
        let (staged, known, same): (i64, i64, i64) =
            query_as(COMPARE).fetch_one(&mut self.connection).await?;
        let removed = if replace {
            let count = query_scalar::<_, i64>("SELECT COUNT(*) FROM roster");
            count.fetch_one(&mut self.connection).await? - known
        } else {
            let count = query_scalar::<_, i64>(AssertSqlSafe(format!("SELECT COUNT(*) {BARRED}")));
            count.fetch_one(&mut self.connection).await?
        };
        [changes.added, changes.changed, changes.unchanged, changes.removed] =
            [staged - known, known - same, same, removed].map(|count| count.max(0).unsigned_abs());
        Ok(())
    }

    /// The only step that holds up other writers. Readers see the old roster until it commits.
    pub(super) async fn apply(mut self, replace: bool) -> Result<(), Error> {
        let mut transaction = self.connection.begin_with(AssertSqlSafe(self.begin)).await?;
        if replace {
            query(REMOVE_THE_REST).execute(&mut *transaction).await?;
        } else {
            query(AssertSqlSafe(format!("DELETE {BARRED}"))).execute(&mut *transaction).await?;
        }
        query(UPSERT).execute(&mut *transaction).await?;
        Ok(transaction.commit().await?)
    }

    async fn flush(&mut self) -> Result<(), Error> {
        let mut insert = query(AssertSqlSafe(match self.batch.len() {
            0 => return Ok(()),
            BATCH_ROWS => self.full_batch.clone(),
            rows => insert_of(rows),
        }));
        for (line, entry) in take(&mut self.batch) {
            insert = insert
                .bind(line.cast_signed())
                .bind(entry.member.as_str())
                .bind(entry.group.as_str())
                .bind(entry.until.map(|day| day.to_string()).unwrap_or_default())
                .bind(to_json_text(&entry.accounts))
                .bind(to_json_text(&entry.claims));
        }
        insert.execute(&mut self.connection).await?;
        Ok(())
    }
}

fn insert_of(rows: usize) -> String {
    format!("INSERT INTO staged VALUES {}", placeholders(rows, 6))
}
