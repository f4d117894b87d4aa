//! One payment of an entry: a `TxDtls`.

use obol_protocol::encoding::Invalid;
use obol_protocol::money::{Currency, Money};

use super::super::fields::Fields;
use super::super::values::identifier;
use crate::bank::import::record::{Direction, Entry};

/// Where its amount may be, best first. One counts only if it is in the account's currency.
const AMOUNTS: [(&str, &str); 4] = [
    ("Amt", "Amt/Ccy"),
    ("AmtDtls/TxAmt/Amt", "AmtDtls/TxAmt/Amt/Ccy"),
    ("AmtDtls/CntrValAmt/Amt", "AmtDtls/CntrValAmt/Amt/Ccy"),
    ("AmtDtls/InstdAmt/Amt", "AmtDtls/InstdAmt/Amt/Ccy"),
];
const TEXTS: [&str; 6] = [
    "RmtInf/Ustrd",
    "RmtInf/Strd/CdtrRefInf/Ref",
    "RmtInf/Strd/CdtrRefInf/CdtrRef",
    "RmtInf/Strd/RfrdDocInf/Nb",
    "RmtInf/Strd/AddtlRmtInf",
    "AddtlTxInf",
];
/// The bank transaction codes of a returned transfer, a cancelled one, and undone direct debits.
const RETURN_CODES: [&str; 4] = ["RRTN", "RPCR", "UPDD", "PRDD"];

#[derive(Default)]
pub(super) struct Payment {
    pub(super) line: u64,
    pub(super) id: Option<String>,
    pub(super) direction: Option<Direction>,
    amounts: Vec<(Currency, Money)>,
    end_to_end_id: Option<String>,
    text: String,
    debtor: Option<String>,
    creditor: Option<String>,
    is_return: bool,
}

impl Payment {
    /// An amount that makes no sense is left out, and its batch then fails to add up.
    pub(super) fn new(fields: &Fields) -> Self {
        let amounts = AMOUNTS.iter().filter_map(|(value, currency)| {
            Some((fields.get(currency)?.parse().ok()?, amount(fields.get(value)?).ok()?))
        });
        let party = |names: [&str; 2]| fields.first(&names).map(String::from);
        Self {
            line: fields.line,
            id: fields.get("Refs/AcctSvcrRef").and_then(identifier),
            direction: fields.get("CdtDbtInd").and_then(|mark| direction(mark).ok()),
            amounts: amounts.collect(),
            end_to_end_id: fields.get("Refs/EndToEndId").and_then(identifier),
            text: fields.all(&TEXTS).join(" "),
            debtor: party(["RltdPties/Dbtr/Nm", "RltdPties/Dbtr/Pty/Nm"]),
            creditor: party(["RltdPties/Cdtr/Nm", "RltdPties/Cdtr/Pty/Nm"]),
            is_return: fields.has_below("RtrInf/") || has_return_code(fields),
        }
    }

    pub(super) fn amount_in(&self, currency: &Currency) -> Option<Money> {
        self.amounts.iter().find(|(known, _)| known == currency).map(|(_, amount)| *amount)
    }

    pub(super) fn text_bytes(&self) -> usize {
        let names = [&self.id, &self.end_to_end_id, &self.debtor, &self.creditor];
        self.text.len() + names.into_iter().flatten().map(String::len).sum::<usize>()
    }

    /// Adds who paid and why.
    pub(super) fn describe(self, entry: Entry) -> Entry {
        let is_reversal = entry.is_reversal || self.is_return;
        // In a return, the parties keep the roles that they had in the payment.
        let is_from_debtor = (entry.direction == Direction::In) != is_reversal;
        Entry {
            reference: self.end_to_end_id,
            text: self.text,
            party: if is_from_debtor { self.debtor } else { self.creditor },
            is_reversal,
            ..entry
        }
    }
}

pub(super) fn has_return_code(fields: &Fields) -> bool {
    fields.get("BkTxCd/Domn/Fmly/SubFmlyCd").is_some_and(|code| RETURN_CODES.contains(&code))
}

pub(super) fn direction(mark: &str) -> Result<Direction, Invalid> {
    match mark {
        "CRDT" => Ok(Direction::In),
        "DBIT" => Ok(Direction::Out),
        _ => Err(Invalid::value(mark, "a CdtDbtInd", "that is CRDT or DBIT")),
    }
}

pub(super) fn amount(text: &str) -> Result<Money, Invalid> {
    text.strip_prefix('+').unwrap_or(text).parse()
}
