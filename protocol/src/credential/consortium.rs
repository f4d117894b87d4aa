//! Issuers that count because of the CA above them, whatever their names.

use std::collections::HashSet;
use std::sync::Arc;

use x509_parser::prelude::{FromDer, X509Certificate};

use super::CredentialPayload;
use crate::crypto::KeyId;
use crate::jws::{JwsError, Unverified};
use crate::limits::Limits;
use crate::name::{DomainPattern, Name};
use crate::time::Time;
use crate::trust::{Anchor, Certificate, Lineage, Trust, TrustError, VerifiedChain};

/// The CAs of a merchant's `under` rules, as a second way in for issuers that no anchor may name.
///
/// A refusal by an anchor that knows the chain is final, so a revoked issuer gains nothing here.
pub(super) struct Consortia {
    keys: HashSet<KeyId>,
    /// The configured anchors with their CRLs, for servers of any name.
    configured: Trust,
    /// The CAs that no configured anchor leads to, with every configured CRL.
    others_with_crls: Trust,
    /// The same, for chains that none of those CRLs covers.
    others: Trust,
}

impl Consortia {
    pub(super) fn new(trust: &Trust, authorities: &[Certificate], limits: &Limits) -> Self {
        let configured = trust.anchors();
        // A CA just below an anchor is reached through it, so that its own revocation counts.
        let is_reached = |ca: &Certificate| {
            configured.iter().map(Anchor::certificate).any(|anchor| {
                anchor.key_id() == ca.key_id()
                    || (names_issuer(ca, anchor) && !names_issuer(ca, ca))
            })
        };
        let mut others: Vec<_> = authorities.iter().filter(|ca| !is_reached(ca)).collect();
        // Roots come first, since a path to a root also shows the CAs below it.
        others.sort_by_key(|ca| !names_issuer(ca, ca));
        let others = || others.iter().filter_map(|ca| Anchor::new((*ca).clone()).ok());
        let crls: Vec<_> = configured.iter().flat_map(Anchor::crls).cloned().collect();
        Self {
            keys: authorities.iter().filter_map(|ca| ca.key_id().ok()).collect(),
            configured: for_any_server(configured.iter().cloned(), limits),
            others_with_crls: for_any_server(others().map(|ca| ca.with_crls(crls.clone())), limits),
            others: for_any_server(others(), limits),
        }
    }

    /// `refusal` is what the trust settings said, and stands unless a consortium knows better.
    pub(super) fn verify(
        &self,
        credential: &Unverified<'_, CredentialPayload>,
        refusal: JwsError,
        now: Time,
    ) -> Result<Arc<VerifiedChain>, JwsError> {
        if !is_stranger(&refusal) {
            return Err(refusal);
        }
        let verify = |trust| credential.verify(&credential.payload.iss.clone().into(), trust, now);
        let outcome = match verify(&self.configured) {
            Err(error) if is_stranger(&error) => match verify(&self.others_with_crls) {
                Err(JwsError::Trust(TrustError::NoCrl { .. })) => verify(&self.others),
                outcome => outcome,
            },
            outcome => outcome,
        };
        match outcome {
            Ok(chain) if issuing_authorities(&chain).iter().any(|key| self.keys.contains(key)) => {
                Ok(chain)
            }
            Err(error) if !is_stranger(&error) => Err(error),
            _ => Err(refusal),
        }
    }

    /// [`Trust::recheck`] for a chain that [`Consortia::verify`] accepted under the same CAs.
    pub(super) fn recheck(&self, issuer: &Name, lineage: &Lineage, now: Time) -> Option<Time> {
        let recheck = |trust: &Trust| trust.recheck(issuer, lineage, now);
        match recheck(&self.configured) {
            Err(TrustError::UnknownIssuer { .. }) => match recheck(&self.others_with_crls) {
                Err(TrustError::NoCrl { .. }) => recheck(&self.others).ok(),
                outcome => outcome.ok(),
            },
            outcome => outcome.ok(),
        }
    }
}

/// The CAs above an issuer. A person or a shop has none, whoever certified it.
pub(super) fn issuing_authorities(chain: &VerifiedChain) -> &[KeyId] {
    if chain.has_issuer_role() { chain.authorities() } else { &[] }
}

pub(super) fn for_any_server(anchors: impl Iterator<Item = Anchor>, limits: &Limits) -> Trust {
    Trust::new(anchors.map(|ca| ca.for_servers(vec![DomainPattern::any()])).collect(), limits)
}

fn is_stranger(error: &JwsError) -> bool {
    matches!(
        error,
        JwsError::Trust(TrustError::UnknownIssuer { .. } | TrustError::OutOfScope { .. })
    )
}

fn names_issuer(below: &Certificate, above: &Certificate) -> bool {
    matches!(
        (X509Certificate::from_der(below.der()), X509Certificate::from_der(above.der())),
        (Ok((_, below)), Ok((_, above))) if below.issuer().as_raw() == above.subject().as_raw()
    )
}
