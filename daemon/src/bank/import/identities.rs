//! Telling payments apart, so that statements may overlap.

use std::collections::HashMap;

use obol_protocol::banking::PaymentReference;
use obol_protocol::crypto::Digest;
use obol_protocol::encoding::{Invalid, to_base64url, to_json};

use super::record::Entry;
use super::spool::Identified;
use crate::bank::ledger;

/// The entries of one file so far: for each likeness, its first line and how many had it.
#[derive(Default)]
pub(super) struct Identities(HashMap<[u8; 16], [u32; 2]>);

impl Identities {
    /// Entries that are alike are numbered, so two equal payments on one day stay two.
    pub(super) fn identify(&mut self, entry: Entry) -> Result<Identified, Invalid> {
        let likeness = likeness(&entry)?;
        let line = u32::try_from(entry.line).unwrap_or(u32::MAX);
        let [first_line, count] = self.0.entry(likeness).or_insert([line, 0]);
        *count += 1;
        let repeats_line = (*count > 1).then_some(u64::from(*first_line));
        if let Some(first) = repeats_line.filter(|_| entry.day.is_none()) {
            return Err(Invalid(format!(
                "line {first} has the same reference, and with no dates each needs its own"
            )));
        }
        Ok(Identified {
            entry,
            identity: format!("{}.{count}", to_base64url(&likeness)),
            repeats_line,
        })
    }
}

/// What every export says alike of one payment.
fn likeness(entry: &Entry) -> Result<[u8; 16], Invalid> {
    let Entry { direction, amount, currency, day, id, reference, .. } = entry;
    let facts = match (day, id) {
        (None, _) => to_json(&ledger::reference(entry.label().unwrap_or_default())?),
        // Some banks use their ids again, so an id alone does not make two entries one.
        (Some(day), Some(id)) => to_json(&(day, direction, amount, currency, id)),
        (Some(day), None) => {
            to_json(&(day, direction, amount, currency, reference, purpose(entry)))
        }
    };
    Ok(*Digest::of(&facts).0.first_chunk().expect("a digest has 32 bytes"))
}

/// Whom the payment is for, if it says. Exports lay out the rest of a payer's text differently.
fn purpose(entry: &Entry) -> String {
    let references = entry.payment_references();
    if !references.is_empty() {
        return references.iter().map(PaymentReference::as_str).collect();
    }
    let words = entry.account.as_ref().unwrap_or(&entry.text);
    words.chars().filter(|letter| !letter.is_whitespace()).flat_map(char::to_lowercase).collect()
}
