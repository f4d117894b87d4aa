//! Certificates: whose word counts for which names, and how names are certified.

mod anchor;
mod ber;
mod certificate;
mod certify;
mod constraints;
mod diagnosis;
mod error;
mod identity;
mod keyfile;
mod names;
mod password;
mod path;
mod pem;
mod pfx;
mod request;
mod revocation;

use std::ops::Range;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

pub use anchor::Anchor;
pub use certificate::{Certificate, CertificateId};
pub use certify::{Authority, Role};
pub use error::{KeyFileError, TrustError};
pub use identity::Identity;
pub use keyfile::{decode_key, encode_key};
pub use pfx::Archive;
pub use request::CertificateRequest;
pub use revocation::RevocationList;

use crate::crypto::{CertificateFingerprint, Digest, KeyId, PublicKey};
use crate::limits::{Cache, Limits};
use crate::name::Name;
use crate::text::Text;
use crate::time::Time;

const CACHED_CHAINS: usize = 20_000;

/// A set of anchors, each with the names it may vouch for.
///
/// It never changes. New settings or a new CRL make a new `Trust`, and whatever was cached under
/// the old one goes with it.
pub struct Trust {
    anchors: Vec<Anchor>,
    max_chain_certificates: usize,
    chains: Cache<VerifiedChain>,
}

/// Proof that a chain leads to an anchor that may vouch for its name. Only [`Trust`] makes one.
#[derive(Debug)]
pub struct VerifiedChain {
    name: Name,
    public_key: PublicKey,
    lineage: Lineage,
    authorities: Vec<KeyId>,
    has_issuer_role: bool,
    not_before: Time,
    not_after: Time,
    recheck_at: Time,
}

/// The certificates behind a name. A ticket carries them, so that revocation reaches the ticket.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Lineage {
    #[serde(rename = "anchor")]
    anchor_fingerprint: CertificateFingerprint,
    path: Vec<revocation::CrlLookup>,
}

impl Trust {
    /// Trusts these anchors.
    pub fn new(anchors: Vec<Anchor>, limits: &Limits) -> Self {
        let chains = Cache::new(CACHED_CHAINS, limits.max_cache_bytes);
        Self { anchors, max_chain_certificates: limits.max_chain_certificates, chains }
    }

    /// The trusted CAs, in the order in which they were given.
    pub fn anchors(&self) -> &[Anchor] {
        &self.anchors
    }

    /// Checks that `chain`, leaf first, certifies `name` under an anchor that may vouch for it.
    pub fn verify(
        &self,
        chain: &[Certificate],
        name: &Name,
        now: Time,
    ) -> Result<Arc<VerifiedChain>, TrustError> {
        if chain.len() > self.max_chain_certificates {
            return Err(TrustError::ChainTooLong { limit: self.max_chain_certificates });
        }
        let key = cache_key(chain, name);
        if let Some(known) = self.chains.get(&key).filter(|known| known.holds().contains(&now)) {
            return Ok(known);
        }
        let verified = Arc::new(self.verify_afresh(chain, name, now)?);
        self.chains.put(
            key,
            verified.clone(),
            chain.iter().map(|certificate| certificate.der().len()).sum(),
        );
        Ok(verified)
    }

    /// Checks the path alone: that `chain`, leaf first, leads to any anchor, whatever its names and
    /// purposes. It returns when the path ends, and no proof, since it vouches for no name.
    pub fn verify_path(&self, chain: &[Certificate], now: Time) -> Result<Time, TrustError> {
        Ok(self.find_path(chain, None, now)?.1.not_after)
    }

    fn verify_afresh(
        &self,
        chain: &[Certificate],
        name: &Name,
        now: Time,
    ) -> Result<VerifiedChain, TrustError> {
        let leaf = chain.first().ok_or(TrustError::EmptyChain)?;
        names::check_leaf_names(leaf, name)?;
        let (anchor, path) = self.find_path(chain, Some(name), now)?;
        VerifiedChain::new(name, leaf, anchor, &path)
    }

    fn find_path(
        &self,
        chain: &[Certificate],
        name: Option<&Name>,
        now: Time,
    ) -> Result<(&Anchor, path::Path), TrustError> {
        let (leaf, intermediates) = chain.split_first().ok_or(TrustError::EmptyChain)?;
        let mut cause = None;
        for anchor in
            self.anchors.iter().filter(|anchor| name.is_none_or(|name| anchor.may_name(name)))
        {
            match path::validate(leaf, intermediates, anchor, name, now) {
                Ok(path) => return Ok((anchor, path)),
                Err(TrustError::UnknownIssuer { .. }) => {}
                Err(error) => cause = cause.or(Some(error)),
            }
        }
        let cause = cause.or_else(|| diagnosis::misspelt_issuer(chain, &self.anchors));
        Err(cause.unwrap_or_else(|| match name {
            Some(name) => self.explain_missing_anchor(chain, name),
            None => TrustError::UnknownIssuer { subject: leaf.subject() },
        }))
    }

    /// Tells an anchor that is trusted for other names from one that is not trusted at all.
    fn explain_missing_anchor(&self, chain: &[Certificate], name: &Name) -> TrustError {
        let claims = |anchor: &&Anchor| {
            chain.iter().any(|certificate| certificate.names_as_issuer(anchor.certificate()))
        };
        match self.anchors.iter().filter(|anchor| !anchor.may_name(name)).find(claims) {
            Some(anchor) => TrustError::OutOfScope {
                anchor: anchor.certificate().subject(),
                name: name.clone(),
            },
            None => TrustError::UnknownIssuer { subject: Text::new(name.as_str()) },
        }
    }

    /// Checks that a chain verified earlier would still be accepted, and returns the time until
    /// which that answer holds. The only signature that it checks is a new CRL's, once.
    pub(crate) fn recheck(
        &self,
        name: &Name,
        lineage: &Lineage,
        now: Time,
    ) -> Result<Time, TrustError> {
        let same = |anchor: &&Anchor| {
            anchor.fingerprint() == lineage.anchor_fingerprint && anchor.may_name(name)
        };
        let subject = |depth| match depth {
            0 => Text::new(name.as_str()),
            _ => Text::new(&format!("a CA above {name}")),
        };
        let mut outcome = Err(TrustError::UnknownIssuer { subject: Text::new(name.as_str()) });
        for anchor in self.anchors.iter().filter(same) {
            outcome =
                outcome.or_else(|_| revocation::check(anchor.crls(), &lineage.path, subject, now));
        }
        outcome
    }
}

impl VerifiedChain {
    fn new(
        name: &Name,
        leaf: &Certificate,
        anchor: &Anchor,
        path: &path::Path,
    ) -> Result<Self, TrustError> {
        Ok(Self {
            name: name.clone(),
            public_key: leaf.public_key().map_err(|cause| leaf.unusable(cause))?,
            lineage: Lineage {
                anchor_fingerprint: anchor.fingerprint(),
                path: path.crl_lookups.clone(),
            },
            authorities: path.authorities.clone(),
            has_issuer_role: leaf.has_issuer_role(),
            not_before: path.not_before,
            not_after: path.not_after,
            recheck_at: path.not_after.min(path.crls_expire),
        })
    }

    /// The name that the chain certifies.
    pub(crate) fn name(&self) -> &Name {
        &self.name
    }

    /// The leaf's key.
    pub(crate) fn public_key(&self) -> &PublicKey {
        &self.public_key
    }

    /// The [`Certificate::key_id`] of each CA on the path, the anchor included.
    pub(crate) fn authorities(&self) -> &[KeyId] {
        &self.authorities
    }

    /// Whether the leaf is marked as an issuer of credentials.
    pub(crate) fn has_issuer_role(&self) -> bool {
        self.has_issuer_role
    }

    /// When the first certificate of the path ends.
    pub(crate) fn not_after(&self) -> Time {
        self.not_after
    }

    /// While the certificates, and the CRLs that cleared them, are all in force.
    pub(crate) fn holds(&self) -> Range<Time> {
        self.not_before..self.recheck_at
    }

    pub(crate) fn lineage(&self) -> &Lineage {
        &self.lineage
    }
}

fn cache_key(chain: &[Certificate], name: &Name) -> Digest {
    let mut digests: Vec<u8> =
        chain.iter().flat_map(|certificate| *certificate.fingerprint().as_bytes()).collect();
    digests.extend(Digest::of(name.as_str().as_bytes()).0);
    Digest::of(&digests)
}

#[cfg(test)]
mod tests;
