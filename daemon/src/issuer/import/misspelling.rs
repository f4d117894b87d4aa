//! Headings that were probably meant for a column that limits a membership.

use crate::table::Table;

/// The columns that limit a membership, and other headings for them. Were one of these read as a
/// claim, every membership would silently lose its limit.
const LIMITS: [(&str, &str); 2] = [
    (
        "until",
        "untildate validuntil validto expires expiry expiration expirydate expirationdate \
         expireson enddate lastday",
    ),
    ("accounts", ""),
];

/// The limiting column that the file lacks, and that this heading was probably meant for.
pub(super) fn resembled_limit(table: &Table, heading: &str) -> Option<&'static str> {
    let letters: Vec<_> = heading.to_lowercase().chars().filter(|c| c.is_alphanumeric()).collect();
    let word = String::from_iter(&letters);
    let resembles = |(name, synonyms): &(&str, &str)| {
        within_one_slip(&letters, &Vec::from_iter(name.chars()))
            || synonyms.split_whitespace().any(|synonym| synonym == word)
    };
    let lacking = LIMITS.into_iter().filter(|(name, _)| table.position(name).is_none());
    lacking.filter(resembles).map(|(name, _)| name).next()
}

/// Whether at most one letter was added, dropped, changed, or swapped with its neighbour.
fn within_one_slip(typed: &[char], meant: &[char]) -> bool {
    match (typed, meant) {
        ([a, typed @ ..], [b, meant @ ..]) if a == b => within_one_slip(typed, meant),
        ([a, b, typed @ ..], [c, d, meant @ ..]) if (a, b) == (d, c) && typed == meant => true,
        ([_, after @ ..], [_, rest @ ..]) => after == rest || after == meant || typed == rest,
        _ => typed.len() + meant.len() <= 1,
    }
}
