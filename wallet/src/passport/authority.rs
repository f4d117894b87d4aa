//! Changing passports, with the authority. None of it reads or writes an item.
//!
//! The authority answers first and the file is replaced last. Until then the old file still opens the
//! goods, and the same step can be taken again.

use std::sync::Arc;

use obol_protocol::address::ServerUrl;
use obol_protocol::credential::Claims;
use obol_protocol::encoding::Invalid;
use obol_protocol::enrolment::is_due_for_renewal;
use obol_protocol::passport::{
    Licensee, Passport, PassportId, PassportKey, PassportReply, PassportRequest, PassportsRequest,
};
use obol_transport::Failure;
use zeroize::Zeroizing;

use super::folder::{PassportFile, PassportFolder};
use super::keys::{Passports, is_user_bound};
use crate::accounts::Accounts;
use crate::blocking::off_thread;
use crate::error::{Error, PassportError};
use crate::notice::Notices;
use crate::owner::Owner;

/// What she can have the authority do with her passports: sign, convert, merge and reissue them.
pub struct PassportAuthority {
    owner: Arc<Owner>,
    accounts: Arc<Accounts>,
    folder: Arc<PassportFolder>,
    passports: Arc<Passports>,
}

impl PassportAuthority {
    pub(crate) fn new(
        owner: &Arc<Owner>,
        accounts: &Arc<Accounts>,
        folder: &Arc<PassportFolder>,
        passports: &Arc<Passports>,
    ) -> Arc<Self> {
        Arc::new(Self {
            owner: owner.clone(),
            accounts: accounts.clone(),
            folder: folder.clone(),
            passports: passports.clone(),
        })
    }

    /// Has each passport of this machine signed and kept, and renews the rest of hers with the same keys.
    /// `authority` is needed if the wallet knows none.
    pub async fn renew(&self, authority: Option<&ServerUrl>) -> Result<(), Error> {
        if self.folder.files()?.is_empty() {
            self.passports.for_new_goods(&mut Notices::new()).await?;
        }
        self.refresh(authority, |_| true).await
    }

    /// Binds this machine's passport to her and a password. The goods are not touched.
    pub async fn convert(
        &self,
        authority: Option<&ServerUrl>,
        password: &str,
        fields: Claims,
    ) -> Result<PassportId, Error> {
        if let Some(user) = self.passports.user_passport()? {
            return Err(Invalid(format!(
                "passport {} is already bound to you; add others to it instead",
                user.id()
            ))
            .into());
        }
        let held = self.folder.files()?;
        // With only another machine's passport here, converting would bind a new and empty one.
        if let Some(elsewhere) = held
            .iter()
            .find(|held| held.whole().is_some_and(|it| !is_user_bound(it)))
            .filter(|_| held.iter().all(|held| held.here.is_none()))
        {
            return Err(PassportError::OtherMachine { id: elsewhere.id }.into());
        }
        let authority = self.choose_authority(authority)?;
        let password = new_password(password)?;
        let asked = self.owner.ask_authority(&authority, &PassportsRequest {}).await?.fields;
        if asked
            .iter()
            .any(|name| fields.get(name).is_none_or(|value| value.as_str().trim().is_empty()))
        {
            return Err(PassportError::NeedsFields(asked).into());
        }
        // One that has only expired is still the one that has her goods.
        let usable = held.iter().find(|held| {
            held.here.is_some()
                && held.whole().and_then(Passport::terms).is_none_or(|terms| !terms.revoked)
        });
        let id = match usable {
            Some(usable) => usable.id,
            None => self.passports.for_new_goods(&mut Notices::new()).await?.id(),
        };
        let _alone = self.folder.lock().await?;
        let key = self.passports.private_key_of(id)??.own().expose().clone();
        let machine = self.folder.machine_secret()?.tag(self.owner.name());
        let request = PassportRequest::Convert {
            key,
            machine,
            account: self.accounts.named_or_default(None).await,
            fields,
        };
        self.rebuild(&authority, id, &request, Some(password)).await.map(|()| id)
    }

    /// Adds a machine passport's key to her user passport, which must be unlocked.
    pub async fn add(&self, other: PassportId) -> Result<(), Error> {
        let user = self.passports.require_user_passport()?;
        let id = user.id();
        let authority = self.choose_authority(user.terms().map(|terms| &terms.authority))?;
        let unlocked = self.passports.private_key_of(id)??;
        self.refresh(Some(&authority), |passport| {
            passport.id() == other && passport.terms().is_none()
        })
        .await?;
        let _alone = self.folder.lock().await?;
        let PassportReply { signed, keys, .. } =
            self.owner.ask_authority(&authority, &PassportRequest::Add { id, other }).await?;
        let unlocked = unlocked.with_keys(keys.into_iter().map(PassportKey::from_seed).collect());
        let passport =
            self.passports.require_user_passport()?.holding(&unlocked, signed, &self.owner.trust());
        self.folder.store(&passport.map_err(|cause| Failure::from(cause).at(&authority))?)?;
        self.passports.keep_unlocked(id, unlocked);
        Ok(())
    }

    /// Has the authority reissue each passport that is lost, altered or bound to another machine. One
    /// that is bound to her needs a new `password`. A failure does not hold up the others.
    pub async fn recover(
        &self,
        authority: Option<&ServerUrl>,
        password: Option<&str>,
    ) -> Result<Vec<Result<PassportId, Error>>, Error> {
        let authority = self.choose_authority(authority)?;
        let _alone = self.folder.lock().await?;
        let kept = self.owner.ask_authority(&authority, &PassportsRequest {}).await?.passports;
        let password = password.map(new_password).transpose()?;
        let mut results = Vec::new();
        let machine = self.folder.machine_secret()?.tag(self.owner.name());
        let mut lost: Vec<_> = self
            .passports
            .list()?
            .into_iter()
            .filter(|status| status.state.is_lost())
            .map(|status| status.id)
            .collect();
        // A user passport may bring back others with it.
        lost.sort_by_key(|id| !kept.iter().any(|kept| kept.id == *id && kept.is_user_bound));
        for id in lost {
            let holder = kept.iter().find(|kept| kept.added.contains(&id) && password.is_some());
            results.push(match holder.or(kept.iter().find(|kept| kept.id == id)) {
                _ if self.passports.private_key_of(id)?.is_ok() => Ok(id),
                None => Err(PassportError::NotKept { id }.into()),
                Some(kept) if kept.is_user_bound && password.is_none() => {
                    Err(PassportError::NeedsNewPassword { id }.into())
                }
                Some(kept) => self
                    .rebuild(
                        &authority,
                        kept.id,
                        &PassportRequest::Reissue { id: kept.id, machine },
                        password.clone(),
                    )
                    .await
                    .and_then(|()| Ok(self.passports.private_key_of(id)?.map(|_| id)?)),
            });
        }
        Ok(results)
    }

    /// Puts her user passport under a new password. Her identity vouches for her, not the old one.
    pub async fn reset(&self, password: &str) -> Result<(), Error> {
        let _alone = self.folder.lock().await?;
        let user = self.passports.require_user_passport()?;
        let id = user.id();
        let machine = self.folder.machine_secret()?.tag(self.owner.name());
        let authority = self.choose_authority(user.terms().map(|terms| &terms.authority))?;
        self.rebuild(
            &authority,
            id,
            &PassportRequest::Reset { id, machine },
            Some(new_password(password)?),
        )
        .await
    }

    /// Whether a passport is waiting to be registered, or nearing its end.
    pub(crate) fn is_any_due(&self) -> Result<bool, Error> {
        Ok(self
            .folder
            .files()?
            .iter()
            .any(|held| self.can_refresh(held).is_some_and(|passport| self.is_due(passport))))
    }

    pub(crate) async fn refresh_due(&self) -> Result<(), Error> {
        self.refresh(None, |passport| self.is_due(passport)).await
    }

    /// Registers or renews each wanted passport that the authority could sign.
    async fn refresh(
        &self,
        authority: Option<&ServerUrl>,
        is_wanted: impl Fn(&Passport) -> bool,
    ) -> Result<(), Error> {
        let _alone = self.folder.lock().await?;
        for held in self.folder.files()?.iter() {
            let Some(passport) = self.can_refresh(held).filter(|passport| is_wanted(passport))
            else {
                continue;
            };
            let authority = self
                .choose_authority(authority.or(passport.terms().map(|terms| &terms.authority)))?;
            let request = match held.here.as_ref().filter(|_| {
                passport.terms().is_none_or(|terms| terms.authority.name() != authority.name())
            }) {
                Some(unlocked) => PassportRequest::Register {
                    key: unlocked.own().expose().clone(),
                    machine: self.folder.machine_secret()?.tag(self.owner.name()),
                },
                None => PassportRequest::Renew { id: held.id },
            };
            let renewed = passport.clone().with_terms(
                self.owner.ask_authority(&authority, &request).await?.signed,
                &self.owner.trust(),
            );
            self.folder.store(&renewed.map_err(|cause| Failure::from(cause).at(&authority))?)?;
        }
        Ok(())
    }

    /// Replaces a passport's file with one that is made from the keys in the authority's answer.
    async fn rebuild(
        &self,
        authority: &ServerUrl,
        id: PassportId,
        request: &PassportRequest,
        password: Option<Zeroizing<String>>,
    ) -> Result<(), Error> {
        let PassportReply { signed, keys, account } =
            self.owner.ask_authority(authority, request).await?;
        let keys: Vec<_> = keys.into_iter().map(PassportKey::from_seed).collect();
        let trust = self.owner.trust();
        let made = match (keys.first().filter(|own| own.id() == id), account.zip(password)) {
            (None, _) => Err(Invalid::new("it sent another passport's key")),
            (Some(own), None) => Passport::for_machine(own, &self.folder.machine_secret()?)
                .with_terms(signed, &trust)
                .map(|passport| (passport, None)),
            (Some(_), Some((account, password))) => {
                let licensee = Licensee { owner: self.owner.name().clone(), account };
                let made = off_thread(move || {
                    Ok(Passport::for_user(keys, licensee, &password, signed, &trust))
                })
                .await?;
                made.map(|(passport, unlocked)| (passport, Some(unlocked)))
            }
        };
        let (passport, unlocked) = made.map_err(|cause| Failure::from(cause).at(authority))?;
        self.folder.store(&passport)?;
        if let Some(unlocked) = unlocked {
            self.passports.keep_unlocked(id, unlocked);
        }
        Ok(())
    }

    /// A passport of hers that the authority could sign now.
    fn can_refresh<'a>(&self, held: &'a PassportFile) -> Option<&'a Passport> {
        held.whole().filter(|passport| {
            passport.terms().map_or(held.here.is_some(), |terms| {
                terms.are_for(self.owner.name()) && !terms.revoked
            })
        })
    }

    fn is_due(&self, passport: &Passport) -> bool {
        passport
            .terms()
            .is_none_or(|terms| is_due_for_renewal(terms.issued, terms.expires, self.owner.now()))
    }

    fn choose_authority(&self, named: Option<&ServerUrl>) -> Result<ServerUrl, Error> {
        Ok(named.cloned().or(self.passports.authority()?).ok_or(PassportError::NoAuthority)?)
    }
}

fn new_password(password: &str) -> Result<Zeroizing<String>, Invalid> {
    (!password.is_empty())
        .then(|| password.to_owned().into())
        .ok_or_else(|| Invalid::new("the password is empty"))
}
