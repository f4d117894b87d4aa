//! Purchase URLs: links that hand a product to the wallet on the buyer's own machine.
//!
//! `http://localhost:8887/<merchant>/<product>`, then perhaps `;CR_P` or `;CR_A` with parameters.

use std::fmt;
use std::str::FromStr;

use percent_encoding::{NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use serde::{Deserialize, Serialize};

use crate::address::{ItemUrl, ServerUrl};
use crate::encoding::Invalid;
use crate::name::Group;

/// The port on which a wallet listens unless told otherwise.
pub const WALLET_PORT: u16 = 8887;
/// The header by which a merchant's 402 gives its own URL, so that a wallet can offer a quote.
pub const MERCHANT_HEADER: &str = "obol-merchant";

/// Stands for every group of an issuer. No group can have this name.
pub const EVERY_GROUP: &str = "*";

const PRESENT: &str = ";CR_P";
const ASSOCIATE: &str = ";CR_A";
const MAX_MEMBERSHIPS: usize = 32;

/// One group at one issuer.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Membership {
    /// Who keeps the roster.
    pub issuer: ServerUrl,
    /// Which group on it.
    pub group: Group,
}

impl Membership {
    /// Whether both are the same group at the same issuer, wherever that issuer is reached.
    pub fn is(&self, other: &Self) -> bool {
        self.issuer.name() == other.issuer.name() && self.group == other.group
    }
}

impl fmt::Display for Membership {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "\"{}\" from {}", self.group, self.issuer.name())
    }
}

/// An item, and what the link asks the wallet to do about memberships.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PurchaseUrl {
    /// The merchant and product that the URL is for.
    pub item: ItemUrl,
    /// What the URL asks the wallet to do with her memberships.
    pub directive: Directive,
}

/// What a link asks of the wallet. It can only ask: anything new needs the user's consent.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Directive {
    /// Show nothing.
    None,
    /// `;CR_P`: show what is associated with the merchant.
    PresentAssociated,
    /// `;CR_P;ATR=..,SRV=..`: show these.
    Present(Vec<Membership>),
    /// `;CR_A;SRV=..,ATR=..,MID=..`: associate these with a merchant, which may be another one.
    Associate {
        /// The merchant to associate with, from `MID`.
        merchant: ServerUrl,
        /// The issuers and groups, from `SRV` and `ATR`.
        memberships: Vec<Membership>,
        /// The issuers of which every group is meant, from `SRV` and `ATR=*`.
        issuers: Vec<ServerUrl>,
    },
}

impl PurchaseUrl {
    /// Reads the path and query of a request to the wallet.
    pub fn from_target(target: &str) -> Result<Self, Invalid> {
        let rest = target
            .strip_prefix('/')
            .ok_or_else(|| Invalid::new("a purchase URL needs a merchant"))?;
        Self::from_item_url(rest, Directive::None)
    }

    fn from_item_url(text: &str, default: Directive) -> Result<Self, Invalid> {
        let Some(start) = find_directive(text) else {
            return Ok(Self { item: text.parse()?, directive: default });
        };
        // The directive may end the path, or the whole URL if it was appended to a query.
        let end = text[start..].find(['?', '#']).map_or(text.len(), |length| start + length);
        let item: ItemUrl = [&text[..start], &text[end..]].concat().parse()?;
        Ok(Self { directive: parse_directive(&text[start..end], &item.merchant)?, item })
    }
}

impl FromStr for PurchaseUrl {
    type Err = Invalid;

    /// Takes a whole purchase URL, or a merchant's own URL, which presents what is associated.
    fn from_str(text: &str) -> Result<Self, Invalid> {
        let text = text.trim();
        let local = ["http://localhost", "http://127.0.0.1"]
            .iter()
            .find_map(|host| text.strip_prefix(host));
        if let Some((port, rest)) =
            local.filter(|rest| rest.starts_with([':', '/'])).and_then(|rest| rest.split_once('/'))
        {
            // A merchant can be named `localhost` too, so look for a server's name in the path.
            let names_merchant =
                rest.split_once('/').is_some_and(|(first, _)| first.contains(['.', ':']));
            if names_merchant || port == format!(":{WALLET_PORT}") {
                return Self::from_item_url(rest, Directive::None);
            }
        }
        Self::from_item_url(text, Directive::PresentAssociated)
    }
}

/// Writes the path and query, to follow the wallet's own origin.
impl fmt::Display for PurchaseUrl {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let product = self.item.product.as_sent().replace(";CR_", "%3BCR_");
        let (path, query) = product.split_at(product.find('?').unwrap_or(product.len()));
        write!(out, "/{}{path}", self.item.merchant.short())?;
        match &self.directive {
            Directive::None => {}
            Directive::PresentAssociated => out.write_str(PRESENT)?,
            Directive::Present(memberships) => {
                out.write_str(PRESENT)?;
                write_memberships(out, memberships)?;
            }
            Directive::Associate { merchant, memberships, issuers } => {
                out.write_str(ASSOCIATE)?;
                write_memberships(out, memberships)?;
                for issuer in issuers {
                    write!(out, ";SRV={},ATR={EVERY_GROUP}", issuer.short())?;
                }
                write!(out, ",MID={}", merchant.short())?;
            }
        }
        out.write_str(query)
    }
}

fn write_memberships(out: &mut fmt::Formatter<'_>, memberships: &[Membership]) -> fmt::Result {
    memberships.iter().try_for_each(|Membership { issuer, group }| {
        let group = utf8_percent_encode(group.as_str(), NON_ALPHANUMERIC);
        write!(out, ";SRV={},ATR={group}", issuer.short())
    })
}

fn find_directive(text: &str) -> Option<usize> {
    let is_keyword = |at: &usize| {
        let after =
            [PRESENT, ASSOCIATE].iter().find_map(|keyword| text[*at..].strip_prefix(keyword));
        after.is_some_and(|after| after.is_empty() || after.starts_with([';', '?', '#']))
    };
    text.match_indices(";CR_").map(|(at, _)| at).find(is_keyword)
}

fn parse_directive(text: &str, seller: &ServerUrl) -> Result<Directive, Invalid> {
    let invalid = |why: &str| Invalid::value(text, "a valid ;CR_P or ;CR_A", why);
    let decode = |value: &str| percent_decode_str(value).decode_utf8_lossy().into_owned();
    let mut memberships = Vec::new();
    let mut issuers = Vec::new();
    let mut merchant = None;
    for clause in text[PRESENT.len()..].split(';').filter(|clause| !clause.is_empty()) {
        let mut issuer = None;
        let mut groups = None;
        for parameter in clause.split(',') {
            let repeated = match parameter.split_once('=') {
                Some(("SRV", value)) => {
                    issuer.replace(decode(value).parse::<ServerUrl>()?).is_some()
                }
                Some(("ATR", value)) => groups.replace(value).is_some(),
                Some(("MID", value)) => {
                    merchant.replace(decode(value).parse::<ServerUrl>()?).is_some()
                }
                _ => return Err(invalid("the parameters are SRV=, ATR= and MID=")),
            };
            if repeated {
                return Err(invalid("a parameter is given twice"));
            }
        }
        let (issuer, groups) =
            issuer.zip(groups).ok_or_else(|| invalid("give both SRV and ATR"))?;
        for group in groups.split('+').map(decode) {
            if memberships.len() + issuers.len() == MAX_MEMBERSHIPS {
                return Err(invalid("it names more than 32 memberships"));
            }
            if group != EVERY_GROUP {
                let membership = Membership { issuer: issuer.clone(), group: group.parse()? };
                if !memberships.contains(&membership) {
                    memberships.push(membership);
                }
            } else if !text.starts_with(ASSOCIATE) {
                return Err(invalid("ATR=* goes with ;CR_A"));
            } else if !issuers.contains(&issuer) {
                issuers.push(issuer.clone());
            }
        }
    }
    match (text.starts_with(ASSOCIATE), memberships.is_empty() && issuers.is_empty(), merchant) {
        (true, true, _) => Err(invalid("give both SRV and ATR")),
        (true, false, merchant) => Ok(Directive::Associate {
            merchant: merchant.unwrap_or_else(|| seller.clone()),
            memberships,
            issuers,
        }),
        (false, _, Some(_)) => Err(invalid("MID goes with ;CR_A")),
        (false, true, None) => Ok(Directive::PresentAssociated),
        (false, false, None) => Ok(Directive::Present(memberships)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fixtures::parse;

    fn at_uni(groups: &[&str]) -> Vec<Membership> {
        groups
            .iter()
            .map(|group| Membership { issuer: parse("uni.edu"), group: parse(group) })
            .collect()
    }

    #[test]
    fn every_form_is_read_and_written_back() {
        let associate = |merchant| Directive::Associate {
            merchant: parse(merchant),
            memberships: at_uni(&["a"]),
            issuers: Vec::new(),
        };
        let every_group = |groups| Directive::Associate {
            merchant: parse("shop.org"),
            memberships: at_uni(groups),
            issuers: vec![parse("club.org")],
        };
        for (target, item, directive) in [
            ("/shop.org/a;v=1", "https://shop.org/a%3Bv%3D1", Directive::None),
            ("/shop.localhost:9", "http://shop.localhost:9/", Directive::None),
            (
                "/http:shop.org/é;CR_P?q=1",
                "http://shop.org/%C3%A9?q=1",
                Directive::PresentAssociated,
            ),
            ("/shop.org/a?q=1;CR_P", "https://shop.org/a?q=1", Directive::PresentAssociated),
            ("/shop.org/a;CR_Px", "https://shop.org/a%3BCR_Px", Directive::None),
            (
                "/shop.org/a;CR_P;ATR=a+b%20c,SRV=uni.edu",
                "https://shop.org/a",
                Directive::Present(at_uni(&["a", "b c"])),
            ),
            (
                "/shop.org/;CR_A;SRV=uni.edu,ATR=a,MID=b.org:444",
                "https://shop.org/",
                associate("b.org:444"),
            ),
            ("/shop.org/;CR_A;ATR=a,SRV=uni.edu", "https://shop.org/", associate("shop.org")),
            ("/shop.org/;CR_A;SRV=club.org,ATR=*", "https://shop.org/", every_group(&[])),
            (
                "/shop.org/;CR_A;SRV=club.org,ATR=%2A;SRV=uni.edu,ATR=a",
                "https://shop.org/",
                every_group(&["a"]),
            ),
        ] {
            let url = PurchaseUrl::from_target(target).unwrap();
            assert_eq!((url.item.to_string().as_str(), &url.directive), (item, &directive));
            assert_eq!(PurchaseUrl::from_target(&url.to_string()).unwrap(), url);
            assert_eq!(parse::<PurchaseUrl>(&format!("http://localhost:8887{target}")), url);
        }
    }

    #[test]
    fn a_merchants_own_url_presents_what_is_associated() {
        for own in ["https://shop.org/a.b/c", "http://localhost:9003/papers/a.pdf"] {
            assert_eq!(
                parse::<PurchaseUrl>(own),
                PurchaseUrl { item: parse(own), directive: Directive::PresentAssociated }
            );
        }
    }

    #[test]
    fn mistakes_are_named() {
        for (directive, cause) in [
            (";CR_A", "both SRV and ATR"),
            (";CR_P;ATR=a", "both SRV and ATR"),
            (";CR_P;ATR=a,SRV=b,MID=c", "MID goes with"),
            (";CR_P;ATR=a,SRV=b,SRV=c", "twice"),
            (";CR_P;ATR=*,SRV=b", "goes with ;CR_A"),
            (";CR_P;X=1", "the parameters are"),
            (";CR_P;ATR=%3Cb%3E,SRV=b", "not a group"),
        ] {
            let error = PurchaseUrl::from_target(&format!("/shop.org/a{directive}")).unwrap_err();
            assert!(error.0.contains(cause), "{error}");
        }
    }
}
