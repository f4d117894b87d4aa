//! Finding items by words.

use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::is_combining_mark;

use crate::database::{Database, ListRange, from_record};
use crate::error::Error;
use crate::records::{Item, Listing};

/// How many items are looked at before other work gets the database again.
const BATCH_ITEMS: u32 = 500;

/// The items that have every word of `query`, the newest first.
///
/// SQLite knows the letter case of ASCII alone, so the words are compared here.
pub(super) fn search(
    database: &Database,
    query: &str,
    range: ListRange,
) -> Result<Vec<Item>, Error> {
    let select = "SELECT number, record FROM items WHERE number < ?1 ORDER BY number DESC LIMIT ?2";
    let query = fold(query);
    let mut found = Vec::new();
    let mut to_skip = range.skip;
    let mut before = i64::MAX;
    loop {
        let batch: Vec<(i64, String)> =
            database.read(|sql| sql.rows(select, (before, BATCH_ITEMS)))?;
        let Some((oldest, _)) = batch.last() else { return Ok(found) };
        before = *oldest;
        for (_, record) in batch {
            if found.len() >= range.limit as usize {
                return Ok(found);
            }
            let item: Item = from_record(record)?;
            let text = searchable(&item.listing);
            if !query.split_whitespace().all(|word| text.contains(word)) {
                continue;
            }
            match to_skip.checked_sub(1) {
                Some(fewer) => to_skip = fewer,
                None => found.push(item),
            }
        }
    }
}

fn searchable(listing: &Listing) -> String {
    let title = listing.title();
    let merchant = listing.url.merchant.name();
    fold(&format!("{title} {merchant} {} {}", listing.description, listing.file_name()))
}

/// Without letter case and accents, so that `donnees` finds `Données`.
fn fold(text: &str) -> String {
    if text.is_ascii() {
        return text.to_ascii_lowercase();
    }
    text.nfkd().filter(|letter| !is_combining_mark(*letter)).flat_map(char::to_lowercase).collect()
}
