//! The `Stripe-Signature` header: <https://docs.stripe.com/webhooks#verify-manually>.

use hmac::{Hmac, KeyInit, Mac};
use obol_protocol::time::Time;
use sha2::Sha256;

const TOLERANCE_SECONDS: u64 = 300;

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub(super) enum BadSignature {
    #[error("the Stripe-Signature header is missing, or has no time")]
    Malformed,
    #[error("no signature was made with the secret in webhook_secret_file")]
    Wrong,
    #[error("the signature's time is more than five minutes from the bank's")]
    Stale,
}

/// While a secret is being replaced, Stripe signs with both, so any one `v1` will do.
pub(super) fn verify(
    header: &str,
    body: &[u8],
    secret: &str,
    now: Time,
) -> Result<(), BadSignature> {
    let values = |name: &'static str| {
        header.split(',').filter_map(move |item| item.trim().strip_prefix(name))
    };
    let time = values("t=").next().ok_or(BadSignature::Malformed)?;
    let seconds: i64 = time.parse().map_err(|_| BadSignature::Malformed)?;
    let mut mac = Hmac::<Sha256>::new_from_slice(secret.as_bytes()).expect("any length will do");
    mac.update(time.as_bytes());
    mac.update(b".");
    mac.update(body);
    // `verify_slice` compares in constant time, and refuses a shortened tag.
    let mut tags = values("v1=").filter_map(|tag| hex::decode(tag).ok());
    if !tags.any(|tag| mac.clone().verify_slice(&tag).is_ok()) {
        return Err(BadSignature::Wrong);
    }
    if seconds.abs_diff(now.unix()) > TOLERANCE_SECONDS {
        return Err(BadSignature::Stale);
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    /// What Stripe's Python library makes of `{}` at this time, with the secret `whsec_test`.
    const TAG: &str = "35495024f4ef3f94e5a93e22221544c4b75e9a42300cd965ab81cb85cd994e91";
    const SIGNED: i64 = 1_700_000_000;

    fn check(header: &str, body: &str, late_seconds: i64) -> Result<(), BadSignature> {
        verify(header, body.as_bytes(), "whsec_test", Time::from_unix(SIGNED + late_seconds))
    }

    #[test]
    fn only_a_whole_and_recent_v1_signature_of_the_body_counts() {
        let good = format!("t={SIGNED},v1=00,v1=zz,v1={TAG},v0=00");
        assert_eq!(check(&good, "{}", 300), Ok(()));
        assert_eq!(check(&good, "{}", 301), Err(BadSignature::Stale));
        assert_eq!(check(&good, "{}", -301), Err(BadSignature::Stale));
        assert_eq!(check(&good, "{} ", 0), Err(BadSignature::Wrong));
        assert_eq!(check(&format!("v1={TAG}"), "{}", 0), Err(BadSignature::Malformed));
        assert_eq!(check(&format!("t={SIGNED},v0={TAG}"), "{}", 0), Err(BadSignature::Wrong));
    }

    #[test]
    fn no_header_with_a_character_changed_or_cut_off_is_accepted() {
        let good = format!("t={SIGNED},v1={TAG}");
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..2000 {
            let at = random.usize(..good.len());
            let changed = format!("{}{}{}", &good[..at], random.char('\0'..='ÿ'), &good[at + 1..]);
            assert_eq!(check(&changed, "{}", 0).is_ok(), is_recased(&changed, &good));
            assert!(check(&good[..at], "{}", 0).is_err());
        }
    }

    fn is_recased(changed: &str, good: &str) -> bool {
        changed.starts_with(&format!("t={SIGNED},v1=")) && changed.eq_ignore_ascii_case(good)
    }
}
