//! What the owner has: each item as the ciphertext that was delivered, with its key wrapped apart.

use std::path::PathBuf;

use obol_protocol::address::ItemUrl;
use obol_protocol::crypto::PostDigest;
use obol_protocol::encoding::{Blob, Invalid, to_json_text};
use obol_protocol::passport::{PassportId, WrappedKey};

use crate::database::Sql;
use crate::{Error, Item, ItemId, Listing, Page, Reader, Wallet};

impl Wallet {
    /// Part of the library, the newest first.
    pub async fn library(&self, page: Page) -> Result<Vec<Item>, Error> {
        let select = "SELECT record FROM items ORDER BY number DESC LIMIT ?1 OFFSET ?2";
        self.database.read(|sql| sql.records(select, [page.limit, page.skip]))
    }

    /// One item.
    pub async fn item(&self, id: ItemId) -> Result<Item, Error> {
        Ok(self.find_item(id)?.ok_or_else(|| Invalid(format!("the library has no item {id}")))?)
    }

    pub(crate) fn find_item(&self, id: ItemId) -> Result<Option<Item>, Error> {
        let select = "SELECT record FROM items WHERE id = ?1";
        self.database.read(|sql| sql.record(select, [id.to_string()]))
    }

    /// Where an item's ciphertext is.
    pub fn ciphertext_path(&self, item: &Item) -> PathBuf {
        self.goods_path(item.file)
    }

    /// Opens an item for reading, unless it is view-only. It needs no network.
    pub async fn open_item(&self, item: &Item) -> Result<Reader, Error> {
        if item.listing.view_only {
            return Err(Error::ViewOnly);
        }
        self.view_item(item).await
    }

    /// Opens any item, for a caller that will show it and not save it.
    pub async fn view_item(&self, item: &Item) -> Result<Reader, Error> {
        match self.wrapped_key(item)? {
            Some(wrapped) => {
                let (key, licensee) = self.unwrap_key(&wrapped, item.file)?;
                Reader::open(self.ciphertext_path(item), &key, licensee)
            }
            // A newer copy has just replaced this one.
            None => match self.item(item.id).await? {
                newer if newer.file != item.file => Box::pin(self.view_item(&newer)).await,
                _ => Err(Invalid(format!("the key of item {} is missing", item.id)).into()),
            },
        }
    }

    /// The passport that an item is bound to.
    pub fn passport_of(&self, item: &Item) -> Result<Option<PassportId>, Error> {
        Ok(self.wrapped_key(item)?.map(|wrapped| wrapped.passport))
    }

    pub(crate) fn wrapped_key(&self, item: &Item) -> Result<Option<WrappedKey>, Error> {
        let select = "SELECT passport, sealed FROM goods_keys WHERE file = ?1";
        let row: Option<(String, Vec<u8>)> =
            self.database.read(|sql| sql.rows(select, [item.file.to_string()]))?.pop();
        row.map(|(passport, sealed)| {
            Ok(WrappedKey { passport: passport.parse()?, sealed: Blob(sealed) })
        })
        .transpose()
    }

    /// The latest copy of a product that was paid for.
    pub async fn paid_copy(&self, url: &ItemUrl) -> Result<Option<Item>, Error> {
        self.database.read(|sql| latest(sql, url, None, true))
    }

    pub(crate) async fn free_copy(&self, url: &ItemUrl) -> Result<Option<Item>, Error> {
        self.database.read(|sql| latest(sql, url, None, false))
    }

    /// The copy that has refreshed a paid one, or else that one.
    pub(crate) fn refreshed(&self, paid: Item) -> Result<Item, Error> {
        let select = "SELECT record FROM items WHERE merchant = ?1 AND product = ?2 AND is_paid = 0
            AND number > (SELECT number FROM items WHERE id = ?3) ORDER BY number DESC LIMIT 1";
        let url = &paid.listing.url;
        let key = (url.merchant.name().as_str(), shelf_mark(url, None), paid.id.to_string());
        Ok(self.database.read(|sql| sql.record(select, key))?.unwrap_or(paid))
    }

    pub(crate) fn goods_path(&self, file: ItemId) -> PathBuf {
        self.home.library().join(format!("{file}.goods"))
    }
}

/// Adds an item. A free one takes the place and the id of an earlier free copy, whose file is returned.
pub(crate) fn shelve(
    sql: Sql<'_>,
    item: &mut Item,
    key: &WrappedKey,
) -> Result<Option<ItemId>, Error> {
    let url = &item.listing.url;
    let posted = item.listing.posted;
    let is_paid = !item.price.is_zero();
    let replaced = if is_paid { None } else { latest(sql, url, posted, false)? };
    if let Some(old) = &replaced {
        sql.execute("DELETE FROM items WHERE id = ?1", [old.id.to_string()])?;
        item.id = old.id;
    }
    insert(sql, item, key)?;
    Ok(replaced.map(|old| old.file))
}

pub(crate) fn insert(sql: Sql<'_>, item: &Item, key: &WrappedKey) -> Result<(), Error> {
    let Listing { url, posted, .. } = &item.listing;
    let is_paid = !item.price.is_zero();
    sql.execute(
        "INSERT INTO items (id, merchant, product, is_paid, file, record) VALUES (?1, ?2, ?3, ?4, ?5, ?6)",
        (item.id.to_string(), url.merchant.name().as_str(), shelf_mark(url, *posted), is_paid, item.file.to_string(), to_json_text(item)),
    )?;
    keep_key(sql, item.file, key)
}

pub(crate) fn keep_key(
    sql: Sql<'_>,
    file: ItemId,
    WrappedKey { passport, sealed }: &WrappedKey,
) -> Result<(), Error> {
    sql.execute(
        "INSERT OR REPLACE INTO goods_keys VALUES (?1, ?2, ?3)",
        (file.to_string(), passport.to_string(), &sealed.0),
    )
    .map(drop)
}

fn latest(
    sql: Sql<'_>,
    url: &ItemUrl,
    posted: Option<PostDigest>,
    is_paid: bool,
) -> Result<Option<Item>, Error> {
    let select = "SELECT record FROM items WHERE merchant = ?1 AND product = ?2 AND is_paid = ?3
        ORDER BY number DESC LIMIT 1";
    sql.record(select, (url.merchant.name().as_str(), shelf_mark(url, posted), is_paid))
}

/// The answer to a POST is not a copy of its path, nor of the answer to another body.
pub(crate) fn shelf_mark(url: &ItemUrl, posted: Option<PostDigest>) -> String {
    let product = url.product.without_tracking();
    posted.map_or_else(|| product.to_string(), |body| format!("{product} {body}"))
}
