//! Patterns for groups.

use std::fmt;
use std::str::FromStr;

use serde::de::{Error, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize};

use crate::encoding::Invalid;
use crate::name::{Group, canonical_label};

/// One group or a list of them, in each of which `*` stands for any run of characters.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "OneOrMany")]
pub struct GroupPatterns(Vec<String>);

impl GroupPatterns {
    /// Checks each pattern.
    pub(crate) fn new<S: AsRef<str>>(patterns: &[S]) -> Result<Self, Invalid> {
        if patterns.is_empty() {
            return Err(Invalid::new("the list of groups is empty"));
        }
        let check = |pattern: &S| {
            let pattern = canonical_label(pattern.as_ref());
            match pattern.replace('*', "x").parse::<Group>() {
                Ok(_) => Ok(pattern),
                Err(_) => {
                    Err(Invalid::value(&pattern, "a group or pattern", "write student, or staff*"))
                }
            }
        };
        patterns.iter().map(check).collect::<Result<_, _>>().map(Self)
    }

    pub(super) fn any() -> Self {
        Self(vec!["*".into()])
    }

    pub(crate) fn patterns(&self) -> &[String] {
        &self.0
    }

    /// Whether any of the patterns covers the group.
    pub fn matches(&self, group: &Group) -> bool {
        self.0.iter().any(|pattern| wildcard_matches(pattern, group.as_str()))
    }
}

/// A compiled glob for each of thousands of rules would cost far more than this does.
pub(super) fn wildcard_matches(pattern: &str, text: &str) -> bool {
    let Some((first, rest)) = pattern.split_once('*') else { return pattern == text };
    let (middle, last) = rest.rsplit_once('*').unwrap_or(("", rest));
    let between = text.strip_prefix(first).and_then(|text| text.strip_suffix(last));
    between.is_some_and(|text| {
        middle.is_empty()
            || middle
                .split('*')
                .try_fold(text, |text, part| Some(text.split_once(part)?.1))
                .is_some()
    })
}

impl fmt::Display for GroupPatterns {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&self.0.join(" or "))
    }
}

impl TryFrom<OneOrMany> for GroupPatterns {
    type Error = Invalid;

    fn try_from(OneOrMany(patterns): OneOrMany) -> Result<Self, Invalid> {
        Self::new(&patterns)
    }
}

/// A string, or a list of at least one.
#[derive(Clone, Debug, Serialize)]
pub(super) struct OneOrMany(pub(super) Vec<String>);

impl OneOrMany {
    pub(super) fn parse<T: FromStr>(self) -> Result<Vec<T>, T::Err> {
        self.0.iter().map(|each| each.parse()).collect()
    }
}

impl<'de> Deserialize<'de> for OneOrMany {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Either;
        impl<'de> Visitor<'de> for Either {
            type Value = OneOrMany;

            fn expecting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
                out.write_str("a name in quotes, or a list of them")
            }

            fn visit_str<E: Error>(self, one: &str) -> Result<OneOrMany, E> {
                Ok(OneOrMany(vec![one.into()]))
            }

            fn visit_seq<A: SeqAccess<'de>>(self, list: A) -> Result<OneOrMany, A::Error> {
                match Vec::deserialize(serde::de::value::SeqAccessDeserializer::new(list))? {
                    none if none.is_empty() => Err(A::Error::custom("the list is empty")),
                    many => Ok(OneOrMany(many)),
                }
            }
        }
        deserializer.deserialize_any(Either)
    }
}
