//! The signature on Stripe's webhooks: no header without the right time and tag is accepted.

#[path = "../../daemon/src/bank/cards/signature.rs"]
mod signature;

use obol_protocol::time::Time;

/// Of the body `{}` at that time, with the secret `whsec_test`.
const TAG: &str = "35495024f4ef3f94e5a93e22221544c4b75e9a42300cd965ab81cb85cd994e91";
const SIGNED: i64 = 1_700_000_000;

pub fn seeds() -> Vec<Vec<u8>> {
    vec![format!("t={SIGNED},v1=00,v1={TAG},v0=00").into()]
}

pub fn check(input: &[u8]) -> bool {
    let header = String::from_utf8_lossy(input);
    let verify =
        |body: &[u8]| signature::verify(&header, body, "whsec_test", Time::from_unix(SIGNED));
    assert!(verify(b"{ }").is_err());
    let is_accepted = verify(b"{}").is_ok();
    if is_accepted {
        assert!(header.contains(&format!("t={SIGNED}")) && header.to_lowercase().contains(TAG));
    }
    is_accepted
}
