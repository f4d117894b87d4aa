//! A passport as the wallet keeps it, and unlocking it.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::{KeyWrapper, MachineSecret, PassportId, PassportKey, PassportTerms};
use crate::crypto::aead::{open_box, seal_box};
use crate::crypto::{Digest, Recipient, Secret, Wiped, hash_password, random, stretch};
use crate::encoding::{Blob, Invalid, V1, from_json, to_json};
use crate::jws::Jws;
use crate::name::{Account, Person};
use crate::trust::Trust;

const MACHINE_LABEL: &str = "obol machine passport";
const REGISTRATION_LABEL: &str = "obol registration key";
const CONTENTS_LABEL: &str = "obol user passport";
const PASSWORD_PURPOSE: &str = "obol passport";

/// A passport whose file is whole, and whose signature, if it has one, is genuine.
#[derive(Clone)]
pub struct Passport {
    key: Recipient,
    lock: Lock,
    signed: Option<(Jws, PassportTerms)>,
}

/// What a passport's private key is wrapped under.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum BoundTo {
    /// The machine's stable identifier.
    Machine,
    /// A file, on a machine that has no such identifier.
    KeyFile,
    /// Its owner's password, so that it opens on any machine.
    User,
}

/// Whose a user-bound passport is.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Licensee {
    /// The person to whom the passport is bound.
    pub owner: Person,
    /// Her account at the bank, which is shown beside her name.
    pub account: Account,
}

/// A passport's private keys.
pub struct Unlocked {
    /// Its own, and then any that were added.
    keys: Vec<PassportKey>,
    /// With the registration key.
    user: Option<(Licensee, Secret)>,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Lock {
    Machine(Blob),
    KeyFile(Blob),
    /// `holds` names the keys in `contents`. Renewed terms may name more.
    User {
        salt: Digest,
        registration: Blob,
        contents: Blob,
        holds: BTreeSet<PassportId>,
    },
}

#[derive(Serialize, Deserialize)]
struct PassportFile {
    v: V1,
    key: Recipient,
    lock: Lock,
    signed: Option<Jws>,
    /// Tells damage from a wrong password or another machine. It is no defence: the boxes and the
    /// signature are.
    check: Digest,
}

#[derive(Serialize, Deserialize)]
struct UserContents {
    #[serde(flatten)]
    licensee: Licensee,
    seeds: Vec<Secret>,
}

impl Passport {
    /// A passport that opens on this machine alone.
    pub fn for_machine(key: &PassportKey, machine: &MachineSecret) -> Self {
        let wrapped = Blob(seal_box(
            machine.secret.expose(),
            MACHINE_LABEL,
            &key.public().digest().0,
            key.expose().expose(),
        ));
        Self {
            key: key.public(),
            lock: if machine.is_from_file {
                Lock::KeyFile(wrapped)
            } else {
                Lock::Machine(wrapped)
            },
            signed: None,
        }
    }

    /// A passport that opens with this password anywhere. It runs Argon2id.
    pub fn for_user(
        keys: Vec<PassportKey>,
        licensee: Licensee,
        password: &str,
        signed: Jws,
        trust: &Trust,
    ) -> Result<(Self, Unlocked), Invalid> {
        let key = keys.first().ok_or_else(|| Invalid::new("a passport needs a key"))?.public();
        let salt = Digest(random());
        let secret = Secret::generate();
        let stretched = stretch(&hash_password(PASSWORD_PURPOSE, password), &salt.0);
        let registration = Blob(seal_box(
            stretched.expose(),
            REGISTRATION_LABEL,
            &key.digest().0,
            secret.expose(),
        ));
        let blank = Self {
            key,
            lock: Lock::User {
                salt,
                registration,
                contents: Blob(Vec::new()),
                holds: BTreeSet::new(),
            },
            signed: None,
        };
        let unlocked = Unlocked { keys, user: Some((licensee, secret)) };
        Ok((blank.holding(&unlocked, signed, trust)?, unlocked))
    }

    /// The same user-bound passport with these keys, under the same password.
    pub fn holding(
        mut self,
        unlocked: &Unlocked,
        signed: Jws,
        trust: &Trust,
    ) -> Result<Self, Invalid> {
        let (Lock::User { contents, holds, .. }, Some((licensee, secret))) =
            (&mut self.lock, &unlocked.user)
        else {
            return Err(Invalid::new("only a user-bound passport holds other keys"));
        };
        *holds = unlocked.keys.iter().map(PassportKey::id).collect();
        let seeds = unlocked.keys.iter().map(|key| key.expose().clone()).collect();
        let plaintext = Wiped::from(to_json(&UserContents { licensee: licensee.clone(), seeds }));
        *contents =
            Blob(seal_box(secret.expose(), CONTENTS_LABEL, &self.key.digest().0, &plaintext));
        self.with_terms(signed, trust)
            .and_then(|passport| passport.check(unlocked).map(|()| passport))
    }

    /// The same passport under terms that an authority has signed.
    pub fn with_terms(self, signed: Jws, trust: &Trust) -> Result<Self, Invalid> {
        let terms = PassportTerms::verify(&signed, trust)
            .map_err(|cause| Invalid(format!("its signature is not accepted: {cause}")))?;
        if terms.key != self.key
            || self.binding() == BoundTo::User && terms.account_digest.is_none()
        {
            return Err(Invalid::new("its signature is for another passport"));
        }
        Ok(Self { signed: Some((signed, terms)), ..self })
    }

    /// Reads a passport's file.
    pub fn read(file: &[u8], trust: &Trust) -> Result<Self, Invalid> {
        let PassportFile { key, lock, signed, check, .. } = from_json(file)?;
        if check != checksum(&key, &lock, signed.as_ref()) {
            return Err(Invalid::new("it has been altered"));
        }
        match (Self { key, lock, signed: None }, signed) {
            (passport, Some(signed)) => passport.with_terms(signed, trust),
            (passport, None) if passport.binding() == BoundTo::User => {
                Err(Invalid::new("its signature has been removed"))
            }
            (passport, None) => Ok(passport),
        }
    }

    /// The passport as the wallet stores it, with its private key still wrapped.
    pub fn to_bytes(&self) -> Vec<u8> {
        let key = self.key;
        let lock = self.lock.clone();
        let signed = self.signed.as_ref().map(|(signed, _)| signed.clone());
        to_json(&PassportFile {
            v: V1,
            check: checksum(&key, &lock, signed.as_ref()),
            key,
            lock,
            signed,
        })
    }

    /// The id that its public key gives.
    pub fn id(&self) -> PassportId {
        self.key.into()
    }

    /// What it is bound to.
    pub fn binding(&self) -> BoundTo {
        match self.lock {
            Lock::Machine(_) => BoundTo::Machine,
            Lock::KeyFile(_) => BoundTo::KeyFile,
            Lock::User { .. } => BoundTo::User,
        }
    }

    /// What an authority signed, if it is registered.
    pub fn terms(&self) -> Option<&PassportTerms> {
        self.signed.as_ref().map(|(_, terms)| terms)
    }

    /// Whether it has the key of this passport, as its own or as one that was added.
    pub fn covers(&self, id: PassportId) -> bool {
        let is_signed = || self.terms().is_some_and(|terms| terms.added.contains(&id));
        self.id() == id || self.holds().contains(&id) && is_signed()
    }

    /// The passports whose keys are in its file.
    pub fn holds(&self) -> BTreeSet<PassportId> {
        match &self.lock {
            Lock::User { holds, .. } => holds.clone(),
            _ => [self.id()].into(),
        }
    }

    /// Gets ready to wrap one item's key. It needs no private key.
    pub fn wrapper(&self) -> Result<KeyWrapper, Invalid> {
        KeyWrapper::new(&self.key)
    }

    /// The key of a machine-bound passport, if this is its machine.
    pub fn open_on(&self, machine: &MachineSecret) -> Option<Unlocked> {
        let (Lock::Machine(wrapped) | Lock::KeyFile(wrapped)) = &self.lock else { return None };
        let seed =
            open_box(machine.secret.expose(), MACHINE_LABEL, &self.key.digest().0, &wrapped.0)?;
        let unlocked = Unlocked {
            keys: vec![PassportKey::from_seed(Secret::from_bytes(&seed).ok()?)],
            user: None,
        };
        self.check(&unlocked).ok().map(|()| unlocked)
    }

    /// The keys of a user-bound passport, or `None` for a wrong password. It runs Argon2id.
    pub fn open_with(&self, password: &str) -> Result<Option<Unlocked>, Invalid> {
        let Lock::User { salt, registration, contents, .. } = &self.lock else {
            return Ok(None);
        };
        let context = self.key.digest().0;
        let stretched = stretch(&hash_password(PASSWORD_PURPOSE, password), &salt.0);
        let Some(secret) =
            open_box(stretched.expose(), REGISTRATION_LABEL, &context, &registration.0)
        else {
            return Ok(None);
        };
        let secret = Secret::from_bytes(&secret)?;
        let contents = open_box(secret.expose(), CONTENTS_LABEL, &context, &contents.0)
            .ok_or_else(|| Invalid::new("it has been altered"))?;
        let UserContents { licensee, seeds } = from_json(&contents)?;
        let unlocked = Unlocked {
            keys: seeds.into_iter().map(PassportKey::from_seed).collect(),
            user: Some((licensee, secret)),
        };
        self.check(&unlocked).map(|()| Some(unlocked))
    }

    /// Whoever has the password could otherwise put another name in it, or another's key.
    fn check(&self, unlocked: &Unlocked) -> Result<(), Invalid> {
        let is_named = |Licensee { owner, account }: &Licensee| {
            self.terms().is_some_and(|terms| terms.are_for(owner) && terms.name_account(account))
        };
        let holds = unlocked.keys.first().is_some_and(|own| own.public() == self.key)
            && unlocked.keys.iter().all(|key| self.covers(key.id()))
            && unlocked.licensee().is_none_or(is_named);
        holds
            .then_some(())
            .ok_or_else(|| Invalid::new("its contents are not those that were signed"))
    }
}

impl Unlocked {
    /// The passport's own key.
    pub fn own(&self) -> &PassportKey {
        &self.keys[0]
    }

    /// The key of this passport, if it is among them.
    pub fn key(&self, id: PassportId) -> Option<&PassportKey> {
        self.keys.iter().find(|key| key.id() == id)
    }

    /// Whose it is, if it is bound to its owner.
    pub fn licensee(&self) -> Option<&Licensee> {
        self.user.as_ref().map(|(licensee, _)| licensee)
    }

    /// The same with these keys too. One that the authority has since revoked still opens its goods.
    pub fn with_keys(&self, more: Vec<PassportKey>) -> Self {
        let held = self.keys.iter().map(|key| PassportKey::from_seed(key.expose().clone()));
        let keys =
            held.chain(more.into_iter().filter(|key| self.key(key.id()).is_none())).collect();
        Self { keys, user: self.user.clone() }
    }
}

fn checksum(key: &Recipient, lock: &Lock, signed: Option<&Jws>) -> Digest {
    Digest::of(&to_json(&(key, lock, signed)))
}
