//! What the authority does for the owner of a passport.

use std::sync::Arc;

use obol_protocol::address::ServerUrl;
use obol_protocol::credential::Claims;
use obol_protocol::crypto::Secret;
use obol_protocol::name::Person;
use obol_protocol::passport::{
    PassportId, PassportKey, PassportList, PassportReply, PassportRequest, PassportSummary,
    PassportTerms,
};
use obol_protocol::time::Time;
use obol_protocol::trust::Identity;
use obol_transport::files::{self, FileError, InFile};
use sqlx::AnyConnection;

use super::ca::days;
use super::passport_records::{KeptPassport, REISSUED, RESET};
use crate::config::PassportsConfig;
use crate::store::Store;
use crate::{Config, Error};

/// How many passports are kept for one person.
const MAX_PASSPORTS: usize = 100;

/// Signs passports, and keeps their keys.
pub(super) struct PassportKeeper {
    store: Store,
    settings: PassportsConfig,
    storage_key: Secret,
    url: ServerUrl,
    identity: Arc<Identity>,
}

impl PassportKeeper {
    pub(super) fn open(
        config: &Config,
        settings: &PassportsConfig,
        identity: Arc<Identity>,
        store: Store,
    ) -> Result<Self, FileError> {
        let storage_key = read_storage_key(config, settings)?;
        Ok(Self {
            store,
            settings: settings.clone(),
            storage_key,
            url: config.url.clone(),
            identity,
        })
    }

    pub(super) async fn list(&self, owner: &Person) -> Result<PassportList, Error> {
        let kept = KeptPassport::of_owner(&mut *self.store.pool().acquire().await?, owner).await?;
        let is_live =
            |id: &PassportId| kept.iter().any(|other| other.id == *id && !other.is_revoked);
        let summarise = |kept: &KeptPassport| PassportSummary {
            id: kept.id,
            is_user_bound: kept.account.is_some(),
            added: kept.added.iter().copied().filter(is_live).collect(),
        };
        let passports = kept.iter().map(summarise).collect();
        Ok(PassportList { fields: self.settings.fields.clone(), passports })
    }

    pub(super) async fn change(
        &self,
        request: PassportRequest,
        owner: &Person,
        now: Time,
    ) -> Result<PassportReply, Error> {
        let gives_keys =
            !matches!(request, PassportRequest::Register { .. } | PassportRequest::Renew { .. });
        let mut transaction = self.store.write().await?;
        let passport = self.apply(&mut transaction, request, owner, now).await?;
        let mut keys = vec![self.key_of(&passport)?];
        for id in passport.added.iter().filter(|_| gives_keys) {
            let added = find(&mut transaction, *id, owner).await?;
            keys.extend((!added.is_revoked).then(|| self.key_of(&added)).transpose()?);
        }
        transaction.commit().await?;

        let KeptPassport { account, added, expires, is_revoked, .. } = passport;
        let mut terms = PassportTerms::new(
            self.url.clone(),
            keys[0].public(),
            owner,
            account.as_ref(),
            now,
            expires,
        );
        terms.added = added;
        terms.revoked = is_revoked;
        let keys = keys.iter().filter(|_| gives_keys).map(|key| key.expose().clone()).collect();
        Ok(PassportReply { signed: terms.sign(&self.identity), keys, account })
    }

    async fn apply(
        &self,
        database: &mut AnyConnection,
        request: PassportRequest,
        owner: &Person,
        now: Time,
    ) -> Result<KeptPassport, Error> {
        let (mut passport, event, machine) = match request {
            PassportRequest::Register { key, machine } => (
                self.register(database, &PassportKey::from_seed(key), owner, now).await?,
                "registered",
                Some(machine),
            ),
            PassportRequest::Renew { id } => (find(database, id, owner).await?, "renewed", None),
            PassportRequest::Convert { key, machine, account, fields } => {
                let mut passport =
                    live(self.register(database, &PassportKey::from_seed(key), owner, now).await?)?;
                passport.fields = self.check_fields(fields)?;
                passport.account = Some(account);
                (passport, "bound to its owner", Some(machine))
            }
            PassportRequest::Add { id, other } => {
                (self.add(database, id, other, owner).await?, "given another machine's key", None)
            }
            PassportRequest::Reissue { id, machine } => {
                (self.reissue(find_live(database, id, owner).await?)?, REISSUED, Some(machine))
            }
            PassportRequest::Reset { id, machine } => {
                (user_bound(find_live(database, id, owner).await?)?, RESET, Some(machine))
            }
        };
        // A wallet learns of a revocation from the terms that it gets in place of a renewal.
        if !passport.is_revoked {
            passport.expires = now + days(self.settings.days.get());
            passport.save(database, event, machine, now).await?;
        }
        Ok(passport)
    }

    async fn register(
        &self,
        database: &mut AnyConnection,
        key: &PassportKey,
        owner: &Person,
        now: Time,
    ) -> Result<KeptPassport, Error> {
        match KeptPassport::find(database, key.id()).await? {
            Some(earlier)
                if earlier.owner == *owner && self.key_of(&earlier)?.expose() == key.expose() =>
            {
                Ok(earlier)
            }
            Some(_) => {
                Err(Error::invalid(format_args!("passport {} is another person's", key.id())))
            }
            None if KeptPassport::of_owner(database, owner).await?.len() >= MAX_PASSPORTS => {
                Err(Error::invalid(format_args!(
                    "the authority keeps at most {MAX_PASSPORTS} passports for one person"
                )))
            }
            None => {
                let id = key.id();
                let kept = key.to_kept(&self.storage_key, owner);
                Ok(KeptPassport {
                    id,
                    owner: owner.clone(),
                    account: Default::default(),
                    fields: Default::default(),
                    added: Default::default(),
                    expires: now,
                    reissues: 0,
                    is_revoked: false,
                    kept,
                })
            }
        }
    }

    async fn add(
        &self,
        database: &mut AnyConnection,
        id: PassportId,
        other: PassportId,
        owner: &Person,
    ) -> Result<KeptPassport, Error> {
        let mut passport = user_bound(find_live(database, id, owner).await?)?;
        let most = self.settings.max_added;
        if !self.settings.add_machine_keys {
            return Err(Error::invalid(
                "this authority adds no machine's key to a passport (add_machine_keys)",
            ));
        }
        if find_live(database, other, owner).await?.account.is_some() {
            return Err(Error::invalid(format_args!("passport {other} is not bound to a machine")));
        }
        passport.added.retain(|earlier| *earlier != other);
        if passport.added.len() >= most.into() {
            return Err(Error::invalid(format_args!(
                "a passport can hold the keys of {most} more machines (max_added)"
            )));
        }
        passport.added.push(other);
        Ok(passport)
    }

    fn reissue(&self, mut passport: KeptPassport) -> Result<KeptPassport, Error> {
        if passport.account.is_none() && !self.settings.reissue_machine_keys {
            return Err(Error::invalid(
                "this authority reissues no machine's passport (reissue_machine_keys)",
            ));
        }
        if passport.reissues >= self.settings.max_reissues.into() {
            return Err(Error::invalid(format_args!(
                "passport {} has used up its reissues (max_reissues); ask the operator for more",
                passport.id
            )));
        }
        passport.reissues += 1;
        Ok(passport)
    }

    /// Keeps what was asked for, and nothing else.
    fn check_fields(&self, mut fields: Claims) -> Result<Claims, Error> {
        fields.retain(|name, value| {
            self.settings.fields.contains(name) && !value.as_str().trim().is_empty()
        });
        match self.settings.fields.iter().find(|name| !fields.contains_key(*name)) {
            Some(missing) => {
                Err(Error::invalid(format_args!("the authority asks for your \"{missing}\"")))
            }
            None => Ok(fields),
        }
    }

    fn key_of(&self, passport: &KeptPassport) -> Result<PassportKey, Error> {
        let key = PassportKey::from_kept(&passport.kept, &self.storage_key, &passport.owner);
        Ok(key
            .ok_or_else(|| format!("it does not open the kept key of passport {}", passport.id))
            .in_file(&self.settings.key)?)
    }
}

/// Reads the key that the kept keys are encrypted under.
pub(crate) fn read_storage_key(
    config: &Config,
    settings: &PassportsConfig,
) -> Result<Secret, FileError> {
    let path = config.resolve(&settings.key);
    config.last_good.read(&path, || files::read_secret(&path))
}

/// Another person's passport is refused as if there were none.
async fn find(
    database: &mut AnyConnection,
    id: PassportId,
    owner: &Person,
) -> Result<KeptPassport, Error> {
    let passport =
        KeptPassport::find(database, id).await?.filter(|passport| passport.owner == *owner);
    passport.ok_or_else(|| Error::invalid(format_args!("{owner} has registered no passport {id}")))
}

async fn find_live(
    database: &mut AnyConnection,
    id: PassportId,
    owner: &Person,
) -> Result<KeptPassport, Error> {
    live(find(database, id, owner).await?)
}

fn live(passport: KeptPassport) -> Result<KeptPassport, Error> {
    if passport.is_revoked {
        return Err(Error::invalid(format_args!("passport {} was revoked", passport.id)));
    }
    Ok(passport)
}

fn user_bound(passport: KeptPassport) -> Result<KeptPassport, Error> {
    if passport.account.is_none() {
        return Err(Error::invalid(format_args!("passport {} is bound to a machine", passport.id)));
    }
    Ok(passport)
}
