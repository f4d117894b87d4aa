//! Bringing stored groups to their composed spelling.
//!
//! Release 0.1.0 stored a name as it was typed, such as Korean in separate letters. Names are now
//! composed when they are parsed, so a search would miss those rows.

use obol_protocol::name::canonical_label;
use sqlx::{AssertSqlSafe, query, query_scalar};

use crate::Error;
use crate::store::Store;

/// Where a member has rows under both spellings, those under the composed one count.
pub(super) async fn compose_groups(store: &Store, table: &'static str) -> Result<(), Error> {
    let select = AssertSqlSafe(format!("SELECT DISTINCT group_name FROM {table}"));
    for stored in query_scalar::<_, String>(select).fetch_all(store.pool()).await? {
        let composed = canonical_label(&stored);
        if composed != stored {
            let update = AssertSqlSafe(format!(
                "UPDATE {table} SET group_name = $1 WHERE group_name = $2
                 AND member NOT IN (SELECT member FROM {table} WHERE group_name = $1)"
            ));
            query(update).bind(composed).bind(stored).execute(store.pool()).await?;
        }
    }
    Ok(())
}
