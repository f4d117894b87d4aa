//! One booking on the account, which may be a batch of payments: an `Ntry`.

use std::collections::HashSet;

use obol_protocol::encoding::Invalid;

use super::super::error::FormatError;
use super::super::fields::Fields;
use super::super::values::{self, bare_entry, identifier, record, signed};
use super::payment::{self, Payment};
use crate::bank::import::record::{Direction, Entry, Record};

const MAX_BATCH_PAYMENTS: usize = 100_000;
const MAX_BATCH_BYTES: usize = 32 << 20;

/// An entry's payments. They are held until its end, since none counts unless they add up.
#[derive(Default)]
pub(super) struct Payments {
    list: Vec<Payment>,
    text_bytes: usize,
}

impl Payments {
    pub(super) fn add(&mut self, fields: &Fields) -> Result<(), FormatError> {
        let payment = Payment::new(fields);
        self.text_bytes += payment.text_bytes();
        self.list.push(payment);
        let past = |most, what| Err(FormatError::PastLimit { line: fields.line, most, what });
        if self.list.len() > MAX_BATCH_PAYMENTS {
            return past(MAX_BATCH_PAYMENTS, "payments in one batch");
        }
        if self.text_bytes > MAX_BATCH_BYTES {
            return past(MAX_BATCH_BYTES, "bytes of text in one batch");
        }
        Ok(())
    }
}

/// Emits the entry's payments, and returns by how many millionths it moved the booked balance.
pub(super) fn read(
    fields: &Fields,
    Payments { list: mut payments, .. }: Payments,
    emit: &mut dyn FnMut(Record),
) -> Result<i64, Invalid> {
    if !is_booked(fields)? {
        emit(Record::Skipped);
        return Ok(0);
    }
    let whole = whole(fields)?;
    let moved = signed(whole.direction, whole.amount);
    let counts = fields.all(&["NtryDtls/Btch/NbOfTxs", "Btch/NbOfTxs"]);
    let count = counts.iter().filter_map(|count| count.parse().ok()).fold(0, u64::saturating_add);
    let has_details_elsewhere = payments.is_empty()
        && (fields.has_below("AddtlInfInd/") || count == 0 && fields.has_below("NtryDtls/Btch/"));
    if payments.len() > 1 {
        match adds_up(&whole, &payments) {
            true => split(&whole, payments, emit),
            false => keep_whole(whole, "a batch whose payments do not add up to its amount", emit),
        }
    } else if count > 1 || has_details_elsewhere {
        let what = "a batch that does not list its payments; if a camt.054 lists them, \
                    import that and set this entry aside";
        keep_whole(whole, what, emit);
    } else {
        let mut payment = payments.pop().unwrap_or_default();
        // The entry's id comes first, since an export without details has only that.
        let id = whole.id.clone().or(payment.id.take());
        let mut entry = payment.describe(Entry { id, ..whole });
        if let Some(more) = fields.get("AddtlNtryInf") {
            entry.text = format!("{} {more}", entry.text).trim_start().into();
        }
        emit(record(entry));
    }
    Ok(moved)
}

fn is_booked(fields: &Fields) -> Result<bool, Invalid> {
    match fields.first(&["Sts", "Sts/Cd", "Sts/Prtry"]) {
        Some("BOOK") => Ok(true),
        Some("PDNG" | "INFO" | "FUTR") => Ok(false),
        Some(other) => Err(Invalid::value(other, "a status", "that is BOOK, PDNG, INFO or FUTR")),
        None => Err(Invalid::new("it has no Sts, so it may not be booked")),
    }
}

fn whole(fields: &Fields) -> Result<Entry, Invalid> {
    // It is the way that this entry's money went, even in a reversal.
    let direction = payment::direction(fields.only("CdtDbtInd")?)?;
    let amount = payment::amount(fields.only("Amt")?)?;
    let currency = fields.only("Amt/Ccy")?.parse()?;
    let day = fields.first(&["BookgDt/Dt", "BookgDt/DtTm", "ValDt/Dt", "ValDt/DtTm"]);
    let day = day.map(values::day).transpose()?;
    let id = fields.get("AcctSvcrRef").and_then(identifier);
    if direction == Direction::In && day.is_none() && id.is_none() {
        return Err(Invalid::new("it has no BookgDt, ValDt or AcctSvcrRef to tell it from others"));
    }
    let is_reversal = match fields.get("RvslInd").map(str::to_ascii_lowercase).as_deref() {
        Some("true" | "1") => true,
        Some("false" | "0") | None => false,
        Some(other) => return Err(Invalid::value(other, "a RvslInd", "that is true or false")),
    };
    Ok(Entry {
        id,
        is_reversal: is_reversal || payment::has_return_code(fields),
        ..bare_entry(fields.line, direction, amount, currency, day)
    })
}

fn adds_up(whole: &Entry, payments: &[Payment]) -> bool {
    let amounts = payments.iter().map(|payment| {
        let direction = payment.direction.unwrap_or(whole.direction);
        Some(i128::from(signed(direction, payment.amount_in(&whole.currency)?)))
    });
    amounts.sum::<Option<i128>>() == Some(signed(whole.direction, whole.amount).into())
}

fn split(whole: &Entry, payments: Vec<Payment>, emit: &mut dyn FnMut(Record)) {
    // Some banks repeat the batch's id on each of its payments.
    let mut ids = HashSet::new();
    let are_ids_distinct =
        payments.iter().filter_map(|payment| payment.id.as_deref()).all(|id| ids.insert(id));
    for (mut payment, position) in payments.into_iter().zip(1..) {
        let id = match payment.id.take() {
            Some(id) if are_ids_distinct => Some(id),
            shared => whole.id.clone().or(shared).map(|id| format!("{id}/{position}")),
        };
        let entry = Entry {
            line: payment.line,
            direction: payment.direction.unwrap_or(whole.direction),
            amount: payment.amount_in(&whole.currency).unwrap_or_default(),
            id,
            ..whole.clone()
        };
        emit(record(payment.describe(entry)));
    }
}

/// It gets none of its payers' words, so that no account is credited with everyone's money.
fn keep_whole(whole: Entry, what: &str, emit: &mut dyn FnMut(Record)) {
    let Entry { line, amount, currency, .. } = &whole;
    emit(Record::Note(format!("line {line}: {amount} {currency} is {what}")));
    let id = whole.id.as_ref().map(|id| format!("{id}/batch"));
    emit(record(Entry { id, text: what.into(), ..whole }));
}
