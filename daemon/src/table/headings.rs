//! Comparing headings, which exports decorate: `Email Address [Required]`, `Amount (EUR)`.

use obol_protocol::money::Currency;

/// A heading without its letter case and the marks between its words. Other marks stay, so that
/// `Member #` is not taken for `member`.
pub(crate) fn letters(heading: &str) -> String {
    let is_filler = |c: char| c.is_whitespace() || "_-.:*".contains(c);
    heading.chars().filter(|c| !is_filler(*c)).flat_map(char::to_lowercase).collect()
}

/// A heading without a note in square brackets at its end.
pub(super) fn without_note(heading: &str) -> &str {
    let before = heading.strip_suffix(']').and_then(|rest| rest.rsplit_once('['));
    before.map(|(name, _)| name.trim_end()).filter(|name| !name.is_empty()).unwrap_or(heading)
}

/// The letters of a heading without its note, and without a currency at its end.
pub(crate) fn bare_letters(heading: &str) -> String {
    let mut words: Vec<_> = words(without_note(heading)).collect();
    let is_unit = |word: &str| code(word).is_some() || ["$", "€", "£", "¥", "₹"].contains(&word);
    if words.len() > 1 && words.last().is_some_and(|last| is_unit(last)) {
        words.pop();
        if words.len() > 1 && words.last() == Some(&"in") {
            words.pop();
        }
    }
    letters(&words.concat())
}

/// The currency whose ISO 4217 code is a word of the heading.
pub(crate) fn currency_in(heading: &str) -> Option<Currency> {
    let words: Vec<_> = words(heading).collect();
    // Some codes are also words, such as ALL and TOP, and a unit mostly comes last.
    let last = words.last().and_then(|word| code(word));
    let mut capitals = words.iter().filter(|word| !word.contains(char::is_lowercase));
    last.or_else(|| capitals.find_map(|word| code(word)))
}

fn words(heading: &str) -> impl Iterator<Item = &str> {
    heading.split(|c: char| c.is_whitespace() || "()[]_,".contains(c)).filter(|it| !it.is_empty())
}

fn code(word: &str) -> Option<Currency> {
    word.parse().ok().filter(|code: &Currency| code.minor_digits().is_some())
}
