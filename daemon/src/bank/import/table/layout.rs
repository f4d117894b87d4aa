//! All that must be known of a whole file before one of its rows can be read.

use obol_protocol::money::Currency;
use obol_transport::files::InFile;
use std::path::Path;

use super::amounts::{DecimalMark, currency_named};
use super::columns::Positions;
use super::meaning::{Evidence, Meaning};
use super::survey::Survey;
use super::vocabulary::Topic;
use crate::Error;
use crate::table::{Dates, Options, Place, Row, Table, TableError, currency_in, is_date, letters};

/// How many rows are looked at for a column of dates.
const SAMPLE_ROWS: usize = 200;
/// Currency codes that a title is more likely to have as words.
const ALSO_WORDS: [&str; 10] =
    ["ALL", "BAM", "BOB", "CUP", "GEL", "MAD", "PEN", "SOS", "TOP", "TRY"];

pub(super) struct Layout {
    pub(super) at: Positions,
    pub(super) meaning: Meaning,
    pub(super) headings: Vec<String>,
    /// For each column that was seen, what to call it and how to use it as text.
    pub(super) columns: Vec<(Place, TextUse)>,
    pub(super) dates: Dates,
    pub(super) mark: Option<DecimalMark>,
    pub(super) ours: Currency,
    /// The currency in the heading of the amounts.
    pub(super) unit: Option<Currency>,
    /// The currency of an amount that has none of its own.
    pub(super) usual_currency: Currency,
    /// The number of the real account, if that is what the account column holds.
    pub(super) real_account: Option<String>,
    pub(super) debits_are_negative: bool,
    /// Whether credits are marked `CR`, and debits not at all.
    pub(super) marks_only_credits: bool,
    /// Whether the ids are under a heading that may as well stand over row numbers.
    pub(super) ids_may_count_rows: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum TextUse {
    Always,
    /// Figures and markers differ between exports of one payment, so they are left out.
    IfWords,
    Never,
    /// It is beyond the header, which is how an unquoted separator shows.
    Stray,
}

impl Layout {
    pub(super) fn of(
        table: &mut Table,
        path: &Path,
        options: &Options,
        decimal: Option<DecimalMark>,
        ours: &Currency,
    ) -> Result<Self, Error> {
        let mut at = Positions::of(table);
        if at.date.is_none() {
            at.date = find_dates(table, &at, path)?;
        }
        let survey = Survey::of(table, &at, ours)?;
        let unit_at = |position: Option<usize>| unit_of(table.heading(position?), ours);
        let unit = unit_at(at.amount);
        let implied = unit_at(at.debit).or_else(|| unit_at(at.balance));
        let evidence = Evidence { table, at: &at, survey: &survey, ours, has_unit: unit.is_some() };
        let mut meaning = evidence.meaning().in_file(path)?;
        let implied = implied.or(currency_above(&table.titles()?, ours));

        let has_own_account = !options.places("account") && has_own_account(&survey, &at);
        let real_account = match survey.accounts.seen() {
            [number] if has_own_account => Some(number.clone()),
            _ => None,
        };
        let width = survey.profiles.len().max(table.headings().len());
        let columns = (0..width).map(|it| (table.place(it), text_use(table, &at, &meaning, it)));
        let columns = columns.collect();
        at.account = at.account.filter(|_| !has_own_account);

        let lacks_signs = !meaning.shows_direction && at.account.is_none() && survey.positive > 0;
        if lacks_signs {
            meaning.notes.push(match survey.has_marked_credit {
                true => "amounts that are not marked CR were read as money out".into(),
                false => {
                    "nothing in the file marks money out, so every row was read as money in".into()
                }
            });
        }
        let (dates, is_order_assumed) = table.bank_dates(at.date)?;
        if is_order_assumed {
            meaning.notes.push("dates with dots were read as day.month.year".into());
        }
        if table.assumed_code_page() {
            meaning.notes.push("the file is not UTF-8, so it was read as Windows-1252".into());
        }
        Ok(Self {
            headings: table.headings().to_vec(),
            columns,
            dates,
            mark: decimal.or(survey.mark()),
            ours: ours.clone(),
            usual_currency: unit.clone().or(implied).unwrap_or_else(|| ours.clone()),
            unit,
            real_account,
            debits_are_negative: survey.negative_debits > 0,
            marks_only_credits: lacks_signs && survey.has_marked_credit,
            ids_may_count_rows: !options.places("id")
                && at.id.is_some_and(|id| letters(table.heading(id)) == "id"),
            at,
            meaning,
        })
    }

    pub(super) fn place(&self, position: usize) -> Place {
        self.columns.get(position).map_or(Place::Number(position + 1), |(place, _)| place.clone())
    }
}

/// The one column that holds dates, under a heading that is not known.
fn find_dates(table: &mut Table, at: &Positions, path: &Path) -> Result<Option<usize>, Error> {
    let mut counts: Vec<usize> = Vec::new();
    let mut rows = 0;
    for row in table.rows()?.take(SAMPLE_ROWS) {
        let row = row?;
        if row.cell(at.amount).is_empty() && row.cell(at.debit).is_empty() {
            continue;
        }
        rows += 1;
        counts.resize(counts.len().max(row.cells().len()), 0);
        for (count, cell) in counts.iter_mut().zip(row.cells()) {
            // A spreadsheet's count of days looks like any other number.
            let is_serial = cell.split(['.', ',']).next().is_some_and(|whole| whole.len() == 5);
            let is_code = cell.len() == 8 && cell.parse::<u32>().is_ok() && !cell.starts_with("20");
            *count += usize::from(!is_serial && !is_code && is_date(cell));
        }
    }
    let is_free = |it: usize| !at.is_plain(it) && at.text != Some(it) && !table.is_ignored(it);
    let dated: Vec<_> =
        (0..counts.len()).filter(|it| counts[*it] * 2 > rows && is_free(*it)).collect();
    let why = match dated[..] {
        [only] => return Ok(Some(only)),
        [] if at.reference.or(at.id).is_some() => return Ok(None),
        [] => "it has no column of dates or references, by which to tell payments apart".into(),
        [one, other, ..] => format!(
            "the day of booking may be in column \"{}\" or \"{}\"",
            table.place(one),
            table.place(other)
        ),
    };
    Ok(Err(TableError::UnplacedColumn { name: "date", why }).in_file(path)?)
}

fn unit_of(heading: &str, ours: &Currency) -> Option<Currency> {
    let mut signs = heading.matches(|c: char| !c.is_alphanumeric());
    currency_in(heading).or_else(|| signs.find_map(|sign| currency_named(sign, ours)))
}

/// Another currency than the bank's, if the rows above the header name it and not the bank's.
fn currency_above(titles: &[Row], ours: &Currency) -> Option<Currency> {
    let cells = titles.iter().flat_map(Row::cells);
    let words = cells.flat_map(|cell| cell.split(|c: char| !c.is_alphanumeric()));
    let codes =
        words.filter(|word| !word.contains(char::is_lowercase) && !ALSO_WORDS.contains(word));
    let named: Vec<_> = codes.filter_map(|code| currency_named(code, ours)).collect();
    named.first().filter(|_| !named.contains(ours)).cloned()
}

/// A real bank's export has the exported account under "Account", and not the one to credit.
fn has_own_account(survey: &Survey, at: &Positions) -> bool {
    let references = survey.payment_references.seen().len();
    let is_number = |account: &str| account.matches(|c: char| c.is_ascii_digit()).count() >= 6;
    let is_export = references > 0 || at.reference.or(at.id).is_none();
    survey.accounts.are_all(is_number) && is_export
        || survey.accounts.seen().len() == 1 && survey.accounts.filled() > 1 && references > 1
}

fn text_use(table: &Table, at: &Positions, meaning: &Meaning, position: usize) -> TextUse {
    let is_marker = [at.direction, at.state, meaning.currency].contains(&Some(position))
        || meaning.directions.contains(&position);
    if at.text == Some(position) {
        TextUse::Always
    } else if at.is_plain(position) || table.is_ignored(position) || is_marker {
        TextUse::Never
    } else if position >= table.headings().len() && !table.is_filtered(position) {
        TextUse::Stray
    } else if Topic::of(table.heading(position)) == Topic::Text {
        TextUse::Always
    } else {
        TextUse::IfWords
    }
}
