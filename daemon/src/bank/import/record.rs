//! What a statement says, whatever its format.

use jiff::civil::Date;
use obol_protocol::banking::PaymentReference;
use obol_protocol::money::{Currency, Money};
use serde::{Deserialize, Serialize};

use crate::table::Fault;

/// No bank's remittance text is as long.
const MAX_STORED_CHARS: usize = 1000;

/// One thing that a reader found. They come in the file's order.
#[derive(Debug)]
pub(super) enum Record {
    /// Money that has moved, in or out. A batch gives one for each of its payments.
    Entry(Entry),
    /// What the real account held at the end of a day.
    Balance(ClosingBalance),
    /// A row that moves no money: pending, cancelled, or of zero.
    Skipped,
    /// A row that cannot be understood. It stops the import, once all have been read.
    Bad { line: u64, cause: Fault },
    /// Something that the operator should know about how the file was read.
    Note(String),
}

/// One payment.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Entry {
    /// Where it begins in the file, for messages.
    pub(super) line: u64,
    pub(super) direction: Direction,
    /// It is more than zero.
    pub(super) amount: Money,
    /// The currency of that amount, which need not be the bank's.
    pub(super) currency: Currency,
    /// The day on which it was booked.
    pub(super) day: Option<Date>,
    /// The real bank's own id, the same in every export. Each payment of a batch has its own.
    /// A placeholder such as `NONREF` is none.
    pub(super) id: Option<String>,
    /// A table's `reference` column, which a payer may use again, or a transfer's end-to-end id.
    pub(super) reference: Option<String>,
    /// All that the payer wrote, in which a payment reference is looked for.
    pub(super) text: String,
    /// Who paid, or was paid.
    pub(super) party: Option<String>,
    /// What a table's `account` column says.
    pub(super) account: Option<String>,
    /// Whether the real bank marks it as undoing an earlier entry: a reversal or a return.
    pub(super) is_reversal: bool,
}

impl Entry {
    /// What the real bank calls it, or else its payer.
    pub(super) fn label(&self) -> Option<&str> {
        self.id.as_deref().or(self.reference.as_deref())
    }

    /// All that it says of its purpose.
    pub(super) fn words(&self) -> String {
        let parts = [self.account.as_deref(), Some(&self.text), self.reference.as_deref()];
        let parts: Vec<_> = parts.into_iter().flatten().filter(|part| !part.is_empty()).collect();
        parts.join(" | ")
    }

    pub(super) fn stored_words(&self) -> String {
        self.words().chars().take(MAX_STORED_CHARS).collect()
    }

    pub(super) fn payment_references(&self) -> Vec<PaymentReference> {
        PaymentReference::find_in(&self.words())
    }
}

impl Direction {
    /// As it is stored.
    pub(super) fn as_str(self) -> &'static str {
        match self {
            Self::In => "in",
            Self::Out => "out",
        }
    }
}

/// Which way the money went, seen from the real account.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Direction {
    In,
    Out,
}

/// A booked balance, as the real bank states it.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct ClosingBalance {
    /// The real account's number, if the file gives it.
    pub(super) real_account: Option<String>,
    pub(super) day: Date,
    pub(super) currency: Currency,
    /// It is negative if the account is overdrawn.
    pub(super) millionths: i64,
}
