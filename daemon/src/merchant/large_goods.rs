//! Priced files that are too large for their buyers to dispute.

use super::stock::{Plan, Stock};
use crate::Config;
use crate::config::DisputesConfig;

/// How many of a folder's files are measured.
const MAX_FILES: usize = 200_000;

impl Plan {
    /// A warning, if there are any. It reads the whole folder, and does not ask the bank.
    pub(crate) fn doubt_about_disputes(&self, config: &Config) -> Option<String> {
        let Stock::Folder(folder) = &self.stock else { return None };
        let own_bank =
            config.bank.as_ref().filter(|_| config.url.name() == self.settings.bank.name());
        let (limit, whose) = match own_bank {
            Some(bank) => (bank.disputes.max_upload_bytes, "the bank's"),
            None => (DisputesConfig::default().max_upload_bytes, "a bank's default"),
        };
        let is_priced = |file: &str| {
            let position = self.catalogue.position_of(file);
            position.is_some_and(|at| !self.catalogue.offers()[at].list_price.is_zero())
        };
        let mut large = folder.list(MAX_FILES).into_iter().filter(|file| {
            is_priced(file) && folder.size_bytes(file).is_some_and(|size| size > limit)
        });
        let first = large.next()?;
        let files = match large.count() {
            0 => format!("the priced file {first} is"),
            others => format!("{} priced files, such as {first}, are", others + 1),
        };
        Some(format!(
            "{files} over {limit} bytes ({whose} max_upload_bytes), and a buyer cannot dispute \
             goods that large; sell them in parts, or have the bank raise its limit"
        ))
    }
}
