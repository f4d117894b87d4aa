use std::collections::BTreeSet;
use std::num::NonZeroU32;
use std::path::PathBuf;

use obol_protocol::address::{Product, ServerUrl};
use obol_protocol::name::Account;
use obol_protocol::offer::{GroupNames, Issuers, Method, Offer};
use obol_protocol::purchase_url::WALLET_PORT;
use obol_transport::files::{FileError, InFile};
use serde::Deserialize;

use super::Catalogue;
use super::folder::Folder;
use super::upstream::UpstreamUrl;
use crate::Config;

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
    pub root: Option<PathBuf>,
    /// The HTTP server that it guards, unless there is a folder.
    pub(super) upstream: Option<UpstreamUrl>,
    /// Where the upstream is told that a POST was paid for.
    #[serde(default = "default_paid_path")]
    pub paid_path: Product,
    /// How many deliveries, POSTs and grants one buyer may have unpaid at a time.
    #[serde(default = "default_max_unpaid")]
    pub max_unpaid: NonZeroU32,
    /// Whether tickets record the credentials that were verified, so that no node needs a warm cache.
    #[serde(default)]
    pub embed_credentials: bool,
    /// The port in the purchase links on its 402 pages.
    #[serde(default = "default_wallet_port")]
    pub wallet_port: u16,
    /// Issuers' own names for groups.
    #[serde(default)]
    pub groups: GroupNames,
    /// The offers. The first that matches a path wins.
    #[serde(default, rename = "offer")]
    pub offers: Vec<Offer>,
}

/// Where the goods come from.
pub(crate) enum Stock<U = UpstreamUrl> {
    Folder(Folder),
    Upstream(U),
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

impl MerchantConfig {
    /// The files of its `under` rules, as they are written.
    pub fn watched_files(&self) -> Vec<PathBuf> {
        let rules = self.offers.iter().flat_map(Offer::members);
        let files = rules.filter_map(|rule| match &rule.issuers {
            Issuers::Under { file, .. } => Some(PathBuf::from(file)),
            Issuers::Named(_) => None,
        });
        files.collect::<BTreeSet<_>>().into_iter().collect()
    }

    /// Checks that every offer can be kept, and opens the files that the section names.
    pub(crate) fn check(&self, config: &Config) -> Result<(Catalogue, Stock), FileError> {
        for offer in &self.offers {
            let asks_upstream = !offer.upstream_grants.is_empty();
            let lacks = if self.upstream.is_none()
                && (asks_upstream || offer.methods.contains(&Method::Post))
            {
                "has POST or upstream_grants, which need upstream in [merchant]"
            } else if config.issuer.is_none() && (asks_upstream || offer.grant.is_some()) {
                "grants a membership, so this file needs an [issuer] section too"
            } else {
                continue;
            };
            return Err(format!("the offer for \"{}\" {lacks}", offer.path)).in_file(&config.path);
        }
        let stock = match (&self.root, &self.upstream) {
            (Some(root), None) => Stock::Folder(open_folder(config, config.resolve(root))?),
            (None, Some(url)) => Stock::Upstream(url.clone()),
            _ => return Err("give [merchant] either root or upstream").in_file(&config.path),
        };
        Ok((Catalogue::read(config, self)?, stock))
    }
}

/// The folder must not hold the daemon's own secrets.
fn open_folder(config: &Config, root: PathBuf) -> Result<Folder, FileError> {
    let folder = Folder::new(&root)?;
    for secret in config.secret_files().chain([config.resolve(&config.database)]) {
        if folder.contains(&secret) {
            let why = format!("this folder is for sale, so it must not hold {}", secret.display());
            return Err(why).in_file(&root);
        }
    }
    Ok(folder)
}
