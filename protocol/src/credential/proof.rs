//! What checking a credential's signatures found, in a form that a ticket can carry.

use serde::{Deserialize, Serialize};

use super::CredentialPayload;
use super::consortium::issuing_authorities;
use crate::crypto::{AccountBinding, CredentialDigest, Digest, KeyId, SettingsDigest};
use crate::name::{CredentialType, Group, ServerName};
use crate::time::Time;
use crate::trust::{Certificate, Lineage, Trust, VerifiedChain};

/// It holds no claim.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct CredentialProof {
    /// The digest of the exact signed bytes, signature included.
    #[serde(rename = "credential")]
    pub(super) credential_digest: CredentialDigest,
    pub(super) membership: StatedMembership,
    /// The [`settings_digest`] under which they were checked.
    #[serde(rename = "settings")]
    pub(super) settings_digest: SettingsDigest,
    pub(super) lineage: Lineage,
    pub(super) authorities: Vec<KeyId>,
    pub(super) is_named: bool,
    pub(super) not_before: Time,
    pub(super) not_after: Time,
}

/// What a credential states in the open.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct StatedMembership {
    pub(super) issuer: ServerName,
    pub(super) group: Group,
    #[serde(default, rename = "type", skip_serializing_if = "CredentialType::is_default")]
    pub(super) kind: CredentialType,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) account_hash: Option<AccountBinding>,
    pub(super) issued: Time,
    pub(super) expires: Time,
}

impl CredentialProof {
    /// Whether both are for one group and type at one issuer.
    pub(crate) fn is_for_same_membership(&self, other: &Self) -> bool {
        let ours = &self.membership;
        let theirs = &other.membership;
        ours.issuer == theirs.issuer && ours.group == theirs.group && ours.kind == theirs.kind
    }

    pub(super) fn new(
        credential_digest: CredentialDigest,
        signed: &CredentialPayload,
        settings_digest: SettingsDigest,
        chain: &VerifiedChain,
        is_named: bool,
    ) -> Self {
        Self {
            credential_digest,
            membership: StatedMembership {
                issuer: signed.iss.clone(),
                group: signed.group.clone(),
                kind: signed.vct.clone(),
                account_hash: signed.account_hash,
                issued: signed.iat,
                expires: signed.exp,
            },
            settings_digest,
            lineage: chain.lineage().clone(),
            authorities: issuing_authorities(chain).into(),
            is_named,
            not_before: chain.holds().start,
            not_after: chain.not_after(),
        }
    }
}

/// Names a verifier's CAs. Under other CAs a chain may take another path, so no proof carries over.
pub(super) fn settings_digest(trust: &Trust, consortia: &[Certificate]) -> SettingsDigest {
    let of_set = |mut fingerprints: Vec<[u8; 32]>| {
        fingerprints.sort_unstable();
        Digest::of(fingerprints.as_flattened()).0
    };
    let anchors =
        trust.anchors().iter().map(|anchor| *anchor.certificate().fingerprint().as_bytes());
    let consortia = consortia.iter().map(|authority| *authority.fingerprint().as_bytes());
    SettingsDigest(Digest::of_parts(&[&of_set(anchors.collect()), &of_set(consortia.collect())]))
}
