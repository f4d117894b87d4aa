//! Where a merchant's goods come from, and whether its offers can be kept.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use obol_protocol::address::ServerUrl;
use obol_protocol::offer::{Issuers, Method, Offer};
use obol_transport::files::{FileError, InFile};

use super::Catalogue;
use super::folder::Folder;
use super::template::Template;
use crate::Config;
use crate::config::{MerchantConfig, UpstreamUrl};

/// A `[merchant]` section that can be kept, with what was read from the files that it names.
pub(crate) struct Plan {
    pub(super) url: ServerUrl,
    pub(super) settings: MerchantConfig,
    pub(super) catalogue: Catalogue,
    pub(super) stock: Stock,
    pub(super) paywall: Option<Template>,
}

/// Where the goods come from.
pub(crate) enum Stock<U = UpstreamUrl> {
    Folder(Folder),
    Upstream(U),
}

impl Plan {
    /// A pass is as good as a password, so it never crosses a network in the clear.
    pub(super) fn can_give_passes(&self) -> bool {
        self.settings.site.is_some() && (self.url.is_https() || self.url.name().is_loopback())
    }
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

    /// Checks that every offer can be kept, and opens the files that the section names.
    pub(crate) fn check(&self, config: &Config) -> Result<Plan, FileError> {
        for offer in &self.offers {
            let asks_upstream = !offer.upstream_grants.is_empty();
            let lacks = if self.upstream.is_none()
                && (asks_upstream || offer.methods.contains(&Method::Post))
            {
                "has POST or upstream_grants, which need upstream in [merchant]"
            } else if config.issuer.is_none() && offer.may_grant() {
                "grants a membership, so this file needs an [issuer] section too"
            } else if self.site.is_none() && offer.bundle.is_some() {
                "has a bundle, so this file needs a [merchant.site] section too"
            } else {
                continue;
            };
            return Err(format!("the offer for \"{}\" {lacks}", offer.path)).in_file(&config.path);
        }
        let stock = match (&self.root, &self.upstream) {
            (Some(root), None) => Stock::Folder(open_folder(config, &config.resolve(root))?),
            (None, Some(url)) => Stock::Upstream(url.clone()),
            _ => return Err("give [merchant] either root or upstream").in_file(&config.path),
        };
        let paywall = self.paywall_file().map(|file| {
            let path = config.resolve(file);
            config.last_good.read(&path, || Template::read(&path))
        });
        Ok(Plan {
            url: config.url.clone(),
            settings: self.clone(),
            catalogue: Catalogue::read(config, self)?,
            stock,
            paywall: paywall.transpose()?,
        })
    }

    fn paywall_file(&self) -> Option<&PathBuf> {
        self.site.as_ref()?.paywall.as_ref()
    }
}

fn open_folder(config: &Config, root: &Path) -> Result<Folder, FileError> {
    let open = || refuse_secrets(config, Folder::new(root)?, root);
    // A folder that stands in was checked against the secrets of the earlier configuration.
    refuse_secrets(config, config.last_good.read(root, open)?, root)
}

/// The folder must not hold the daemon's own secrets.
fn refuse_secrets(config: &Config, folder: Folder, root: &Path) -> Result<Folder, FileError> {
    for secret in config.secret_files().chain([config.resolve(&config.database)]) {
        if folder.contains(&secret) {
            let why = format!("this folder is for sale, so it must not hold {}", secret.display());
            return Err(why).in_file(root);
        }
    }
    Ok(folder)
}
