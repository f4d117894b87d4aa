//! The offers, and which of them a request falls under.

use std::collections::HashMap;
use std::sync::{Arc, OnceLock};

use obol_protocol::address::Product;
use obol_protocol::offer::{Offer, PolicyPage, PolicyRequest};
use obol_protocol::refusal::{Code, Refusal};
use obol_protocol::trust::{Anchor, Certificate};
use obol_transport::files::{self, FileError, InFile};
use percent_encoding::percent_decode_str;

use super::{MerchantConfig, not_for_sale};
use crate::Config;

/// A merchant's offers, with the CAs that their rules name.
pub struct Catalogue {
    offers: Vec<(Offer, OnceLock<Vec<PolicyPage>>)>,
    authorities: Vec<Certificate>,
    /// Present if the goods come from an upstream. No client may reach it.
    paid_path: Option<Product>,
}

/// A product under the name by which it is sold, and its offer.
pub struct Listed<'a> {
    /// The product.
    pub product: Product,
    /// The offer.
    pub offer: &'a Offer,
    /// The offer's position in the configuration.
    pub position: usize,
}

impl Catalogue {
    /// The catalogue of the merchant that `config` describes.
    pub fn load(config: &Config) -> Result<Self, FileError> {
        Ok(config.section("merchant", &config.merchant)?.check(config)?.0)
    }

    pub(super) fn read(config: &Config, settings: &MerchantConfig) -> Result<Self, FileError> {
        let (mut known, groups) = (HashMap::new(), Arc::new(settings.groups.clone()));
        let mut read = |file: &str| -> Result<Vec<Certificate>, FileError> {
            if !known.contains_key(file) {
                let path = config.resolve(file);
                let authorities = files::read_certificates(&path)?;
                for authority in &authorities {
                    Anchor::new(authority.clone()).in_file(&path)?;
                }
                known.insert(file.to_owned(), authorities);
            }
            Ok(known[file].clone())
        };
        let mut offers = Vec::new();
        for offer in &settings.offers {
            offers.push((offer.clone().complete(groups.clone(), &mut read)?, OnceLock::new()));
        }
        Ok(Self {
            offers,
            authorities: known.into_values().flatten().collect(),
            paid_path: settings.upstream.as_ref().map(|_| settings.paid_path.clone()),
        })
    }

    /// The first offer that matches what was asked for.
    pub fn find(&self, asked: &Product) -> Result<Listed<'_>, Refusal> {
        let product = if self.paid_path.is_some() { asked.clone() } else { asked.as_file() };
        let position = self.offers.iter().position(|(offer, _)| offer.path.matches(&product));
        let position = position.ok_or_else(|| not_for_sale(&product))?;
        if let Some(paid_path) = &self.paid_path {
            let path = bare(product.path());
            if path
                .trim_end_matches('/')
                .eq_ignore_ascii_case(paid_path.path().trim_end_matches('/'))
            {
                return Err(not_for_sale(&product));
            }
            if self.is_ambiguous(product.path(), position) {
                let why = format!(
                    "the server behind this merchant could take {product} for another path"
                );
                return Err(Refusal::new(Code::Malformed, why));
            }
        }
        Ok(Listed { product, offer: &self.offers[position].0, position })
    }

    pub(super) fn authorities(&self) -> &[Certificate] {
        &self.authorities
    }

    pub(super) fn policy(&self, request: &PolicyRequest) -> Result<PolicyPage, Refusal> {
        let (offer, pages) = &self.offers[self.find(&request.product)?.position];
        let page = pages.get_or_init(|| offer.publish()).get(request.page).cloned();
        page.ok_or_else(|| Refusal::new(Code::NotFound, "the rules have no such page"))
    }

    /// Whether a server that is lax about spelling could answer with another offer's goods.
    fn is_ambiguous(&self, path: &str, position: usize) -> bool {
        let offer_for = |path: &str| {
            self.offers.iter().position(|(offer, _)| offer.path.matches_in_any_case(path))
        };
        let is_priced_apart = |other: usize| other != position && !self.offers[other].0.public;
        let bare = bare(path);
        let is_encoded_twice = percent_decode_str(path).count() != path.len();
        let loses_a_segment = bare.contains("//") || bare.ends_with('/') != path.ends_with('/');
        if is_encoded_twice || loses_a_segment || offer_for(&bare).is_none_or(is_priced_apart) {
            return true;
        }
        // A later offer for one of these is a catch-all, and does not single the goods out.
        let lower = bare.to_lowercase();
        let stem = lower.strip_suffix("/index.html").unwrap_or(&lower).trim_end_matches('/');
        ["", "/", "/index.html"]
            .iter()
            .filter_map(|ending| offer_for(&format!("{stem}{ending}")))
            .any(|other| other < position && is_priced_apart(other))
    }
}

/// A path without what servlet containers and Windows drop from the end of each segment.
fn bare(path: &str) -> String {
    let segments = path.split('/').map(|segment| {
        let name = segment.split(';').next().unwrap_or_default();
        name.split("::").next().unwrap_or_default().trim_end_matches(['.', ' '])
    });
    segments.collect::<Vec<_>>().join("/")
}
