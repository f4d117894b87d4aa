//! A credential from its signing to its showing.

use std::collections::BTreeSet;

use super::consortium::{for_any_server, issuing_authorities};
use super::{
    Claims, CredentialPayload, DIGEST_ALGORITHM, Detail, IssuedCredential, account_binding,
    disclosure,
};
use crate::crypto::{Digest, Secret, random};
use crate::encoding::{Invalid, V1};
use crate::jws::{Jws, Unverified};
use crate::limits::Limits;
use crate::name::{Account, ClaimName, CredentialType, Group, Person, ServerName};
use crate::time::Time;
use crate::trust::{Anchor, Certificate, Identity};

/// Decoys round the number of digests up to a multiple of this, to hide how many claims there are.
const DIGESTS_PER_BLOCK: usize = 4;

/// What an issuer states about a member.
pub struct Statement {
    /// The person whom the credential is to name.
    pub member: Person,
    /// The group that she belongs to.
    pub group: Group,
    /// In which type of credential.
    pub kind: CredentialType,
    /// Her attributes, each of which she can disclose on its own.
    pub claims: Claims,
    /// The only account that may pay, if the membership is limited.
    pub account: Option<Account>,
    /// When the credential is to end.
    pub expires: Time,
}

impl Statement {
    /// Signs the statement. The credential never outlives the issuer's chain.
    pub fn sign(self, issuer: &Identity, now: Time) -> Result<IssuedCredential, Invalid> {
        let disclosures: Vec<_> =
            self.claims.iter().map(|(name, value)| disclosure::encode(name, value)).collect();
        let mut digests: Vec<_> =
            disclosures.iter().map(|text| Digest::of(text.as_bytes())).collect();
        digests.resize_with(digests.len().max(1).next_multiple_of(DIGESTS_PER_BLOCK), || {
            Digest(random())
        });
        digests.sort_unstable();
        let bound = self.account.map(|account| (account, Secret::generate()));
        let signed = CredentialPayload {
            v: V1,
            vct: self.kind,
            iss: issuer.name().as_str().parse()?,
            sub: self.member,
            group: self.group,
            account_hash: bound.as_ref().map(|(account, nonce)| account_binding(account, nonce)),
            iat: now,
            exp: self.expires.min(issuer.not_after()),
            detail: Detail { digests },
            digest_algorithm: DIGEST_ALGORITHM.into(),
        };
        let jwt = Jws::sign(&signed, issuer);
        let credential = disclosure::join(jwt.as_str(), disclosures.iter().map(String::as_str));
        Ok(IssuedCredential { credential, nonce: bound.map(|(_, nonce)| nonce) })
    }
}

/// A credential in its owner's wallet. It came from the issuer in a sealed reply, so the wallet
/// reads it without checking the signature.
#[derive(Debug)]
pub struct HeldCredential {
    issued: IssuedCredential,
    signed: CredentialPayload,
    claims: Claims,
}

impl HeldCredential {
    /// Reads a credential, which must be the one that was asked for.
    pub fn new(
        issued: IssuedCredential,
        issuer: &ServerName,
        member: &Person,
        group: &Group,
        account: &Account,
    ) -> Result<Self, Invalid> {
        let (jwt, disclosures) = disclosure::split(&issued.credential)?;
        let signed = Unverified::<CredentialPayload>::parse(jwt)?.payload;
        let claims = disclosure::reveal(disclosures, &signed.detail.digests)?;
        let binding = issued.nonce.as_ref().map(|nonce| account_binding(account, nonce));
        if (&signed.iss, &signed.sub, &signed.group, signed.account_hash)
            != (issuer, member, group, binding)
        {
            return Err(Invalid::new("the credential is not the one that was asked for"));
        }
        Ok(Self { issued, signed, claims })
    }

    /// The form to store.
    pub fn issued(&self) -> &IssuedCredential {
        &self.issued
    }

    /// The time from which no merchant accepts it.
    pub fn expires(&self) -> Time {
        self.signed.exp
    }

    /// The credential's type, which is its `vct`.
    pub fn kind(&self) -> &CredentialType {
        &self.signed.vct
    }

    /// Every claim that it could disclose.
    pub fn claims(&self) -> &Claims {
        &self.claims
    }

    /// Whether its signer is certified as an issuer under this CA. No CRL is consulted.
    pub fn is_under(&self, authority: &Certificate, now: Time) -> bool {
        let anchor = Anchor::new(authority.clone()).into_iter();
        let trust = for_any_server(anchor, &Limits::default());
        let issuer = self.signed.iss.clone();
        disclosure::split(&self.issued.credential)
            .and_then(|(jwt, _)| Unverified::<CredentialPayload>::parse(jwt))
            .ok()
            .and_then(|credential| credential.verify(&issuer.into(), &trust, now).ok())
            .is_some_and(|chain| !issuing_authorities(&chain).is_empty())
    }

    /// The form to show a merchant, with only the chosen claims.
    pub fn present(&self, chosen: &BTreeSet<ClaimName>) -> String {
        let (jwt, disclosures) =
            disclosure::split(&self.issued.credential).expect("it was split before");
        let is_chosen =
            |text: &&str| disclosure::decode(text).is_ok_and(|(name, _)| chosen.contains(&name));
        disclosure::join(jwt, disclosures.filter(is_chosen))
    }
}
