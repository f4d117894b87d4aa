//! Passes: a browser's session at a merchant's own origin, which a wallet hands to it.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::address::{Product, ServerUrl, as_sent};
use crate::call::Call;
use crate::credential::{Claims, CredentialProof, CredentialVerifier, VerifiedCredential};
use crate::crypto::{Digest, Secret};
use crate::jws::Jws;
use crate::name::Name;
use crate::pkda::Caller;
use crate::time::Time;
use crate::trust::{Lineage, Trust};

/// Where a merchant gives a browser its state cookie, and sends the digest back to the wallet.
pub const STATE_ROUTE: &str = "/.well-known/obol/state";
/// Where a browser trades a code for its pass.
pub const PASS_ROUTE: &str = "/.well-known/obol/pass";
/// Where a wallet takes the digest. The hand-over's id follows.
pub const WALLET_ROUTE: &str = "/wallet/pass/";
/// How long a code works.
pub const CODE_LIFETIME: Duration = Duration::from_secs(60);
/// How many receipts one call may show.
pub const MAX_RECEIPTS: usize = 4;

/// Asks for a code that one browser can trade for a pass in the caller's name.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PassRequest {
    /// The credentials that she chose to show.
    pub credentials: Vec<String>,
    /// The bank's receipts for what she is about to read.
    pub receipts: Vec<Jws>,
    /// The digest of that browser's state cookie.
    #[serde(rename = "state")]
    pub state_digest: Digest,
    /// Where the browser goes once it has the pass.
    #[serde(serialize_with = "as_sent")]
    pub path: Product,
}

impl Call for PassRequest {
    const OPERATION: &'static str = "merchant.pass";
    type Reply = PassCode;
}

/// A code that works once, within [`CODE_LIFETIME`].
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PassCode {
    /// What the browser trades for its pass.
    pub code: Secret,
    /// The only origin to which it may be sent.
    pub origin: ServerUrl,
}

/// What a merchant stores behind a pass. It comes only from a caller and her verified credentials.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Pass {
    holder: Name,
    lineage: Lineage,
    expires: Time,
    memberships: Vec<PassMembership>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct PassMembership {
    /// Absent if the claims are her own word.
    proof: Option<CredentialProof>,
    claims: Claims,
}

/// Proof that a pass holds. Only [`Pass::check`] makes one.
#[derive(Debug)]
pub struct PassHolder {
    name: Name,
    memberships: Vec<VerifiedCredential>,
    recheck_at: Time,
}

impl Pass {
    /// It ends with her ticket. A membership that is limited to an account is left out, because
    /// only the bank can check that.
    pub fn new(caller: &Caller, shown: &[VerifiedCredential]) -> Self {
        let unlimited = shown.iter().filter(|credential| credential.account_binding().is_none());
        let remember = |credential: &VerifiedCredential| PassMembership {
            proof: credential.proof().cloned(),
            claims: credential.claims().clone(),
        };
        Self {
            holder: caller.name().clone(),
            lineage: caller.lineage().clone(),
            expires: caller.expires(),
            memberships: unlimited.map(remember).collect(),
        }
    }

    /// The name under which the pass was asked for.
    pub fn holder(&self) -> &Name {
        &self.holder
    }

    /// The time from which the pass opens nothing.
    pub fn expires(&self) -> Time {
        self.expires
    }

    /// The same with the issuers' memberships of her earlier pass that this one does not renew, so
    /// that buying one article does not close what a licence had opened.
    pub fn keeping(mut self, earlier: &Self, max_memberships: usize) -> Self {
        for shown in earlier.memberships.iter().filter(|_| earlier.holder == self.holder) {
            let Some(proof) = &shown.proof else { continue };
            let mut held = self.memberships.iter().filter_map(|held| held.proof.as_ref());
            if !held.any(|held| held.is_for_same_membership(proof))
                && self.memberships.len() < max_memberships
            {
                self.memberships.push(shown.clone());
            }
        }
        self
    }

    /// Checks the pass and each membership against the time and the CRLs, with no public-key work.
    pub fn check(
        &self,
        trust: &Trust,
        verifier: &CredentialVerifier,
        now: Time,
    ) -> Option<PassHolder> {
        let cleared_until = trust.recheck(&self.holder, &self.lineage, now).ok()?;
        let mut recheck_at = cleared_until.min(self.expires);
        let mut memberships = Vec::new();
        for PassMembership { proof, claims } in &self.memberships {
            let Some(proof) = proof else {
                memberships.push(verifier.still_asserted(claims.clone()));
                continue;
            };
            if let Some((membership, until)) =
                verifier.still_holds(proof, &self.holder, claims.clone(), now)
            {
                memberships.push(membership);
                recheck_at = recheck_at.min(until);
            }
        }
        (now < recheck_at).then(|| PassHolder {
            name: self.holder.clone(),
            memberships,
            recheck_at,
        })
    }
}

impl PassHolder {
    /// The name that the pass was given in.
    pub fn name(&self) -> &Name {
        &self.name
    }

    /// The memberships that still hold.
    pub fn memberships(&self) -> &[VerifiedCredential] {
        &self.memberships
    }

    /// Has the membership at this position in [`Self::memberships`] end at `ends`, if that is
    /// sooner than its credential says. One that has ended is removed.
    pub fn end_membership(&mut self, position: usize, ends: Time, now: Time) {
        if ends <= now {
            self.memberships.remove(position);
        } else {
            self.recheck_at = self.recheck_at.min(ends);
        }
    }

    /// When the pass, a membership or a CRL ends. Check the pass again then.
    pub fn recheck_at(&self) -> Time {
        self.recheck_at
    }
}
