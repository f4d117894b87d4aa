//! Whom a real transfer goes to, and the letters that it can carry.

use std::str::FromStr;

use serde::{Deserialize, Serialize};
use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::is_combining_mark;

use super::{Bic, Iban};
use crate::encoding::{Invalid, checked_string};
use crate::text::is_control;

const MAX_NAME_CHARS: usize = 70;

/// A real account and its holder.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Payee {
    /// The holder, as her own bank has the name.
    pub name: PayeeName,
    /// The account.
    pub iban: Iban,
    /// Its bank, which a transfer within SEPA does not need.
    pub bic: Option<Bic>,
}

/// A name that a transfer can carry whole. Banks compare it with the account's holder, so one that
/// would lose letters or be cut short is refused.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PayeeName(String);

checked_string!(PayeeName, "a payee's name");

impl FromStr for PayeeName {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let refuse = |why| Err(Invalid::value(text, "a payee's name", why));
        let name = text.trim();
        // Accents count here, and are not sent.
        if name.chars().count() > 3 * MAX_NAME_CHARS || sepa_text(name).len() > MAX_NAME_CHARS {
            return refuse("a transfer has room for 70 characters");
        }
        if name.contains(is_control) {
            return refuse("it is one line of text");
        }
        if plain_letters(name).any(|letter| letter.is_alphanumeric() && !letter.is_ascii()) {
            return refuse("a transfer carries Latin letters only, so write it in those");
        }
        if !sepa_text(name).contains(|letter: char| letter.is_ascii_alphanumeric()) {
            return refuse("it has no letter");
        }
        Ok(Self(name.into()))
    }
}

/// The text in SEPA's character set: `a-z A-Z 0-9 / - ? : ( ) . , ' +` and the space.
///
/// Accents are dropped, `&` becomes `+`, and whatever has no such spelling becomes a space.
pub fn sepa_text(text: &str) -> String {
    let is_allowed = |letter: char| letter.is_ascii_alphanumeric() || "/-?:().,'+".contains(letter);
    let spelled: String = plain_letters(text).collect();
    let words = spelled.split(|letter| !is_allowed(letter)).filter(|word| !word.is_empty());
    words.collect::<Vec<_>>().join(" ")
}

fn plain_letters(text: &str) -> impl Iterator<Item = char> {
    text.nfkd().filter(|letter| !is_combining_mark(*letter)).flat_map(|letter| {
        let spelling = respelled(letter);
        spelling.unwrap_or_default().chars().chain(spelling.is_none().then_some(letter))
    })
}

/// The Latin letters and marks that Unicode does not take apart.
fn respelled(letter: char) -> Option<&'static str> {
    Some(match letter {
        'ß' => "ss",
        'ẞ' => "SS",
        'æ' => "ae",
        'Æ' => "AE",
        'œ' => "oe",
        'Œ' => "OE",
        'þ' => "th",
        'Þ' => "TH",
        'ø' => "o",
        'Ø' => "O",
        'ł' => "l",
        'Ł' => "L",
        'đ' | 'ð' => "d",
        'Đ' | 'Ð' => "D",
        'ħ' => "h",
        'Ħ' => "H",
        'ı' => "i",
        '&' => "+",
        '‘' | '’' | 'ʼ' => "'",
        '_' | '‐'..='—' => "-",
        _ => return None,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_is_spelled_for_sepa_or_refused() {
        assert_eq!(sepa_text(" Łódź  <Straße> & O’Brien\u{308} "), "Lodz Strasse + O'Brien");
        assert!("é".repeat(70).parse::<PayeeName>().is_ok());
        for (name, cause) in [
            ("ß".repeat(36).as_str(), "70 characters"),
            ("Иван Petrov", "Latin letters"),
            ("a\nb", "one line"),
            ("<>", "no letter"),
        ] {
            assert!(name.parse::<PayeeName>().unwrap_err().0.contains(cause), "{name}");
        }
    }
}
