//! Turning the addresses in an upstream's headers into the merchant's.

use http::header::{CONTENT_LOCATION, LINK, LOCATION, REFRESH, SET_COOKIE};
use http::{HeaderMap, HeaderName, HeaderValue};
use obol_protocol::address::{Product, ServerUrl};
use obol_protocol::encoding::Invalid;
use url::{Position, Url};

use crate::config::UpstreamUrl;

pub(super) struct Addresses {
    upstream: Url,
    prefix: String,
    merchant: ServerUrl,
    is_site: bool,
}

impl Addresses {
    pub(super) fn new(
        url: &UpstreamUrl,
        merchant: &ServerUrl,
        is_site: bool,
    ) -> Result<Self, Invalid> {
        let text = url.uri.to_string();
        let upstream =
            Url::parse(&text).map_err(|cause| Invalid::value(&text, "an upstream's URL", cause))?;
        Ok(Self { upstream, prefix: url.prefix.clone(), merchant: merchant.clone(), is_site })
    }

    /// `host[:port]`.
    pub(super) fn upstream_host(&self) -> &str {
        &self.upstream[Position::BeforeHost..Position::AfterPort]
    }

    /// Maps each address in the headers of an answer that a client will get.
    pub(super) fn map_headers(&self, headers: &mut HeaderMap) {
        rewrite(headers, LOCATION, |location| self.map(location));
        rewrite(headers, CONTENT_LOCATION, |location| self.map(location));
        rewrite(headers, LINK, |links| Some(each_link(links, |target| self.map(target))));
        rewrite(headers, REFRESH, |refresh| {
            let (delay, target) = refresh.split_once('=')?;
            Some(format!("{delay}={}", self.map(target.trim_matches([' ', '\'', '"']))?))
        });
        if self.is_site && !self.prefix.is_empty() {
            rewrite(headers, SET_COOKIE, |cookie| Some(self.map_cookie_path(cookie)));
        }
    }

    /// The product that a reference in the answer for `from` names, if it is the merchant's.
    pub(super) fn product_at(&self, reference: &str, from: &Product) -> Option<Product> {
        let url = self.absolute(reference, from)?;
        let target = url.strip_prefix(&self.merchant.to_string())?;
        target.split('#').next()?.parse().ok()
    }

    /// The value of a `Link` in the answer for `from`, with each target absolute.
    pub(super) fn absolute_links(&self, links: &str, from: &Product) -> String {
        each_link(links, |target| self.absolute(target, from))
    }

    fn absolute(&self, reference: &str, from: &Product) -> Option<String> {
        let base = Url::parse(&format!("{}{}", self.merchant, from.as_sent())).ok()?;
        Some(base.join(self.map(reference).as_deref().unwrap_or(reference)).ok()?.into())
    }

    /// The merchant's URL for a reference, unless that is right as it stands or leads elsewhere.
    fn map(&self, reference: &str) -> Option<String> {
        let after_scheme = match reference.split_once("//") {
            Some((scheme, rest)) if is_web(scheme) => rest,
            _ if self.prefix.is_empty() => return None,
            _ => return self.below_prefix(reference),
        };
        let end = after_scheme.find(['/', '?', '#']).unwrap_or(after_scheme.len());
        let path = &after_scheme[end..];
        let url = self.upstream.join(&reference[..reference.len() - path.len()]).ok()?;
        let port = url.port_or_known_default();
        let has_upstreams_port = port == self.upstream.port_or_known_default();
        if url.host() == self.upstream.host() && has_upstreams_port {
            return self.below_prefix(path);
        }
        // A server that is given the merchant's name often adds its own scheme and port to it.
        let has_known_port = port == Some(self.merchant.port())
            || self.is_site && (has_upstreams_port || url.port().is_none());
        if url.host_str() != Some(self.merchant.name().as_str()) || !has_known_port {
            return None;
        }
        self.below_prefix(path).or_else(|| Some(format!("{}{path}", self.merchant)))
    }

    /// The result is absolute, so a path that is left with two slashes cannot name another host.
    fn below_prefix(&self, path: &str) -> Option<String> {
        Some(format!("{}{}", self.merchant, self.strip_prefix(path)?))
    }

    fn strip_prefix(&self, path: &str) -> Option<String> {
        match path.strip_prefix(&self.prefix)? {
            rest if rest.starts_with('/') => Some(rest.into()),
            rest if rest.is_empty() || rest.starts_with(['?', '#']) => Some(format!("/{rest}")),
            _ => None,
        }
    }

    fn map_cookie_path(&self, cookie: &str) -> String {
        let map = |(at, part): (usize, &str)| match part.split_once('=') {
            Some((name, path))
                if at > 0
                    && name.trim().eq_ignore_ascii_case("path")
                    && let Some(path) = self.strip_prefix(path.trim()) =>
            {
                format!("{name}={path}")
            }
            _ => part.into(),
        };
        cookie.split(';').enumerate().map(map).collect::<Vec<_>>().join(";")
    }
}

fn is_web(scheme: &str) -> bool {
    ["", "http:", "https:"].iter().any(|web| scheme.eq_ignore_ascii_case(web))
}

fn rewrite(headers: &mut HeaderMap, name: HeaderName, map: impl Fn(&str) -> Option<String>) {
    if !headers.contains_key(&name) {
        return;
    }
    if let http::header::Entry::Occupied(mut values) = headers.entry(name) {
        for value in values.iter_mut() {
            let mapped = str::from_utf8(value.as_bytes()).ok().and_then(&map);
            if let Some(Ok(mapped)) = mapped.map(|text| HeaderValue::from_bytes(text.as_bytes())) {
                *value = mapped;
            }
        }
    }
}

/// RFC 8288: each target stands in angle brackets, outside any quoted parameter.
fn each_link(links: &str, map: impl Fn(&str) -> Option<String>) -> String {
    let mut mapped = String::new();
    let mut is_quoted = false;
    let mut rest = links;
    while let Some(at) = rest.find(['<', '"']) {
        let (before, after) = rest.split_at(at + 1);
        mapped.push_str(before);
        rest = after;
        if before.ends_with('"') {
            is_quoted ^= !before.ends_with("\\\"");
        } else if !is_quoted && let Some(end) = rest.find('>') {
            mapped.push_str(map(&rest[..end]).as_deref().unwrap_or(&rest[..end]));
            rest = &rest[end..];
        }
    }
    mapped + rest
}

#[cfg(test)]
mod tests {
    use super::*;

    fn addresses(upstream: &str) -> Addresses {
        let merchant = "https://shop.example.org".parse().unwrap();
        Addresses::new(&upstream.to_owned().try_into().unwrap(), &merchant, true).unwrap()
    }

    #[test]
    fn an_address_of_the_upstreams_becomes_the_merchants_and_no_other_does() {
        let addresses = addresses("http://127.0.0.1:3000/site/");
        for (given, path) in [
            ("/site/new?a=//b", Some("/new?a=//b")),
            ("/site", Some("/")),
            ("/site//evil.example", Some("//evil.example")),
            ("HTTP://127.0.0.1:3000/site/@a#b", Some("/@a#b")),
            ("//127.0.0.1:3000/site?a", Some("/?a")),
            ("http://shop.example.org:3000/site/a/", Some("/a/")),
            ("http://shop.example.org/a", Some("/a")),
            ("/sites/a", None),
            ("../a", None),
            ("http://127.0.0.1:30000/site/a", None),
            ("https://shop.example.org:8443/site/a", None),
            ("https://shop.example.org.evil.example/site/a", None),
        ] {
            let expected = path.map(|path| format!("https://shop.example.org{path}"));
            assert_eq!(addresses.map(given), expected, "{given}");
        }
        assert_eq!(addresses.map_cookie_path("path=/site; Path=/site"), "path=/site; Path=/");
    }

    #[test]
    fn redirects_and_links_are_resolved_against_what_was_asked() {
        let addresses = addresses("http://127.0.0.1:3000");
        let from = "/a/b?page=1".parse().unwrap();
        let target = |given| addresses.product_at(given, &from).map(|to| to.as_sent().to_owned());
        assert_eq!(target("b/#top").as_deref(), Some("/a/b/"));
        assert_eq!(target("http://127.0.0.1:3000/@c").as_deref(), Some("/@c"));
        assert_eq!(target("https://shop.example.org.evil.example/a"), None);
        assert_eq!(
            addresses.absolute_links(r#"<?page=2>; title="<x>", <https://b.example/>"#, &from),
            r#"<https://shop.example.org/a/b?page=2>; title="<x>", <https://b.example/>"#
        );
    }
}
