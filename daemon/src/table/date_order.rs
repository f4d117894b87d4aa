//! The order of day, month and year.

use std::fmt;
use std::str::FromStr;

use obol_protocol::encoding::Invalid;

/// The order of the numbers in a date such as 01/02/2030.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DateOrder {
    /// `dmy`: that date is 1 February.
    DayFirst,
    /// `mdy`: that date is 2 January.
    MonthFirst,
    /// `ymd`, as in 30/02/01 for 1 February 2030.
    YearFirst,
}

pub(super) const ORDERS: [DateOrder; 3] =
    [DateOrder::DayFirst, DateOrder::MonthFirst, DateOrder::YearFirst];

impl FromStr for DateOrder {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let named = ORDERS.into_iter().find(|order| order.to_string().eq_ignore_ascii_case(text));
        named.ok_or_else(|| Invalid::value(text, "a date order", "write dmy, mdy or ymd"))
    }
}

impl fmt::Display for DateOrder {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(["dmy", "mdy", "ymd"][*self as usize])
    }
}
