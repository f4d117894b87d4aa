//! Verifying credentials, and the cache that makes it cheap the second time.

use std::collections::HashSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use super::consortium::Consortia;
use super::proof::{Membership, Proof, settings_digest};
use super::verified::{VerifiedCredential, Word};
use super::{Claims, DIGEST_ALGORITHM, Signed, disclosure, personal};
use crate::crypto::Digest;
use crate::encoding::{Invalid, to_json};
use crate::jws::{JwsError, Unverified};
use crate::limits::{Cache, Limits};
use crate::name::{Name, Person};
use crate::time::Time;
use crate::trust::{Certificate, Trust, TrustError};

/// A ticket goes with every call, so it takes no more proofs than fit in this.
const MAX_EMBEDDED_BYTES: usize = 6 << 10;

/// Verifies credentials under one [`Trust`]. New trust needs a new verifier, whose cache is empty.
pub struct CredentialVerifier {
    trust: Arc<Trust>,
    consortia: Option<Consortia>,
    settings: Digest,
    max_skew: Duration,
    /// Keyed by the SHA-256 digest of the exact signed bytes, signature included.
    cache: Cache<Checked>,
    hits: AtomicU64,
    misses: AtomicU64,
}

/// A signed part whose signatures have been checked, and nothing more.
#[derive(Debug)]
pub(super) struct Checked {
    member: Person,
    claim_digests: Vec<Digest>,
    pub(super) proof: Proof,
    /// When the credential, its chain or a CRL that cleared it ends.
    recheck_at: Time,
}

/// How often the cache saved the signature checks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CacheCounts {
    /// Credentials found in the cache or in the ticket.
    pub hits: u64,
    /// Credentials that were not.
    pub misses: u64,
}

/// Who shows a credential. Only a caller with a valid ticket turns into one.
#[derive(Clone, Copy)]
pub struct Presenter<'a> {
    pub(crate) name: &'a Name,
    /// What her ticket vouches for.
    pub(crate) embedded: &'a [Proof],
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
    SomeoneElses {
        /// Who showed it.
        caller: Name,
    },
    /// It has ended.
    #[error("the credential expired at {expired}; the time is {now}")]
    Expired {
        /// When it ended.
        expired: Time,
        /// The time of the check.
        now: Time,
    },
    /// It is dated in the future.
    #[error("the credential is dated {issued}; the time is {now}")]
    NotYetValid {
        /// When it was signed.
        issued: Time,
        /// The time of the check.
        now: Time,
    },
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
        let cache = Cache::new(limits.max_cached_credentials, limits.max_cache_bytes);
        Self {
            settings: settings_digest(&trust, authorities),
            trust,
            consortia,
            max_skew: limits.max_skew(),
            cache,
            hits: 0.into(),
            misses: 0.into(),
        }
    }

    /// Checks a credential that `caller` shows. The cache can skip the signatures and nothing else.
    pub fn verify<'a>(
        &self,
        shown: &str,
        caller: impl Into<Presenter<'a>>,
        now: Time,
    ) -> Result<VerifiedCredential, CredentialError> {
        let caller = caller.into();
        self.verify_if_known(shown, caller, now).unwrap_or_else(|| {
            let (jwt, disclosures) = disclosure::split(shown)?;
            if let Ok(assertion) = Unverified::parse(jwt) {
                let claims = personal::verify(assertion, caller.name, &self.trust, now)?;
                return Ok(VerifiedCredential { word: Word::Own, claims });
            }
            self.apply(self.check_signatures(jwt, now)?, disclosures, caller, now)
        })
    }

    /// The same if the cache or her ticket vouches for the signatures, and otherwise `None`.
    pub fn verify_if_known<'a>(
        &self,
        shown: &str,
        caller: impl Into<Presenter<'a>>,
        now: Time,
    ) -> Option<Result<VerifiedCredential, CredentialError>> {
        let (jwt, disclosures) = disclosure::split(shown).ok()?;
        let caller = caller.into();
        let checked = self.recall(jwt, caller.embedded, now)?;
        Some(self.apply(checked, disclosures, caller, now))
    }

    /// The memberships that her ticket embeds and that still hold, with no claims. They are for a
    /// request that has no way to show a credential.
    pub fn embedded<'a>(
        &self,
        caller: impl Into<Presenter<'a>>,
        now: Time,
    ) -> Vec<VerifiedCredential> {
        let caller = caller.into();
        let verify = |proof| self.still_holds(proof, caller.name, Claims::new(), now);
        caller.embedded.iter().filter_map(verify).map(|(credential, _)| credential).collect()
    }

    /// A membership that was verified for `holder` earlier, if it still holds, and until when that
    /// answer does. It takes no public-key work.
    pub(crate) fn still_holds(
        &self,
        proof: &Proof,
        holder: &Name,
        claims: Claims,
        now: Time,
    ) -> Option<(VerifiedCredential, Time)> {
        let Name::Person(member) = holder else { return None };
        let recheck_at =
            self.cleared_until(proof, now)?.min(proof.not_after).min(proof.membership.expires);
        let checked = Checked {
            member: member.clone(),
            claim_digests: Vec::new(),
            proof: proof.clone(),
            recheck_at,
        };
        let presenter = Presenter { name: holder, embedded: &[] };
        let verified = self.apply(checked.into(), std::iter::empty(), presenter, now).ok()?;
        (now < recheck_at).then_some((VerifiedCredential { claims, ..verified }, recheck_at))
    }

    /// The proofs for `client`'s ticket. A credential that fails is left out: she learns why when
    /// she shows it.
    pub(crate) fn prove(&self, jwts: &[String], client: &Name, now: Time) -> Vec<Proof> {
        let check = |jwt: &String| {
            self.recall(jwt, &[], now).or_else(|| self.check_signatures(jwt, now).ok())
        };
        let mut bytes = 0;
        jwts.iter()
            .filter_map(check)
            .filter(|checked| checked.member.as_str() == client.as_str())
            .map(|checked| checked.proof.clone())
            .take_while(|proof| {
                bytes += to_json(proof).len();
                bytes <= MAX_EMBEDDED_BYTES
            })
            .collect()
    }

    /// The checks that are made on every use.
    fn apply<'a>(
        &self,
        checked: Arc<Checked>,
        disclosures: impl Iterator<Item = &'a str>,
        caller: Presenter<'_>,
        now: Time,
    ) -> Result<VerifiedCredential, CredentialError> {
        let Membership { issued: iat, expires: exp, .. } = &checked.proof.membership;
        if checked.member.as_str() != caller.name.as_str() {
            return Err(CredentialError::SomeoneElses { caller: caller.name.clone() });
        }
        if *exp <= now {
            return Err(CredentialError::Expired { expired: *exp, now });
        }
        if *iat > now + self.max_skew {
            return Err(CredentialError::NotYetValid { issued: *iat, now });
        }
        let claims = disclosure::reveal(disclosures, &checked.claim_digests)?;
        Ok(VerifiedCredential { word: Word::Issuers(checked), claims })
    }

    /// Hits and misses so far.
    pub fn cache_counts(&self) -> CacheCounts {
        CacheCounts {
            hits: self.hits.load(Ordering::Relaxed),
            misses: self.misses.load(Ordering::Relaxed),
        }
    }

    fn recall(&self, jwt: &str, embedded: &[Proof], now: Time) -> Option<Arc<Checked>> {
        let key = Digest::of(jwt.as_bytes());
        let holds =
            |known: &Arc<Checked>| (known.proof.not_before..known.recheck_at).contains(&now);
        let known = self.cache.get(&key).filter(holds).or_else(|| {
            let proof = embedded.iter().find(|proof| proof.credential == key)?;
            self.revive(jwt, proof, now).filter(holds)
        })?;
        self.hits.fetch_add(1, Ordering::Relaxed);
        Some(known)
    }

    /// Takes a ticket's word for the signatures, if today's settings and CRLs still clear the issuer.
    fn revive(&self, jwt: &str, proof: &Proof, now: Time) -> Option<Arc<Checked>> {
        let cleared_until = self.cleared_until(proof, now)?;
        let signed = Unverified::<Signed>::parse(jwt).ok()?;
        Some(self.remember(jwt, signed.payload, proof.clone(), cleared_until, now))
    }

    fn cleared_until(&self, proof: &Proof, now: Time) -> Option<Time> {
        let issuer = proof.membership.issuer.clone().into();
        match (self.trust.recheck(&issuer, &proof.lineage, now), proof.is_named) {
            _ if proof.settings != self.settings => None,
            (Ok(until), true) => Some(until),
            (Err(TrustError::UnknownIssuer { .. }), false) => {
                self.consortia.as_ref()?.recheck(&issuer, &proof.lineage, now)
            }
            _ => None,
        }
    }

    fn remember(
        &self,
        jwt: &str,
        signed: Signed,
        proof: Proof,
        cleared_until: Time,
        now: Time,
    ) -> Arc<Checked> {
        let key = proof.credential;
        let recheck_at = cleared_until.min(proof.not_after).min(signed.exp);
        let checked = Arc::new(Checked {
            member: signed.sub,
            claim_digests: signed.detail.digests,
            proof,
            recheck_at,
        });
        if now < recheck_at {
            self.cache.put(key, checked.clone(), jwt.len());
        }
        checked
    }

    fn check_signatures(&self, jwt: &str, now: Time) -> Result<Arc<Checked>, CredentialError> {
        self.misses.fetch_add(1, Ordering::Relaxed);

        let credential = Unverified::<Signed>::parse(jwt)?;
        let Signed { iss, detail, digest_algorithm, .. } = &credential.payload;
        if digest_algorithm != DIGEST_ALGORITHM {
            return Err(Invalid::value(digest_algorithm, "a known _sd_alg", "use sha-256").into());
        }
        if detail.digests.iter().collect::<HashSet<_>>().len() < detail.digests.len() {
            return Err(Invalid::new("it lists a digest twice").into());
        }
        let by_name = credential.verify(&iss.clone().into(), &self.trust, now);
        let is_named = by_name.is_ok();
        let chain = by_name.or_else(|refusal| match &self.consortia {
            Some(consortia) => consortia.verify(&credential, refusal, now),
            None => Err(refusal),
        })?;
        let proof = Proof::new(
            Digest::of(jwt.as_bytes()),
            &credential.payload,
            self.settings,
            &chain,
            is_named,
        );
        Ok(self.remember(jwt, credential.payload, proof, chain.holds().end, now))
    }
}
