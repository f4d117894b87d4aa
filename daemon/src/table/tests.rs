use jiff::civil::date;

use super::row::MAX_ROW_BYTES;
use super::*;

const COLUMNS: &[Column] = &[
    Column::required("name", &["full name"]),
    Column::required("note", &[]),
    Column::optional("day", &[]),
];

/// Each row as `line:name|note|day`.
fn read_with(bytes: impl AsRef<[u8]>, options: &Options) -> Result<Vec<String>, Error> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, bytes).unwrap();
    let mut table = Table::open(file.path(), options, COLUMNS)?;
    let [name, note, day] = ["name", "note", "day"].map(|name| table.position(name));
    let dates = table.dates(day)?;
    let describe = |row: Result<Row, Error>| {
        let row = row?;
        row.check_width()?;
        let day = day.map(|at| dates.parse(row.cell(at))).transpose().in_file(file.path())?;
        let day = day.map_or(String::new(), |day| day.to_string());
        Ok(format!("{}:{}|{}|{day}", row.line, row.cell(name), row.cell(note)))
    };
    table.rows()?.map(describe).collect()
}

fn read(bytes: impl AsRef<[u8]>) -> Result<Vec<String>, Error> {
    read_with(bytes, &Options::default())
}

fn days(column: &[&str], date_order: Option<DateOrder>) -> Result<Vec<String>, Error> {
    let file = format!("name;note;day\n;;{}", column.join("\n;;"));
    let rows = read_with(file, &Options { date_order, ..Options::default() })?;
    Ok(rows.iter().map(|row| row.rsplit('|').next().unwrap().into()).collect())
}

#[track_caller]
fn refused(result: Result<Vec<String>, Error>, cause: &str) {
    let message = result.unwrap_err().to_string();
    assert!(message.contains(cause), "{message}");
}

#[track_caller]
fn cause(result: Result<Vec<String>, Error>) -> TableError {
    let Err(Error::File(error)) = result else { panic!("{result:?}") };
    *error.cause.downcast().unwrap()
}

#[test]
fn every_encoding_separator_and_line_end_reads_alike() {
    for (separator, end) in [(",", "\n"), (";", "\r\n"), ("\t", "\r"), ("|", "\n")] {
        let text = format!("name{separator}note{end}Zoë{separator}\"5 €{separator} net\"{end}");
        let marked = format!("\u{feff}{text}");
        let mut files = vec![encoding_rs::WINDOWS_1252.encode(&text).0.into_owned()];
        for text in [&text, &marked] {
            files.push(text.clone().into_bytes());
            files.push(text.encode_utf16().flat_map(u16::to_le_bytes).collect());
            files.push(text.encode_utf16().flat_map(u16::to_be_bytes).collect());
        }
        for file in files {
            assert_eq!(read(file).unwrap(), [format!("2:Zoë|5 €{separator} net|")]);
        }
    }
}

#[test]
fn another_code_page_is_named_and_a_mixture_is_refused() {
    let greek = Options { encoding: "windows-1253".parse().ok(), ..Options::default() };
    assert_eq!(read_with(b"name,note\n\xe1,b", &greek).unwrap(), ["2:α|b|"]);
    refused(read(b"name,note\r\n\xc3\xa9,b\r\n\xe9,b"), "line 3 is not UTF-8");
    refused(read(b"\xef\xbb\xbfname,note\n\xe9,b"), "marked as UTF-8, but line 2");
    refused(read(b"\xff\xfe\0\0n\0\0\0"), "UTF-32");
    refused(read(b"name,note\na\0,b"), "line 2 has a NUL");
}

#[test]
fn lines_are_counted_through_titles_blanks_and_quoted_line_ends() {
    let file = "Report, June\r\n\r\n Full_Name ;NOTE;;\r\n;;;\r\n\u{a0}a ; \"x\r\n\"\"y\"\"\" ;;\r\n\r\n\"B\" c;5\"";
    assert_eq!(read(file).unwrap(), ["5:a|x\n\"y\"|", "8:\"B\" c|5\"|"]);
}

#[test]
fn a_separator_can_be_declared_or_given() {
    assert_eq!(read("sep=^\nname^note\na^b").unwrap(), ["3:a|b|"]);
    assert!(matches!(
        cause(read("name^note\na^b")),
        TableError::MissingColumn { is_text: true, .. }
    ));
    let both = "name,note,;name;note\na,b";
    refused(read(both), "more than one separator");
    let comma = Options { separator: "comma".parse().ok(), ..Options::default() };
    assert_eq!(read_with(both, &comma).unwrap(), ["2:a|b|"]);
}

#[test]
fn a_stray_quote_or_separator_loses_no_row_in_silence() {
    refused(read("name,note\na,\"b\nc,d\n"), "line 2 has a quote that is not closed");
    refused(read("name,note\na,\"b\nc,\"d\"\n"), "line 2 has a quote that is not closed");
    refused(read("name,note\na,b,c\n"), "column 3 holds \"c\" but has no heading");
    refused(read(format!("name,note\n{}", "x".repeat(MAX_ROW_BYTES + 1))), "longer than 1 MiB");
}

#[test]
fn a_missing_or_repeated_column_is_named() {
    refused(read("Title\nname;memo\na;b"), "no \"note\" column: line 2 has \"name\", \"memo\"");
    refused(read("name,note,Note\n"), "two columns \"note\"");
    refused(read("\n\n"), "it is empty");
    let memo = Options { headings: vec!["note=Memo".parse().unwrap()], ..Options::default() };
    assert_eq!(read_with("name;memo\na;b", &memo).unwrap(), ["2:a|b|"]);
}

#[test]
fn common_spellings_give_the_same_day() {
    let spellings = "2030-06-30|2030/6/30|2030.06.30|20300630|30/06/2030|6/30/2030|30.6.2030|6/30/30|\
        30-Jun-30|30JUN2030|June 30th, 2030|Sunday, 30 June 2030|30. Juni 2030|30 de junio de 2030|\
        2030-Jun-30|2030年6月30日|2030-06-30T23:59:59Z|6/30/2030 12:00:00\u{202f}AM|47664|47664.5";
    for spelling in spellings.split('|') {
        assert_eq!(days(&[spelling], None).unwrap(), ["2030-06-30"], "{spelling}");
    }
    for wrong in ["2030", "2030-02-30", "June 2030", "12/31/99", "never", "1 jui 2030", "1/2"] {
        refused(days(&[wrong], None), "a real day");
    }
}

#[test]
fn the_order_comes_from_the_whole_column_or_is_asked_for() {
    assert_eq!(days(&["01/02/2030", "13/02/2030"], None).unwrap()[0], "2030-02-01");
    assert_eq!(days(&["01/02/2030", "02/13/2030"], None).unwrap()[0], "2030-01-02");
    assert_eq!(days(&["02/02/2030"], None).unwrap(), ["2030-02-02"]);
    refused(days(&["2030-01-01", "01/02/2030"], None), "line 3: the date \"01/02/2030\" is ambig");
    let readings =
        [(DateOrder::DayFirst, date(2027, 6, 30)), (DateOrder::YearFirst, date(2030, 6, 27))];
    assert_eq!(
        cause(days(&["30/06/27"], None)),
        TableError::AmbiguousDate { line: 2, text: "30/06/27".into(), readings }
    );
    refused(days(&["13/02/2030", "02/13/2030"], None), "line 2 has the order dmy");
    assert_eq!(days(&["01/02/2030"], "mdy".parse().ok()).unwrap(), ["2030-01-02"]);
    assert_eq!(
        cause(days(&["13/02/2030"], "mdy".parse().ok())),
        TableError::DateInOtherOrder { text: "13/02/2030".into(), order: DateOrder::MonthFirst }
    );
}

#[test]
fn a_file_past_the_limit_or_of_another_kind_is_refused() {
    let small = Options { max_bytes: 8, ..Options::default() };
    assert_eq!(cause(read_with("name,note", &small)), TableError::TooLarge { max_bytes: 8 });
    refused(read(b"\xd0\xcf\x11\xe0"), "old .xls");
    refused(read(b"PK\x03\x04 cut short"), "damaged or incomplete");
}

#[test]
fn written_cells_come_back_and_noise_never_panics() {
    let mut random = fastrand::Rng::with_seed(7);
    let marks: Vec<char> = "aé1 ,;\t\"\n/:-月".chars().collect();
    let mut text = |most| -> String {
        (0..random.usize(..most)).map(|_| marks[random.usize(..marks.len())]).collect()
    };
    for _ in 0..300 {
        let note = text(12);
        let mut writer = csv::Writer::from_writer(b"name,note\n".to_vec());
        writer.write_record(["a", &note]).unwrap();
        assert_eq!(read(writer.into_inner().unwrap()).unwrap(), [format!("2:a|{}|", note.trim())]);
        let _ = read(format!("name,note,day\n,,{}", text(30)));
    }
}
