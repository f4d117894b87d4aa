//! What an operator can do about an error. The daemon's errors give the facts, and know no flags.

use std::error::Error as StdError;
use std::path::Path;

use anyhow::{Result, anyhow};
use obol_daemon::bank::AmountError;
use obol_daemon::table::{BadRows, TableError};
use obol_daemon::{Config, Error, FileInUse};
use obol_protocol::encoding::Invalid;
use obol_protocol::name::Name;

use crate::roster_advice::describe_roster;
use crate::terminal::tell;

/// Adds to an error of the daemon's the flag or the command that cures it.
pub(crate) fn with_advice(error: anyhow::Error) -> anyhow::Error {
    match error.downcast_ref::<Error>() {
        Some(error) => anyhow!(describe(error)),
        None => error,
    }
}

/// Warns if the daemon of this configuration would not know the name.
pub(crate) fn warn_if_untrusted(config: &Path, name: &Name) -> Result<()> {
    if let Some(warning) = Config::load(config)?.warning_about(name) {
        tell(format_args!("warning: {warning}"));
    }
    Ok(())
}

fn describe(error: &(dyn StdError + 'static)) -> String {
    if let Some(error) = error.downcast_ref() {
        describe_daemon(error)
    } else if let Some(error) = error.downcast_ref() {
        describe_table(error)
    } else if let Some(error) = error.downcast_ref() {
        describe_roster(error)
    } else if let Some(error) = error.downcast_ref() {
        describe_file_in_use(error)
    } else if let Some(AmountError::Ambiguous { .. }) = error.downcast_ref() {
        format!("{error}; give --decimal point or --decimal comma")
    } else if let Some(rows) = error.downcast_ref::<BadRows>() {
        // Each row has one line.
        rows.list(|cause| describe(cause).replace("\n  ", "; "))
    } else {
        error.to_string()
    }
}

fn describe_daemon(error: &Error) -> String {
    match error {
        Error::File(file) => format!("{}: {}", file.path.display(), describe(&*file.cause)),
        Error::NoAccount { .. } => format!("{error}\n  open it with obol bank open"),
        Error::AccountTaken { .. } => format!("{error}\n  to add a holder, use obol bank share"),
        Error::ForeignEntry { .. } => format!("{error} with --amount"),
        Error::LikeEarlierDeposit { .. } => {
            format!("{error}\n  set it aside, or give --another if it is a second payment")
        }
        Error::VouchersExpired { .. } => "the day given to --until is over".into(),
        _ => error.to_string(),
    }
}

fn describe_table(error: &TableError) -> String {
    match error {
        TableError::TooLarge { .. } | TableError::UnpacksTooLarge { .. } => {
            format!("{error} (--max-bytes)")
        }
        TableError::OtherEncoding { .. } => {
            format!("{error}, or name its encoding with --encoding")
        }
        TableError::SeveralSeparators => format!("{error}; choose with --separator"),
        TableError::NotAWorkbook => format!("{error}; leave out --sheet"),
        TableError::SeveralSheets(_) => format!("{error}; choose one with --sheet"),
        TableError::UnknownColumn { name, known } => {
            format!("--column takes {}, not {name:?}", known.join(", "))
        }
        TableError::MissingColumn { name, is_text, cells, .. } => {
            let mut also = String::new();
            if *is_text {
                also += "; if the cells run together, give --separator";
            }
            if *is_text && !cells.iter().all(|cell| cell.is_ascii()) {
                also += "; if letters are wrong, give --encoding";
            }
            format!(
                "{error}\n  correct the heading, or name it with --column {name}=HEADING{also}\n  \
                 if the file has no header, give the column's number, as in --column \"{name}=#2\""
            )
        }
        TableError::RepeatedColumn { name, numbers: [one, other], .. } => format!(
            "{error}\n  choose with --column \"{name}=#{one}\" or --column \"{name}=#{other}\""
        ),
        TableError::DoubtfulColumn { place, .. } => format!(
            "{error}\n  keep the rows that count with --where \"{place}=VALUE\", or leave the others \
             out with --where-not\n  if the column means nothing, give --ignore-column \"{place}\""
        ),
        TableError::UnplacedColumn { name, .. } => {
            format!("{error}\n  name the column with --column {name}=HEADING")
        }
        TableError::FallingBalance { place, .. } => format!(
            "{error}\n  keep the money in with --where HEADING=VALUE\n  if the balances mean \
             nothing, give --ignore-column \"{place}\""
        ),
        TableError::NoAmount => {
            format!("{error}; if money out has a column, name it with --column debit=HEADING")
        }
        TableError::StrayCell { number, .. } => {
            format!("{error}, or give --ignore-column \"#{number}\"")
        }
        TableError::UnclearRow { place, text, .. } => format!(
            "{error}; if the row is no payment, leave it out with --where-not {:?}",
            format!("{place}={}", String::from_iter(text.chars().take(60)))
        ),
        TableError::RepeatedFilterColumn { .. } => format!("{error}; give its number, as in #2"),
        TableError::AmbiguousDate { readings: [(one, day), (other, other_day)], .. } => {
            format!(
                "{error}\n  give --date-order {one} for {day}, or --date-order {other} for {other_day}"
            )
        }
        TableError::DateInOtherOrder { text, order } => {
            Invalid::value(text, "a date", format_args!("--date-order is {order}")).to_string()
        }
        TableError::NoSuchHeading { .. } | TableError::Invalid(_) => error.to_string(),
    }
}

fn describe_file_in_use(error: &FileInUse) -> String {
    match error {
        FileInUse::OtherCertificate | FileInUse::OtherIdentity => {
            format!("{error}; move it, or choose another --out")
        }
        FileInUse::OtherKeys => format!("{error}\n  name another file with --out"),
    }
}

#[cfg(test)]
mod tests {
    use jiff::civil::date;
    use obol_daemon::table::DateOrder::{DayFirst, MonthFirst, YearFirst};
    use obol_transport::files::InFile;

    use super::*;

    fn message(cause: impl StdError + Send + Sync + 'static) -> String {
        let in_file = Err::<(), _>(cause).in_file("a.csv".as_ref()).unwrap_err();
        with_advice(Error::from(in_file).into()).to_string()
    }

    #[test]
    fn what_a_file_leaves_open_is_answered_with_the_flag_that_settles_it() {
        assert_eq!(
            message(TableError::TooLarge { max_bytes: 8 }),
            "a.csv: it is larger than the limit of 8 bytes (--max-bytes)"
        );
        let cells = vec!["name^note".into()];
        assert_eq!(
            message(TableError::MissingColumn { name: "name", line: 1, cells, is_text: true }),
            "a.csv: it has no \"name\" column: line 1 has \"name^note\"\n  correct the heading, or \
             name it with --column name=HEADING; if the cells run together, give --separator\n  \
             if the file has no header, give the column's number, as in --column \"name=#2\""
        );
        let readings = [(DayFirst, date(2027, 6, 30)), (YearFirst, date(2030, 6, 27))];
        assert_eq!(
            message(TableError::AmbiguousDate { line: 2, text: "30/06/27".into(), readings }),
            "a.csv: line 2: the date \"30/06/27\" is ambiguous, and no other row settles it\n  \
             give --date-order dmy for 2027-06-30, or --date-order ymd for 2030-06-27"
        );
        assert_eq!(
            message(TableError::DateInOtherOrder { text: "13/02/2030".into(), order: MonthFirst }),
            "a.csv: \"13/02/2030\" is not a date: --date-order is mdy"
        );
        let with_point = "1.234".parse().unwrap();
        let with_comma = "1234".parse().unwrap();
        assert_eq!(
            message(AmountError::Ambiguous { with_point, with_comma }),
            "a.csv: the amount may be 1.234 or 1234.00; give --decimal point or --decimal comma"
        );
    }
}
