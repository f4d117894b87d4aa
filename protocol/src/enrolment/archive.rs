//! What an authority keeps of an enrolment, in forms that it cannot open by itself.

use serde::{Deserialize, Serialize};

use crate::credential::Claims;
use crate::crypto::aead::{open_box, seal_box};
use crate::crypto::{Recipient, RecipientKey, Secret, SigningKey, hash_password, random, stretch};
use crate::encoding::{Blob, Invalid, V1, from_json, to_json};
use crate::name::Person;

const ROUND_LABEL: &str = "obol provisional archive";
const FINAL_LABEL: &str = "obol final archive";

/// One round of the provisional archive. Only the enrolment's secret opens it.
#[derive(Serialize, Deserialize)]
pub struct ArchiveRound {
    v: V1,
    sealed: Blob,
}

/// The seed of a derived identity. Only its owner's secret opens it.
#[derive(Serialize, Deserialize)]
pub struct FinalArchive {
    v: V1,
    salt: Blob,
    sealed: Blob,
}

impl ArchiveRound {
    /// Encrypts a name's attributes to the enrolment's public key.
    pub fn seal(
        enrolment: &Recipient,
        name: &Person,
        attributes: &Claims,
    ) -> Result<Self, Invalid> {
        Ok(Self {
            v: V1,
            sealed: Blob(enrolment.seal(
                ROUND_LABEL,
                name.as_str().as_bytes(),
                &to_json(attributes),
            )?),
        })
    }

    /// Decrypts the attributes that this round gave the person.
    pub fn open(&self, code: &Secret, name: &Person) -> Result<Claims, Invalid> {
        let opened = RecipientKey::from_seed(code).open(
            ROUND_LABEL,
            name.as_str().as_bytes(),
            &self.sealed.0,
        );
        from_json(&opened.ok_or_else(|| Invalid::new("the provisional archive is damaged"))?)
    }
}

impl FinalArchive {
    /// It runs Argon2id.
    pub fn seal(seed: &Secret, secret_hash: &Secret, name: &Person) -> Self {
        let salt = random();
        let sealed = seal_box(
            stretch(secret_hash, &salt).expose(),
            FINAL_LABEL,
            name.as_str().as_bytes(),
            seed.expose(),
        );
        Self { v: V1, salt: Blob(salt.into()), sealed: Blob(sealed) }
    }

    /// The seed, if the secret is right. It runs Argon2id.
    pub fn open(&self, secret_hash: &Secret, name: &Person) -> Option<Secret> {
        let key = stretch(secret_hash, self.salt.0.as_array()?);
        Secret::from_bytes(&open_box(
            key.expose(),
            FINAL_LABEL,
            name.as_str().as_bytes(),
            &self.sealed.0,
        )?)
        .ok()
    }
}

/// What travels in place of the user's secret.
pub fn hash_secret(secret: &str) -> Secret {
    hash_password("obol identity", secret)
}

/// The Ed25519 key of a derived identity. It runs Argon2id.
pub fn derive_key(secret_hash: &Secret, seed: &Secret) -> SigningKey {
    SigningKey::from_seed(&stretch(secret_hash, seed.expose()))
}
