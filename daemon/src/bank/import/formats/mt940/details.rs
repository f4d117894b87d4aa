//! What an entry's `:86:` says of who paid and why.

use super::super::values::identifier;
use crate::bank::import::record::Entry;

/// A line this long was wrapped, perhaps inside a word.
const FULL_LINE_CHARS: usize = 65;
/// What begins a subfield. Most banks write `?`.
const SIGNS: [char; 5] = ['?', '>', '~', '<', '^'];
/// German banks' codes for a returned direct debit or transfer.
const RETURN_CODES: [&str; 5] = ["108?", "109?", "159?", "181?", "184?"];
/// What begins each part of a SEPA payment's text, after the end-to-end id.
const SEPA_MARKS: [&str; 8] =
    ["KREF+", "MREF+", "CRED+", "DEBT+", "SVWZ+", "ABWA+", "ABWE+", "OAMT+"];

pub(super) fn describe(mut entry: Entry, details: &str, supplement: &str) -> Entry {
    let joined: String = details.lines().map(without_padding).collect();
    let joined = joined.trim();
    let mut text = String::new();
    let end_to_end_id = if let Some(subfields) = subfields(joined) {
        let join = |is_wanted: fn(u8) -> bool| -> String {
            subfields.iter().filter(|(code, _)| is_wanted(*code)).map(|(_, text)| *text).collect()
        };
        // The payer's text is cut into subfields at any letter, and her name may come between them.
        text += &join(|code| matches!(code, 20..=29 | 60..=65));
        if text.trim().is_empty() {
            text += &join(|code| code == 0);
        }
        entry.party = Some(join(|code| matches!(code, 32 | 33))).filter(|name| !name.is_empty());
        entry.is_reversal |= RETURN_CODES.iter().any(|code| joined.starts_with(code));
        between(&text, "EREF+", &SEPA_MARKS)
    } else {
        for line in details.lines() {
            text += line;
            if line.chars().count() < FULL_LINE_CHARS {
                text.push(' ');
            }
        }
        // Dutch banks name each part between slashes.
        entry.party = between(joined, "/NAME/", &["/"]);
        entry.is_reversal |= joined.starts_with("/RTRN/");
        between(joined, "/EREF/", &["/"])
    };
    // The reference of the first line may be the payer's too, so it is kept.
    let displaced = end_to_end_id.and_then(|id| entry.reference.replace(id)).unwrap_or_default();
    let words = [text.as_str(), supplement, &displaced].into_iter().flat_map(str::split_whitespace);
    Entry { text: words.collect::<Vec<_>>().join(" "), ..entry }
}

/// Spaces at a line's end are text, unless the line was wrapped inside a subfield's number.
fn without_padding(line: &str) -> &str {
    let trimmed = line.trim_end();
    let before_digit = trimmed.strip_suffix(|c: char| c.is_ascii_digit()).unwrap_or(trimmed);
    if before_digit.ends_with(SIGNS) { trimmed } else { line }
}

/// The numbers and texts in `166?00GUTSCHRIFT?20…`.
fn subfields(details: &str) -> Option<Vec<(u8, &str)>> {
    let body = details.trim_start_matches(|c: char| c.is_ascii_digit());
    if !matches!(details.len() - body.len(), 0 | 3) {
        return None;
    }
    let sign = body.chars().next().filter(|sign| SIGNS.contains(sign))?;
    let code_at = |at: usize| match body.as_bytes().get(at + 1..at + 3)? {
        [tens @ b'0'..=b'9', ones @ b'0'..=b'9'] => Some((tens - b'0') * 10 + (ones - b'0')),
        _ => None,
    };
    code_at(0)?;
    let starts: Vec<_> =
        body.match_indices(sign).filter_map(|(at, _)| Some((at, code_at(at)?))).collect();
    let ends = starts.iter().skip(1).map(|(at, _)| *at).chain([body.len()]);
    Some(starts.iter().zip(ends).map(|((at, code), end)| (*code, &body[at + 3..end])).collect())
}

fn between(text: &str, start: &str, ends: &[&str]) -> Option<String> {
    let (_, rest) = text.split_once(start)?;
    let end = ends.iter().filter_map(|end| rest.find(end)).min().unwrap_or(rest.len());
    identifier(&rest[..end])
}
