//! One transaction: a `STMTTRN`.

use obol_protocol::encoding::Invalid;
use obol_protocol::money::{Currency, Money};

use super::super::fields::Fields;
use super::super::values::{self, bare_entry, identifier, record};
use crate::bank::import::record::{Direction, Entry, Record};

pub(super) fn read(
    fields: &Fields,
    default_currency: &Currency,
    emit: &mut dyn FnMut(Record),
) -> Result<(), Invalid> {
    let kind = fields.get("TRNTYPE").unwrap_or_default().to_ascii_uppercase();
    if kind == "HOLD" {
        emit(Record::Skipped);
        return Ok(());
    }
    let currency = fields.get("CURSYM").map_or_else(|| Ok(default_currency.clone()), str::parse)?;
    let (direction, amount) = amount(fields.only("TRNAMT")?, &currency)?;
    let day = values::day(fields.only("DTPOSTED")?)?;
    let entry = Entry {
        id: fields.get("FITID").and_then(identifier),
        reference: fields.get("REFNUM").and_then(identifier),
        // NAME is short, so many banks begin the payer's text there and go on in MEMO.
        text: fields.all(&["NAME", "EXTDNAME", "MEMO"]).join(" "),
        party: fields.get("NAME").map(Into::into),
        ..bare_entry(fields.line, direction, amount, currency, Some(day))
    };
    if let Some(corrected) = fields.get("CORRECTFITID") {
        return correct(entry, corrected, fields.only("CORRECTACTION")?, emit);
    }
    // The standard goes by the sign alone, but some banks write no signs.
    if kind == "DEBIT" && direction == Direction::In && !amount.is_zero() {
        return Err(Invalid::new("it is a DEBIT with a positive amount, so it may be in or out"));
    }
    emit(record(entry));
    Ok(())
}

/// A correction is marked as a reversal, so that it is never deposited on top of what it corrects.
fn correct(
    entry: Entry,
    corrected: &str,
    action: &str,
    emit: &mut dyn FnMut(Record),
) -> Result<(), Invalid> {
    let corrected: String = corrected.chars().take(255).collect();
    let is_deletion = match action.to_ascii_uppercase().as_str() {
        "DELETE" => true,
        "REPLACE" => false,
        _ => return Err(Invalid::value(action, "a CORRECTACTION", "that is REPLACE or DELETE")),
    };
    let verb = if is_deletion { "deletes" } else { "replaces" };
    let what = format!("the bank {verb} its transaction {corrected:?}");
    if !is_deletion || entry.amount.is_zero() {
        emit(Record::Note(format!("line {}: {what}; check what was booked for that", entry.line)));
    }
    let direction = match (is_deletion, entry.direction) {
        (false, direction) => direction,
        (true, Direction::In) => Direction::Out,
        (true, Direction::Out) => Direction::In,
    };
    // Without the payer's words, money is taken back only from the very entry that it names.
    let text = if direction == Direction::In { format!("{what}: {}", entry.text) } else { what };
    let id = if is_deletion { Some(corrected) } else { entry.id.clone() };
    emit(record(Entry { direction, id, reference: None, text, is_reversal: true, ..entry }));
    Ok(())
}

/// The standard allows a decimal point or comma, and nothing between thousands. Some banks do mark
/// thousands, which is accepted where it can mean nothing else.
pub(super) fn amount(text: &str, currency: &Currency) -> Result<(Direction, Money), Invalid> {
    let invalid = |why| Invalid::value(text, "an amount", why);
    let direction = if text.starts_with('-') { Direction::Out } else { Direction::In };
    let number = text.strip_prefix(['-', '+']).unwrap_or(text).trim_start();
    let (whole, fraction) = number.rsplit_once(['.', ',']).unwrap_or((number, ""));
    let is_comma = number[whole.len()..].starts_with(',');
    let groups: Vec<_> = whole.split(if is_comma { '.' } else { ',' }).collect();
    if groups[1..].iter().any(|group| group.len() != 3) {
        return Err(invalid("write a number such as -1200.50"));
    }
    let may_mark_thousands = is_comma && fraction.len() == 3 && (1..=3).contains(&whole.len());
    if may_mark_thousands && !whole.starts_with('0') && currency.minor_digits() != Some(3) {
        return Err(invalid("its comma may mark decimals or thousands"));
    }
    let amount = format!("{}.{fraction}", groups.concat()).parse();
    Ok((direction, amount.map_err(|_| invalid("write a number such as -1200.50"))?))
}
