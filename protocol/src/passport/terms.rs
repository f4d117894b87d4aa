//! What an authority signs of a passport.

use serde::{Deserialize, Serialize};

use super::PassportId;
use crate::address::ServerUrl;
use crate::crypto::{Digest, Recipient};
use crate::encoding::V1;
use crate::jws::{Jws, JwsError, Payload, Unverified};
use crate::name::{Account, Person};
use crate::time::Time;
use crate::trust::{Identity, Trust};

/// It names its owner only by digests.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct PassportTerms {
    v: V1,
    /// Who signed, and keeps the key.
    pub authority: ServerUrl,
    pub(super) key: Recipient,
    #[serde(rename = "owner")]
    owner_digest: Digest,
    /// Present once it is bound to its owner.
    #[serde(rename = "account")]
    pub(super) account_digest: Option<Digest>,
    /// The machine passports whose keys it holds too.
    pub added: Vec<PassportId>,
    /// When it was signed.
    pub issued: Time,
    /// From when it binds nothing new.
    pub expires: Time,
    /// Whether the authority has withdrawn it.
    pub revoked: bool,
}

impl Payload for PassportTerms {
    const TYPE: &'static str = "obol-passport+jws";
}

impl PassportTerms {
    /// Terms with nothing added. With an account, the passport is bound to its owner.
    pub fn new(
        authority: ServerUrl,
        key: Recipient,
        owner: &Person,
        account: Option<&Account>,
        issued: Time,
        expires: Time,
    ) -> Self {
        let owner_digest = conceal(&key, owner.as_str());
        let account_digest = account.map(|account| conceal(&key, account.as_str()));
        Self {
            v: V1,
            authority,
            key,
            owner_digest,
            account_digest,
            added: Vec::new(),
            issued,
            expires,
            revoked: false,
        }
    }

    /// Signs the terms as the authority that keeps the key.
    pub fn sign(&self, authority: &Identity) -> Jws {
        Jws::sign(self, authority)
    }

    /// Whether the passport is this person's.
    pub fn are_for(&self, owner: &Person) -> bool {
        self.owner_digest == conceal(&self.key, owner.as_str())
    }

    pub(super) fn name_account(&self, account: &Account) -> bool {
        self.account_digest == Some(conceal(&self.key, account.as_str()))
    }

    /// The signer is judged as of the signing, since goods must open long after its certificate ends.
    pub(super) fn verify(signed: &Jws, trust: &Trust) -> Result<Self, JwsError> {
        let terms = Unverified::<Self>::parse(signed.as_str())?;
        terms.verify(
            &terms.payload.authority.name().clone().into(),
            trust,
            terms.payload.issued,
        )?;
        Ok(terms.payload)
    }
}

fn conceal(key: &Recipient, name: &str) -> Digest {
    Digest::of_parts(&[&key.digest().0, name.as_bytes()])
}
