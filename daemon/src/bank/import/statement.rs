//! A whole statement, read and checked by itself, before the books are looked at.

use std::collections::BTreeMap;
use std::io;

use obol_protocol::money::{Currency, Money};
use obol_protocol::text::is_control;
use obol_transport::files::InFile;

use super::identities::Identities;
use super::reading::Reading;
use super::record::{ClosingBalance, Direction, Entry, Record};
use super::spool::{Identified, Spool};
use crate::Error;
use crate::table::BadRows;

const MAX_NOTES: usize = 50;
const MAX_REAL_ACCOUNTS: usize = 100;
/// Of an id, a reference or a party. The database indexes some of them.
const MAX_NAME_CHARS: usize = 200;

pub(super) struct Statement {
    pub(super) format: &'static str,
    payments: Spool,
    /// They are booked last, since a file may list one before the payment that it undoes.
    reversals: Spool,
    /// The last for each real account.
    pub(super) balances: BTreeMap<Option<String>, ClosingBalance>,
    pub(super) bad: BadRows,
    pub(super) notes: Vec<String>,
    pub(super) skipped: u64,
    pub(super) has_undated_entries: bool,
    /// All that comes in, unless that is past any amount.
    pub(super) money_in: Option<Money>,
    has_own_currency: bool,
    other_currency: Option<Currency>,
}

impl Statement {
    pub(super) fn read(reading: &Reading<'_>) -> Result<Self, Error> {
        let folder = std::env::temp_dir();
        let mut statement = Self::empty().in_file(&folder)?;
        let mut identities = Identities::default();
        let mut spooled = Ok(());
        statement.format = reading.run(&mut |record| {
            if spooled.is_ok() {
                spooled = statement.take(record, &mut identities, reading.currency);
            }
        })?;
        spooled.in_file(&folder)?;
        if let Some(other) =
            statement.other_currency.as_ref().filter(|_| !statement.has_own_currency)
        {
            let ours = reading.currency;
            let why =
                format!("it is all in {other}, which is not the bank's currency; that is {ours}");
            return Err(why).in_file(reading.path)?;
        }
        Ok(statement)
    }

    /// In the order in which to book them.
    pub(super) fn entries(
        &mut self,
    ) -> Result<impl Iterator<Item = Result<Identified, Error>> + use<>, Error> {
        let folder = std::env::temp_dir();
        let payments = self.payments.entries().in_file(&folder)?;
        let reversals = self.reversals.entries().in_file(&folder)?;
        Ok(payments.chain(reversals).map(move |entry| Ok(entry.in_file(&folder)?)))
    }

    fn empty() -> io::Result<Self> {
        Ok(Self {
            format: "",
            payments: Spool::new()?,
            reversals: Spool::new()?,
            balances: BTreeMap::new(),
            bad: BadRows::default(),
            notes: Vec::new(),
            skipped: 0,
            has_undated_entries: false,
            money_in: Some(Money::ZERO),
            has_own_currency: false,
            other_currency: None,
        })
    }

    fn take(
        &mut self,
        record: Record,
        identities: &mut Identities,
        ours: &Currency,
    ) -> io::Result<()> {
        match record {
            Record::Entry(entry) => return self.take_entry(storable(entry), identities, ours),
            Record::Balance(balance) if balance.currency == *ours => self.take_balance(balance),
            Record::Balance(_) => {}
            Record::Skipped => self.skipped += 1,
            Record::Bad { line, cause } => self.bad.add(line, cause),
            Record::Note(note) if self.notes.len() < MAX_NOTES => self.notes.push(note),
            Record::Note(_) => {}
        }
        Ok(())
    }

    fn take_entry(
        &mut self,
        entry: Entry,
        identities: &mut Identities,
        ours: &Currency,
    ) -> io::Result<()> {
        if entry.currency == *ours {
            self.has_own_currency = true;
        } else {
            self.other_currency = Some(entry.currency.clone());
        }
        let line = entry.line;
        let is_out = entry.direction == Direction::Out;
        if is_out && entry.day.is_none() {
            match entry.is_reversal {
                true => self.bad.add(line, "it takes a payment back, and for that it needs a date"),
                false => self.skipped += 1,
            }
            return Ok(());
        }
        self.has_undated_entries |= entry.day.is_none();
        if !is_out {
            self.money_in = self.money_in.and_then(|sum| sum.checked_add(entry.amount));
        }
        let spool =
            if is_out && entry.is_reversal { &mut self.reversals } else { &mut self.payments };
        match identities.identify(entry) {
            Ok(identified) => spool.push(&identified)?,
            Err(cause) => self.bad.add(line, cause),
        }
        Ok(())
    }

    fn take_balance(&mut self, mut balance: ClosingBalance) {
        balance.real_account = balance.real_account.as_deref().map(name);
        let is_later = match self.balances.get(&balance.real_account) {
            Some(known) => known.day <= balance.day,
            None => self.balances.len() < MAX_REAL_ACCOUNTS,
        };
        if is_later {
            self.balances.insert(balance.real_account.clone(), balance);
        }
    }
}

/// A payer writes some of these, and must not be able to stop an import with what a database refuses.
fn storable(entry: Entry) -> Entry {
    let named = |text: Option<String>| text.as_deref().map(name).filter(|text| !text.is_empty());
    Entry {
        id: named(entry.id),
        reference: named(entry.reference),
        party: named(entry.party),
        account: entry.account.map(|account| account.replace(is_control, " ")),
        text: entry.text.replace(is_control, " "),
        ..entry
    }
}

fn name(text: &str) -> String {
    text.replace(is_control, " ").trim().chars().take(MAX_NAME_CHARS).collect()
}
