//! Conditions on the value of a claim.

use std::fmt;

use jiff::civil::Date;
use serde::{Deserialize, Serialize};

use super::pattern::{OneOrMany, wildcard_matches};
use crate::encoding::Invalid;
use crate::text::Text;

/// What a claim must say: one of some values, or a whole number or a date within bounds.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(try_from = "ConditionSyntax")]
pub struct Condition(ConditionSyntax);

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(untagged, deny_unknown_fields)]
#[serde(expecting = "write a value in quotes, a list of them, or { min = .., max = .. } \
                     with whole numbers or with dates such as \"2008-12-31\"")]
enum ConditionSyntax {
    OneOf(OneOrMany),
    Range { min: Option<Bound>, max: Option<Bound> },
}

#[derive(Clone, Copy, Debug, PartialEq, PartialOrd, Serialize, Deserialize)]
#[serde(untagged)]
enum Bound {
    Number(i64),
    Day(Date),
}

impl Condition {
    pub(super) fn one_of(patterns: Vec<String>) -> Self {
        Self(ConditionSyntax::OneOf(OneOrMany(patterns)))
    }

    /// Its values or patterns, unless it is a range.
    pub(super) fn patterns(&self) -> Option<&[String]> {
        match &self.0 {
            ConditionSyntax::OneOf(OneOrMany(patterns)) => Some(patterns),
            ConditionSyntax::Range { .. } => None,
        }
    }

    /// Whether a claim's value meets it. Letter case and surrounding spaces are ignored.
    pub(crate) fn holds_for(&self, value: &Text) -> bool {
        let value = value.as_str().trim().to_lowercase();
        let read_like = |bound: Bound| match bound {
            Bound::Number(_) => value.parse().ok().map(Bound::Number),
            Bound::Day(_) => value.parse().ok().map(Bound::Day),
        };
        match &self.0 {
            ConditionSyntax::OneOf(OneOrMany(patterns)) => patterns
                .iter()
                .any(|pattern| wildcard_matches(&pattern.trim().to_lowercase(), &value)),
            ConditionSyntax::Range { min, max } => {
                min.is_none_or(|min| read_like(min).is_some_and(|value| min <= value))
                    && max.is_none_or(|max| read_like(max).is_some_and(|value| value <= max))
            }
        }
    }
}

impl TryFrom<ConditionSyntax> for Condition {
    type Error = Invalid;

    fn try_from(form: ConditionSyntax) -> Result<Self, Invalid> {
        match form {
            ConditionSyntax::Range { min: None, max: None } => {
                Err(Invalid::new("give a condition a min, a max or both"))
            }
            ConditionSyntax::Range { min: Some(min), max: Some(max) }
                if min > max || matches!((min, max), (Bound::Number(_), Bound::Day(_))) =>
            {
                Err(Invalid(format!("no value lies between the min {min} and the max {max}")))
            }
            form => Ok(Self(form)),
        }
    }
}

impl fmt::Display for Condition {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            ConditionSyntax::OneOf(OneOrMany(patterns)) => out.write_str(&patterns.join(" or ")),
            ConditionSyntax::Range { min, max } => {
                let from = min.map(|min| format!("from {min}"));
                let bounds: Vec<_> =
                    from.into_iter().chain(max.map(|max| format!("up to {max}"))).collect();
                out.write_str(&bounds.join(" "))
            }
        }
    }
}

impl fmt::Display for Bound {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Number(number) => number.fmt(out),
            Self::Day(day) => day.fmt(out),
        }
    }
}
