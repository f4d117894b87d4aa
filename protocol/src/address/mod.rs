//! Where servers and their goods are.

mod product;
pub(crate) mod query;

use std::fmt;
use std::str::FromStr;

use url::Url;

pub use self::product::{Product, as_sent};
use crate::encoding::{Invalid, serde_as_text};
use crate::name::ServerName;

/// A server's scheme, name and port.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ServerUrl {
    name: ServerName,
    port: u16,
    https: bool,
}

serde_as_text!(ServerUrl, "a URL such as \"https://shop.example.org\"");

impl ServerUrl {
    /// The name that the server's certificate must hold.
    pub fn name(&self) -> &ServerName {
        &self.name
    }

    /// The port, given or implied.
    pub fn port(&self) -> u16 {
        self.port
    }

    /// Whether the server is reached over TLS.
    pub fn is_https(&self) -> bool {
        self.https
    }

    /// `host[:port]`, leaving out the scheme's own port.
    pub fn authority(&self) -> String {
        match (self.https, self.port) {
            (true, 443) | (false, 80) => self.name.to_string(),
            (_, port) => format!("{}:{port}", self.name),
        }
    }

    /// The form in a purchase URL: `host[:port]`, after `http:` or `https:` if that is not implied.
    pub fn short(&self) -> String {
        let passes_for_scheme = matches!(self.name.as_str(), "http" | "https");
        if self.https != self.name.is_loopback() && !passes_for_scheme {
            self.authority()
        } else {
            self.to_string().replacen("//", "", 1)
        }
    }
}

impl FromStr for ServerUrl {
    type Err = Invalid;

    /// Takes a URL with no path, or `host[:port]`, which means HTTPS except under `localhost`.
    fn from_str(text: &str) -> Result<Self, Invalid> {
        let invalid = |why: &dyn fmt::Display| Invalid::value(text, "a server's URL", why);
        let given = text.trim();
        let url = if ["http:", "https:"].iter().any(|scheme| given.starts_with(scheme))
            || given.contains("://")
        {
            Url::parse(given)
        } else {
            let host = given.split([':', '/']).next().unwrap_or_default();
            let local = host.parse().is_ok_and(|name: ServerName| name.is_loopback());
            Url::parse(&format!("{}://{given}", if local { "http" } else { "https" }))
        };
        let url = url.map_err(|error| invalid(&error))?;
        if !matches!(url.scheme(), "http" | "https") {
            return Err(invalid(&"it must begin with https:// or http://"));
        }
        if !url.username().is_empty() || url.password().is_some() {
            return Err(invalid(&"it may not hold a user name or password"));
        }
        if url.path() != "/" || url.query().is_some() || url.fragment().is_some() {
            return Err(invalid(&"give the scheme, host and port only, with no path"));
        }
        Ok(Self {
            name: url.host_str().unwrap_or_default().parse()?,
            port: url.port_or_known_default().unwrap_or_default(),
            https: url.scheme() == "https",
        })
    }
}

impl fmt::Display for ServerUrl {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}://{}", if self.https { "https" } else { "http" }, self.authority())
    }
}

/// One product at one merchant.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct ItemUrl {
    /// The merchant that sells the item.
    pub merchant: ServerUrl,
    /// The item's path and query at that merchant.
    pub product: Product,
}

serde_as_text!(ItemUrl, "a URL such as \"https://shop.example.org/papers/a.pdf\"");

impl ItemUrl {
    /// The URL with its reserved characters as they were given.
    pub fn as_sent(&self) -> String {
        format!("{}{}", self.merchant, self.product.as_sent())
    }
}

impl FromStr for ItemUrl {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let text = text.trim().split('#').next().unwrap_or_default();
        let host_start =
            text.find("://").filter(|at| !text[..*at].contains(['/', '?'])).map_or(0, |at| at + 3);
        let host_end = text[host_start..].find(['/', '?']).map_or(text.len(), |at| host_start + at);
        let (merchant, product) = text.split_at(host_end);
        let slash = if product.starts_with('/') { "" } else { "/" };
        Ok(Self { merchant: merchant.parse()?, product: format!("{slash}{product}").parse()? })
    }
}

impl fmt::Display for ItemUrl {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}{}", self.merchant, self.product)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bare_host_means_https_except_on_loopback() {
        for (given, url, short) in [
            ("Shop.Example.org", "https://shop.example.org", "shop.example.org"),
            ("shop.localhost:9003", "http://shop.localhost:9003", "shop.localhost:9003"),
            ("https://shop.localhost:443/", "https://shop.localhost", "https:shop.localhost"),
            ("http://shop.example.org", "http://shop.example.org", "http:shop.example.org"),
        ] {
            let parsed: ServerUrl = given.parse().unwrap();
            assert_eq!((parsed.to_string().as_str(), parsed.short().as_str()), (url, short));
            assert_eq!(short.parse(), Ok(parsed));
        }
        for bad in ["ftp://a.org", "https://u@a.org", "https://a.org/x", "http://127.0.0.1", ""] {
            assert!(bad.parse::<ServerUrl>().is_err(), "{bad}");
        }
    }

    #[test]
    fn whatever_parses_survives_printing() {
        let mut rng = fastrand::Rng::with_seed(2);
        let pieces = ["/", "a", ".", "%", "2", "5", "e", "F", "?", "é", " ", ";", "&", ":", "://"];
        let mut parsed = 0;
        for _ in 0..20_000 {
            let tail: String = (0..rng.usize(..10)).map(|_| rng.choice(pieces).unwrap()).collect();
            if let Ok(item) = format!("shop.localhost:1{tail}").parse::<ItemUrl>() {
                assert_eq!(item.as_sent().parse().as_ref(), Ok(&item));
                assert_eq!(item.to_string().parse(), Ok(item));
                parsed += 1;
            }
        }
        assert!(parsed > 1000);
    }

    #[test]
    fn a_host_named_like_a_scheme_keeps_its_scheme() {
        let server: ServerUrl = "https://http:8443".parse().unwrap();
        assert_eq!(server.short(), "https:http:8443");
        assert_eq!(server.short().parse(), Ok(server));
    }

    #[test]
    fn a_url_in_the_query_is_not_taken_for_the_scheme() {
        let item: ItemUrl = "shop.example.org?from=http://example.org/".parse().unwrap();
        assert_eq!(item.to_string(), "https://shop.example.org/?from=http://example.org/");
    }
}
