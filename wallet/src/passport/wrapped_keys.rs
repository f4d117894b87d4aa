//! The table `goods_keys`: the key of each file of ciphertext, wrapped to a passport.

use obol_protocol::encoding::Blob;
use obol_protocol::passport::{PassportId, WrappedKey};

use crate::database::Sql;
use crate::error::Error;
use crate::records::ItemId;

pub(crate) fn store(sql: Sql<'_>, file: ItemId, key: &WrappedKey) -> Result<(), Error> {
    let row = (file.to_string(), key.passport.to_string(), &key.sealed.0);
    sql.execute("INSERT OR REPLACE INTO goods_keys VALUES (?1, ?2, ?3)", row).map(drop)
}

pub(crate) fn find(sql: Sql<'_>, file: ItemId) -> Result<Option<WrappedKey>, Error> {
    let select = "SELECT passport, sealed FROM goods_keys WHERE file = ?1";
    let row: Option<(String, Vec<u8>)> = sql.rows(select, [file.to_string()])?.pop();
    let Some((passport, sealed)) = row else { return Ok(None) };
    Ok(Some(WrappedKey { passport: passport.parse()?, sealed: Blob(sealed) }))
}

/// How many keys are wrapped to each passport.
pub(super) fn count_by_passport(sql: Sql<'_>) -> Result<Vec<(PassportId, u32)>, Error> {
    let select = "SELECT passport, COUNT(*) FROM goods_keys GROUP BY passport";
    let rows: Vec<(String, u32)> = sql.rows(select, ())?;
    rows.into_iter().map(|(id, count)| Ok((id.parse()?, count))).collect()
}
