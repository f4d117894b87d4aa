//! ISO 20022 statements (camt.053), notifications (camt.054) and reports (camt.052).
//!
//! The versions differ only in where a few values are, so no version is asked for.

mod entry;
mod payment;

use obol_protocol::encoding::Invalid;

use self::entry::Payments;
use super::error::FormatError;
use super::fields::Fields;
use super::text::Text;
use super::xml::{Dialect, Tag, Tags};
use super::{balances, values};
use crate::bank::import::record::{ClosingBalance, Record};

pub(super) fn read(
    text: Text<'_>,
    emit: &mut dyn FnMut(Record),
) -> Result<&'static str, FormatError> {
    let mut tags = Tags::new(text, Dialect::Xml);
    let mut document = Document::default();
    while let Some(tag) = tags.read()? {
        match tag {
            Tag::Start { name, currency } => {
                tags.check_depth(document.parents.len() + 1)?;
                document.start(&name, currency.as_deref(), tags.line())?;
            }
            Tag::End { .. } => document.end(tags.text(), emit)?,
        }
    }
    if !document.parents.is_empty() {
        return Err(FormatError::CutShort { missing: "its last end tag" });
    }
    document.format.ok_or(FormatError::NoStatement("it is XML, but not camt.053, camt.054 or OFX"))
}

#[derive(Default)]
struct Document {
    format: Option<&'static str>,
    /// Of the open element, such as `/Document/BkToCstmrStmt/Stmt`.
    path: String,
    /// The length of the path of each element around it.
    parents: Vec<usize>,
    /// The parts that are open, outermost first.
    parts: Vec<Part>,
    statement: Statement,
    payments: Payments,
}

/// An element whose values are gathered until it ends.
struct Part {
    kind: Kind,
    path_length: usize,
    fields: Fields,
}

#[derive(Clone, Copy)]
enum Kind {
    Statement,
    Account,
    Balance,
    Entry,
    Payment,
}

#[derive(Default)]
struct Statement {
    real_account: Option<String>,
    opening: Option<ClosingBalance>,
    closing: Option<ClosingBalance>,
    /// What its booked entries come to, in millionths.
    entries: i128,
    has_bad_entries: bool,
}

impl Document {
    fn start(&mut self, name: &str, currency: Option<&str>, line: u64) -> Result<(), FormatError> {
        self.parents.push(self.path.len());
        self.path.push('/');
        self.path.push_str(name);
        let kind = match self.parts.last_mut() {
            None => {
                let Some(format) = format_at(&self.path) else { return Ok(()) };
                self.format.get_or_insert(format);
                Kind::Statement
            }
            Some(part) => match (part.kind, &self.path[part.path_length + 1..]) {
                (Kind::Statement, "Acct") => Kind::Account,
                (Kind::Statement, "Bal") => Kind::Balance,
                (Kind::Statement, "Ntry") => Kind::Entry,
                // The first version has no NtryDtls.
                (Kind::Entry, "NtryDtls/TxDtls" | "TxDtls") => Kind::Payment,
                (_, path) => {
                    let Some(currency) = currency else { return Ok(()) };
                    return part.fields.add(&format!("{path}/Ccy"), currency);
                }
            },
        };
        self.parts.push(Part { kind, path_length: self.path.len(), fields: Fields::new(line) });
        Ok(())
    }

    fn end(&mut self, text: &str, emit: &mut dyn FnMut(Record)) -> Result<(), FormatError> {
        let path_length = self.path.len();
        if let Some(part) = self.parts.pop_if(|part| part.path_length == path_length) {
            self.finish(part, emit)?;
        } else if let Some(part) = self.parts.last_mut() {
            part.fields.add(&self.path[part.path_length + 1..], text)?;
        }
        self.path.truncate(self.parents.pop().unwrap_or(0));
        Ok(())
    }

    fn finish(&mut self, part: Part, emit: &mut dyn FnMut(Record)) -> Result<(), FormatError> {
        let Part { kind, fields, .. } = part;
        let statement = &mut self.statement;
        let outcome = match kind {
            Kind::Payment => return self.payments.add(&fields),
            Kind::Entry => {
                let moved = entry::read(&fields, std::mem::take(&mut self.payments), emit);
                statement.has_bad_entries |= moved.is_err();
                moved.map(|millionths| statement.entries += i128::from(millionths))
            }
            Kind::Balance => statement.take_balance(&fields),
            Kind::Account => {
                statement.real_account = fields.first(&["Id/IBAN", "Id/Othr/Id"]).map(Into::into);
                Ok(())
            }
            Kind::Statement => {
                std::mem::take(statement).finish(fields.line, emit);
                Ok(())
            }
        };
        if let Err(cause) = outcome {
            emit(Record::Bad { line: fields.line, cause: cause.into() });
        }
        Ok(())
    }
}

impl Statement {
    fn take_balance(&mut self, fields: &Fields) -> Result<(), Invalid> {
        // Each page of a long statement may have balances of its own.
        if fields.get("Tp/SubTp/Cd") == Some("INTM") {
            return Ok(());
        }
        let slot = match fields.first(&["Tp/CdOrPrtry/Cd", "Tp/Cd"]) {
            Some("OPBD" | "PRCD") => &mut self.opening,
            Some("CLBD") => &mut self.closing,
            _ => return Ok(()),
        };
        let direction = payment::direction(fields.only("CdtDbtInd")?)?;
        *slot = Some(ClosingBalance {
            real_account: self.real_account.clone(),
            day: values::day(fields.first(&["Dt/Dt", "Dt/DtTm"]).unwrap_or_default())?,
            currency: fields.only("Amt/Ccy")?.parse()?,
            millionths: values::signed(direction, payment::amount(fields.only("Amt")?)?),
        });
        Ok(())
    }

    fn finish(self, line: u64, emit: &mut dyn FnMut(Record)) {
        let Some(closing) = self.closing else { return };
        if let Some(opening) = self.opening.filter(|_| !self.has_bad_entries)
            && let Some(note) =
                balances::gap(line, opening.millionths, self.entries, closing.millionths)
        {
            emit(note);
        }
        emit(Record::Balance(closing));
    }
}

/// The kind of message, if a statement begins at this path.
fn format_at(path: &str) -> Option<&'static str> {
    let (parents, name) = path.rsplit_once('/')?;
    let (_, parent) = parents.rsplit_once('/')?;
    match name {
        "Rpt" if parent.starts_with("BkToCstmrAcctRpt") => Some("camt.052"),
        "Stmt" if parent.starts_with("BkToCstmrStmt") => Some("camt.053"),
        "Ntfctn" if parent.starts_with("BkToCstmrDbtCdtNtfctn") => Some("camt.054"),
        _ => None,
    }
}
