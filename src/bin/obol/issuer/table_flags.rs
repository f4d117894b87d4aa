//! The flags of every command that reads a spreadsheet.

use clap::Args;
use obol_daemon::table::{DateOrder, Encoding, Heading, Options, Separator};

/// Settles what a file leaves ambiguous.
#[derive(Args)]
#[command(next_help_heading = "Reading the file", about = None, long_about = None)]
pub(crate) struct TableFlags {
    /// The code page of a file that is not Unicode [default: windows-1252]
    #[arg(long, value_name = "NAME")]
    encoding: Option<Encoding>,
    /// The mark between cells, or "tab"
    #[arg(long, value_name = "MARK")]
    separator: Option<Separator>,
    /// How to read a date such as 01/02/2030: dmy, mdy or ymd
    #[arg(long, value_name = "ORDER")]
    date_order: Option<DateOrder>,
    /// The sheet of a workbook
    #[arg(long, value_name = "NAME")]
    sheet: Option<String>,
    /// The heading that a column has in this file; repeat for several
    #[arg(long = "column", value_name = "NAME=HEADING")]
    headings: Vec<Heading>,
    /// The largest file to read, and the most that a workbook may unpack to
    #[arg(long, value_name = "BYTES", default_value_t = Options::DEFAULT_MAX_BYTES)]
    max_bytes: u64,
}

impl From<TableFlags> for Options {
    fn from(table_flags: TableFlags) -> Self {
        let TableFlags { encoding, separator, date_order, sheet, headings, max_bytes } =
            table_flags;
        Self { encoding, separator, date_order, sheet, headings, max_bytes }
    }
}
