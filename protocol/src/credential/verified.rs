//! A credential that has passed every check.

use std::sync::Arc;

use super::Claims;
use super::proof::Proof;
use super::verifier::Checked;
use crate::crypto::Digest;
use crate::name::{CredentialType, Group, ServerName};

/// Proof that the caller has this membership now, or says this of herself. Only a
/// [`super::CredentialVerifier`] makes one.
#[derive(Debug)]
pub struct VerifiedCredential {
    pub(super) word: Word,
    pub(super) claims: Claims,
}

/// Whose word it is.
#[derive(Debug)]
pub(super) enum Word {
    Issuers(Arc<Checked>),
    Own,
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
    pub(crate) fn authorities(&self) -> &[Digest] {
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
    pub fn account_binding(&self) -> Option<Digest> {
        self.proof()?.membership.account_hash
    }

    /// Claims that she was earlier seen to assert herself.
    pub(crate) fn own_word(claims: Claims) -> Self {
        Self { word: Word::Own, claims }
    }

    pub(crate) fn proof(&self) -> Option<&Proof> {
        match &self.word {
            Word::Issuers(checked) => Some(&checked.proof),
            Word::Own => None,
        }
    }
}
