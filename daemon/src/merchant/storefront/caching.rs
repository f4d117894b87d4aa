//! Keeping protected answers out of shared caches.

use http::header::CACHE_CONTROL;
use http::{HeaderMap, HeaderName, HeaderValue};

/// The directives that concern a browser's own cache. Others may let a shared one store the answer.
const KEPT: [&str; 8] = [
    "immutable",
    "max-age",
    "must-revalidate",
    "no-cache",
    "no-store",
    "no-transform",
    "stale-if-error",
    "stale-while-revalidate",
];

/// Marks an answer `private`, and drops each header that a CDN would obey in place of that.
pub(super) fn make_private(headers: &mut HeaderMap) {
    let mut directives = String::from("private");
    let given = headers.get_all(CACHE_CONTROL).iter().filter_map(|value| value.to_str().ok());
    for directive in given.flat_map(|value| value.split(',')).map(str::trim) {
        let name = directive.split('=').next().unwrap_or_default();
        if KEPT.iter().any(|kept| name.eq_ignore_ascii_case(kept)) {
            // A quoted list of fields may have been cut at a comma. Without it, it covers them all.
            directives.extend([", ", if directive.contains('"') { name } else { directive }]);
        }
    }
    let value = directives.try_into().unwrap_or(HeaderValue::from_static("private"));
    headers.insert(CACHE_CONTROL, value);
    for name in headers.keys().filter(|name| is_for_a_cdn(name)).cloned().collect::<Vec<_>>() {
        headers.remove(name);
    }
}

/// RFC 9213's `CDN-Cache-Control` and each vendor's form of it, and the older headers of that kind.
fn is_for_a_cdn(name: &HeaderName) -> bool {
    let name = name.as_str();
    name.ends_with("-cache-control")
        || matches!(name, "surrogate-control" | "edge-control" | "x-accel-expires")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn nothing_is_left_that_a_shared_cache_would_store_it_by() {
        let mut headers = HeaderMap::new();
        for (name, value) in [
            ("cache-control", "Public, max-age=60, s-maxage=600"),
            ("cache-control", "private=\"a, b\", no-cache=\"c, d\""),
            ("cloudflare-cdn-cache-control", "max-age=600"),
            ("surrogate-control", "max-age=600"),
        ] {
            headers.append(name, HeaderValue::from_static(value));
        }
        make_private(&mut headers);
        assert_eq!(headers.len(), 1);
        assert_eq!(headers[CACHE_CONTROL], "private, max-age=60, no-cache");
    }
}
