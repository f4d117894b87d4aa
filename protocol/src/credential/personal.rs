//! Claims that a person asserts herself. They count only where a rule asks for no more.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{Claims, CredentialError, disclosure};
use crate::encoding::V1;
use crate::jws::{Jws, Payload, Unverified};
use crate::name::{CredentialType, Name};
use crate::time::Time;
use crate::trust::{Identity, Trust};

const LIFETIME: Duration = Duration::from_secs(3600);

/// It is signed for one showing, so it holds what is disclosed and hides nothing.
#[derive(Serialize, Deserialize)]
pub(super) struct Assertion {
    v: V1,
    vct: CredentialType,
    iss: Name,
    exp: Time,
    detail: Claims,
}

impl Payload for Assertion {
    const TYPE: &'static str = "obol-personal+sd-jwt";
}

/// Signs claims as their subject's own word, in the form to show a merchant.
pub fn assert_claims(claims: Claims, subject: &Identity, now: Time) -> String {
    let assertion = Assertion {
        v: V1,
        vct: CredentialType::PERSONAL,
        iss: subject.name().clone(),
        exp: now + LIFETIME,
        detail: claims,
    };
    disclosure::join(Jws::sign(&assertion, subject).as_str(), std::iter::empty())
}

/// The claims, if the caller signed them.
pub(super) fn verify(
    assertion: Unverified<'_, Assertion>,
    caller: &Name,
    trust: &Trust,
    now: Time,
) -> Result<Claims, CredentialError> {
    let Assertion { iss, exp, .. } = &assertion.payload;
    if iss != caller {
        return Err(CredentialError::SomeoneElses { caller: caller.clone() });
    }
    if *exp <= now {
        return Err(CredentialError::Expired { expired: *exp, now });
    }
    assertion.verify(caller, trust, now)?;
    Ok(assertion.payload.detail)
}
