//! Dates as people write them.

use jiff::ToSpan;
use jiff::civil::{Date, date};
use obol_protocol::encoding::Invalid;

use super::date_order::{DateOrder, ORDERS};
use super::error::TableError;

/// Each month in English, German, French and Spanish. Three letters or more of a name will do.
const MONTHS: [&str; 12] = [
    "january januar janvier enero",
    "february februar février febrero",
    "march märz mrz mars marzo",
    "april avril abril",
    "may mai mayo",
    "june juni juin junio",
    "july juli juillet julio",
    "august août agosto",
    "september septembre septiembre",
    "october oktober octobre octubre",
    "november novembre noviembre",
    "december dezember décembre diciembre",
];

/// Words that say nothing about the date: weekdays, ordinals' endings and joiners.
const FILLERS: &str = "monday tuesday wednesday thursday friday saturday sunday \
    mon tue tues wed thu thur thurs fri sat sun st nd rd th er t of de 年 月 日";

/// Reads the dates of one column. `Table::dates` makes it.
#[derive(Clone, Copy, Debug)]
pub struct Dates {
    order: DateOrder,
    /// The line that showed the order, unless it was given.
    shown_on: Option<u64>,
    from_1904: bool,
}

impl Dates {
    /// The day as it is written. A time after it is dropped.
    pub(crate) fn parse(&self, text: &str) -> Result<Date, TableError> {
        let readings = readings(text, self.from_1904);
        readings[self.order as usize].ok_or_else(|| {
            let why = match (readings.iter().any(Option::is_some), self.shown_on) {
                (false, _) => "write a real day, with its year in full, as in 2030-06-30".into(),
                (true, Some(line)) => format!("line {line} has the order {}", self.order),
                (true, None) => {
                    return TableError::DateInOtherOrder { text: text.into(), order: self.order };
                }
            };
            Invalid::value(text, "a date", why).into()
        })
    }
}

/// Narrows down the order as a column's values rule the others out.
pub(super) struct Inference {
    possible: Vec<DateOrder>,
    shown_on: Option<u64>,
    /// For each two orders, the first value that they read as different days.
    ambiguities: Vec<Ambiguity>,
}

struct Ambiguity {
    line: u64,
    text: String,
    orders: [DateOrder; 2],
    days: [Date; 2],
}

impl Inference {
    pub(super) fn new(told: Option<DateOrder>) -> Self {
        let possible = told.map_or(ORDERS.to_vec(), |order| vec![order]);
        Self { possible, shown_on: None, ambiguities: Vec::new() }
    }

    pub(super) fn is_settled(&self) -> bool {
        self.possible.len() == 1
    }

    pub(super) fn observe(&mut self, line: u64, text: &str) {
        let readings = readings(text, false);
        let fits = |order: &DateOrder| readings[*order as usize].is_some();
        if self.possible.iter().any(fits) && !self.possible.iter().all(fits) {
            self.possible.retain(fits);
            self.shown_on = Some(line);
        }
        for (one, other) in [(0, 1), (0, 2), (1, 2)] {
            let orders = [ORDERS[one], ORDERS[other]];
            if let (Some(day), Some(other_day)) = (readings[one], readings[other])
                && day != other_day
                && self.ambiguities.iter().all(|known| known.orders != orders)
            {
                let days = [day, other_day];
                self.ambiguities.push(Ambiguity { line, text: text.into(), orders, days });
            }
        }
    }

    /// Takes 01.02.2030 for 1 February if nothing else settles it, and says whether it did.
    pub(super) fn assume_day_first_with_dots(&mut self) -> bool {
        let is_dotted = |text: &str| {
            let parts: Vec<_> = without_time(text).split('.').map(str::trim).collect();
            parts.get(2).is_some_and(|year| year.len() == 4)
        };
        let is_open = |it: &&Ambiguity| it.orders.iter().all(|order| self.possible.contains(order));
        let applies = self.ambiguities.iter().find(is_open).is_some_and(|it| is_dotted(&it.text));
        if applies {
            self.possible = vec![DateOrder::DayFirst];
        }
        applies
    }

    pub(super) fn finish(self, from_1904: bool) -> Result<Dates, TableError> {
        let is_open = |it: &&Ambiguity| it.orders.iter().all(|order| self.possible.contains(order));
        match self.ambiguities.iter().find(is_open) {
            None => Ok(Dates { order: self.possible[0], shown_on: self.shown_on, from_1904 }),
            Some(Ambiguity { line, text, orders: [one, other], days: [day, other_day] }) => {
                Err(TableError::AmbiguousDate {
                    line: *line,
                    text: text.clone(),
                    readings: [(*one, *day), (*other, *other_day)],
                })
            }
        }
    }
}

/// Whether the text is a real day in any order.
pub(crate) fn is_date(text: &str) -> bool {
    readings(text, false).iter().any(Option::is_some)
}

/// The day that `text` means under each of [`ORDERS`].
pub(super) fn readings(text: &str, from_1904: bool) -> [Option<Date>; 3] {
    if let Some(day) = serial(text, from_1904) {
        return [Some(day); 3];
    }
    let text = text.to_lowercase();
    let mut numbers = Vec::new();
    let mut month = None;
    for word in words(without_time(&text)) {
        if word.starts_with(|c: char| c.is_ascii_digit()) {
            numbers.push(word);
        } else if !FILLERS.split(' ').any(|filler| filler == word) {
            match month_named(word) {
                Some(named) if month.is_none() => month = Some(named.to_string()),
                _ => return [None; 3],
            }
        }
    }
    match (month.as_deref(), &numbers[..]) {
        (None, &[all]) if all.len() == 8 => [day(&all[..4], &all[4..6], &all[6..]); 3],
        (None, &[y, m, d]) if y.len() == 4 => [day(y, m, d); 3],
        (None, &[a, b, c]) => [day(c, b, a), day(c, a, b), day(a, b, c)],
        (Some(m), &[y, d]) if y.len() == 4 => [day(y, m, d); 3],
        (Some(m), &[d, y]) => [day(y, m, d); 3],
        _ => [None; 3],
    }
}

/// A spreadsheet's count of days. Small numbers are more likely years or mistakes.
fn serial(text: &str, from_1904: bool) -> Option<Date> {
    let (whole, fraction) = text.split_once(['.', ',']).unwrap_or((text, ""));
    let days: i32 = whole.parse().ok().filter(|_| fraction.bytes().all(|b| b.is_ascii_digit()))?;
    let epoch = if from_1904 { date(1904, 1, 1) } else { date(1899, 12, 30) };
    let is_plausible = whole.len() == 5 && (20_000..=73_050).contains(&days) || days == 2_958_465;
    is_plausible.then(|| epoch.checked_add(days.days()).ok())?
}

fn without_time(text: &str) -> &str {
    let Some((before, _)) = text.split_once(':') else { return text };
    before.trim_end_matches(|c: char| c.is_ascii_digit())
}

/// Runs of digits and runs of letters.
fn words(mut rest: &str) -> impl Iterator<Item = &str> {
    std::iter::from_fn(move || {
        rest = rest.trim_start_matches(|c: char| c.is_whitespace() || "-/.,'–‑".contains(c));
        let first = rest.chars().next()?;
        let is_alike = |c: char| {
            c.is_ascii_digit() == first.is_ascii_digit()
                && c.is_alphabetic() == first.is_alphabetic()
        };
        let word;
        (word, rest) = rest.split_at(rest.find(|c| !is_alike(c)).unwrap_or(rest.len()));
        Some(word)
    })
}

fn month_named(word: &str) -> Option<usize> {
    let mut fitting =
        (1..).zip(MONTHS).filter(|(_, names)| names.split(' ').any(|name| name.starts_with(word)));
    let (month, _) = fitting.next()?;
    (word.chars().count() >= 3 && fitting.next().is_none()).then_some(month)
}

/// Two-digit years are 2000 to 2068, as in POSIX. Later ones could be of either century.
fn day(year: &str, month: &str, day: &str) -> Option<Date> {
    let year = match (year.len(), year.parse().ok()?) {
        (2, year @ ..=68) => 2000 + year,
        (4, year @ 1000..) => year,
        _ => return None,
    };
    Date::new(year, month.parse().ok()?, day.parse().ok()?).ok()
}
