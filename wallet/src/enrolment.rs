//! Making a wallet from an invitation.

use std::path::{Path, PathBuf};

use obol_protocol::address::ServerUrl;
use obol_protocol::card::Card;
use obol_protocol::crypto::{KeyType, Recipient, Secret, SigningKey};
use obol_protocol::encoding::{Blob, Invalid, V1, from_json, to_json};
use obol_protocol::enrolment::{
    EnrolRequest, Enrolled, Invitation, KeySource, derive_key, hash_secret,
};
use obol_protocol::name::Account;
use obol_protocol::purchase_url::Membership;
use obol_protocol::trust::{Certificate, CertificateRequest, Identity, decode_key, encode_key};
use obol_transport::files::{self, Access, InFile};
use obol_transport::{Clock, Failure};
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use crate::home::{Home, Settings, StoredKey};
use crate::{Error, Wallet, off_thread};

const PENDING: &str = "enrolment.json";
/// The authority can test guesses at a recoverable secret for as long as it likes.
const MIN_RECOVERABLE_CHARS: usize = 8;

/// What a person gives to enrol.
#[non_exhaustive]
pub struct Enrolment {
    /// The invitation.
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
        Self { invitation, secret, recoverable: false, bank: None, account: None }
    }
}

impl Wallet {
    /// Begins an enrolment from her side. A registrar answers what this returns with an invitation
    /// that is of no use to any other wallet.
    pub fn apply(directory: &Path) -> Result<Recipient, Error> {
        Ok(Recipient::of(&Pending::open(&Home::new(directory))?.1.code))
    }

    /// Makes a wallet, which is left unlocked. If it fails, the same call again finishes it.
    pub async fn enrol(
        directory: &Path,
        enrolment: Enrolment,
        clock: Clock,
    ) -> Result<Self, Error> {
        let Enrolment { invitation, secret, recoverable, bank, account } = enrolment;
        let shortest = if recoverable { MIN_RECOVERABLE_CHARS } else { 1 };
        if secret.chars().count() < shortest {
            return Err(Invalid(format!(
                "the secret is too short; give it {MIN_RECOVERABLE_CHARS} characters or more"
            ))
            .into());
        }
        let (home, secret_hash) = (Home::new(directory), hash_secret(&secret));
        let (path, pending) = Pending::open(&home)?;
        let (code, attempt) =
            (invitation.code.clone().unwrap_or(pending.code.clone()), pending.attempt.clone());
        let own = match recoverable {
            true => None,
            false => Some(
                off_thread({
                    let path = path.clone();
                    move || pending.device_key(&path, &secret)
                })
                .await?,
            ),
        };
        let key = match &own {
            Some((key, _)) => KeySource::Device(Blob(CertificateRequest::write(key)?)),
            None => KeySource::Derived(secret_hash.clone()),
        };
        let (root, enrolled) = obol_transport::enrol(
            &invitation,
            &EnrolRequest { code, attempt, key, name: None },
            &clock,
        )
        .await?;

        let (authority, Enrolled { chain, seed, bank: suggested, attributes }) =
            (invitation.authority, enrolled);
        let bad_reply = |cause: Invalid| Error::from(Failure::from(cause).at(&authority));
        let (key, stored) = match (own, seed) {
            (Some(own), _) => own,
            (None, Some(seed)) => {
                off_thread(move || Ok((derive_key(&secret_hash, &seed), StoredKey::Seed(seed))))
                    .await?
            }
            (None, None) => return Err(bad_reply(Invalid::new("it sent no seed"))),
        };
        let identity = Certificate::read_all(chain.as_bytes())
            .and_then(|chain| Identity::person(&chain, key))
            .map_err(bad_reply)?;
        let bank = bank.or(suggested).ok_or_else(|| {
            Invalid::new("the authority suggests no bank; name yours, as with --bank URL, and enrol again in the same folder with the same password")
        })?;
        home.furnish(
            &Settings::new(&identity, bank, account, Some(authority.clone()))?,
            &stored,
            identity.chain(),
            &[root],
        )?;
        std::fs::remove_file(&path).in_file(&path)?;

        let wallet = Self::open(directory, clock).await?;
        wallet.act_as(identity);
        if let Some((group, claims)) = attributes {
            let (membership, types) =
                (Membership { issuer: authority, group }, [Default::default()].into());
            wallet
                .save_card(Card::Managed {
                    membership,
                    types,
                    claims: claims.into_iter().collect(),
                })
                .await?;
        }
        wallet.account_or_default(None).await;
        Ok(wallet)
    }
}

impl Pending {
    fn open(home: &Home) -> Result<(PathBuf, Self), Error> {
        let path = home.directory().join(PENDING);
        if path.exists() && !home.holds_wallet() {
            let pending = from_json(files::read_text(&path)?.as_bytes()).in_file(&path)?;
            return Ok((path, pending));
        }
        home.check_empty()?;
        files::create_private_directory(home.directory())?;
        let pending =
            Self { v: V1, attempt: Secret::generate(), code: Secret::generate(), key: None };
        files::create(&path, &Zeroizing::new(to_json(&pending)), Access::Private)?;
        Ok((path, pending))
    }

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
