//! Patterns for paths and groups.

use std::fmt;
use std::str::FromStr;

use globset::{GlobBuilder, GlobMatcher};
use serde::de::{Error, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer};

use crate::address::Product;
use crate::encoding::{Invalid, serde_as_text};
use crate::name::Group;

/// Paths: `*` stays within one segment, and `**` crosses any number.
#[derive(Clone, Debug)]
pub struct PathPattern(GlobMatcher);

serde_as_text!(PathPattern, "a path pattern such as \"/papers/**\"");

impl PathPattern {
    /// Whether the pattern covers the product's decoded path.
    pub fn matches(&self, product: &Product) -> bool {
        self.0.is_match(product.path())
    }
}

impl FromStr for PathPattern {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        if !text.starts_with('/') {
            return Err(Invalid::value(text, "a path pattern", "it must begin with a slash"));
        }
        let glob = GlobBuilder::new(text).literal_separator(true).backslash_escape(true).build();
        let glob = glob.map_err(|error| Invalid::value(text, "a path pattern", error.kind()))?;
        Ok(Self(glob.compile_matcher()))
    }
}

impl fmt::Display for PathPattern {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.glob().fmt(out)
    }
}

/// One group or a list of them, in each of which `*` stands for any run of characters.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct GroupPatterns(Vec<String>);

impl GroupPatterns {
    /// Checks each pattern.
    pub fn new<S: AsRef<str>>(patterns: &[S]) -> Result<Self, Invalid> {
        if patterns.is_empty() {
            return Err(Invalid::new("the list of groups is empty"));
        }
        let check = |pattern: &S| {
            let pattern = pattern.as_ref().trim().to_lowercase();
            match pattern.replace('*', "x").parse::<Group>() {
                Ok(_) => Ok(pattern),
                Err(_) => {
                    Err(Invalid::value(&pattern, "a group or pattern", "write student, or staff*"))
                }
            }
        };
        patterns.iter().map(check).collect::<Result<_, _>>().map(Self)
    }

    /// Whether any of the patterns covers the group.
    pub fn matches(&self, group: &Group) -> bool {
        self.0.iter().any(|pattern| wildcard_matches(pattern, group.as_str()))
    }
}

/// A compiled glob for each of thousands of rules would cost far more than this does.
fn wildcard_matches(pattern: &str, text: &str) -> bool {
    let Some((first, rest)) = pattern.split_once('*') else { return pattern == text };
    let (middle, last) = rest.rsplit_once('*').unwrap_or(("", rest));
    let between = text.strip_prefix(first).and_then(|text| text.strip_suffix(last));
    between.is_some_and(|text| {
        middle.split('*').try_fold(text, |text, part| Some(text.split_once(part)?.1)).is_some()
    })
}

impl fmt::Display for GroupPatterns {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&self.0.join(" or "))
    }
}

impl<'de> Deserialize<'de> for GroupPatterns {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct OneOrMany;
        impl<'de> Visitor<'de> for OneOrMany {
            type Value = GroupPatterns;

            fn expecting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
                out.write_str("a group, or a list of groups")
            }

            fn visit_str<E: Error>(self, pattern: &str) -> Result<GroupPatterns, E> {
                GroupPatterns::new(&[pattern]).map_err(E::custom)
            }

            fn visit_seq<A: SeqAccess<'de>>(self, list: A) -> Result<GroupPatterns, A::Error> {
                let patterns =
                    Vec::<String>::deserialize(serde::de::value::SeqAccessDeserializer::new(list))?;
                GroupPatterns::new(&patterns).map_err(A::Error::custom)
            }
        }
        deserializer.deserialize_any(OneOrMany)
    }
}
