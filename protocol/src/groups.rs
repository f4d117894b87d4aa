//! Asking an issuer which groups the caller is in, and which merchants honour them.

use std::collections::BTreeSet;
use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};
use url::Url;

use crate::call::Call;
use crate::encoding::{Invalid, serde_as_text, to_json};
use crate::name::{ClaimName, CredentialType, Group};
use crate::text::Text;
use crate::time::Time;

/// Asks an issuer about the caller. It is empty, so it can name no other person and no merchant.
#[derive(Debug, Serialize, Deserialize)]
pub struct GroupsRequest {}

impl Call for GroupsRequest {
    const OPERATION: &'static str = "issuer.groups";
    type Reply = GroupList;
}

/// An issuer's answer to [`GroupsRequest`].
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct GroupList {
    /// The groups that the caller is in now.
    pub groups: Vec<CurrentGroup>,
    /// Whether she is in more groups than one answer holds.
    pub more: bool,
    /// The merchants that the issuer says honour it. Every caller gets the same list.
    pub merchants: Vec<ListedMerchant>,
}

/// A group that the caller is in, and what a credential for it would give.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct CurrentGroup {
    /// Its name on the roster, such as `student`.
    pub group: Group,
    /// The first moment after the membership, if it has an end.
    pub ends: Option<Time>,
    /// The types of credential that the issuer signs for it.
    pub types: BTreeSet<CredentialType>,
    /// The names of the claims that she could disclose.
    pub claims: BTreeSet<ClaimName>,
}

/// A merchant that honours an issuer. It is the issuer's word, which nobody has checked.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ListedMerchant {
    /// What the issuer calls it.
    pub name: Text,
    /// A page of the merchant's.
    pub url: WebLink,
}

/// An `http` or `https` address with no user name, which is therefore safe as a link's target.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct WebLink(Url);

serde_as_text!(WebLink, "a URL such as \"https://shop.example.org/\"");

impl GroupList {
    /// The most groups in one answer.
    pub const MAX_GROUPS: usize = 64;
    /// The most merchants that an issuer lists.
    pub const MAX_MERCHANTS: usize = 200;
    /// With the longest list of merchants, this keeps an answer inside one message.
    const MAX_GROUP_BYTES: usize = 128 << 10;

    /// An answer with as many of `groups` as fit.
    pub fn new(mut groups: Vec<CurrentGroup>, merchants: Vec<ListedMerchant>) -> Self {
        let mut bytes = 0;
        let fits = |group: &&CurrentGroup| {
            bytes += to_json(group).len();
            bytes <= Self::MAX_GROUP_BYTES
        };
        let fitting = groups.iter().take(Self::MAX_GROUPS).take_while(fits).count();
        let more = fitting < groups.len();
        groups.truncate(fitting);
        Self { groups, more, merchants }
    }

    /// Refuses an answer that passes a limit.
    pub fn check(&self) -> Result<(), Invalid> {
        if self.groups.len() > Self::MAX_GROUPS {
            return Err(Invalid(format!("it lists more than {} groups", Self::MAX_GROUPS)));
        }
        ListedMerchant::check_all(&self.merchants)
    }
}

impl ListedMerchant {
    const MAX_NAME_CHARS: usize = 80;

    /// Refuses a list that is too long, or has a name that is blank or too long.
    pub fn check_all(merchants: &[Self]) -> Result<(), Invalid> {
        if merchants.len() > GroupList::MAX_MERCHANTS {
            let most = GroupList::MAX_MERCHANTS;
            return Err(Invalid(format!("an issuer can list at most {most} merchants")));
        }
        for Self { name, url } in merchants {
            let name = name.as_str();
            if name.trim().is_empty() || name.chars().count() > Self::MAX_NAME_CHARS {
                let most = Self::MAX_NAME_CHARS;
                return Err(Invalid(format!(
                    "the merchant at {url} needs a name of 1 to {most} characters"
                )));
            }
        }
        Ok(())
    }
}

impl WebLink {
    const MAX_BYTES: usize = 256;

    /// Where it leads. A name outside ASCII is in Punycode, so it cannot pass for another.
    pub fn host(&self) -> &str {
        self.0.host_str().unwrap_or_default()
    }

    /// Its port, given or implied.
    pub fn port(&self) -> Option<u16> {
        self.0.port_or_known_default()
    }
}

impl FromStr for WebLink {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let invalid = |why: &dyn fmt::Display| Invalid::value(text, "a web address", why);
        let wrong_scheme = "it must begin with https:// or http://";
        let url = Url::parse(text).map_err(|error| match error {
            url::ParseError::RelativeUrlWithoutBase => invalid(&wrong_scheme),
            error => invalid(&error),
        })?;
        if !matches!(url.scheme(), "http" | "https") {
            return Err(invalid(&wrong_scheme));
        }
        if !url.username().is_empty() || url.password().is_some() {
            return Err(invalid(&"it may not hold a user name or password"));
        }
        if url.as_str().len() > Self::MAX_BYTES {
            return Err(invalid(&format_args!("it is over {} bytes", Self::MAX_BYTES)));
        }
        Ok(Self(url))
    }
}

impl fmt::Display for WebLink {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(out)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fixtures::parse;
    use crate::limits::Limits;

    #[test]
    fn only_plain_web_addresses_are_links() {
        assert_eq!(
            parse::<WebLink>("https://Shöp.example.org/a").host(),
            "xn--shp-tna.example.org"
        );
        let long = format!("https://a.org/{}", "a".repeat(256));
        for bad in ["javascript:alert(1)", "data:,a", "//a.org", "https://a.org@b.org", &long] {
            assert!(bad.parse::<WebLink>().is_err(), "{bad}");
        }
    }

    #[test]
    fn the_largest_answer_fits_in_a_message_and_says_that_there_is_more() {
        let claims: BTreeSet<ClaimName> = (0..32).map(|at| parse(&format!("{at:064}"))).collect();
        let group = |at| CurrentGroup {
            group: parse(&format!("{at:064}")),
            ends: None,
            types: [CredentialType::default()].into(),
            claims: claims.clone(),
        };
        let merchant = ListedMerchant {
            name: Text::new(&"𝕒".repeat(ListedMerchant::MAX_NAME_CHARS)),
            url: parse(&format!("https://a.org/{}", "a".repeat(242))),
        };
        let merchants = vec![merchant; GroupList::MAX_MERCHANTS];
        let list = GroupList::new((0..GroupList::MAX_GROUPS).map(group).collect(), merchants);
        list.check().unwrap();
        assert!(list.more && !list.groups.is_empty());
        assert!(to_json(&list).len() < Limits::default().max_message_bytes);
    }
}
