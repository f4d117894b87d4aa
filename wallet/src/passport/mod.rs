//! The wallet's passports: which binds new goods, and which opens an item.

mod authority;
mod folder;
mod status;

use std::collections::{HashMap, VecDeque};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use obol_protocol::crypto::Secret;
use obol_protocol::goods::GoodsKey;
use obol_protocol::passport::{
    BoundTo, KeyWrapper, Licensee, Passport, PassportId, PassportKey, Unlocked, WrappedKey,
};

use self::folder::{Held, Snapshot};
pub use self::status::{PassportState, PassportStatus};
use crate::{Error, ItemId, Notice, NoticeKind, PassportError, Wallet};

const RECENT_KEYS: usize = 64;

/// What is known of the passports, in memory only.
#[derive(Default)]
pub(crate) struct Keyring(Mutex<Memory>);

#[derive(Default)]
struct Memory {
    folder: Option<Snapshot>,
    by_password: HashMap<PassportId, Arc<Unlocked>>,
    /// What has just been bought opens without the password.
    recent: VecDeque<(ItemId, GoodsKey)>,
}

impl Keyring {
    pub(crate) fn forget_passwords(&self) {
        let mut memory = self.memory();
        memory.by_password.clear();
        memory.recent.clear();
    }

    fn memory(&self) -> MutexGuard<'_, Memory> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Wallet {
    /// Opens each user-bound passport that has this password, which takes a moment for each.
    pub fn unlock_passports(&self, password: &str) -> Result<(), Error> {
        let mut outcome = Err(PassportError::WrongPassword);
        for passport in self.held_passports()?.iter().filter_map(Held::whole) {
            match passport.open_with(password) {
                Ok(None) => {}
                Ok(Some(unlocked)) => {
                    outcome =
                        Ok(self.keyring.memory().by_password.insert(passport.id(), unlocked.into()))
                }
                Err(cause) => {
                    outcome = outcome
                        .or(Err(PassportError::Refused { id: passport.id(), cause: cause.0 }))
                }
            }
        }
        Ok(outcome.map(drop)?)
    }

    /// Makes sure, before a purchase, that there is a passport to bind it to.
    pub(crate) async fn ready_passport(&self, notices: &mut Vec<Notice>) -> Result<(), Error> {
        if let Some(expired) = self.user_passport()?.filter(|passport| !self.binds(passport)) {
            return Err(PassportError::Expired { id: expired.id() }.into());
        }
        self.binding_passport(notices).await.map(drop)
    }

    /// Money may have moved by now, so an expired passport only gives way to another.
    pub(crate) async fn wrap_key(
        &self,
        key: GoodsKey,
        file: ItemId,
        ready: Option<KeyWrapper>,
    ) -> Result<WrappedKey, Error> {
        let passport = self.binding_passport(&mut Vec::new()).await?;
        let ready = ready.filter(|wrapper| wrapper.passport() == passport.id());
        let wrapped =
            ready.map_or_else(|| passport.wrapper(), Ok)?.wrap(&key, &file.to_string())?;
        let recent = &mut self.keyring.memory().recent;
        recent.push_front((file, key));
        recent.truncate(RECENT_KEYS);
        Ok(wrapped)
    }

    pub(crate) fn unwrap_key(
        &self,
        wrapped: &WrappedKey,
        file: ItemId,
    ) -> Result<(GoodsKey, Option<Licensee>), Error> {
        let recent = self
            .keyring
            .memory()
            .recent
            .iter()
            .find(|(other, _)| *other == file)
            .map(|(_, key)| key.clone());
        let (unlocked, id) = match (self.opener(wrapped.passport)?, &recent) {
            (Err(PassportError::Locked { .. }), Some(key)) => {
                return Ok((key.clone(), Some(self.licensee())));
            }
            (opener, _) => (opener?, wrapped.passport),
        };
        let key = recent.or_else(|| unlocked.key(id)?.unwrap(wrapped, &file.to_string()));
        let key = key.ok_or_else(|| PassportError::Refused {
            id,
            cause: "the item's key has been altered".into(),
        })?;
        Ok((key, unlocked.licensee().cloned()))
    }

    /// What holds a passport's private key, or why nothing does.
    pub(crate) fn opener(
        &self,
        id: PassportId,
    ) -> Result<Result<Arc<Unlocked>, PassportError>, Error> {
        let held = self.held_passports()?;
        let mut covering =
            held.iter().filter(|held| held.whole().is_some_and(|passport| passport.covers(id)));
        let open = |held: &Held| {
            self.keyring.memory().by_password.get(&held.id).cloned().or(held.here.clone())
        };
        if let Some(unlocked) =
            covering.clone().filter_map(open).find(|unlocked| unlocked.key(id).is_some())
        {
            return Ok(Ok(unlocked));
        }
        let own = held.iter().find(|held| held.id == id).map(|held| &held.passport);
        Ok(Err(
            match (
                covering
                    .find(|held| held.whole().is_some_and(is_user_bound) && open(held).is_none()),
                own,
            ) {
                (Some(locked), _) => PassportError::Locked { id: locked.id },
                (None, Some(Ok(_))) => PassportError::OtherMachine { id },
                (None, Some(Err(cause))) => PassportError::Refused { id, cause: cause.clone() },
                (None, None) => PassportError::Missing { id },
            },
        ))
    }

    /// Her own user-bound passport, unless it was revoked.
    pub(crate) fn user_passport(&self) -> Result<Option<Passport>, Error> {
        let is_hers = |passport: &&Passport| {
            passport.terms().is_some_and(|terms| terms.are_for(self.owner()) && !terms.revoked)
        };
        Ok(self
            .held_passports()?
            .iter()
            .filter_map(Held::whole)
            .filter(is_hers)
            .find(|passport| is_user_bound(passport))
            .cloned())
    }

    pub(crate) async fn binding_passport(
        &self,
        notices: &mut Vec<Notice>,
    ) -> Result<Passport, Error> {
        let existing = || {
            let held = self.held_passports()?;
            let here = held.iter().filter(|held| held.here.is_some()).filter_map(Held::whole);
            Ok::<_, Error>(
                self.user_passport()?
                    .iter()
                    .chain(here)
                    .find(|passport| self.binds(passport))
                    .cloned(),
            )
        };
        if let Some(passport) = existing()? {
            return Ok(passport);
        }
        let _alone = self.lock_passports().await?;
        if let Some(passport) = existing()? {
            return Ok(passport);
        }
        let passport = Passport::for_machine(
            &PassportKey::from_seed(Secret::generate()),
            &self.machine_secret()?,
        );
        if !self.held_passports()?.is_empty() {
            notices.push(Notice::new(NoticeKind::Passport, "no passport of this wallet can bind new goods here, so it made one for this machine; obol passport list says more"));
        }
        if passport.binding() == BoundTo::KeyFile {
            notices.push(Notice::new(NoticeKind::Passport, "this machine has no stable identifier, so the library is bound to the file machine.key in the wallet"));
        }
        self.store_passport(&passport).map(|()| passport)
    }

    fn binds(&self, passport: &Passport) -> bool {
        passport.terms().is_none_or(|terms| {
            terms.are_for(self.owner()) && !terms.revoked && self.clock.now() < terms.expires
        })
    }

    fn licensee(&self) -> Licensee {
        Licensee { owner: self.owner().clone(), account: self.default_account().clone() }
    }
}

fn is_user_bound(passport: &Passport) -> bool {
    passport.binding() == BoundTo::User
}
