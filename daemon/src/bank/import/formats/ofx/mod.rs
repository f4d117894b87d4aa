//! OFX statements of bank accounts and cards: version 1, which is SGML, and version 2, which is XML.

mod transaction;

use obol_protocol::encoding::Invalid;
use obol_protocol::money::Currency;

use super::error::FormatError;
use super::fields::Fields;
use super::text::Text;
use super::values;
use super::xml::{Dialect, Tag, Tags};
use crate::bank::import::record::{ClosingBalance, Record};

/// The elements whose values are gathered until they end.
const PARTS: [&str; 3] = ["STMTTRN", "STMTTRNP", "LEDGERBAL"];
const STATEMENTS: [&str; 3] = ["STMTRS", "CCSTMTRS", "INVSTMTRS"];

pub(super) fn read(
    text: Text<'_>,
    is_xml: bool,
    ours: &Currency,
    emit: &mut dyn FnMut(Record),
) -> Result<(), FormatError> {
    let mut tags = Tags::new(text, if is_xml { Dialect::LooseXml } else { Dialect::Sgml });
    let mut document = Document {
        open: Vec::new(),
        part: None,
        ours,
        currency: ours.clone(),
        real_account: None,
        has_statement: false,
    };
    let mut is_after_start = false;
    while let Some(tag) = tags.read()? {
        let line = tags.line();
        // An element with a value needs no end tag.
        let has_value = is_after_start && !tags.text().is_empty();
        let ended = if has_value { document.take_value(tags.text(), line)? } else { None };
        is_after_start = matches!(tag, Tag::Start { .. });
        match tag {
            Tag::Start { name, .. } => {
                tags.check_depth(document.open.len() + 1)?;
                document.start(name.to_ascii_uppercase(), line, emit)?;
            }
            Tag::End { name } if ended.is_some_and(|ended| ended.eq_ignore_ascii_case(&name)) => {}
            Tag::End { name } => document.end(&name.to_ascii_uppercase(), line, emit)?,
        }
    }
    if !document.open.is_empty() {
        return Err(FormatError::CutShort { missing: "</OFX>" });
    }
    if !document.has_statement {
        return Err(FormatError::NoStatement("it is OFX, but has no STMTRS or CCSTMTRS"));
    }
    Ok(())
}

struct Document<'a> {
    /// Outermost first. In SGML an empty element looks open until the one around it ends.
    open: Vec<String>,
    part: Option<Fields>,
    ours: &'a Currency,
    /// The open statement's.
    currency: Currency,
    real_account: Option<String>,
    has_statement: bool,
}

impl Document<'_> {
    fn start(
        &mut self,
        name: String,
        line: u64,
        emit: &mut dyn FnMut(Record),
    ) -> Result<(), FormatError> {
        if PARTS.contains(&name.as_str()) {
            if let Some(part) = self.part.replace(Fields::new(line)) {
                return Err(unended(part.line));
            }
        } else if STATEMENTS.contains(&name.as_str()) {
            self.has_statement = true;
            self.currency = self.ours.clone();
            self.real_account = None;
        } else if name == "INVTRANLIST" {
            let note = "of an investment account, only the transfers of cash are read";
            emit(Record::Note(format!("line {line}: {note}")));
        }
        self.open.push(name);
        Ok(())
    }

    /// Ends the innermost element with this value, and returns its name.
    fn take_value(&mut self, value: &str, line: u64) -> Result<Option<String>, FormatError> {
        let Some(name) = self.open.pop() else { return Ok(None) };
        if name == "OFX" || PARTS.contains(&name.as_str()) {
            return Err(FormatError::malformed(line, format_args!("{name} holds text, not tags")));
        }
        let is_in = |outer: &str| self.open.iter().any(|open| open == outer);
        match (&mut self.part, name.as_str()) {
            // With ORIGCURRENCY, the bank has converted the amount already.
            (Some(_), "CURSYM") if is_in("ORIGCURRENCY") => {}
            (Some(part), _) => part.add(&name, value)?,
            (None, "CURDEF") => {
                self.currency = value.parse().map_err(|why| FormatError::malformed(line, why))?;
            }
            (None, "ACCTID") => self.real_account = Some(value.into()),
            (None, _) => {}
        }
        Ok(Some(name))
    }

    fn end(
        &mut self,
        name: &str,
        line: u64,
        emit: &mut dyn FnMut(Record),
    ) -> Result<(), FormatError> {
        let Some(depth) = self.open.iter().rposition(|open| open == name) else {
            return Err(FormatError::malformed(line, format_args!("</{name}> has no start tag")));
        };
        if self.open[depth + 1..].iter().any(|inner| PARTS.contains(&inner.as_str())) {
            return Err(unended(self.part.as_ref().map_or(line, |part| part.line)));
        }
        self.open.truncate(depth);
        let Some(fields) = self.part.take_if(|_| PARTS.contains(&name)) else { return Ok(()) };
        let is_pending = self.open.iter().any(|open| open == "BANKTRANLISTP");
        let outcome = match name {
            "LEDGERBAL" => self.take_balance(&fields, emit),
            "STMTTRN" if !is_pending => transaction::read(&fields, &self.currency, emit),
            _ => {
                emit(Record::Skipped);
                Ok(())
            }
        };
        if let Err(cause) = outcome {
            emit(Record::Bad { line: fields.line, cause: cause.into() });
        }
        Ok(())
    }

    fn take_balance(&self, fields: &Fields, emit: &mut dyn FnMut(Record)) -> Result<(), Invalid> {
        // The element is required, so a bank that has no balance to give leaves it empty.
        let Some((amount, day)) = fields.get("BALAMT").zip(fields.get("DTASOF")) else {
            return Ok(());
        };
        let (direction, amount) = transaction::amount(amount, &self.currency)?;
        emit(match values::day(day) {
            Ok(day) => Record::Balance(ClosingBalance {
                real_account: self.real_account.clone(),
                day,
                currency: self.currency.clone(),
                millionths: values::signed(direction, amount),
            }),
            Err(why) => Record::Note(format!("line {}: a balance is unused: {why}", fields.line)),
        });
        Ok(())
    }
}

fn unended(line: u64) -> FormatError {
    FormatError::malformed(line, "the entry or balance that begins here has no end tag")
}
