//! The merchant's own cookies, which the site behind it never sees or sets.

use std::time::Duration;

use http::header::{COOKIE, SET_COOKIE};
use http::{HeaderMap, HeaderValue};
use obol_protocol::address::ServerUrl;
use obol_protocol::crypto::Secret;
use zeroize::Zeroizing;

/// With this before its name, no other host can set a cookie, and nor can plain HTTP.
const HOST_PREFIX: &str = "__Host-";

#[derive(Clone, Copy)]
pub(super) enum Cookie {
    /// The pass's id.
    Pass,
    /// What ties a hand-over to one browser.
    State,
}

impl Cookie {
    pub(super) fn read(self, merchant: &ServerUrl, headers: &HeaderMap) -> Option<Secret> {
        let prefix = prefix_for(merchant).as_bytes();
        let value = pairs(headers).find_map(|pair| {
            pair.strip_prefix(prefix)?.strip_prefix(self.name().as_bytes())?.strip_prefix(b"=")
        })?;
        Secret::from_base64url(str::from_utf8(value).ok()?).ok()
    }

    /// The value of `Set-Cookie`. It is `Lax`, because the reader arrives from her wallet.
    pub(super) fn set(self, merchant: &ServerUrl, value: &Secret, life: Duration) -> HeaderValue {
        self.header(merchant, &value.expose_base64url(), life)
    }

    pub(super) fn clear(self, merchant: &ServerUrl) -> HeaderValue {
        self.header(merchant, "", Duration::ZERO)
    }

    fn header(self, merchant: &ServerUrl, value: &str, life: Duration) -> HeaderValue {
        let text = Zeroizing::new(format!(
            "{}{}={value}; Path=/; Max-Age={}; HttpOnly; SameSite=Lax{}",
            prefix_for(merchant),
            self.name(),
            life.as_secs(),
            if merchant.is_https() { "; Secure" } else { "" },
        ));
        let mut header = HeaderValue::from_str(&text).expect("it is ASCII");
        header.set_sensitive(true);
        header
    }

    fn name(self) -> &'static str {
        match self {
            Self::Pass => "obol-pass",
            Self::State => "obol-state",
        }
    }
}

/// A request's `Cookie` without the merchant's own, if that leaves any.
pub(super) fn of_the_site(headers: &HeaderMap) -> Option<HeaderValue> {
    let kept: Vec<_> = pairs(headers).filter(|pair| !is_ours(pair)).collect();
    HeaderValue::from_bytes(&kept.join(&b"; "[..])).ok().filter(|joined| !joined.is_empty())
}

/// Drops each `Set-Cookie` of an answer that would replace one of the merchant's own.
pub(super) fn protect(headers: &mut HeaderMap) {
    let given = headers.get_all(SET_COOKIE);
    if given.iter().any(|value| is_ours(value.as_bytes())) {
        let kept: Vec<_> = given.iter().filter(|it| !is_ours(it.as_bytes())).cloned().collect();
        headers.remove(SET_COOKIE);
        headers.extend(kept.into_iter().map(|value| (SET_COOKIE, value)));
    }
}

fn prefix_for(merchant: &ServerUrl) -> &'static str {
    if merchant.is_https() { HOST_PREFIX } else { "" }
}

fn pairs(headers: &HeaderMap) -> impl Iterator<Item = &[u8]> {
    let lines = headers.get_all(COOKIE).into_iter();
    let pairs = lines.flat_map(|line| line.as_bytes().split(|byte| *byte == b';'));
    pairs.map(<[u8]>::trim_ascii).filter(|pair| !pair.is_empty())
}

/// A browser sends a cookie that has no name as its value alone, so a leading `=` hides nothing.
fn is_ours(pair: &[u8]) -> bool {
    let mut parts = pair.split(|byte| *byte == b'=').map(<[u8]>::trim_ascii);
    let name = parts.find(|part| !part.is_empty()).unwrap_or_default();
    let name = name.strip_prefix(HOST_PREFIX.as_bytes()).unwrap_or(name);
    [Cookie::Pass, Cookie::State].iter().any(|cookie| name == cookie.name().as_bytes())
}
