//! The flags of every command that reads a spreadsheet.

use std::path::PathBuf;

use clap::Args;
use clap::builder::{PathBufValueParser, TypedValueParser};
use obol_daemon::table::{DateOrder, Encoding, Filter, Heading, Options, Place, Separator};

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
    /// The heading that a column has in this file, or its number as in #3; repeat for several
    #[arg(long = "column", value_name = "NAME=HEADING")]
    headings: Vec<Heading>,
    /// The line that has the headings, or 0 if none has
    #[arg(long, value_name = "LINE")]
    header_line: Option<u64>,
    /// A column that means nothing; repeat for several
    #[arg(long = "ignore-column", value_name = "HEADING")]
    ignored: Vec<Place>,
    /// Read only the rows that have this value; repeat for several
    #[arg(long = "where", value_name = "HEADING=VALUE")]
    only: Vec<Filter>,
    /// Leave out the rows that have this value; repeat for several
    #[arg(long = "where-not", value_name = "HEADING=VALUE")]
    except: Vec<Filter>,
    /// Take these flags from a saved mapping
    #[arg(long, value_name = "FILE")]
    #[arg(value_parser = PathBufValueParser::new().try_map(|path| Options::load(&path).map(Box::new)))]
    mapping: Option<Box<Options>>,
    /// Save these flags as a mapping
    #[arg(long, value_name = "FILE")]
    save_mapping: Option<PathBuf>,
    /// The largest file to read, and the most that a workbook may unpack to
    #[arg(long, value_name = "BYTES", default_value_t = Options::DEFAULT_MAX_BYTES)]
    max_bytes: u64,
}

impl From<TableFlags> for Options {
    /// A flag overrides the mapping, or adds to its list.
    fn from(flags: TableFlags) -> Self {
        let saved = *flags.mapping.unwrap_or_default();
        Self {
            encoding: flags.encoding.or(saved.encoding),
            separator: flags.separator.or(saved.separator),
            date_order: flags.date_order.or(saved.date_order),
            sheet: flags.sheet.or(saved.sheet),
            header_line: flags.header_line.or(saved.header_line),
            headings: [saved.headings, flags.headings].concat(),
            ignored: [saved.ignored, flags.ignored].concat(),
            only: [saved.only, flags.only].concat(),
            except: [saved.except, flags.except].concat(),
            save_mapping: flags.save_mapping,
            max_bytes: flags.max_bytes,
        }
    }
}
