//! The `[merchant]` section.

use std::collections::BTreeSet;
use std::num::{NonZeroU16, NonZeroU32};
use std::path::PathBuf;

use http::Uri;
use obol_protocol::address::{Product, ServerUrl};
use obol_protocol::encoding::Invalid;
use obol_protocol::name::Account;
use obol_protocol::offer::{GroupNames, Issuers, Offer};
use obol_protocol::purchase_url::WALLET_PORT;
use obol_protocol::text::Text;
use serde::Deserialize;

/// The `[merchant]` section.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct MerchantConfig {
    /// The bank that it is paid through.
    pub bank: ServerUrl,
    /// Its account there.
    pub account: Account,
    /// The folder of goods, unless there is an upstream.
    pub(crate) root: Option<PathBuf>,
    /// The HTTP server that it guards, unless there is a folder.
    pub(crate) upstream: Option<UpstreamUrl>,
    /// How long the upstream may be silent.
    #[serde(default = "default_upstream_timeout")]
    pub(crate) upstream_timeout_seconds: NonZeroU16,
    /// Present if browsers read at the merchant's own address.
    pub(crate) site: Option<SiteConfig>,
    /// Where the upstream is told that a POST was paid for.
    #[serde(default = "default_paid_path")]
    pub(crate) paid_path: Product,
    /// How many deliveries, POSTs and grants one buyer may have unpaid at a time.
    #[serde(default = "default_max_unpaid")]
    pub(crate) max_unpaid: NonZeroU32,
    /// Whether tickets record the credentials that were verified, so that no node needs a warm cache.
    #[serde(default)]
    pub(crate) embed_credentials: bool,
    /// The port in the purchase links on its 402 pages.
    #[serde(default = "default_wallet_port")]
    pub wallet_port: u16,
    /// Issuers' own names for groups.
    #[serde(default)]
    pub(crate) groups: GroupNames,
    /// The offers. The first that matches a path wins.
    #[serde(default, rename = "offer")]
    pub(crate) offers: Vec<Offer>,
}

impl MerchantConfig {
    /// The files of its `under` rules and its paywall, as they are written.
    pub fn watched_files(&self) -> Vec<PathBuf> {
        let rules = self.offers.iter().flat_map(Offer::members);
        let files = rules.filter_map(|rule| match &rule.issuers {
            Issuers::Under { file, .. } => Some(PathBuf::from(file)),
            Issuers::Named(_) => None,
        });
        files.chain(self.paywall_file().cloned()).collect::<BTreeSet<_>>().into_iter().collect()
    }

    pub(crate) fn paywall_file(&self) -> Option<&PathBuf> {
        self.site.as_ref()?.paywall.as_ref()
    }
}

/// The `[merchant.site]` section.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct SiteConfig {
    /// The publisher's name.
    pub(crate) name: Option<Text>,
    /// The public path of its logo.
    pub(crate) logo: Option<Product>,
    /// A template that replaces the paywall.
    pub(crate) paywall: Option<PathBuf>,
    /// A page that says how to get a wallet.
    pub(crate) wallet_help: Option<HelpLink>,
    /// Whether priced pages are read for their titles.
    pub(crate) previews: bool,
    /// How many passes there may be at a time.
    pub(crate) max_passes: NonZeroU32,
}

impl Default for SiteConfig {
    fn default() -> Self {
        Self {
            name: None,
            logo: None,
            paywall: None,
            wallet_help: None,
            previews: true,
            max_passes: NonZeroU32::new(100_000).expect("it is not zero"),
        }
    }
}

/// A web address, or a path at the merchant.
#[derive(Clone, Debug, Deserialize)]
#[serde(try_from = "String")]
pub(crate) struct HelpLink(pub(crate) String);

impl TryFrom<String> for HelpLink {
    type Error = Invalid;

    fn try_from(text: String) -> Result<Self, Invalid> {
        let link = text.trim();
        if !["/", "https://", "http://"].iter().any(|start| link.starts_with(start)) {
            return Err(Invalid::value(&text, "a link", "begin with https:// or a slash"));
        }
        Ok(Self(link.into()))
    }
}

/// It is less than a wallet waits, so the buyer learns why.
fn default_upstream_timeout() -> NonZeroU16 {
    NonZeroU16::new(50).expect("it is not zero")
}

fn default_wallet_port() -> u16 {
    WALLET_PORT
}

fn default_paid_path() -> Product {
    "/.well-known/obol/paid".parse().expect("it is a path")
}

fn default_max_unpaid() -> NonZeroU32 {
    NonZeroU32::new(64).expect("it is not zero")
}

/// A scheme, host and port, and perhaps a path that goes before every product's.
#[derive(Clone, Debug, Deserialize)]
#[serde(try_from = "String")]
pub(crate) struct UpstreamUrl {
    pub(crate) uri: Uri,
    /// The path, which is empty or has no slash at its end.
    pub(crate) prefix: String,
}

impl TryFrom<String> for UpstreamUrl {
    type Error = Invalid;

    fn try_from(text: String) -> Result<Self, Invalid> {
        let url = text.trim().trim_end_matches('/');
        let is_http = |uri: &Uri| matches!(uri.scheme_str(), Some("http" | "https"));
        let Some(uri) =
            url.parse().ok().filter(|uri| is_http(uri) && !url.contains(['?', '#', '@']))
        else {
            let why = "write http://127.0.0.1:3000, with no query or password";
            return Err(Invalid::value(&text, "an upstream's URL", why));
        };
        Ok(Self { prefix: uri.path().trim_end_matches('/').into(), uri })
    }
}
