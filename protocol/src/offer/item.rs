//! What counts as one item: the thing that a buyer pays for once.

use std::str::FromStr;

use super::{Charge, Method, Offer};
use crate::address::{Product, query};
use crate::crypto::Digest;
use crate::encoding::{Invalid, checked_string};
use crate::refusal::{Code, Refusal};

/// A product's limit, with room for what marks a bundle and for escaping its query.
const MAX_NAME_BYTES: usize = 16 << 10;

/// A merchant's name for what is bought. All the products that are one item share it.
///
/// A bundle's name has a bare `**`, which a product's spelling never has.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct ItemName(String);

checked_string!(ItemName, "an item's name");

impl ItemName {
    /// The item that a product is anywhere: itself, without tracking.
    pub fn of(product: &Product) -> Self {
        Self(product.without_tracking().to_string())
    }

    /// The item that it is on a site, where an index and the order and spelling of parameters do not
    /// count.
    pub fn on_site(product: &Product) -> Self {
        let product = product.without_tracking().without_index();
        let pairs = product.sent_query().split('&').filter(|pair| !pair.is_empty());
        let mut pairs: Vec<_> = pairs.map(query::respell).collect();
        // The sort is stable, because the order of a repeated parameter can matter.
        pairs.sort_by_cached_key(|pair| query::decode(query::split(pair).0));
        Self(product.with_query(&pairs.join("&")).to_string())
    }

    /// Whether it is more than one file.
    pub fn is_bundle(&self) -> bool {
        self.0.split('?').next().is_some_and(|path| path.contains("**"))
    }
}

impl FromStr for ItemName {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let is_plain = text.bytes().all(|byte| byte.is_ascii_graphic());
        if !text.starts_with('/') || !is_plain || text.len() > MAX_NAME_BYTES {
            return Err(Invalid::value(text, "an item's name", "it is an escaped path"));
        }
        Ok(Self(text.into()))
    }
}

impl Offer {
    /// Whether paying for a GET of it makes the buyer its owner.
    pub fn can_be_owned(&self) -> bool {
        self.charge == Charge::Once && self.methods.contains(&Method::Get) && !self.may_grant()
    }

    /// Whether a pass may stand in for the wallet. It may not where the bank must see an order.
    pub fn takes_passes(&self) -> bool {
        !self.receipt && !self.view_only && !self.may_grant()
    }

    /// Whether a sale can bring a membership.
    pub fn may_grant(&self) -> bool {
        self.grant.is_some() || !self.upstream_grants.is_empty()
    }

    /// What is fetched for a product: with `query`, only the parameters that it lists.
    pub fn source_of(&self, asked: &Product) -> Result<Product, Refusal> {
        let Some(names) = &self.query else { return Ok(asked.clone()) };
        let mut kept = Vec::new();
        for name in names {
            let pairs = asked.sent_query().split('&').map(query::split);
            let mut given = pairs.filter(|(given, _)| query::decode(given) == name.as_bytes());
            let Some((_, value)) = given.next() else { continue };
            if given.next().is_some() {
                let why = format!("the parameter {name} is given twice");
                return Err(Refusal::new(Code::Malformed, why));
            }
            let name = name.as_bytes();
            let value = query::decode(value);
            kept.push(format!("{}={}", query::encode(name), query::encode(&value)));
        }
        Ok(asked.with_query(&kept.join("&")))
    }

    /// The name of the bundle that a source lies in. `has_folder` says whether a decoded folder is
    /// this offer's own: no other offer bundles it, or this is the one for the folder at large.
    ///
    /// Two offers can divide one folder, and paying for the cheaper must not buy both. So only one
    /// gets the plain name, which outlasts a change of its pattern.
    pub fn bundle_of(
        &self,
        source: &Product,
        has_folder: impl Fn(&str) -> bool,
    ) -> Option<ItemName> {
        let prefix = self.bundle.as_ref()?.prefix_of(source.path())?;
        let mut name = format!("{}**", Product::escape(prefix));
        if !has_folder(prefix) {
            name.push_str(&Digest::of(self.path.as_str().as_bytes()).to_hex()[..16]);
        }
        if let Some(query) = source.query().filter(|_| self.query.is_some()) {
            name.push('?');
            name.push_str(query);
        }
        Some(ItemName(name))
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn offer(more: serde_json::Value) -> Result<Offer, serde_json::Error> {
        let mut table = json!({"path": "/**", "price": "1"});
        table.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
        serde_json::from_value(table)
    }

    fn product(text: &str) -> Product {
        text.parse().unwrap()
    }

    #[test]
    fn spellings_of_one_page_are_one_item_on_a_site() {
        let name = |text| ItemName::on_site(&product(text)).to_string();
        for same in ["/a/?x=1&y=2", "/%61/index.html?y=2&x=1", "/a/?utm_term=z&x=1&y=2"] {
            assert_eq!(name(same), "/a/?x=1&y=2");
        }
        for same in ["/a?q=caf%c3%a9+1/2&", "/a?&%71=caf%C3%A9%201%2F2"] {
            assert_eq!(name(same), "/a?q=caf%C3%A9%201%2F2");
        }
        assert_ne!(name("/a?id=1;x=2"), name("/a?id=1%3Bx%3D2"));
        assert_ne!(name("/a?id=1&%69d=2"), name("/a?%69d=2&id=1"));
        assert!(!ItemName::on_site(&product("/a/**?**")).is_bundle());
    }

    #[test]
    fn only_the_listed_parameters_are_fetched_and_each_once() {
        let offer = offer(json!({"query": ["id", "page"]})).unwrap();
        let source = |text| offer.source_of(&product(text)).map(|source| source.to_string());
        assert_eq!(source("/a?page=2&x=1&%69d=a+b").unwrap(), "/a?id=a%20b&page=2");
        assert_eq!(source("/a?id=1;id=2").unwrap(), "/a?id=1%3Bid%3D2");
        assert_eq!(source("/a?ID=1&id[]=2").unwrap(), "/a");
        assert!(source("/a?id=1&i%64=2").unwrap_err().to_string().contains("id is given twice"));
    }

    #[test]
    fn a_bundle_is_one_folder_of_one_offer() {
        let films = offer(json!({"bundle": "/films/*/"})).unwrap();
        let name = |text, covers| films.bundle_of(&product(text), |_| covers);
        assert_eq!(name("/films/a b/hd/1.ts?t=1", true).unwrap().as_str(), "/films/a%20b/**");
        assert!(name("/films/a/", true).unwrap().is_bundle());
        assert_ne!(name("/films/a/1.ts", true), name("/films/a/1.ts", false));
        assert_eq!([name("/films/a", true), name("/books/a/1", true)], [None, None]);
        for wrong in ["/films/*", "/films/**/", "/{a,b/c}/"] {
            assert!(offer(json!({"bundle": wrong})).is_err(), "{wrong}");
        }
        assert!(offer(json!({"bundle": "/*/", "charge": "each"})).is_err());
    }
}
