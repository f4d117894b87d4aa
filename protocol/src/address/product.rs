//! What a merchant sells: a path and perhaps a query.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::str::FromStr;

use percent_encoding::{
    AsciiSet, CONTROLS, NON_ALPHANUMERIC, percent_decode_str, percent_encode, utf8_percent_encode,
};

use super::query;
use crate::encoding::{Invalid, serde_as_text};
use crate::text::is_control;

const MAX_PRODUCT_BYTES: usize = 4096;
const INDEX: &str = "index.html";

/// Everything but RFC 3986's unreserved characters and the slash, so each path has one spelling.
const PATH: &AsciiSet =
    &NON_ALPHANUMERIC.remove(b'/').remove(b'-').remove(b'.').remove(b'_').remove(b'~');
/// RFC 3986 section 2.2. A server may tell each of these from its escape.
const RESERVED: &[u8] = b"!$&'()*+,;=:@[]";
/// What cannot stand in a query.
const QUERY: &AsciiSet = &CONTROLS.add(b' ').add(b'"').add(b'#').add(b'<').add(b'>');

/// What a merchant sells: a path and perhaps a query.
///
/// The path is decoded once, here. Offers match it and files are opened by it, so the two cannot
/// disagree, and a path that two programs might read differently is refused. All spellings of one
/// product are equal and print alike; only [`Product::as_sent`] tells them apart.
#[derive(Clone, Debug)]
pub struct Product {
    path: String,
    query: Option<String>,
    sent: String,
}

serde_as_text!(Product, "a path such as \"/papers/a.pdf\"");

impl Product {
    /// The decoded path. It begins with a slash.
    pub fn path(&self) -> &str {
        &self.path
    }

    /// The query, still percent-encoded.
    pub fn query(&self) -> Option<&str> {
        self.query.as_deref()
    }

    /// The path and query, with each reserved character escaped only if it came escaped.
    pub fn as_sent(&self) -> &str {
        &self.sent
    }

    /// The last segment of the path.
    pub fn file_name(&self) -> &str {
        self.path.rsplit('/').next().filter(|name| !name.is_empty()).unwrap_or(INDEX)
    }

    /// The file that a folder serves for this product: no query, and `index.html` after a slash.
    pub fn as_file(&self) -> Self {
        let index = if self.path.ends_with('/') { INDEX } else { "" };
        Self {
            path: format!("{}{index}", self.path),
            query: None,
            sent: format!("{}{index}", self.sent_path()),
        }
    }

    /// The same path with a slash at its end.
    pub fn as_folder(&self) -> Self {
        let slash = if self.path.ends_with('/') { "" } else { "/" };
        let folder = Self {
            path: format!("{}{slash}", self.path),
            query: None,
            sent: format!("{}{slash}", self.sent_path()),
        };
        folder.with_query(self.sent_query())
    }

    /// The same without a final `index.html`.
    pub fn without_index(&self) -> Self {
        let shorten = |path: &str| {
            let folder = path.strip_suffix(INDEX).filter(|folder| folder.ends_with('/'));
            folder.unwrap_or(path).to_owned()
        };
        let folder =
            Self { path: shorten(&self.path), query: None, sent: shorten(self.sent_path()) };
        folder.with_query(self.sent_query())
    }

    /// The same without the parameters that only say where a link was followed from.
    pub fn without_tracking(&self) -> Self {
        if self.query.is_none() {
            return self.clone();
        }
        let pairs = self.sent_query().split('&').filter(|pair| !query::is_tracking(pair));
        self.with_query(&pairs.collect::<Vec<_>>().join("&"))
    }

    /// `sent` must already be escaped as a query.
    pub(crate) fn with_query(&self, sent: &str) -> Self {
        let path = self.path.clone();
        let sent_path = self.sent_path();
        if sent.is_empty() {
            return Self { path, query: None, sent: sent_path.into() };
        }
        Self { path, query: Some(one_spelling(sent)), sent: format!("{sent_path}?{sent}") }
    }

    pub(crate) fn sent_query(&self) -> &str {
        self.sent.split_once('?').map_or("", |(_, query)| query)
    }

    /// A decoded path in its one spelling.
    pub(crate) fn escape(path: &str) -> impl fmt::Display {
        utf8_percent_encode(path, PATH)
    }

    fn sent_path(&self) -> &str {
        self.sent.split_once('?').map_or(&self.sent, |(path, _)| path)
    }
}

impl FromStr for Product {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let invalid = |why| Invalid::value(text, "a product's path", why);
        let too_long = || invalid("it is longer than 4096 bytes");
        if text.len() > MAX_PRODUCT_BYTES {
            return Err(too_long());
        }
        let (encoded, given_query) = match text.split_once('?') {
            Some((encoded, query)) => (encoded, Some(query)),
            None => (text, None),
        };
        let path = decode_path(encoded).map_err(invalid)?;
        let mut sent = spell_as_sent(encoded);
        let mut query = None;
        if let Some(given) = given_query {
            let escaped = utf8_percent_encode(given, QUERY).to_string();
            sent.push('?');
            sent.push_str(&escaped);
            query = (!escaped.is_empty()).then(|| one_spelling(&escaped));
        }
        let product = Self { path, query, sent };
        // Escaping can triple the length, and what is written must parse again.
        if text.len() * 3 > MAX_PRODUCT_BYTES
            && product.to_string().len().max(product.sent.len()) > MAX_PRODUCT_BYTES
        {
            return Err(too_long());
        }
        Ok(product)
    }
}

fn decode_path(encoded: &str) -> Result<String, &'static str> {
    let segments = encoded.strip_prefix('/').ok_or("it must begin with a slash")?;
    if encoded.contains("//") {
        return Err("it has an empty segment");
    }
    let mut path = String::with_capacity(encoded.len());
    for segment in segments.split('/') {
        let segment = percent_decode_str(segment).decode_utf8().map_err(|_| "it is not UTF-8")?;
        if matches!(&*segment, "." | "..") {
            return Err("it has a . or .. segment");
        }
        if segment.contains(|c| c == '/' || c == '\\' || is_control(c)) {
            return Err("it has an encoded slash, a backslash or a control character");
        }
        path.push('/');
        path.push_str(&segment);
    }
    Ok(path)
}

/// Gives everything its one spelling, but for the reserved characters that came bare.
fn spell_as_sent(encoded: &str) -> String {
    let mut sent = String::with_capacity(encoded.len());
    let is_reserved = |c: char| c.is_ascii() && RESERVED.contains(&(c as u8));
    for run in encoded.split_inclusive(is_reserved) {
        let (plain, reserved) = run.split_at(run.len() - usize::from(run.ends_with(is_reserved)));
        let decoded = std::borrow::Cow::from(percent_decode_str(plain));
        sent.extend(percent_encode(&decoded, PATH));
        sent.push_str(reserved);
    }
    sent
}

/// Browsers escape an apostrophe in a query, and other programs do not.
fn one_spelling(query: &str) -> String {
    query.replace('\'', "%27")
}

impl fmt::Display for Product {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}", Self::escape(&self.path))?;
        self.query.iter().try_for_each(|query| write!(out, "?{query}"))
    }
}

impl PartialEq for Product {
    fn eq(&self, other: &Self) -> bool {
        self.path == other.path && self.query == other.query
    }
}

impl Eq for Product {}

impl Hash for Product {
    fn hash<H: Hasher>(&self, state: &mut H) {
        (&self.path, &self.query).hash(state);
    }
}

/// For `serialize_with`, on a product that is on its way to an upstream.
pub fn as_sent<S: serde::Serializer>(product: &Product, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_str(product.as_sent())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn product(text: &str) -> Product {
        text.parse().unwrap()
    }

    #[test]
    fn each_path_has_one_spelling() {
        let product = product("/p%61pers/caf%C3%A9 1;x?q=é b'");
        assert_eq!(product.path(), "/papers/café 1;x");
        assert_eq!(product.to_string(), "/papers/caf%C3%A9%201%3Bx?q=%C3%A9%20b%27");
    }

    #[test]
    fn reserved_characters_stay_as_they_were_sent() {
        for same in ["/@ada", "/%40ada", "/v1/m:predict?a='b'", "/c++", "/a[0],(b);c=d", "/a?"] {
            assert_eq!(product(same).as_sent(), same);
        }
        assert_eq!(product("/%70%3b é%/%zz").as_sent(), "/p%3B%20%C3%A9%25/%25zz");
        assert_eq!(product("/@ada"), product("/%40ada"));
    }

    #[test]
    fn an_index_and_tracking_come_off_and_nothing_else_does() {
        assert_eq!(product("/docs/?utm=1").as_file().to_string(), "/docs/index.html");
        assert_eq!(product("/@a/index.html?b").without_index().as_sent(), "/@a/?b");
        assert_eq!(product("/my-index.html").without_index().as_sent(), "/my-index.html");
        assert_eq!(product("/a?b").as_folder().as_sent(), "/a/?b");
        for (given, kept) in [
            ("/a?utm_source=x&fbclid=1", "/a"),
            ("/a?UTM_Medium=x&id=7&gclid", "/a?id=7"),
            ("/a?utmost=1&ref=main", "/a?utmost=1&ref=main"),
            // Some servers end a parameter at a semicolon.
            ("/a?utm_source=x;id=8", "/a?utm_source=x;id=8"),
        ] {
            assert_eq!(product(given).without_tracking().to_string(), kept);
        }
    }

    #[test]
    fn ambiguous_paths_are_refused() {
        for path in
            ["a", "/a//b", "/a/../b", "/%2e%2E/b", "/a%2Fb", "/a\\b", "/a%00", "/%ff", "/./a"]
        {
            assert!(path.parse::<Product>().is_err(), "{path}");
        }
        assert!(format!("/{}", " ".repeat(2000)).parse::<Product>().is_err());
    }
}
