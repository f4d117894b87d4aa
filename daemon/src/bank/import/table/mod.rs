//! A statement that is a table.

mod amounts;

use std::path::Path;

use obol_protocol::encoding::Invalid;
use obol_protocol::money::{Currency, Money};

use self::amounts::WrittenAmount;
pub use self::amounts::{AmountError, DecimalMark};
use super::record::{Direction, Entry, Record};
use crate::Error;
use crate::table::{Column, Options, Row, Table};

const COLUMNS: &[Column] = &[
    Column::required("account", &[]),
    Column::required("amount", &["credit", "paid in", "money in"]),
    Column::required("reference", &["ref", "transaction id"]),
    Column::optional("currency", &[]),
    Column::optional("debit", &["paid out", "money out"]),
];

pub(super) fn read(
    path: &Path,
    options: &Options,
    decimal: Option<DecimalMark>,
    ours: &Currency,
    emit: &mut dyn FnMut(Record),
) -> Result<(), Error> {
    let mut table = Table::open(path, options, COLUMNS)?;
    let positions =
        ["account", "amount", "reference", "currency", "debit"].map(|name| table.position(name));
    let mut deposits = Vec::new();
    for row in table.rows()? {
        let row = row?;
        match read_row(&row, positions, ours) {
            Ok(Some(deposit)) => deposits.push(deposit),
            Ok(None) => emit(Record::Skipped),
            Err(cause) => emit(Record::Bad { line: row.line, cause: cause.into() }),
        }
    }
    let mark = decimal.or_else(|| deposits.iter().find_map(|(_, amount)| amount.proves()));
    for (entry, amount) in deposits {
        emit(match amount.value(mark) {
            Ok(amount) => Record::Entry(Entry { amount, ..entry }),
            Err(cause) => Record::Bad { line: entry.line, cause: cause.into() },
        });
    }
    Ok(())
}

/// The row's deposit, unless it brings no money in.
fn read_row(
    row: &Row,
    positions: [Option<usize>; 5],
    ours: &Currency,
) -> Result<Option<(Entry, WrittenAmount)>, Invalid> {
    row.check_width()?;
    let [account, amount, reference, currency, debit] = positions.map(|at| row.cell(at));
    if amount.is_empty() && !debit.is_empty() {
        return Ok(None);
    }
    let currency = if currency.is_empty() { ours.clone() } else { currency.parse()? };
    let amount = WrittenAmount::parse(amount, &currency)?;
    if amount.is_debit || amount.value(amount.proves()).is_ok_and(Money::is_zero) {
        return Ok(None);
    }
    let entry = Entry {
        line: row.line,
        direction: Direction::In,
        amount: Money::ZERO,
        currency,
        day: None,
        id: None,
        reference: Some(reference.to_owned()).filter(|reference| !reference.is_empty()),
        text: String::new(),
        party: None,
        account: Some(account.to_owned()).filter(|account| !account.is_empty()),
        is_reversal: false,
    };
    Ok(Some((entry, amount)))
}
