//! OpenDocument spreadsheets (ODF 1.3, part 3, section 9.1), one row at a time.
//!
//! `calamine` holds every sheet of one in memory with its repeated cells written out, so a small
//! file could take any amount.

use std::fs::File;
use std::io::{BufReader, Read, Take};

use quick_xml::escape::resolve_xml_entity;
use quick_xml::events::{BytesStart, Event};
use quick_xml::{Reader, XmlVersion};
use zip::ZipArchive;

use super::error::Fault;
use super::place::MAX_COLUMNS;
use super::row::{MAX_ROW_BYTES, Row, Rows, Source};
use super::sheets::{Book, Sheet, number_text};

const CONTENT: &str = "content.xml";
/// Each sheet is searched from the start of the file.
const MAX_SHEETS: usize = 100;
const MAX_DEPTH: usize = 64;
/// Of one tag, or one run of text.
const MAX_EVENT_BYTES: u64 = 4 << 20;
/// The most text, with a byte for each cell, that repeated rows may add to a sheet.
const MAX_REPEATED_BYTES: usize = 16 << 20;

pub(super) struct Ods {
    archive: ZipArchive<BufReader<File>>,
    sheet: String,
}

impl Ods {
    /// The spreadsheet, unless the archive is of another kind.
    pub(super) fn open(file: File) -> Result<Option<Self>, Fault> {
        let archive = ZipArchive::new(BufReader::new(file))?;
        Ok(archive.index_for_name(CONTENT).map(|_| Self { archive, sheet: String::new() }))
    }

    fn content(&mut self) -> Result<Content<impl Read + Send + '_>, Fault> {
        let part = BufReader::new(self.archive.by_name(CONTENT)?);
        let mut reader = Reader::from_reader(part.take(MAX_EVENT_BYTES));
        reader.config_mut().expand_empty_elements = true;
        Ok(Content { reader, buffer: Vec::new(), depth: 0 })
    }
}

impl Book for Ods {
    fn sheets(&mut self) -> Result<Vec<Sheet>, Fault> {
        let mut content = self.content()?;
        let mut sheets = Vec::new();
        let mut style = None;
        let mut hidden_styles = Vec::new();
        while let Some(tag) = content.next_start()? {
            match tag.local_name().into_inner() {
                "style" => style = attribute(&tag, "name")?,
                "table-properties" if attribute(&tag, "display")?.as_deref() == Some("false") => {
                    hidden_styles.push(style.take());
                }
                "table" => sheets.push(Sheet {
                    name: attribute(&tag, "name")?.unwrap_or_default(),
                    is_visible: !hidden_styles.contains(&attribute(&tag, "style-name")?),
                }),
                _ => {}
            }
            if sheets.len().max(hidden_styles.len()) > MAX_SHEETS {
                return Err(format!("it has more than {MAX_SHEETS} sheets").into());
            }
        }
        Ok(sheets)
    }

    fn turn_to(&mut self, sheet: &str) {
        self.sheet = sheet.into();
    }
}

impl Source for Ods {
    fn all_rows(&mut self) -> Result<Rows<'_>, Fault> {
        let sheet = self.sheet.clone();
        let mut content = self.content()?;
        loop {
            let tag = content.next_start()?.ok_or("it has no sheet")?;
            if tag.local_name().into_inner() == "table"
                && attribute(&tag, "name")?.unwrap_or_default() == sheet
            {
                break;
            }
        }
        let depth = content.depth;
        let mut rows = SheetRows { content, depth, line: 0, repeated: None, repeated_bytes: 0 };
        Ok(Box::new(std::iter::from_fn(move || rows.next_row().transpose())))
    }
}

struct SheetRows<R> {
    content: Content<R>,
    /// That of the sheet's own element.
    depth: usize,
    line: u64,
    /// A row, and how many more times it comes.
    repeated: Option<(Row, usize)>,
    repeated_bytes: usize,
}

impl<R: Read> SheetRows<R> {
    fn next_row(&mut self) -> Result<Option<Row>, Fault> {
        if let Some((row, left @ 1..)) = &mut self.repeated {
            *left -= 1;
            row.line += 1;
            return Ok(Some(row.clone()));
        }
        while let Some(event) = self.content.next_within(self.depth)? {
            let Event::Start(tag) = event else { continue };
            if tag.local_name().into_inner() != "table-row" {
                continue;
            }
            let times = count(&tag, "number-rows-repeated")?;
            let line = self.line.saturating_add(1);
            self.line = self.line.saturating_add(times as u64);
            let Some(row) = Row::new(line, self.cells(line)?) else { continue };
            let size: usize = row.cells.iter().map(|cell| cell.len() + 1).sum();
            self.repeated_bytes =
                self.repeated_bytes.saturating_add(size.saturating_mul(times - 1));
            if self.repeated_bytes > MAX_REPEATED_BYTES || self.line == u64::MAX {
                return Err(format!("line {line} is repeated too many times").into());
            }
            self.repeated = (times > 1).then(|| (row.clone(), times - 1));
            return Ok(Some(row));
        }
        self.depth = usize::MAX;
        Ok(None)
    }

    fn cells(&mut self, line: u64) -> Result<Vec<String>, Fault> {
        let depth = self.content.depth;
        let mut cells = Vec::new();
        let mut width = 0usize;
        let mut size = 0usize;
        while let Some(event) = self.content.next_within(depth)? {
            let Event::Start(tag) = event else { continue };
            let times = count(&tag, "number-columns-repeated")?;
            let shown = self.content.text()?;
            let has_result = shown.is_some() || attribute(&tag, "value-type")?.is_some();
            let text = value(&tag, shown.unwrap_or_default())?;
            if attribute(&tag, "formula")?.is_some() && !has_result {
                let advice = "open the workbook in a spreadsheet and save it again";
                return Err(format!("line {line} has a formula with no result; {advice}").into());
            }
            let start = width;
            width = width.saturating_add(times);
            if text.is_empty() {
                continue;
            }
            size = size.saturating_add(text.len().saturating_mul(times));
            if width > MAX_COLUMNS || size > MAX_ROW_BYTES {
                return Err(format!("line {line} is longer than 1 MiB or too wide").into());
            }
            cells.resize(start, String::new());
            cells.resize(width, text);
        }
        Ok(cells)
    }
}

/// The XML of the sheets.
struct Content<R> {
    reader: Reader<Take<BufReader<R>>>,
    buffer: Vec<u8>,
    depth: usize,
}

impl<R: Read> Content<R> {
    fn next(&mut self) -> Result<Event<'static>, Fault> {
        self.buffer.clear();
        self.reader.get_mut().set_limit(MAX_EVENT_BYTES);
        let event = self.reader.read_event_into(&mut self.buffer).map(Event::into_owned);
        if self.reader.get_ref().limit() == 0 {
            return Err("it has a tag or a text of more than 4 MiB".into());
        }
        let event = event.map_err(|cause| format!("it is a damaged workbook ({cause})"))?;
        match event {
            Event::Start(_) if self.depth == MAX_DEPTH => {
                return Err(format!("its XML is nested more than {MAX_DEPTH} deep").into());
            }
            Event::Start(_) => self.depth += 1,
            Event::End(_) => self.depth = self.depth.saturating_sub(1),
            Event::DocType(_) => return Err("its XML has a DOCTYPE".into()),
            Event::Eof if self.depth > 0 => return Err("it is an incomplete workbook".into()),
            _ => {}
        }
        Ok(event)
    }

    fn next_start(&mut self) -> Result<Option<BytesStart<'static>>, Fault> {
        loop {
            match self.next()? {
                Event::Start(tag) => return Ok(Some(tag)),
                Event::Eof => return Ok(None),
                _ => {}
            }
        }
    }

    /// The next event, until the element at this depth has ended.
    fn next_within(&mut self, depth: usize) -> Result<Option<Event<'static>>, Fault> {
        if self.depth < depth {
            return Ok(None);
        }
        let event = self.next()?;
        Ok((self.depth >= depth).then_some(event))
    }

    /// The paragraphs of the cell that has just begun. A comment or a drawing is not among them.
    fn text(&mut self) -> Result<Option<String>, Fault> {
        let depth = self.depth;
        let mut text = String::new();
        let mut is_paragraph = false;
        let mut has_paragraph = false;
        while let Some(event) = self.next_within(depth)? {
            match event {
                Event::Start(tag) if self.depth == depth + 1 => {
                    is_paragraph = tag.local_name().into_inner() == "p";
                    text.extend((is_paragraph && has_paragraph).then_some('\n'));
                    has_paragraph |= is_paragraph;
                }
                _ if !is_paragraph || self.depth == depth => {}
                Event::Start(tag) => match tag.local_name().into_inner() {
                    "s" => text += &" ".repeat(count(&tag, "c")?.min(MAX_ROW_BYTES)),
                    "tab" => text.push('\t'),
                    "line-break" => text.push('\n'),
                    _ => {}
                },
                Event::Text(part) => text += &part.xml10_content(),
                Event::CData(part) => text += &part.xml10_content(),
                Event::GeneralRef(name) => match name.resolve_char_ref()? {
                    Some(letter) => text.push(letter),
                    None => text += resolve_xml_entity(&name).ok_or("its XML has an entity")?,
                },
                _ => {}
            }
            if text.len() > MAX_ROW_BYTES {
                return Err("it has a cell of more than 1 MiB".into());
            }
        }
        Ok(has_paragraph.then_some(text))
    }
}

/// A cell's value as xlsx would give it, and not as its format shows it.
fn value(cell: &BytesStart<'_>, shown: String) -> Result<String, Fault> {
    let stored = match attribute(cell, "value-type")?.as_deref() {
        Some("float" | "percentage" | "currency") => {
            let number = attribute(cell, "value")?.and_then(|number| number.parse().ok());
            let unit =
                attribute(cell, "currency")?.map_or(String::new(), |code| format!(" {code}"));
            number.map(|number| number_text(number) + &unit)
        }
        Some("date") => attribute(cell, "date-value")?
            .map(|moment| moment.trim_end_matches("T00:00:00").replace('T', " ")),
        Some("boolean") => attribute(cell, "boolean-value")?.map(|truth| truth.to_uppercase()),
        _ => attribute(cell, "string-value")?.filter(|text| !text.is_empty()),
    };
    Ok(stored.unwrap_or(shown))
}

fn count(tag: &BytesStart<'_>, name: &str) -> Result<usize, Fault> {
    match attribute(tag, name)?.map(|number| number.parse()) {
        None => Ok(1),
        Some(Ok(number @ 1..)) => Ok(number),
        Some(_) => Err(format!("it is a damaged workbook ({name} is no count)").into()),
    }
}

/// The first attribute of this name, whatever its prefix.
fn attribute(tag: &BytesStart<'_>, name: &str) -> Result<Option<String>, Fault> {
    for attribute in tag.attributes().with_checks(false) {
        let attribute = attribute?;
        if attribute.key.local_name().into_inner() == name {
            return Ok(Some(attribute.normalized_value(XmlVersion::Implicit1_0)?.into_owned()));
        }
    }
    Ok(None)
}
