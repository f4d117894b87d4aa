//! The tags of XML, or of OFX's SGML. No entity is ever expanded, and no other file is opened.

use obol_protocol::encoding::Invalid;
use quick_xml::escape::resolve_xml_entity;
use quick_xml::events::{BytesRef, BytesStart, Event};
use quick_xml::{Error, Reader};

use super::error::FormatError;
use super::text::{MAX_PIECE_BYTES, Text, too_long};

const MAX_DEPTH: usize = 64;
const MAX_NAME_BYTES: usize = 100;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Dialect {
    Xml,
    /// Banks leave out end tags and write a bare `&` even in the OFX that claims to be XML.
    LooseXml,
    /// As that, and `&T;` is text.
    Sgml,
}

/// Its name has no namespace prefix.
pub(super) enum Tag {
    /// `currency` is its `Ccy` attribute, the only one that matters in these formats.
    Start {
        name: String,
        currency: Option<String>,
    },
    End {
        name: String,
    },
}

pub(super) struct Tags<'a> {
    reader: Reader<Text<'a>>,
    dialect: Dialect,
    buffer: Vec<u8>,
    text: String,
    line: u64,
}

impl<'a> Tags<'a> {
    pub(super) fn new(text: Text<'a>, dialect: Dialect) -> Self {
        let mut reader = Reader::from_reader(text);
        let config = reader.config_mut();
        config.expand_empty_elements = true;
        config.check_end_names = dialect == Dialect::Xml;
        config.allow_unmatched_ends = dialect != Dialect::Xml;
        config.allow_dangling_amp = dialect != Dialect::Xml;
        Self { reader, dialect, buffer: Vec::new(), text: String::new(), line: 1 }
    }

    /// The next tag, or none at the end of the file.
    pub(super) fn read(&mut self) -> Result<Option<Tag>, FormatError> {
        self.text.clear();
        loop {
            self.buffer.clear();
            let line = self.reader.get_mut().begin_piece();
            self.line = line;
            let event = self.reader.read_event_into(&mut self.buffer);
            self.reader.get_ref().check_piece(line)?;
            match event.map_err(|error| refusal(error, line))? {
                Event::Start(tag) | Event::Empty(tag) => return start(&tag, line).map(Some),
                Event::End(tag) => {
                    return Ok(Some(Tag::End { name: name(tag.local_name().into_inner(), line)? }));
                }
                Event::Text(text) => self.text.push_str(&text),
                Event::CData(text) => self.text.push_str(&text),
                Event::GeneralRef(entity) => self.text += &resolve(&entity, self.dialect, line)?,
                Event::DocType(_) => return Err(FormatError::Entities { line }),
                Event::Comment(_) | Event::Decl(_) | Event::PI(_) => {}
                Event::Eof => return Ok(None),
            }
            if self.text.len() > MAX_PIECE_BYTES {
                return Err(too_long(line));
            }
        }
    }

    /// The text just before the last tag.
    pub(super) fn text(&self) -> &str {
        self.text.trim()
    }

    /// The line of the last tag.
    pub(super) fn line(&self) -> u64 {
        self.line
    }

    pub(super) fn check_depth(&self, depth: usize) -> Result<(), FormatError> {
        if depth > MAX_DEPTH {
            let what = "levels in the depth of nested tags";
            return Err(FormatError::PastLimit { line: self.line, most: MAX_DEPTH, what });
        }
        Ok(())
    }
}

fn start(tag: &BytesStart<'_>, line: u64) -> Result<Tag, FormatError> {
    let name = name(tag.local_name().into_inner(), line)?;
    // In SGML, a bare `<` in a text would make one tag of that text and the tag after it.
    if tag.attributes_raw().contains('<') {
        return Err(FormatError::malformed(line, "a < in a text must be written as &lt;"));
    }
    let currency = match name.as_str() {
        "Amt" => {
            tag.try_get_attribute("Ccy").map_err(|cause| FormatError::malformed(line, cause))?
        }
        _ => None,
    };
    Ok(Tag::Start { name, currency: currency.map(|attribute| attribute.value.into_owned()) })
}

fn name(name: &str, line: u64) -> Result<String, FormatError> {
    let is_allowed = |c: char| c.is_alphanumeric() || matches!(c, '.' | '_' | '-');
    if !(1..=MAX_NAME_BYTES).contains(&name.len()) || !name.chars().all(is_allowed) {
        let why = format!("that is letters and digits, to a limit of {MAX_NAME_BYTES}");
        return Err(FormatError::malformed(line, Invalid::value(name, "a tag's name", why)));
    }
    Ok(name.into())
}

fn resolve(entity: &BytesRef<'_>, dialect: Dialect, line: u64) -> Result<String, FormatError> {
    let name: &str = entity;
    match (entity.resolve_char_ref(), resolve_xml_entity(name)) {
        (Ok(Some(character)), _) => Ok(character.into()),
        (_, Some(text)) => Ok(text.into()),
        _ if dialect != Dialect::Xml && name == "nbsp" => Ok(" ".into()),
        _ if dialect == Dialect::Sgml => Ok(format!("&{name};")),
        (Err(cause), _) => Err(FormatError::malformed(line, cause)),
        _ => Err(FormatError::Entities { line }),
    }
}

fn refusal(error: Error, line: u64) -> FormatError {
    match error {
        Error::Syntax(_) => {
            FormatError::malformed(line, format_args!("it was cut short or is damaged: {error}"))
        }
        _ => FormatError::malformed(line, error),
    }
}
