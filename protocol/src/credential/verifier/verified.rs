//! A credential that has passed every check. It lies inside the verifier's module, so that nothing
//! else can set its fields.

use std::sync::Arc;

use crate::credential::{Claims, CredentialProof};
use crate::crypto::{AccountBinding, Digest, KeyId};
use crate::name::{CredentialType, Group, Person, ServerName};
use crate::time::Time;

/// Proof that the caller has this membership now, or says this of herself. Only a
/// [`super::CredentialVerifier`] makes one.
#[derive(Debug)]
pub struct VerifiedCredential {
    pub(super) attester: Attester,
    pub(super) claims: Claims,
}

/// Who states the claims.
#[derive(Debug)]
pub(super) enum Attester {
    Issuer(Arc<Checked>),
    Holder,
}

/// A signed part whose signatures have been checked, and nothing more.
#[derive(Debug)]
pub(super) struct Checked {
    pub(super) member: Person,
    pub(super) claim_digests: Vec<Digest>,
    pub(super) proof: CredentialProof,
    /// When the credential, its chain or a CRL that cleared it ends.
    pub(super) recheck_at: Time,
}

impl VerifiedCredential {
    /// Who signed it, unless she did herself.
    pub fn issuer(&self) -> Option<&ServerName> {
        self.proof().map(|proof| &proof.membership.issuer)
    }

    /// Whether the trust settings vouch for the issuer's name. If not, at most its CA is known.
    pub fn is_named(&self) -> bool {
        self.proof().is_some_and(|proof| proof.is_named)
    }

    /// The key ids of the CAs under which its signer is certified as an issuer.
    pub(crate) fn authorities(&self) -> &[KeyId] {
        self.proof().map_or(&[], |proof| &proof.authorities)
    }

    /// The group, if an issuer signed it.
    pub fn group(&self) -> Option<&Group> {
        self.proof().map(|proof| &proof.membership.group)
    }

    /// Its type, if an issuer signed it.
    pub fn kind(&self) -> Option<&CredentialType> {
        self.proof().map(|proof| &proof.membership.kind)
    }

    /// The claims that were disclosed.
    pub fn claims(&self) -> &Claims {
        &self.claims
    }

    /// H(account, nonce), if the membership is limited to an account.
    pub fn account_binding(&self) -> Option<AccountBinding> {
        self.proof()?.membership.account_hash
    }

    pub(crate) fn proof(&self) -> Option<&CredentialProof> {
        match &self.attester {
            Attester::Issuer(checked) => Some(&checked.proof),
            Attester::Holder => None,
        }
    }
}
