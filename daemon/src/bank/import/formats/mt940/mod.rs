//! SWIFT MT940 statements, bare or in their blocks.

mod details;
mod lines;

use std::io::BufRead;

use self::lines::Balance;
use super::error::FormatError;
use super::text::{MAX_PIECE_BYTES, Text, too_long};
use super::{balances, values};
use crate::bank::import::record::{ClosingBalance, Record};

const CUT_SHORT: FormatError = FormatError::CutShort { missing: "its closing balance, :62F:" };

pub(super) fn read(mut text: Text<'_>, emit: &mut dyn FnMut(Record)) -> Result<(), FormatError> {
    let mut file = Messages::default();
    let mut content = String::new();
    loop {
        content.clear();
        let line = text.begin_piece();
        let length = text.read_line(&mut content);
        text.check_piece(line)?;
        if length? == 0 {
            break;
        }
        match file.statement.take() {
            None => file.take_header(line, &content)?,
            Some(statement) => file.take_body(statement, line, &content, emit)?,
        }
    }
    if !file.is_complete {
        return Err(CUT_SHORT);
    }
    if file.has_more_pages {
        emit(Record::Note("it ends with :62M:, so the statement has more pages elsewhere".into()));
    }
    Ok(())
}

#[derive(Default)]
struct Messages {
    real_account: Option<String>,
    /// The one whose opening balance has been read, and whose closing balance has not.
    statement: Option<Statement>,
    /// Whether the last message that began has also ended.
    is_complete: bool,
    has_more_pages: bool,
}

struct Statement {
    opening: Balance,
    /// What its entries come to, in millionths, unless one was bad.
    entries: Option<i128>,
    entry: Option<WrittenEntry>,
}

/// A `:61:` and the lines after it.
struct WrittenEntry {
    line: u64,
    first_line: String,
    supplement: String,
    /// The lines of its `:86:`, once that has begun.
    details: Option<String>,
}

impl Messages {
    /// A line before an opening balance. Banks put much there that is no part of the standard.
    fn take_header(&mut self, line: u64, content: &str) -> Result<(), FormatError> {
        let refuse = |cause: &str| Err(FormatError::malformed(line, cause));
        if content.contains("{1:") {
            self.is_complete = false;
        }
        match field(content.rsplit_once("{4:").map_or(content, |(_, rest)| rest)) {
            Some(("20", _)) => self.is_complete = false,
            Some(("25" | "25P", account)) => self.real_account = Some(account.trim().into()),
            Some(("60F" | "60M" | "60", balance)) => {
                let opening =
                    lines::balance(balance).map_err(|cause| match content.ends_with('\n') {
                        true => FormatError::malformed(line, cause),
                        false => CUT_SHORT,
                    })?;
                self.statement = Some(Statement { opening, entries: Some(0), entry: None });
                self.is_complete = false;
            }
            Some(("34F", _)) => return refuse("it is an interim report, MT942; export MT940"),
            Some(("61" | "62F" | "62M", _)) => {
                return refuse("no opening balance, :60F:, comes before it");
            }
            _ => {}
        }
        Ok(())
    }

    /// Only the fields that can follow an opening balance count as fields here, since a payer's
    /// text may wrap so that a line begins with `:20:`.
    fn take_body(
        &mut self,
        mut statement: Statement,
        line: u64,
        content: &str,
        emit: &mut dyn FnMut(Record),
    ) -> Result<(), FormatError> {
        match (field(content), &mut statement.entry) {
            (Some(("61", first_line)), _) => {
                statement.finish_entry(emit);
                statement.entry = Some(WrittenEntry {
                    line,
                    first_line: first_line.trim().into(),
                    supplement: String::new(),
                    details: None,
                });
            }
            (Some((tag @ ("62F" | "62M" | "62"), balance)), _) => {
                self.has_more_pages = tag == "62M";
                return self.close(statement, line, balance, emit);
            }
            (Some(("60F" | "60M", _)), _) => {
                let cause =
                    "the statement before this one was cut short: it has no closing balance";
                return Err(FormatError::malformed(line, cause));
            }
            (Some(("86", details)), Some(entry)) => {
                entry.details.get_or_insert_default().push_str(details);
            }
            (_, Some(entry)) => {
                entry.details.as_mut().unwrap_or(&mut entry.supplement).push_str(content);
            }
            (_, None) => {}
        }
        if let Some(WrittenEntry { line, supplement, details, .. }) = &statement.entry
            && supplement.len() + details.as_ref().map_or(0, String::len) > MAX_PIECE_BYTES
        {
            return Err(too_long(*line));
        }
        self.statement = Some(statement);
        Ok(())
    }

    fn close(
        &mut self,
        mut statement: Statement,
        line: u64,
        balance: &str,
        emit: &mut dyn FnMut(Record),
    ) -> Result<(), FormatError> {
        statement.finish_entry(emit);
        // With no line end after it, the amount itself may have lost digits.
        let may_be_cut = !balance.ends_with('\n');
        let Balance { day, currency, millionths } = match lines::balance(balance) {
            Err(_) if may_be_cut => return Err(CUT_SHORT),
            closing => closing.map_err(|cause| FormatError::malformed(line, cause))?,
        };
        let opening = statement.opening;
        if currency != opening.currency {
            let cause = format!("it opens in {} and closes in {currency}", opening.currency);
            return Err(FormatError::malformed(line, cause));
        }
        let gap = |entries| balances::gap(line, opening.millionths, entries, millionths);
        match statement.entries.and_then(gap) {
            Some(_) if may_be_cut => return Err(CUT_SHORT),
            Some(note) => emit(note),
            None => {}
        }
        if !self.has_more_pages {
            let real_account = self.real_account.clone();
            emit(Record::Balance(ClosingBalance { real_account, day, currency, millionths }));
        }
        self.is_complete = true;
        Ok(())
    }
}

impl Statement {
    fn finish_entry(&mut self, emit: &mut dyn FnMut(Record)) {
        let Some(WrittenEntry { line, first_line, supplement, details }) = self.entry.take() else {
            return;
        };
        match lines::entry(line, &first_line, &self.opening.currency) {
            Ok(entry) => {
                let moved = i128::from(values::signed(entry.direction, entry.amount));
                self.entries = self.entries.map(|sum| sum + moved);
                let details = details.unwrap_or_default();
                emit(values::record(details::describe(entry, &details, &supplement)));
            }
            Err(cause) => {
                self.entries = None;
                emit(Record::Bad { line, cause: cause.into() });
            }
        }
    }
}

/// The tag and the rest of a line such as `:28C:1/1`.
fn field(content: &str) -> Option<(&str, &str)> {
    let content = content.trim_start_matches(|c: char| c <= ' ' || c == '\u{feff}');
    content.strip_prefix(':')?.split_once(':')
}
