//! xlsx. Cells are streamed; only the workbook's shared strings are held in memory.

use std::fs::File;
use std::io::{BufReader, Seek};
use std::mem::take;

use calamine::{DataRef, Reader, SheetType, SheetVisible, Xlsx};

use super::archive;
use super::error::{Fault, TableError, quoted};
use super::header::{FileKind, HeaderRow, Wanted};
use super::options::Options;
use super::row::{MAX_COLUMNS, MAX_ROW_BYTES, Row, Rows, Source};

pub(super) struct Workbook {
    book: Xlsx<BufReader<File>>,
    sheet: String,
}

impl Workbook {
    /// Unless told, the sheet is the only visible one that has the header.
    pub(super) fn open(
        mut file: File,
        options: &Options,
        wanted: &Wanted,
    ) -> Result<(Self, HeaderRow), Fault> {
        let unpacked_bytes = archive::unpacked_bytes(&file)?;
        let max_bytes = options.max_bytes;
        if unpacked_bytes > max_bytes {
            return Err(TableError::UnpacksTooLarge { unpacked_bytes, max_bytes }.into());
        }
        file.rewind()?;
        let book = Xlsx::new(BufReader::new(file))
            .map_err(|cause| format!("it is not an xlsx workbook ({cause}); save it as one"))?;
        let mut workbook = Self { book, sheet: String::new() };
        let mut headers = Vec::new();
        let mut fault = None;
        for sheet in workbook.candidates(options.sheet.as_deref())? {
            workbook.sheet.clone_from(&sheet);
            match wanted.search(workbook.all_rows()?) {
                Ok(header) => headers.extend(header.map(|header| (sheet, header))),
                Err(cause) => fault = fault.or(Some(format!("sheet {}: {cause}", quoted(&sheet)))),
            }
        }
        let complete = headers.iter().filter(|(_, header)| header.is_complete());
        let names: Vec<_> = complete.map(|(sheet, _)| sheet.clone()).collect();
        if let Some(fault) = fault.filter(|_| names.is_empty()) {
            return Err(fault.into());
        }
        if names.len() > 1 {
            return Err(TableError::SeveralSheets(names).into());
        }
        let (sheet, header) = headers.into_iter().max_by_key(|(_, it)| it.likeness()).unzip();
        workbook.sheet = sheet.unwrap_or_default();
        Ok((workbook, HeaderRow::accept(header, FileKind::Workbook)?))
    }

    fn candidates(&self, chosen: Option<&str>) -> Result<Vec<String>, Fault> {
        let mut sheets =
            self.book.sheets_metadata().iter().filter(|sheet| sheet.typ == SheetType::WorkSheet);
        let Some(chosen) = chosen else {
            let visible = sheets.filter(|sheet| sheet.visible == SheetVisible::Visible);
            return Ok(visible.map(|sheet| sheet.name.clone()).collect());
        };
        let names: Vec<_> = sheets.clone().map(|sheet| quoted(&sheet.name)).collect();
        let plain = |name: &str| name.trim().to_lowercase();
        match sheets.find(|sheet| plain(&sheet.name) == plain(chosen)) {
            Some(sheet) => Ok(vec![sheet.name.clone()]),
            None => Err(format!("it has no sheet {chosen:?}, only {}", names.join(", ")).into()),
        }
    }
}

impl Source for Workbook {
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

/// A spreadsheet shows 15 digits, which hides the noise of binary fractions.
fn number_text(number: f64) -> String {
    format!("{number:.14e}").parse().unwrap_or(number).to_string()
}
