//! Moving a library: to another wallet, or from a passport that is gone to one that is here.

use std::fs::File;
use std::path::Path;
use std::sync::Arc;

use obol_protocol::encoding::{V1, from_json, to_json};
use obol_protocol::passport::{BoundTo, Passport, WrappedKey};
use obol_transport::files::{self, Access, InFile};
use serde::{Deserialize, Serialize};

use crate::database::ListRange;
use crate::error::{Error, PassportError};
use crate::library::Library;
use crate::orders::Orders;
use crate::owner::Owner;
use crate::passport::Passports;
use crate::records::{Item, OrderState};
use crate::settlements::Settlements;

const INDEX: &str = "library.json";
const PASSPORT: &str = "owner.passport";

#[derive(Serialize, Deserialize)]
struct Index {
    v: V1,
    items: Vec<(Item, WrappedKey)>,
}

/// Moves the library's items between wallets and between passports.
pub struct Transfers {
    owner: Arc<Owner>,
    passports: Arc<Passports>,
    library: Arc<Library>,
    orders: Arc<Orders>,
    settlements: Arc<Settlements>,
}

impl Transfers {
    pub(crate) fn new(
        owner: &Arc<Owner>,
        passports: &Arc<Passports>,
        library: &Arc<Library>,
        orders: &Arc<Orders>,
        settlements: &Arc<Settlements>,
    ) -> Arc<Self> {
        Arc::new(Self {
            owner: owner.clone(),
            passports: passports.clone(),
            library: library.clone(),
            orders: orders.clone(),
            settlements: settlements.clone(),
        })
    }

    /// Copies her user passport and the items that it opens, still encrypted, to a new folder. It
    /// returns how many those are, and how many it left.
    pub async fn export(&self, folder: &Path) -> Result<(usize, usize), Error> {
        let passport = self.passports.require_user_passport()?;
        let all = self.library.list(ListRange::ALL).await?;
        if folder.read_dir().is_ok_and(|mut entries| entries.next().is_some()) {
            return Err("it is not empty; name a new folder").in_file(folder)?;
        }
        files::create_private_directory(folder)?;
        let mut items = Vec::new();
        let count = all.len();
        for item in all.into_iter().rev() {
            if let Some(key) =
                self.library.wrapped_key(&item)?.filter(|key| passport.covers(key.passport))
            {
                copy(&self.library.ciphertext_path(&item), &folder.join(file_name(&item)))?;
                items.push((item, key));
            }
        }
        let exported = items.len();
        files::create(&folder.join(PASSPORT), &passport.to_bytes(), Access::Private)?;
        files::create(&folder.join(INDEX), &to_json(&Index { v: V1, items }), Access::Private)?;
        Ok((exported, count - exported))
    }

    /// Takes in what [`Self::export`] wrote, and returns how many items were new.
    pub async fn import(&self, folder: &Path) -> Result<usize, Error> {
        let index = folder.join(INDEX);
        let path = folder.join(PASSPORT);
        let Index { items, .. } =
            from_json(files::read_text(&index)?.as_bytes()).in_file(&index)?;
        let passport = Passport::read(files::read_text(&path)?.as_bytes(), &self.owner.trust())
            .in_file(&path)?;
        if passport.binding() != BoundTo::User
            || !items.iter().all(|(_, key)| passport.covers(key.passport))
        {
            return Err("it is not the user passport of these items").in_file(&path)?;
        }
        if !self.passports.adopt(&passport).await? {
            let why = "it and this wallet's copy each hold a key that the other lacks\n  obol passport reset gives this one every key";
            return Err(why).in_file(&path)?;
        }
        let mut new = 0;
        for (item, key) in items {
            if !self.library.has_place_of(&item)? {
                copy(&folder.join(file_name(&item)), &self.library.ciphertext_path(&item))?;
                self.library.add_imported(item, key).await?;
                new += 1;
            }
        }
        Ok(new)
    }

    /// Asks the bank again for the key of each paid item that no passport here opens, and binds it to
    /// one that is here. It returns how many those were, and how many it could not help.
    pub async fn rekey(&self) -> Result<(usize, usize), Error> {
        let mut rekeyed = 0;
        let mut left = 0;
        for item in self.library.list(ListRange::ALL).await? {
            match self
                .library
                .wrapped_key(&item)?
                .map(|wrapped| self.passports.unwrap_key(&wrapped, item.file))
            {
                Some(Ok(_) | Err(Error::Passport(PassportError::Locked { .. }))) => continue,
                None | Some(Err(Error::Passport(_))) => {}
                Some(Err(error)) => return Err(error),
            }
            match self.rekey_item(&item).await? {
                true => rekeyed += 1,
                false => left += 1,
            }
        }
        Ok((rekeyed, left))
    }

    async fn rekey_item(&self, item: &Item) -> Result<bool, Error> {
        let Some(id) = item.order else { return Ok(false) };
        let order = self.orders.find(item.listing.url.merchant.name(), id).await?;
        let Some(order) =
            order.filter(|order| order.state == OrderState::Paid && order.file == item.file)
        else {
            return Ok(false);
        };
        let Some(key) = self.settlements.fetch_key(&order).await? else { return Ok(false) };
        self.library.replace_key(item, key).await.map(|()| true)
    }
}

fn file_name(item: &Item) -> String {
    format!("{}.goods", item.file)
}

fn copy(from: &Path, to: &Path) -> Result<(), Error> {
    let mut staged = files::stage(to, Access::Private)?;
    std::io::copy(&mut File::open(from).in_file(from)?, staged.as_file_mut()).in_file(to)?;
    Ok(files::commit(staged, to)?)
}
