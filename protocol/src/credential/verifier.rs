//! Verifying credentials, and the cache that makes it cheap the second time.

use std::num::NonZeroUsize;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use lru::LruCache;

use super::consortium::{Consortia, issuing_authorities};
use super::{Claims, DIGEST_ALGORITHM, Signed, disclosure};
use crate::crypto::Digest;
use crate::encoding::Invalid;
use crate::jws::{JwsError, Unverified};
use crate::limits::Limits;
use crate::name::{Group, Name, ServerName};
use crate::pkda::Caller;
use crate::time::Time;
use crate::trust::{Certificate, Trust, VerifiedChain};

/// Verifies credentials under one [`Trust`]. New trust needs a new verifier, whose cache is empty.
pub struct CredentialVerifier {
    trust: Arc<Trust>,
    consortia: Option<Consortia>,
    max_skew: Duration,
    /// Keyed by the SHA-256 digest of the exact signed bytes, signature included.
    cache: Option<Mutex<LruCache<Digest, Arc<Checked>>>>,
    hits: AtomicU64,
    misses: AtomicU64,
}

/// A signed part whose signatures have been checked, and nothing more.
#[derive(Debug)]
struct Checked {
    signed: Signed,
    chain: Arc<VerifiedChain>,
    is_named: bool,
}

/// Proof that the caller has this membership now. Only a [`CredentialVerifier`] makes one.
#[derive(Debug)]
pub struct VerifiedCredential {
    checked: Arc<Checked>,
    claims: Claims,
}

/// How often the cache saved the signature checks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CacheCounts {
    /// Credentials found in the cache.
    pub hits: u64,
    /// Credentials that were not.
    pub misses: u64,
}

/// Why a credential does not count.
#[derive(Debug, Clone, thiserror::Error)]
pub enum CredentialError {
    /// It cannot be read.
    #[error("the credential is malformed: {0}")]
    Malformed(#[from] Invalid),
    /// Its issuer's signature or certificate is not accepted.
    #[error("the credential's issuer is not accepted: {0}")]
    Issuer(#[from] JwsError),
    /// It names someone other than the caller.
    #[error("the credential belongs to someone other than {caller}")]
    SomeoneElses { caller: Name },
    /// It has ended.
    #[error("the credential expired at {expired}; the time is {now}")]
    Expired { expired: Time, now: Time },
    /// It is dated in the future.
    #[error("the credential is dated {issued}; the time is {now}")]
    NotYetValid { issued: Time, now: Time },
}

impl CredentialVerifier {
    /// A verifier with an empty cache.
    pub fn new(trust: Arc<Trust>, limits: &Limits) -> Self {
        Self::with_consortia(trust, &[], limits)
    }

    /// A verifier that also accepts any issuer under these CAs, though not by its name.
    pub fn with_consortia(trust: Arc<Trust>, authorities: &[Certificate], limits: &Limits) -> Self {
        let consortia =
            (!authorities.is_empty()).then(|| Consortia::new(&trust, authorities, limits));
        let capacity = NonZeroUsize::new(limits.max_cached_credentials);
        let cache = capacity.map(|capacity| Mutex::new(LruCache::sparse(capacity)));
        Self {
            trust,
            consortia,
            max_skew: limits.max_skew(),
            cache,
            hits: 0.into(),
            misses: 0.into(),
        }
    }

    /// Checks a credential that `caller` shows. The cache can skip the signatures and nothing else.
    pub fn verify(
        &self,
        shown: &str,
        caller: &Caller,
        now: Time,
    ) -> Result<VerifiedCredential, CredentialError> {
        let (jwt, disclosures) = disclosure::split(shown)?;
        let checked = self.check_signatures(jwt, now)?;
        let Signed { sub, iat, exp, detail, .. } = &checked.signed;
        if sub.as_str() != caller.name().as_str() {
            return Err(CredentialError::SomeoneElses { caller: caller.name().clone() });
        }
        if *exp <= now {
            return Err(CredentialError::Expired { expired: *exp, now });
        }
        if *iat > now + self.max_skew {
            return Err(CredentialError::NotYetValid { issued: *iat, now });
        }
        let claims = disclosure::reveal(disclosures, &detail.digests)?;
        Ok(VerifiedCredential { checked, claims })
    }

    /// Hits and misses so far.
    pub fn cache_counts(&self) -> CacheCounts {
        CacheCounts {
            hits: self.hits.load(Ordering::Relaxed),
            misses: self.misses.load(Ordering::Relaxed),
        }
    }

    fn check_signatures(&self, jwt: &str, now: Time) -> Result<Arc<Checked>, CredentialError> {
        let key = Digest::of(jwt.as_bytes());
        let cache = || {
            self.cache.as_ref().map(|cache| cache.lock().unwrap_or_else(PoisonError::into_inner))
        };
        if let Some(mut cache) = cache()
            && let Some(known) = cache.get(&key).cloned()
        {
            if known.chain.holds_at(now) && now < known.signed.exp {
                self.hits.fetch_add(1, Ordering::Relaxed);
                return Ok(known);
            }
            cache.pop(&key);
        }
        self.misses.fetch_add(1, Ordering::Relaxed);

        let credential = Unverified::<Signed>::parse(jwt)?;
        let Signed { iss, detail, digest_algorithm, .. } = &credential.payload;
        if digest_algorithm != DIGEST_ALGORITHM {
            return Err(Invalid::value(digest_algorithm, "a known _sd_alg", "use sha-256").into());
        }
        if detail.digests.iter().collect::<std::collections::HashSet<_>>().len()
            < detail.digests.len()
        {
            return Err(Invalid::new("it lists a digest twice").into());
        }
        let by_name = credential.verify(&iss.clone().into(), &self.trust, now);
        let is_named = by_name.is_ok();
        let chain = by_name.or_else(|refusal| match &self.consortia {
            Some(consortia) => consortia.verify(&credential, refusal, now),
            None => Err(refusal),
        })?;
        let checked = Arc::new(Checked { signed: credential.payload, chain, is_named });
        if let Some(mut cache) = cache().filter(|_| now < checked.signed.exp) {
            cache.put(key, checked.clone());
        }
        Ok(checked)
    }
}

impl VerifiedCredential {
    /// Who signed it.
    pub fn issuer(&self) -> &ServerName {
        &self.checked.signed.iss
    }

    /// Whether the trust settings vouch for the issuer's name. If not, only its CA is known.
    pub fn is_named(&self) -> bool {
        self.checked.is_named
    }

    /// The key ids of the CAs under which its signer is certified as an issuer.
    pub fn authorities(&self) -> &[Digest] {
        issuing_authorities(&self.checked.chain)
    }

    /// The group.
    pub fn group(&self) -> &Group {
        &self.checked.signed.group
    }

    /// The claims that were disclosed.
    pub fn claims(&self) -> &Claims {
        &self.claims
    }

    /// H(account, nonce), if the membership is limited to an account.
    pub fn account_binding(&self) -> Option<Digest> {
        self.checked.signed.account_hash
    }

    /// When it or its issuer's chain ends.
    pub fn expires(&self) -> Time {
        self.checked.signed.exp.min(self.checked.chain.not_after())
    }
}
