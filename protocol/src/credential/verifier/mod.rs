//! Verifying credentials, and the cache that makes it cheap the second time.

mod verified;

use std::collections::HashSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

pub use verified::VerifiedCredential;

use self::verified::{Attester, Checked};
use super::consortium::Consortia;
use super::proof::{CredentialProof, StatedMembership, settings_digest};
use super::{Claims, CredentialError, CredentialPayload, DIGEST_ALGORITHM, disclosure, personal};
use crate::crypto::{CredentialDigest, Digest, SettingsDigest};
use crate::encoding::{Invalid, to_json};
use crate::jws::Unverified;
use crate::limits::{Cache, Limits};
use crate::name::Name;
use crate::time::Time;
use crate::trust::{Certificate, Trust, TrustError};

/// A ticket goes with every call, so it takes no more proofs than fit in this.
const MAX_EMBEDDED_BYTES: usize = 6 << 10;

/// Verifies credentials under one [`Trust`]. New trust needs a new verifier, whose cache is empty.
pub struct CredentialVerifier {
    trust: Arc<Trust>,
    consortia: Option<Consortia>,
    settings_digest: SettingsDigest,
    max_skew: Duration,
    /// Keyed by the SHA-256 digest of the exact signed bytes, signature included.
    cache: Cache<Checked>,
    hits: AtomicU64,
    misses: AtomicU64,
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
    pub(crate) embedded: &'a [CredentialProof],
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
            settings_digest: settings_digest(&trust, authorities),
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
                return Ok(VerifiedCredential { attester: Attester::Holder, claims });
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
        proof: &CredentialProof,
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

    /// Claims that a person was earlier verified to assert herself.
    pub(crate) fn still_asserted(&self, claims: Claims) -> VerifiedCredential {
        VerifiedCredential { attester: Attester::Holder, claims }
    }

    /// The proofs for `client`'s ticket. A credential that fails is left out: she learns why when
    /// she shows it.
    pub(crate) fn prove(&self, jwts: &[String], client: &Name, now: Time) -> Vec<CredentialProof> {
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
        let StatedMembership { issued: iat, expires: exp, .. } = &checked.proof.membership;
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
        Ok(VerifiedCredential { attester: Attester::Issuer(checked), claims })
    }

    /// Hits and misses so far.
    pub fn cache_counts(&self) -> CacheCounts {
        CacheCounts {
            hits: self.hits.load(Ordering::Relaxed),
            misses: self.misses.load(Ordering::Relaxed),
        }
    }

    fn recall(&self, jwt: &str, embedded: &[CredentialProof], now: Time) -> Option<Arc<Checked>> {
        let digest = CredentialDigest(Digest::of(jwt.as_bytes()));
        let holds =
            |known: &Arc<Checked>| (known.proof.not_before..known.recheck_at).contains(&now);
        let known = self.cache.get(&digest.0).filter(holds).or_else(|| {
            let proof = embedded.iter().find(|proof| proof.credential_digest == digest)?;
            self.revive(jwt, proof, now).filter(holds)
        })?;
        self.hits.fetch_add(1, Ordering::Relaxed);
        Some(known)
    }

    /// Takes a ticket's word for the signatures, if today's settings and CRLs still clear the issuer.
    fn revive(&self, jwt: &str, proof: &CredentialProof, now: Time) -> Option<Arc<Checked>> {
        let cleared_until = self.cleared_until(proof, now)?;
        let signed = Unverified::<CredentialPayload>::parse(jwt).ok()?;
        Some(self.remember(jwt, signed.payload, proof.clone(), cleared_until, now))
    }

    fn cleared_until(&self, proof: &CredentialProof, now: Time) -> Option<Time> {
        let issuer = proof.membership.issuer.clone().into();
        // An issuer that was accepted by name must still be. One that was accepted through a
        // consortium must still be unknown to the anchors, whose refusal would otherwise be final.
        match (self.trust.recheck(&issuer, &proof.lineage, now), proof.is_named) {
            _ if proof.settings_digest != self.settings_digest => None,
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
        signed: CredentialPayload,
        proof: CredentialProof,
        cleared_until: Time,
        now: Time,
    ) -> Arc<Checked> {
        let digest = proof.credential_digest;
        let recheck_at = cleared_until.min(proof.not_after).min(signed.exp);
        let checked = Arc::new(Checked {
            member: signed.sub,
            claim_digests: signed.detail.digests,
            proof,
            recheck_at,
        });
        if now < recheck_at {
            self.cache.put(digest.0, checked.clone(), jwt.len());
        }
        checked
    }

    fn check_signatures(&self, jwt: &str, now: Time) -> Result<Arc<Checked>, CredentialError> {
        self.misses.fetch_add(1, Ordering::Relaxed);

        let credential = Unverified::<CredentialPayload>::parse(jwt)?;
        let CredentialPayload { iss, detail, digest_algorithm, .. } = &credential.payload;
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
        let proof = CredentialProof::new(
            CredentialDigest(Digest::of(jwt.as_bytes())),
            &credential.payload,
            self.settings_digest,
            &chain,
            is_named,
        );
        Ok(self.remember(jwt, credential.payload, proof, chain.holds().end, now))
    }
}
