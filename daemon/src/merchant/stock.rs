//! Where a merchant's goods come from, and whether its offers can be kept.

use std::collections::BTreeSet;
use std::path::PathBuf;

use obol_protocol::offer::{Issuers, Method, Offer};
use obol_transport::files::{FileError, InFile};

use super::Catalogue;
use super::folder::Folder;
use crate::Config;
use crate::config::{MerchantConfig, UpstreamUrl};

/// Where the goods come from.
pub(crate) enum Stock<U = UpstreamUrl> {
    Folder(Folder),
    Upstream(U),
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
