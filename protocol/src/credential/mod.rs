//! Memberships as SD-JWTs (RFC 9901).
//!
//! A credential holds no key. It counts only beside a ticket for the person it names.

mod consortium;
mod disclosure;
mod error;
mod held;
mod personal;
mod proof;
mod verifier;

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

pub use error::CredentialError;
pub use held::{HeldCredential, Statement};
pub use personal::assert_claims;
pub(crate) use proof::CredentialProof;
pub use verifier::{CacheCounts, CredentialVerifier, Presenter, VerifiedCredential};

use crate::call::Call;
use crate::crypto::{AccountBinding, Digest, Secret};
use crate::encoding::V1;
use crate::jws::Payload;
use crate::name::{Account, ClaimName, CredentialType, Group, Person, ServerName};
use crate::text::Text;
use crate::time::Time;

const DIGEST_ALGORITHM: &str = "sha-256";

/// The detail of a membership.
pub type Claims = BTreeMap<ClaimName, Text>;

/// Asks an issuer for a credential for the caller. It says nothing of where it will be shown.
#[derive(Debug, Serialize, Deserialize)]
pub struct CredentialRequest {
    /// The group on the issuer's roster that she says she belongs to.
    pub group: Group,
    /// The type of credential.
    #[serde(default, rename = "type", skip_serializing_if = "CredentialType::is_default")]
    pub kind: CredentialType,
    /// The account that will pay. It is sent only once the issuer has said that it needs one.
    pub account: Option<Account>,
}

impl Call for CredentialRequest {
    const OPERATION: &'static str = "issuer.credential";
    type Reply = IssuedCredential;
}

/// A credential as its issuer hands it over.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct IssuedCredential {
    /// The SD-JWT with every disclosure.
    pub credential: String,
    /// For a membership limited to an account: the nonce in its hash, which only the bank may see.
    pub nonce: Option<Secret>,
}

/// H(account, nonce). The nonce keeps a merchant from finding the account by guessing.
pub fn account_binding(account: &Account, nonce: &Secret) -> AccountBinding {
    AccountBinding(Digest::of_parts(&[
        b"obol account",
        nonce.expose(),
        account.as_str().as_bytes(),
    ]))
}

/// What the issuer signs.
#[derive(Debug, Serialize, Deserialize)]
struct CredentialPayload {
    v: V1,
    vct: CredentialType,
    iss: ServerName,
    sub: Person,
    group: Group,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    account_hash: Option<AccountBinding>,
    iat: Time,
    exp: Time,
    detail: Detail,
    #[serde(rename = "_sd_alg")]
    digest_algorithm: String,
}

#[derive(Debug, Serialize, Deserialize)]
struct Detail {
    #[serde(rename = "_sd")]
    digests: Vec<Digest>,
}

impl Payload for CredentialPayload {
    const TYPE: &'static str = "obol-credential+sd-jwt";
}

#[cfg(test)]
pub(crate) mod tests;
