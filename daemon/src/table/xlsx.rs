//! xlsx. Cells are streamed; only the workbook's shared strings are held in memory.

use std::fs::File;
use std::io::BufReader;
use std::mem::take;

use calamine::{DataRef, Reader, SheetType, SheetVisible};

use super::error::Fault;
use super::place::MAX_COLUMNS;
use super::row::{MAX_ROW_BYTES, Row, Rows, Source};
use super::sheets::{Book, Sheet, number_text};

pub(super) struct Xlsx {
    book: calamine::Xlsx<BufReader<File>>,
    sheet: String,
}

impl Xlsx {
    pub(super) fn open(file: File) -> Result<Self, Fault> {
        let book = calamine::Xlsx::new(BufReader::new(file))
            .map_err(|cause| format!("it is not an xlsx workbook ({cause}); save it as one"))?;
        Ok(Self { book, sheet: String::new() })
    }
}

impl Book for Xlsx {
    fn sheets(&mut self) -> Result<Vec<Sheet>, Fault> {
        let all = self.book.sheets_metadata().iter();
        let sheets = all.filter(|sheet| sheet.typ == SheetType::WorkSheet).map(|sheet| Sheet {
            name: sheet.name.clone(),
            is_visible: sheet.visible == SheetVisible::Visible,
        });
        Ok(sheets.collect())
    }

    fn turn_to(&mut self, sheet: &str) {
        self.sheet = sheet.into();
    }
}

impl Source for Xlsx {
    fn counts_from_1904(&self) -> bool {
        self.book.has_1904_epoch()
    }

    fn all_rows(&mut self) -> Result<Rows<'_>, Fault> {
        let mut reader = self.book.worksheet_cells_reader(&self.sheet)?;
        let mut line = 0;
        let mut cells = Vec::new();
        let mut size = 0;
        let mut ended = false;
        let mut next_row = move || -> Result<Option<Row>, Fault> {
            while !ended {
                let Some(cell) = reader.next_cell_with_formula_metadata()? else {
                    ended = true;
                    return Ok(Row::new(line, take(&mut cells)));
                };
                let (row, column) = cell.pos;
                let row = u64::from(row) + 1;
                let column = column as usize;
                let mut finished = None;
                if row != line {
                    finished = Row::new(line, take(&mut cells));
                    line = row;
                    size = 0;
                }
                if cell.formula.is_some() && cell.value == DataRef::Empty {
                    let advice = "open the workbook in a spreadsheet and save it again";
                    return Err(
                        format!("line {line} has a formula with no result; {advice}").into()
                    );
                }
                let text = text_of(&cell.value);
                size += text.len();
                if column >= MAX_COLUMNS || size > MAX_ROW_BYTES {
                    return Err(format!("line {line} is longer than 1 MiB or too wide").into());
                }
                if !text.is_empty() {
                    cells.resize(cells.len().max(column + 1), String::new());
                    cells[column] = text;
                }
                if finished.is_some() {
                    return Ok(finished);
                }
            }
            Ok(None)
        };
        Ok(Box::new(std::iter::from_fn(move || next_row().transpose())))
    }
}

fn text_of(value: &DataRef<'_>) -> String {
    match value {
        DataRef::Empty => String::new(),
        DataRef::SharedString(text) => (*text).into(),
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => {
            text.clone()
        }
        DataRef::Int(number) => number.to_string(),
        DataRef::Float(number) => number_text(*number),
        DataRef::Bool(truth) => truth.to_string().to_uppercase(),
        DataRef::Error(error) => error.to_string(),
        DataRef::DateTime(moment)
            if moment.is_datetime() && (1.0..2_958_466.0).contains(&moment.as_f64()) =>
        {
            let (year, month, day, hour, minute, second, _) = moment.to_ymd_hms_milli();
            let date = format!("{year:04}-{month:02}-{day:02}");
            match (hour, minute, second) {
                (0, 0, 0) => date,
                _ => format!("{date} {hour:02}:{minute:02}:{second:02}"),
            }
        }
        DataRef::DateTime(span) => number_text(span.as_f64()),
    }
}
