//! Opening a workbook, xlsx or ods, at the sheet that has the table.

use std::fs::File;
use std::io::Seek;

use super::archive;
use super::error::{Fault, TableError, quoted};
use super::header::{FileKind, HeaderRow, Wanted};
use super::ods::Ods;
use super::options::Options;
use super::row::Source;
use super::sheets::{Book, Sheet};
use super::xlsx::Xlsx;

/// Unless told, the sheet is the only visible one that has the header.
pub(super) fn open(
    mut file: File,
    options: &Options,
    wanted: &Wanted,
) -> Result<(Box<dyn Source>, HeaderRow), Fault> {
    let unpacked_bytes = archive::unpacked_bytes(&file)?;
    let max_bytes = options.max_bytes;
    if unpacked_bytes > max_bytes {
        return Err(TableError::UnpacksTooLarge { unpacked_bytes, max_bytes }.into());
    }
    let ods = Ods::open(file.try_clone()?)?;
    file.rewind()?;
    let mut book: Box<dyn Book> = match ods {
        Some(ods) => Box::new(ods),
        None => Box::new(Xlsx::open(file)?),
    };
    let mut headers = Vec::new();
    let mut fault = None;
    for sheet in candidates(book.sheets()?, options.sheet.as_deref())? {
        book.turn_to(&sheet);
        match wanted.search(book.all_rows()?) {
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
    book.turn_to(&sheet.unwrap_or_default());
    let source: Box<dyn Source> = book;
    Ok((source, HeaderRow::accept(header, FileKind::Workbook)?))
}

fn candidates(sheets: Vec<Sheet>, chosen: Option<&str>) -> Result<Vec<String>, Fault> {
    let Some(chosen) = chosen else {
        return Ok(sheets.into_iter().filter(|it| it.is_visible).map(|it| it.name).collect());
    };
    let names: Vec<_> = sheets.iter().map(|sheet| quoted(&sheet.name)).collect();
    let plain = |name: &str| name.trim().to_lowercase();
    match sheets.into_iter().find(|sheet| plain(&sheet.name) == plain(chosen)) {
        Some(sheet) => Ok(vec![sheet.name]),
        None => Err(format!("it has no sheet {chosen:?}, only {}", names.join(", ")).into()),
    }
}
