//! What can be wrong with a table.

use jiff::civil::Date;
use obol_protocol::encoding::Invalid;

use super::date_order::DateOrder;
use super::place::Place;

/// What is wrong with a file, before its name is added.
pub(crate) type Fault = Box<dyn std::error::Error + Send + Sync>;

/// A fault that one of the [`Options`](super::Options) can cure, so that a front end can say how.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum TableError {
    /// The file is over `max_bytes`.
    #[error("it is larger than the limit of {max_bytes} bytes")]
    TooLarge {
        /// The limit that was in force.
        max_bytes: u64,
    },
    /// A workbook would be over `max_bytes` once it was unpacked.
    #[error("it unpacks to {unpacked_bytes} bytes, over the limit of {max_bytes}")]
    UnpacksTooLarge {
        /// The sum of the sizes that it declares.
        unpacked_bytes: u64,
        /// The limit that was in force.
        max_bytes: u64,
    },
    /// The text is not in the encoding that was given or assumed.
    #[error("line {line} is not {encoding}; save the file as UTF-8")]
    OtherEncoding {
        /// The first line that shows it.
        line: u64,
        /// The name of the encoding that was tried.
        encoding: &'static str,
    },
    /// The header appears under more than one separator.
    #[error("it has more than one separator")]
    SeveralSeparators,
    /// A sheet was named, and the file is text.
    #[error("it is not a workbook")]
    NotAWorkbook,
    /// More than one visible sheet has the header.
    #[error("the sheets {} all fit", quoted_list(.0))]
    SeveralSheets(Vec<String>),
    /// A heading was given for a column that this kind of table does not have.
    #[error("the columns are {}, not {name:?}", known.join(", "))]
    UnknownColumn {
        /// The name that was given.
        name: String,
        /// The names that it could have been.
        known: Vec<&'static str>,
    },
    /// No row has every required column.
    #[error("it has no \"{name}\" column: line {line} has {}", quoted_list(cells))]
    MissingColumn {
        /// The first column that is missing.
        name: &'static str,
        /// The line that is most like a header.
        line: u64,
        /// The first cells of that line.
        cells: Vec<String>,
        /// Whether the file is text, in which a wrong separator runs cells together.
        is_text: bool,
    },
    /// Two columns have the heading of one that is wanted.
    #[error("line {line} has two columns {}", quoted(heading))]
    RepeatedColumn {
        /// The column that is wanted.
        name: &'static str,
        /// The line of the header.
        line: u64,
        /// The heading as it is written.
        heading: String,
        /// The numbers of the two. The first column is 1.
        numbers: [usize; 2],
    },
    /// A filter, or a column to ignore, names a heading that the file does not have.
    #[error("it has no column {}: line {line} has {}", quoted(heading), quoted_list(cells))]
    NoSuchHeading {
        /// The heading that was given.
        heading: String,
        /// The line of the header.
        line: u64,
        /// The first cells of that line.
        cells: Vec<String>,
    },
    /// A filter names a heading that several columns have.
    #[error("it has more than one column {}", quoted(heading))]
    RepeatedFilterColumn {
        /// The heading that was given.
        heading: String,
    },
    /// A column could change what rows mean, and is not understood.
    #[error("column {} {doubt}: it has {}", quoted(&place.to_string()), quoted_list(values))]
    DoubtfulColumn {
        /// The column.
        place: Place,
        /// The first of its values.
        values: Vec<String>,
        /// What it may say.
        doubt: &'static str,
    },
    /// The contents of the file do not show where a column is.
    #[error("{why}")]
    UnplacedColumn {
        /// The column that is wanted.
        name: &'static str,
        /// What was found instead.
        why: String,
    },
    /// A statement's amounts have no signs, and its balances show that some went out.
    #[error("near line {line} the balance falls by an amount that is not marked as money out")]
    FallingBalance {
        /// The column of balances.
        place: Place,
        /// One of the two lines that show it.
        line: u64,
    },
    /// A row of a statement has no amount.
    #[error("an empty cell is not an amount")]
    NoAmount,
    /// A row has more cells than the header.
    #[error(
        "column {number} holds {} but has no heading; quote a value that holds the separator",
        quoted(text)
    )]
    StrayCell {
        /// The first column is 1.
        number: usize,
        /// What it holds.
        text: String,
    },
    /// A cell is wrong, unless its row is not a payment at all.
    #[error("{cause}")]
    UnclearRow {
        /// The column.
        place: Place,
        /// What the cell holds.
        text: String,
        /// What is wrong with that.
        cause: Invalid,
    },
    /// A date can be read in two orders, and nothing in its column rules either out.
    #[error("line {line}: the date {} is ambiguous, and no other row settles it", quoted(text))]
    AmbiguousDate {
        /// The first line with such a date.
        line: u64,
        /// The date as it is written.
        text: String,
        /// Each of the two orders, with the day that it gives.
        readings: [(DateOrder, Date); 2],
    },
    /// A date is a real day only in another order than the one that was given.
    #[error("{}", Invalid::value(text, "a date", format_args!("the order given is {order}")))]
    DateInOtherOrder {
        /// The date as it is written.
        text: String,
        /// The order that was given.
        order: DateOrder,
    },
    /// A cell is wrong, and only a change to the file cures that.
    #[error(transparent)]
    Invalid(#[from] Invalid),
}

/// The start of a file's text, made safe to print.
pub(super) fn quoted(text: &str) -> String {
    format!("{:?}", text.chars().take(60).collect::<String>())
}

fn quoted_list(texts: &[String]) -> String {
    Vec::from_iter(texts.iter().map(|text| quoted(text))).join(", ")
}
