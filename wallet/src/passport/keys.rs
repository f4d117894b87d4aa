//! Which passport binds new goods, and which opens an item.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use obol_protocol::address::ServerUrl;
use obol_protocol::crypto::Secret;
use obol_protocol::encoding::Invalid;
use obol_protocol::goods::GoodsKey;
use obol_protocol::passport::{
    BoundTo, KeyWrapper, Licensee, Passport, PassportId, PassportKey, Unlocked, WrappedKey,
};

use super::folder::{PassportFile, PassportFolder};
use super::status::{PassportState, PassportStatus, relate_to_user_passport};
use super::wrapped_keys;
use crate::accounts::Accounts;
use crate::database::Database;
use crate::error::{Error, PassportError};
use crate::home::Home;
use crate::notice::{Notice, NoticeKind, Notices};
use crate::owner::Owner;
use crate::records::ItemId;

const RECENT_KEYS: usize = 64;

/// What locking the wallet forgets. It is never on disk.
#[derive(Default)]
struct UnlockedKeys {
    /// The user passports whose passwords were given.
    by_password: HashMap<PassportId, Arc<Unlocked>>,
    /// What has just been bought opens without the password.
    recent: VecDeque<(ItemId, GoodsKey)>,
}

/// Her passports. They wrap the key of each item as it arrives, and unwrap it to read the item.
///
/// Nothing here contacts anybody.
pub struct Passports {
    home: Arc<Home>,
    database: Arc<Database>,
    owner: Arc<Owner>,
    accounts: Arc<Accounts>,
    folder: Arc<PassportFolder>,
    unlocked: Mutex<UnlockedKeys>,
}

impl Passports {
    pub(crate) fn new(
        home: &Arc<Home>,
        database: &Arc<Database>,
        owner: &Arc<Owner>,
        accounts: &Arc<Accounts>,
        folder: &Arc<PassportFolder>,
    ) -> Arc<Self> {
        Arc::new(Self {
            home: home.clone(),
            database: database.clone(),
            owner: owner.clone(),
            accounts: accounts.clone(),
            folder: folder.clone(),
            unlocked: Mutex::default(),
        })
    }

    /// Every passport, by id.
    pub fn list(&self) -> Result<Vec<PassportStatus>, Error> {
        let held = self.folder.files()?;
        let mut counts: BTreeMap<_, _> = held.iter().map(|held| (held.id, 0)).collect();
        counts.extend(self.database.read(wrapped_keys::count_by_passport)?);
        let describe = |(id, items)| {
            let passport = held.iter().find(|held| held.id == id).and_then(PassportFile::whole);
            let opener = self.private_key_of(id)?;
            let state = match &opener {
                Ok(_) => PassportState::Open,
                Err(PassportError::Locked { .. }) => PassportState::Locked,
                Err(PassportError::OtherMachine { .. }) => PassportState::OtherMachine,
                Err(PassportError::Missing { .. }) => PassportState::Missing,
                Err(_) => PassportState::Refused,
            };
            let terms = passport.and_then(Passport::terms).cloned();
            let licensee = opener.ok().and_then(|unlocked| unlocked.licensee().cloned());
            Ok(PassportStatus {
                id,
                binding: passport.map(Passport::binding),
                state,
                items,
                terms,
                licensee,
                is_her_user_passport: false,
                can_be_added: false,
            })
        };
        let mut statuses: Vec<_> =
            counts.into_iter().map(describe).collect::<Result<_, Error>>()?;
        relate_to_user_passport(&mut statuses, self.owner.name());
        Ok(statuses)
    }

    /// Where she enrolled, or else where a passport of hers is registered.
    pub fn authority(&self) -> Result<Option<ServerUrl>, Error> {
        let held = self.folder.files()?;
        let registered = held
            .iter()
            .filter_map(|held| held.whole()?.terms())
            .find(|terms| terms.are_for(self.owner.name()));
        Ok(self.home.read_settings()?.authority.or(registered.map(|terms| terms.authority.clone())))
    }

    /// Opens each user-bound passport that has this password, which takes a moment for each.
    pub fn unlock(&self, password: &str) -> Result<(), Error> {
        let mut outcome = Err(PassportError::WrongPassword);
        for passport in self.folder.files()?.iter().filter_map(PassportFile::whole) {
            match passport.open_with(password) {
                Ok(None) => {}
                Ok(Some(unlocked)) => {
                    outcome = Ok(self.unlocked().by_password.insert(passport.id(), unlocked.into()))
                }
                Err(cause) => {
                    outcome = outcome
                        .or(Err(PassportError::Refused { id: passport.id(), cause: cause.0 }))
                }
            }
        }
        Ok(outcome.map(drop)?)
    }

    /// Forgets whatever a password has opened.
    pub(crate) fn lock(&self) {
        let mut unlocked = self.unlocked();
        unlocked.by_password.clear();
        unlocked.recent.clear();
    }

    /// Makes sure, before a purchase, that there is a passport to bind it to.
    pub(crate) async fn ensure_ready(&self, notices: &mut Notices) -> Result<(), Error> {
        if let Some(expired) = self.user_passport()?.filter(|passport| !self.binds(passport)) {
            return Err(PassportError::Expired { id: expired.id() }.into());
        }
        self.for_new_goods(notices).await.map(drop)
    }

    /// Wraps the key of a file to the passport for new goods. `ready` saves time if it is that
    /// passport's. Money may have moved by now, so an expired passport only gives way to another.
    pub(crate) async fn wrap_key(
        &self,
        key: GoodsKey,
        file: ItemId,
        ready: Option<KeyWrapper>,
    ) -> Result<WrappedKey, Error> {
        let passport = self.for_new_goods(&mut Notices::new()).await?;
        let ready = ready.filter(|wrapper| wrapper.passport() == passport.id());
        let wrapped =
            ready.map_or_else(|| passport.wrapper(), Ok)?.wrap(&key, &file.to_string())?;
        let recent = &mut self.unlocked().recent;
        recent.push_front((file, key));
        recent.truncate(RECENT_KEYS);
        Ok(wrapped)
    }

    /// The key of a file, and whom to name with the goods if their passport is bound to her.
    pub(crate) fn unwrap_key(
        &self,
        wrapped: &WrappedKey,
        file: ItemId,
    ) -> Result<(GoodsKey, Option<Licensee>), Error> {
        let recent = self
            .unlocked()
            .recent
            .iter()
            .find(|(other, _)| *other == file)
            .map(|(_, key)| key.clone());
        let (unlocked, id) = match (self.private_key_of(wrapped.passport)?, &recent) {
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
    pub(super) fn private_key_of(
        &self,
        id: PassportId,
    ) -> Result<Result<Arc<Unlocked>, PassportError>, Error> {
        let held = self.folder.files()?;
        let mut covering =
            held.iter().filter(|held| held.whole().is_some_and(|passport| passport.covers(id)));
        let open = |held: &PassportFile| {
            self.unlocked().by_password.get(&held.id).cloned().or(held.here.clone())
        };
        if let Some(unlocked) =
            covering.clone().filter_map(open).find(|unlocked| unlocked.key(id).is_some())
        {
            return Ok(Ok(unlocked));
        }
        let own = held.iter().find(|held| held.id == id).map(|held| &held.passport);
        let locked =
            covering.find(|held| held.whole().is_some_and(is_user_bound) && open(held).is_none());
        Ok(Err(match (locked, own) {
            (Some(locked), _) => PassportError::Locked { id: locked.id },
            (None, Some(Ok(_))) => PassportError::OtherMachine { id },
            (None, Some(Err(cause))) => PassportError::Refused { id, cause: cause.clone() },
            (None, None) => PassportError::Missing { id },
        }))
    }

    /// Her own user-bound passport, unless it was revoked.
    pub(super) fn user_passport(&self) -> Result<Option<Passport>, Error> {
        let is_hers = |passport: &&Passport| {
            passport.terms().is_some_and(|terms| terms.are_for(self.owner.name()) && !terms.revoked)
        };
        Ok(self
            .folder
            .files()?
            .iter()
            .filter_map(PassportFile::whole)
            .filter(is_hers)
            .find(|passport| is_user_bound(passport))
            .cloned())
    }

    pub(crate) fn require_user_passport(&self) -> Result<Passport, Error> {
        Ok(self.user_passport()?.ok_or_else(|| {
            Invalid::new("no passport here is bound to you; obol passport convert makes one")
        })?)
    }

    /// Takes in a user passport from another wallet. One that is here already may be the later, and
    /// is replaced only if this one holds more. Returns `false` if each holds a key that the other
    /// lacks.
    pub(crate) async fn adopt(&self, passport: &Passport) -> Result<bool, Error> {
        let _alone = self.folder.lock().await?;
        match self.folder.stored(passport.id()).filter(is_user_bound) {
            Some(held) if held.holds().is_superset(&passport.holds()) => Ok(true),
            Some(held) if !held.holds().is_subset(&passport.holds()) => Ok(false),
            _ => self.folder.store(passport).map(|()| true),
        }
    }

    /// Keeps a user passport open whose keys have just come from the authority.
    pub(super) fn keep_unlocked(&self, id: PassportId, keys: Unlocked) {
        self.unlocked().by_password.insert(id, keys.into());
    }

    /// The passport that new goods are bound to. If none can bind, it makes one for this machine.
    pub(crate) async fn for_new_goods(&self, notices: &mut Notices) -> Result<Passport, Error> {
        let existing = || {
            let held = self.folder.files()?;
            let here =
                held.iter().filter(|held| held.here.is_some()).filter_map(PassportFile::whole);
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
        let _alone = self.folder.lock().await?;
        // Another process may have made one while this one waited.
        if let Some(passport) = existing()? {
            return Ok(passport);
        }
        let passport = Passport::for_machine(
            &PassportKey::from_seed(Secret::generate()),
            &self.folder.machine_secret()?,
        );
        if !self.folder.files()?.is_empty() {
            notices.add(Notice::new(NoticeKind::Passport, "no passport of this wallet can bind new goods here, so it made one for this machine; obol passport list says more"));
        }
        if passport.binding() == BoundTo::KeyFile {
            notices.add(Notice::new(NoticeKind::Passport, "this machine has no stable identifier, so the library is bound to the file machine.key in the wallet"));
        }
        self.folder.store(&passport).map(|()| passport)
    }

    fn binds(&self, passport: &Passport) -> bool {
        passport.terms().is_none_or(|terms| {
            terms.are_for(self.owner.name()) && !terms.revoked && self.owner.now() < terms.expires
        })
    }

    fn unlocked(&self) -> MutexGuard<'_, UnlockedKeys> {
        self.unlocked.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn licensee(&self) -> Licensee {
        Licensee {
            owner: self.owner.name().clone(),
            account: self.accounts.default_account().clone(),
        }
    }
}

pub(super) fn is_user_bound(passport: &Passport) -> bool {
    passport.binding() == BoundTo::User
}
