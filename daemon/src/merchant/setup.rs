//! Reading the files that a `[merchant]` section names, and checking that its offers can be kept.

use std::path::Path;
use std::sync::Arc;

use obol_protocol::address::ServerUrl;
use obol_protocol::offer::Method;
use obol_transport::files::{FileError, InFile};

use super::catalogue::Catalogue;
use super::folder::Folder;
use super::paywall_template::Template;
use crate::Config;
use crate::config::{MerchantConfig, UpstreamUrl};

/// A `[merchant]` section that can be kept, with what was read from the files that it names.
pub(crate) struct Setup {
    pub(super) url: ServerUrl,
    pub(super) settings: MerchantConfig,
    pub(super) catalogue: Arc<Catalogue>,
    pub(super) location: GoodsLocation,
    pub(super) paywall: Option<Template>,
}

/// Where the goods come from. A running merchant has a connection in place of the URL.
pub(super) enum GoodsLocation<U = UpstreamUrl> {
    Folder(Folder),
    Upstream(U),
}

impl Setup {
    /// Checks that every offer can be kept, and opens the files that the section names.
    pub(crate) fn read(config: &Config, settings: &MerchantConfig) -> Result<Self, FileError> {
        for offer in &settings.offers {
            let asks_upstream = !offer.upstream_grants.is_empty();
            let lacks = if settings.upstream.is_none()
                && (asks_upstream || offer.methods.contains(&Method::Post))
            {
                "has POST or upstream_grants, which need upstream in [merchant]"
            } else if config.issuer.is_none() && offer.may_grant() {
                "grants a membership, so this file needs an [issuer] section too"
            } else if settings.site.is_none() && offer.bundle.is_some() {
                "has a bundle, so this file needs a [merchant.site] section too"
            } else {
                continue;
            };
            return Err(format!("the offer for \"{}\" {lacks}", offer.path)).in_file(&config.path);
        }
        let location = match (&settings.root, &settings.upstream) {
            (Some(root), None) => {
                GoodsLocation::Folder(open_folder(config, &config.resolve(root))?)
            }
            (None, Some(url)) => GoodsLocation::Upstream(url.clone()),
            _ => return Err("give [merchant] either root or upstream").in_file(&config.path),
        };
        let paywall = settings.paywall_file().map(|file| {
            let path = config.resolve(file);
            config.last_good.read(&path, || Template::read(&path))
        });
        Ok(Self {
            url: config.url.clone(),
            settings: settings.clone(),
            catalogue: Catalogue::read(config, settings)?.into(),
            location,
            paywall: paywall.transpose()?,
        })
    }

    /// A pass is as good as a password, so it never crosses a network in the clear.
    pub(super) fn can_give_passes(&self) -> bool {
        self.settings.site.is_some() && (self.url.is_https() || self.url.name().is_loopback())
    }

    /// Where a browser can use a pass, if the merchant gives any.
    pub(super) fn pass_origin(&self) -> Option<ServerUrl> {
        self.can_give_passes().then(|| self.url.clone())
    }
}

/// The catalogue of the merchant that `config` describes.
pub fn load_catalogue(config: &Config) -> Result<Arc<Catalogue>, FileError> {
    Ok(Setup::read(config, config.section("merchant", &config.merchant)?)?.catalogue)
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
