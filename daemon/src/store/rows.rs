//! Statements that take many rows at once.

use std::fmt::Write;

use sqlx::any::{AnyArguments, AnyRow};
use sqlx::query::Query;
use sqlx::{Any, AnyConnection, AssertSqlSafe, query};

use crate::Error;

/// SQLite looks up each numbered parameter in a list, so longer statements cost more for each row.
const MAX_ROWS: usize = 16;

type AnyQuery = Query<'static, Any, AnyArguments>;

/// Runs a statement for all the rows, in their order, and returns whatever it selects.
///
/// `{rows}` in it stands for a `VALUES` list of that many `columns`, which both databases call
/// `column1` and so on. Each list's length is a power of two, so few statements are ever prepared.
pub(crate) async fn for_rows<T: Sync>(
    database: &mut AnyConnection,
    statement: &'static str,
    columns: usize,
    mut rows: &[T],
    bind: impl Fn(AnyQuery, &T) -> AnyQuery,
) -> Result<Vec<AnyRow>, Error> {
    let mut selected = Vec::new();
    while let Some(power) = rows.len().min(MAX_ROWS).checked_ilog2() {
        let (some, rest) = rows.split_at(1 << power);
        let values = format!("VALUES {}", placeholders(some.len(), columns));
        let statement = query(AssertSqlSafe(statement.replace("{rows}", &values)));
        selected.extend(some.iter().fold(statement, &bind).fetch_all(&mut *database).await?);
        rows = rest;
    }
    Ok(selected)
}

/// `($1, $2), ($3, $4)`, for inserting several rows at once.
pub(crate) fn placeholders(rows: usize, columns: usize) -> String {
    let mut text = String::with_capacity(rows * columns * 8);
    for at in 0..rows * columns {
        let before = match (at, at % columns) {
            (0, _) => "(",
            (_, 0) => "), (",
            _ => ", ",
        };
        write!(text, "{before}${}", at + 1).expect("a String takes any text");
    }
    text + ")"
}
