use std::path::PathBuf;

use obol_protocol::address::ServerUrl;
use obol_protocol::name::Account;
use obol_protocol::offer::Offer;
use obol_protocol::purchase_url::WALLET_PORT;
use obol_transport::files::{FileError, InFile};
use serde::Deserialize;

use super::folder::Folder;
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
    /// The folder of goods.
    pub root: PathBuf,
    /// The port in the purchase links on its 402 pages.
    #[serde(default = "default_wallet_port")]
    pub wallet_port: u16,
    /// The offers. The first that matches a path wins.
    #[serde(default, rename = "offer")]
    pub offers: Vec<Offer>,
}

fn default_wallet_port() -> u16 {
    WALLET_PORT
}

impl MerchantConfig {
    /// Opens the folder, which must not hold the daemon's own secrets.
    pub(crate) fn check(&self, config: &Config) -> Result<Folder, FileError> {
        let root = config.resolve(&self.root);
        let folder = Folder::new(&root)?;
        for secret in [config.resolve(&config.key), config.resolve(&config.database)] {
            if folder.contains(&secret) {
                return Err(format!(
                    "this folder is for sale, so it must not hold {}",
                    secret.display()
                ))
                .in_file(&root);
            }
        }
        Ok(folder)
    }
}
