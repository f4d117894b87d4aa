//! A column of running balances. It gives the closing balance, and checks the directions.

use jiff::civil::Date;
use obol_protocol::money::Currency;

use super::super::record::{ClosingBalance, Direction, Entry};

#[derive(Default)]
pub(super) struct RunningBalance {
    first: Option<Step>,
    last: Option<Step>,
    is_not_oldest_first: bool,
    is_not_newest_first: bool,
}

/// Amounts are in millionths, and negative for money out.
#[derive(Clone)]
struct Step {
    day: Option<Date>,
    currency: Currency,
    change: i128,
    balance: Option<i64>,
}

impl RunningBalance {
    /// Takes the next entry. It fails if the balances show money that was read as coming in to
    /// have gone out.
    pub(super) fn add(&mut self, entry: &Entry, balance: Option<i64>) -> Result<(), WentOut> {
        let size = i128::from(entry.amount.millionths());
        let change = if entry.direction == Direction::In { size } else { -size };
        let step = Step { day: entry.day, currency: entry.currency.clone(), change, balance };
        self.first.get_or_insert_with(|| step.clone());
        let Some(above) = self.last.replace(step) else { return Ok(()) };
        let rise = balance.zip(above.balance).filter(|_| above.currency == entry.currency);
        let rise = rise.map(|(balance, above)| i128::from(balance) - i128::from(above));
        let is_dated = entry.day.is_some() && above.day.is_some();
        let may_follow = !is_dated || above.day <= entry.day;
        let may_precede = !is_dated || above.day >= entry.day;
        let follows = may_follow && rise == Some(change);
        let precedes = may_precede && rise == Some(-above.change);
        self.is_not_oldest_first |= !follows;
        self.is_not_newest_first |= !precedes;
        let went_out = may_follow && change > 0 && rise == Some(-change)
            || may_precede && above.change > 0 && rise == Some(above.change);
        if went_out && !follows && !precedes { Err(WentOut) } else { Ok(()) }
    }

    /// Takes a row that is not read, after which no balance is known to be the latest.
    pub(super) fn interrupt(&mut self) {
        self.last = None;
        self.is_not_oldest_first = true;
        self.is_not_newest_first = true;
    }

    /// The latest balance, if each follows from the one before and so shows which that is.
    pub(super) fn closing(self, real_account: Option<String>) -> Option<ClosingBalance> {
        let first = self.first?;
        let last = self.last?;
        let latest = match (self.is_not_oldest_first, self.is_not_newest_first) {
            (false, true) => last,
            (true, false) => first,
            (false, false) if first.balance == last.balance => last,
            _ => return None,
        };
        let Step { day, currency, balance, .. } = latest;
        Some(ClosingBalance { real_account, day: day?, currency, millionths: balance? })
    }
}

pub(super) struct WentOut;
