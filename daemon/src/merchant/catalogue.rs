//! The offers, and which of them a request falls under.

use std::collections::HashMap;
use std::sync::{Arc, OnceLock};

use obol_protocol::address::Product;
use obol_protocol::offer::{ItemName, Offer, PolicyPage, PolicyRequest};
use obol_protocol::refusal::{Code, Refusal};
use obol_protocol::trust::Certificate;
use obol_transport::files::FileError;

use super::ambiguity::{bare, is_ambiguous};
use super::refusals::not_for_sale;
use crate::Config;
use crate::config::MerchantConfig;

/// A merchant's offers, with the CAs that their rules name.
pub struct Catalogue {
    offers: Vec<Offer>,
    /// The published rules of each offer.
    policies: Vec<OnceLock<Vec<PolicyPage>>>,
    is_site: bool,
    authorities: Vec<Certificate>,
    /// Present if the goods come from an upstream. No client may reach it.
    paid_path: Option<Product>,
}

/// A product under the name by which it is sold, and its offer.
pub struct Listed<'a> {
    /// What was asked for, or in a folder the file that this means.
    pub product: Product,
    /// The first offer that matches it.
    pub offer: &'a Offer,
    /// The offer's position in the configuration.
    pub position: usize,
}

impl Catalogue {
    pub(super) fn read(config: &Config, settings: &MerchantConfig) -> Result<Self, FileError> {
        let mut known = HashMap::new();
        let groups = Arc::new(settings.groups.clone());
        let mut read = |file: &str| -> Result<Vec<Certificate>, FileError> {
            if !known.contains_key(file) {
                known.insert(file.to_owned(), config.read_authorities(file.as_ref())?);
            }
            Ok(known[file].clone())
        };
        let mut offers = Vec::new();
        for offer in &settings.offers {
            offers.push(offer.clone().complete(groups.clone(), &mut read)?);
        }
        Ok(Self {
            policies: vec![OnceLock::new(); offers.len()],
            offers,
            is_site: settings.site.is_some(),
            authorities: known.into_values().flatten().collect(),
            paid_path: settings.upstream.as_ref().map(|_| settings.paid_path.clone()),
        })
    }

    /// The first offer that matches what was asked for.
    pub fn find(&self, asked: &Product) -> Result<Listed<'_>, Refusal> {
        let product = if self.is_folder() { asked.as_file() } else { asked.clone() };
        let position = self.position_of(product.path()).ok_or_else(|| not_for_sale(&product))?;
        let listed = Listed { product, offer: &self.offers[position], position };
        if let Some(paid_path) = &self.paid_path {
            let path = bare(listed.product.path());
            if path
                .trim_end_matches('/')
                .eq_ignore_ascii_case(paid_path.path().trim_end_matches('/'))
            {
                return Err(not_for_sale(&listed.product));
            }
            self.refuse_ambiguity(&listed)?;
        }
        Ok(listed)
    }

    /// For a product that another server will look up by its own rules.
    pub(super) fn refuse_ambiguity(&self, listed: &Listed<'_>) -> Result<(), Refusal> {
        let Listed { product, position, .. } = listed;
        if is_ambiguous(product.path(), *position, &self.offers) {
            let why =
                format!("the server behind this merchant could take {product} for another path");
            return Err(Refusal::new(Code::Malformed, why));
        }
        Ok(())
    }

    /// The item that paying for `source` buys, which is what the offer fetches for the product.
    pub(super) fn item(&self, listed: &Listed<'_>, source: &Product) -> ItemName {
        if !self.is_site {
            return ItemName::of(source);
        }
        let has_folder = |folder: &str| {
            let bundles = self.offers.iter().filter_map(|offer| offer.bundle.as_ref());
            bundles.filter(|bundle| bundle.prefix_of(folder) == Some(folder)).count() == 1
                || self.position_of(&format!("{folder}**")) == Some(listed.position)
        };
        listed.offer.bundle_of(source, has_folder).unwrap_or_else(|| ItemName::on_site(source))
    }

    pub(super) fn offers(&self) -> &[Offer] {
        &self.offers
    }

    pub(super) fn authorities(&self) -> &[Certificate] {
        &self.authorities
    }

    pub(super) fn policy(&self, request: &PolicyRequest) -> Result<PolicyPage, Refusal> {
        let Listed { offer, position, .. } = self.find(&request.product)?;
        let page = self.policies[position].get_or_init(|| offer.publish()).get(request.page);
        page.cloned().ok_or_else(|| Refusal::new(Code::NotFound, "the rules have no such page"))
    }

    pub(super) fn is_folder(&self) -> bool {
        self.paid_path.is_none()
    }

    /// The position of the offer that a decoded path falls under.
    pub(super) fn position_of(&self, path: &str) -> Option<usize> {
        let indexed = path
            .strip_suffix("index.html")
            .filter(|folder| self.is_folder() && folder.ends_with('/'));
        let first = self.offers.iter().position(|offer| {
            offer.path.matches(path) || indexed.is_some_and(|folder| offer.path.matches(folder))
        })?;
        if !self.is_folder() || !self.offers[first].public {
            return Some(first);
        }
        // A price on a folder's own name is meant for its files, which must not go out free.
        let earlier = &self.offers[..first];
        Some(earlier.iter().position(|offer| prices_a_folder_above(offer, path)).unwrap_or(first))
    }
}

fn prices_a_folder_above(offer: &Offer, path: &str) -> bool {
    let mut slashes = path.match_indices('/').skip(1);
    !offer.public
        && !offer.path.as_str().contains('*')
        && slashes
            .any(|(at, _)| offer.path.matches(&path[..at]) || offer.path.matches(&path[..=at]))
}
