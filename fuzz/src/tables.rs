//! Tables: any file is read or refused in order, and any cells come back from any way of saving.

use std::io::Write;

use crate::laws::parse;
use crate::laws::text::saved_forms;
use crate::table::{Column, Options, Table};

const COLUMNS: &[Column] = &[Column::required("member", &[]), Column::required("until", &[])];

pub fn seeds() -> Vec<Vec<u8>> {
    let files = [
        "member,until\nalice,2030-06-30T12:00\n\"b\"\"o\nb\" , 47000.5\n",
        "sep=;\nTitle\n\nMember;Until;x\n\"Bob\" Smith;13/01/30\né;1st févr. 2030;2030年1月2日",
        "member\tuntil\na\t20300102\nb\tMon, Jan 2 2030\n",
    ];
    let mut seeds = saved_forms(files[0]);
    seeds.extend(files.map(Vec::from));
    seeds.push(b"member|until\nRen\xe9|01.13.2030\n".into());
    seeds
}

pub fn check(input: &[u8]) -> bool {
    cells_come_back(input);
    rows_come_in_order(input)
}

/// Returns whether the file was read to its end.
pub(crate) fn rows_come_in_order(input: &[u8]) -> bool {
    let Some(mut table) = open(input, None) else { return false };
    let until = table.position("until");
    let header_line = table.header_line();
    let mut line = header_line;
    let dates = table.dates(until);
    let Ok(rows) = table.rows() else { return false };
    for row in rows {
        let Ok(row) = row else { return false };
        // A person in a directory has a row for each of her groups, all from one line.
        assert!(
            row.line >= line && row.line > header_line,
            "line {} follows line {line}",
            row.line
        );
        line = row.line;
        assert_eq!(row.cell(until), row.cell(until).trim());
        if let Ok(dates) = &dates
            && let Ok(day) = dates.parse(row.cell(until))
        {
            assert_eq!(dates.parse(&day.to_string()), Ok(day));
            assert!((1000..=9999).contains(&day.year()));
        }
    }
    true
}

/// Takes the input as two cells, and saves them in the way that its length picks.
fn cells_come_back(input: &[u8]) {
    let text = String::from_utf8_lossy(input).replace(['\0', '\r'], "");
    let (first, second) = text.split_once(',').unwrap_or((&text, ""));
    // The brackets keep the cells from being trimmed.
    let cells = [first, second].map(|cell| format!("<{cell}>"));
    let separator = [",", ";", "\t", "|"][input.len() % 4];
    let row =
        cells.each_ref().map(|cell| format!("\"{}\"", cell.replace('"', "\"\""))).join(separator);
    let forms = saved_forms(&format!("member{separator}until\n{row}\n{row}"));
    let saved = &forms[input.len() % forms.len()];
    let mut table = open(saved, Some(separator)).expect("it has a header");
    let rows: Vec<_> = table.rows().unwrap().map(Result::unwrap).collect();
    let lines: Vec<_> = rows.iter().map(|row| row.line).collect();
    assert_eq!(lines, [2, 3 + text.matches('\n').count() as u64]);
    for row in rows {
        assert_eq!([row.cell(0), row.cell(1)], cells);
        assert_eq!(row.check_width(), Ok(()));
    }
}

pub(crate) fn open(bytes: &[u8], separator: Option<&str>) -> Option<Table> {
    let mut file = tempfile::NamedTempFile::new().unwrap();
    file.write_all(bytes).unwrap();
    let options =
        Options { separator: separator.map(parse), max_bytes: 1 << 20, ..Options::default() };
    Table::open(file.path(), &options, COLUMNS).ok()
}
