//! The items in the library.

use std::path::PathBuf;
use std::sync::Arc;

use obol_protocol::address::ItemUrl;
use obol_protocol::crypto::PostDigest;
use obol_protocol::encoding::{Invalid, to_json_text};
use obol_protocol::goods::GoodsKey;
use obol_protocol::money::{Currency, Money};
use obol_protocol::passport::{PassportId, WrappedKey};
use obol_transport::Clock;

use super::files::{CiphertextFiles, Download};
use super::reader::Reader;
use super::search::search;
use super::title::own_title;
use crate::blocking::off_thread;
use crate::database::{Database, ListRange, Sql};
use crate::error::Error;
use crate::passport::{Passports, wrapped_keys};
use crate::records::{Item, ItemId, Listing};

/// The goods that she has. It owns the tables `items` and `unclaimed`, and needs no network.
pub struct Library {
    database: Arc<Database>,
    files: Arc<CiphertextFiles>,
    passports: Arc<Passports>,
    clock: Clock,
}

impl Library {
    pub(crate) fn new(
        database: &Arc<Database>,
        files: &Arc<CiphertextFiles>,
        passports: &Arc<Passports>,
        clock: &Clock,
    ) -> Arc<Self> {
        Arc::new(Self {
            database: database.clone(),
            files: files.clone(),
            passports: passports.clone(),
            clock: clock.clone(),
        })
    }

    /// Part of the library, the newest first.
    pub async fn list(&self, range: ListRange) -> Result<Vec<Item>, Error> {
        let select = "SELECT record FROM items ORDER BY number DESC LIMIT ?1 OFFSET ?2";
        self.database.read(|sql| sql.records(select, [range.limit, range.skip]))
    }

    /// Part of the items that have every word of `query` in their title, merchant, description or
    /// file name, the newest first. Letter case and accents are ignored.
    pub async fn search(&self, query: &str, range: ListRange) -> Result<Vec<Item>, Error> {
        let database = self.database.clone();
        let query = query.to_owned();
        off_thread(move || search(&database, &query, range)).await
    }

    /// The item with this id. It is an error if there is none.
    pub async fn item(&self, id: ItemId) -> Result<Item, Error> {
        Ok(self.find(id)?.ok_or_else(|| Invalid(format!("the library has no item {id}")))?)
    }

    pub(crate) fn find(&self, id: ItemId) -> Result<Option<Item>, Error> {
        let select = "SELECT record FROM items WHERE id = ?1";
        self.database.read(|sql| sql.record(select, [id.to_string()]))
    }

    /// Where an item's ciphertext is.
    pub fn ciphertext_path(&self, item: &Item) -> PathBuf {
        self.files.path(item.file)
    }

    /// Opens an item for reading, unless it is view-only. It needs no network.
    pub async fn open(&self, item: &Item) -> Result<Reader, Error> {
        if item.listing.view_only {
            return Err(Error::ViewOnly);
        }
        self.view(item).await
    }

    /// Opens any item, for a caller that will show it and not save it.
    pub async fn view(&self, item: &Item) -> Result<Reader, Error> {
        match self.wrapped_key(item)? {
            Some(wrapped) => {
                let (key, licensee) = self.passports.unwrap_key(&wrapped, item.file)?;
                Reader::open(self.ciphertext_path(item), &key, licensee)
            }
            // A newer copy has just replaced this one.
            None => match self.item(item.id).await? {
                newer if newer.file != item.file => Box::pin(self.view(&newer)).await,
                _ => Err(Invalid(format!("the key of item {} is missing", item.id)).into()),
            },
        }
    }

    /// The passport that an item is bound to.
    pub fn passport_of(&self, item: &Item) -> Result<Option<PassportId>, Error> {
        Ok(self.wrapped_key(item)?.map(|wrapped| wrapped.passport))
    }

    pub(crate) fn wrapped_key(&self, item: &Item) -> Result<Option<WrappedKey>, Error> {
        self.database.read(|sql| wrapped_keys::find(sql, item.file))
    }

    /// Binds an item's key to the passport for new goods, in place of the one that it had.
    pub(crate) async fn replace_key(&self, item: &Item, key: GoodsKey) -> Result<(), Error> {
        let file = item.file;
        let wrapped = self.passports.wrap_key(key, file, None).await?;
        self.database.write(move |sql| wrapped_keys::store(sql, file, &wrapped)).await
    }

    /// The latest copy of a product that was paid for.
    pub async fn paid_copy(&self, url: &ItemUrl) -> Result<Option<Item>, Error> {
        self.database.read(|sql| latest(sql, url, None, true))
    }

    /// The latest copy of a product that cost nothing.
    pub(crate) async fn free_copy(&self, url: &ItemUrl) -> Result<Option<Item>, Error> {
        self.database.read(|sql| latest(sql, url, None, false))
    }

    /// The copy that has refreshed a paid one, or else that one.
    pub(crate) fn refreshed(&self, paid: Item) -> Result<Item, Error> {
        let select = "SELECT record FROM items WHERE merchant = ?1 AND product = ?2 AND is_paid = 0
            AND number > (SELECT number FROM items WHERE id = ?3) ORDER BY number DESC LIMIT 1";
        let url = &paid.listing.url;
        let key = (url.merchant.name().as_str(), product_column(url, None), paid.id.to_string());
        Ok(self.database.read(|sql| sql.record(select, key))?.unwrap_or(paid))
    }

    /// Adds goods whose key came with them, so that no order was needed.
    pub(crate) async fn add_free(
        &self,
        mut download: Download,
        key: GoodsKey,
        mut listing: Listing,
        currency: Option<Currency>,
    ) -> Result<Item, Error> {
        download.start_sync().await?.finish().await?;
        let file = download.name;
        listing.own_title = own_title(&listing, self.files.path(file), &key);
        let acquired = self.clock.now();
        let key = self.passports.wrap_key(key, file, None).await?;
        let mut item =
            Item { id: file, listing, price: Money::ZERO, currency, order: None, acquired, file };
        let files = self.files.clone();
        let store = move |sql: Sql<'_>| {
            let replaced = add(sql, &mut item, &key)?;
            download.keep();
            Ok((item, replaced.map(|name| files.disown(name)), download))
        };
        let (item, replaced, download) = self.database.write(store).await?;
        download.committed();
        self.files.discard(replaced).await;
        Ok(item)
    }

    /// Whether an item from another wallet would take an id or a file that is in use here.
    pub(crate) fn has_place_of(&self, item: &Item) -> Result<bool, Error> {
        let select = "SELECT 1 FROM items WHERE id = ?1 OR file = ?2
            UNION ALL SELECT 1 FROM orders WHERE state = 'open' AND record ->> 'file' = ?2";
        self.database.read(|sql| sql.finds(select, [item.id.to_string(), item.file.to_string()]))
    }

    /// Adds an item from another wallet, whose ciphertext is already in place.
    pub(crate) async fn add_imported(&self, item: Item, key: WrappedKey) -> Result<(), Error> {
        self.database.write(move |sql| insert(sql, &item, &key)).await
    }

    /// The copies that were paid for while nobody was waiting for them, the oldest first.
    pub(crate) fn uncollected(
        &self,
        url: &ItemUrl,
        posted: Option<PostDigest>,
    ) -> Result<Vec<Item>, Error> {
        let select = "SELECT record FROM unclaimed CROSS JOIN items ON id = item
            WHERE merchant = ?1 AND product = ?2 ORDER BY number";
        let key = (url.merchant.name().as_str(), product_column(url, posted));
        self.database.read(|sql| sql.records(select, key))
    }

    pub(crate) async fn mark_collected(&self, item: &Item) -> Result<(), Error> {
        let select = "SELECT 1 FROM unclaimed WHERE item = ?1";
        let id = item.id.to_string();
        // Nearly always there is nothing to delete, and a read waits for no disk.
        if self.database.read(|sql| sql.finds(select, [&id]))? {
            self.database.execute("DELETE FROM unclaimed WHERE item = ?1", [id]).await?;
        }
        Ok(())
    }
}

/// Adds an item. A free one takes the place and the id of an earlier free copy, whose file is returned.
pub(crate) fn add(
    sql: Sql<'_>,
    item: &mut Item,
    key: &WrappedKey,
) -> Result<Option<ItemId>, Error> {
    let url = &item.listing.url;

    let is_paid = !item.price.is_zero();
    let replaced = if is_paid { None } else { latest(sql, url, item.listing.posted, false)? };
    if let Some(old) = &replaced {
        sql.execute("DELETE FROM items WHERE id = ?1", [old.id.to_string()])?;
        item.id = old.id;
    }
    insert(sql, item, key)?;
    Ok(replaced.map(|old| old.file))
}

/// Keeps an item for the next request like the one that paid for it.
pub(crate) fn mark_uncollected(sql: Sql<'_>, item: &Item) -> Result<(), Error> {
    sql.execute("INSERT OR IGNORE INTO unclaimed VALUES (?1)", [item.id.to_string()]).map(drop)
}

/// Takes out the item that has this file. Its key goes with it.
pub(crate) fn remove(sql: Sql<'_>, file: ItemId) -> Result<(), Error> {
    sql.execute("DELETE FROM items WHERE file = ?1", [file.to_string()]).map(drop)
}

fn insert(sql: Sql<'_>, item: &Item, key: &WrappedKey) -> Result<(), Error> {
    let Listing { url, posted, .. } = &item.listing;
    let is_paid = !item.price.is_zero();
    sql.execute(
        "INSERT INTO items (id, merchant, product, is_paid, file, record) VALUES (?1, ?2, ?3, ?4, ?5, ?6)",
        (item.id.to_string(), url.merchant.name().as_str(), product_column(url, *posted), is_paid, item.file.to_string(), to_json_text(item)),
    )?;
    wrapped_keys::store(sql, item.file, key)
}

fn latest(
    sql: Sql<'_>,
    url: &ItemUrl,
    posted: Option<PostDigest>,
    is_paid: bool,
) -> Result<Option<Item>, Error> {
    let select = "SELECT record FROM items WHERE merchant = ?1 AND product = ?2 AND is_paid = ?3
        ORDER BY number DESC LIMIT 1";
    sql.record(select, (url.merchant.name().as_str(), product_column(url, posted), is_paid))
}

/// What a copy is filed under. The answer to a POST is not a copy of its path, nor of the answer to
/// another body.
fn product_column(url: &ItemUrl, posted: Option<PostDigest>) -> String {
    let product = url.product.without_tracking();
    posted.map_or_else(|| product.to_string(), |body| format!("{product} {body}"))
}
