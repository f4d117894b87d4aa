//! Making a wallet from an invitation, or renewing one.

use std::path::{Path, PathBuf};

use obol_protocol::address::ServerUrl;
use obol_protocol::card::Card;
use obol_protocol::crypto::{KeyType, Recipient, Secret, SigningKey};
use obol_protocol::encoding::{Blob, Invalid, V1, from_json, to_json};
use obol_protocol::enrolment::{
    EnrolRequest, Enrolled, Invitation, KeySource, derive_key, hash_secret,
};
use obol_protocol::name::{Account, CredentialType, Person};
use obol_protocol::purchase_url::Membership;
use obol_protocol::trust::{Certificate, CertificateRequest, Identity, decode_key, encode_key};
use obol_transport::files::{self, Access, InFile};
use obol_transport::{Clock, Failure};
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use crate::blocking::off_thread;
use crate::error::Error;
use crate::home::{Home, Settings};
use crate::identity_files::StoredKey;

const PENDING: &str = "enrolment.json";
/// Apart from the first, which a crash may have left behind with the old key in it.
const PENDING_RENEWAL: &str = "renewal.json";
/// The authority can test guesses at a recoverable secret for as long as it likes.
const MIN_RECOVERABLE_CHARS: usize = 8;
const ADVISED_CHARS: usize = 8;

/// What a person gives to enrol.
#[non_exhaustive]
pub struct Enrolment {
    /// The link that the authority or a registrar gave her.
    pub invitation: Invitation,
    /// Her secret, which will unlock the wallet.
    pub secret: Zeroizing<String>,
    /// Whether to derive the key, so that the secret can bring it back. The authority then sees it
    /// for a moment.
    pub recoverable: bool,
    /// Her bank, if not the one that the authority suggests.
    pub bank: Option<ServerUrl>,
    /// Her account, if it is not named as she is.
    pub account: Option<Account>,
    /// Whether a renewal replaces her key, because it was revoked or its password is lost.
    pub new_key: bool,
}

/// What the authority has given.
pub(crate) struct Certified {
    pub(crate) identity: Identity,
    /// `None` if the key is the one that the wallet has.
    pub(crate) key: Option<StoredKey>,
    pub(crate) root: Certificate,
    suggested_bank: Option<ServerUrl>,
    /// The card for what the authority itself says of her, if it says anything.
    pub(crate) card: Option<Card>,
    /// The file of the enrolment's progress, to be deleted once the rest is on disk.
    pub(crate) pending: PathBuf,
}

/// What is on disk before anything is sent, so that an enrolment that was cut off can be finished.
#[derive(Serialize, Deserialize)]
struct Pending {
    v: V1,
    attempt: Secret,
    /// The enrolment's secret, if she began it.
    code: Secret,
    /// The device's key, encrypted under her secret.
    key: Option<String>,
}

impl Enrolment {
    /// With a key that is made on this device.
    pub fn new(invitation: Invitation, secret: Zeroizing<String>) -> Self {
        Self { invitation, secret, recoverable: false, bank: None, account: None, new_key: false }
    }

    /// Begins an enrolment from her side. A registrar answers what this returns with an invitation
    /// that is of no use to any other wallet.
    pub fn apply(directory: &Path) -> Result<Recipient, Error> {
        Ok(Recipient::of(&Pending::open(&Home::new(directory))?.1.code))
    }

    /// Whether the secret is so short that anyone who copies the wallet would soon guess it.
    pub fn has_weak_secret(&self) -> bool {
        self.secret.chars().count() < ADVISED_CHARS
    }

    /// Uses the invitation, and writes a new wallet's files. Returns her identity, and the card
    /// that came with it.
    pub(crate) async fn create_wallet(
        self,
        home: &Home,
        clock: &Clock,
    ) -> Result<(Identity, Option<Card>), Error> {
        // A folder with only some of a wallet's files is an enrolment that was cut off.
        if home.holds_wallet() {
            home.check_empty()?;
        }
        let Certified { identity, key, root, suggested_bank, card, pending } =
            self.certify(home, None, None, clock).await?;
        let bank = self.bank.or(suggested_bank).ok_or(Error::NoBank)?;
        let settings =
            Settings::new(&identity, bank, self.account, Some(self.invitation.authority))?;
        home.write_files(&settings, &key.expect("no key was kept"), identity.chain(), &[root])?;
        std::fs::remove_file(&pending).in_file(&pending)?;
        Ok((identity, card))
    }

    /// Uses the invitation. A renewal names its `owner`, and may have a key to keep.
    pub(crate) async fn certify(
        &self,
        home: &Home,
        owner: Option<&Person>,
        kept: Option<SigningKey>,
        clock: &Clock,
    ) -> Result<Certified, Error> {
        let Self { invitation, secret, recoverable, .. } = self;
        let shortest = if *recoverable { MIN_RECOVERABLE_CHARS } else { 1 };
        if kept.is_none() && secret.chars().count() < shortest {
            return Err(Invalid(format!(
                "the secret is too short; give it {MIN_RECOVERABLE_CHARS} characters or more"
            ))
            .into());
        }
        let (path, pending) = Pending::open(home)?;
        let secret_hash = hash_secret(secret);
        let code = invitation.code.clone().unwrap_or(pending.code.clone());
        let attempt = pending.attempt.clone();
        let own = match kept {
            Some(key) => Some((key, None)),
            None if *recoverable => None,
            None => {
                let path = path.clone();
                let secret = secret.clone();
                let (key, stored) = off_thread(move || pending.device_key(&path, &secret)).await?;
                Some((key, Some(stored)))
            }
        };
        let key = match &own {
            Some((key, _)) => KeySource::Device(Blob(CertificateRequest::write(key)?)),
            None => KeySource::Derived(secret_hash.clone()),
        };
        let request = EnrolRequest { code, attempt, key, name: owner.cloned() };
        let (root, Enrolled { chain, seed, bank: suggested_bank, attributes }) =
            obol_transport::enrol(invitation, &request, clock).await?;

        let bad_reply =
            |cause: Invalid| Error::from(Failure::from(cause).at(&invitation.authority));
        let (signing_key, key) = match (own, seed) {
            (Some(own), _) => own,
            (None, Some(seed)) => {
                let derive =
                    move || Ok((derive_key(&secret_hash, &seed), Some(StoredKey::Seed(seed))));
                off_thread(derive).await?
            }
            (None, None) => return Err(bad_reply(Invalid::new("it sent no seed"))),
        };
        let identity = Certificate::read_all(chain.as_bytes())
            .and_then(|chain| Identity::person(&chain, signing_key))
            .map_err(bad_reply)?;
        let card = attributes.map(|(group, claims)| Card::Managed {
            membership: Membership { issuer: invitation.authority.clone(), group },
            types: [CredentialType::default()].into(),
            claims: claims.into_iter().collect(),
        });
        Ok(Certified { identity, key, root, suggested_bank, card, pending: path })
    }
}

impl Pending {
    fn open(home: &Home) -> Result<(PathBuf, Self), Error> {
        let is_renewal = home.holds_wallet();
        let path = home.directory().join(if is_renewal { PENDING_RENEWAL } else { PENDING });
        if path.exists() {
            let pending = from_json(files::read_text(&path)?.as_bytes()).in_file(&path)?;
            return Ok((path, pending));
        }
        if !is_renewal {
            home.check_empty()?;
        }
        files::create_private_directory(home.directory())?;
        let pending =
            Self { v: V1, attempt: Secret::generate(), code: Secret::generate(), key: None };
        files::create(&path, &Zeroizing::new(to_json(&pending)), Access::Private)?;
        Ok((path, pending))
    }

    /// The key of an earlier try, or else a new one, which is on disk before the authority sees it.
    fn device_key(mut self, path: &Path, secret: &str) -> Result<(SigningKey, StoredKey), Error> {
        if let Some(pem) = self.key {
            let key = decode_key(pem.as_bytes(), Some(secret));
            let key = key.map_err(|cause| format!("{cause}; give the secret that you began with, or delete this file and use a new invitation"));
            return Ok((key.in_file(path)?, StoredKey::File(pem.into())));
        }
        let key = SigningKey::generate(KeyType::Ed25519)?;
        let pem = encode_key(&key, Some(secret))?;
        self.key = Some(pem.to_string());
        files::replace(path, &Zeroizing::new(to_json(&self)), Access::Private)?;
        Ok((key, StoredKey::File(pem)))
    }
}
