//! The syntax of LDIF (RFC 2849). No error quotes a line, because any line may hold a password.

use std::io::{BufRead, Bytes};
use std::iter::Peekable;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use crate::table::error::Fault;

/// Once unfolded. A photograph fits.
const MAX_LINE_BYTES: usize = 4 << 20;

/// A group of half a million members fits.
const MAX_ENTRY_BYTES: usize = 64 << 20;

/// What holding one value costs, besides its text.
const VALUE_OVERHEAD_BYTES: usize = 64;

const MAX_NAME_BYTES: usize = 128;

/// One record of a directory.
#[derive(Debug, PartialEq)]
pub(super) struct Entry {
    pub(super) line: u64,
    /// The first is its `dn`.
    pub(super) attributes: Vec<Attribute>,
}

/// One value of an attribute.
#[derive(Debug, PartialEq)]
pub(super) struct Attribute {
    /// Without options such as `;lang-de`.
    pub(super) name: String,
    /// There is none for a value that is binary, or that is behind a URL. No URL is opened.
    pub(super) text: Option<String>,
}

impl Entry {
    /// The values of an attribute that matters, so that one which cannot be read is an error.
    pub(super) fn values(&self, name: &str) -> Result<Vec<&str>, Fault> {
        let unreadable =
            || format!("line {}: this entry's {name} is a URL or is not text", self.line);
        let named = self.attributes.iter().filter(|it| it.name.eq_ignore_ascii_case(name));
        let values = named.map(|it| it.text.as_deref().ok_or_else(|| unreadable().into()));
        values.filter(|value| !matches!(value, Ok(""))).collect()
    }

    pub(super) fn dn(&self) -> Result<&str, Fault> {
        Ok(self.values("dn")?.first().copied().unwrap_or_default())
    }
}

/// Reads entries from UTF-8, one at a time.
pub(super) struct Entries<R: BufRead> {
    bytes: Peekable<Bytes<R>>,
    line: u64,
}

impl<R: BufRead> Entries<R> {
    pub(super) fn new(text: R) -> Self {
        Self { bytes: text.bytes().peekable(), line: 1 }
    }

    pub(super) fn next_entry(&mut self) -> Result<Option<Entry>, Fault> {
        while let Some(record) = self.next_record()? {
            let line = record.line;
            match record.attributes[0].name.to_ascii_lowercase().as_str() {
                "dn" if record.values("dn")?.len() > 1 => {
                    return Err(format!("line {line}: no empty line ends this entry").into());
                }
                "dn" if record
                    .values("changetype")?
                    .iter()
                    .any(|it| !it.eq_ignore_ascii_case("add")) =>
                {
                    return Err(format!(
                        "line {line} is a change to an entry; export the entries themselves"
                    )
                    .into());
                }
                "dn" => return Ok(Some(record)),
                // What ldapsearch adds: a reference to another server, and how the search ended.
                "ref" | "search" if record.values("dn")?.is_empty() => {
                    if record.values("result")?.iter().any(|result| !result.starts_with('0')) {
                        return Err(format!(
                            "line {line} says that the search failed, so entries are missing"
                        )
                        .into());
                    }
                }
                _ => {
                    return Err(format!("line {line} begins an entry, but not with \"dn:\"").into());
                }
            }
        }
        Ok(None)
    }

    /// The attributes up to the next empty line. There is at least one.
    fn next_record(&mut self) -> Result<Option<Entry>, Fault> {
        let mut record = Entry { line: self.line, attributes: Vec::new() };
        let mut size = 0;
        while self.bytes.peek().is_some() {
            let line = self.line;
            let text = self.unfolded_line()?;
            let text = text.trim_ascii_end();
            if text.is_empty() && !record.attributes.is_empty() {
                break;
            }
            // A lone "-" belongs to a change, which is refused once the record is whole.
            if matches!(text, [] | [b'#', ..] | b"-" | b"\x1a") {
                continue;
            }
            let attribute = attribute(text).map_err(|why| format!("line {line} {why}"))?;
            if record.attributes.is_empty() {
                record.line = line;
                if attribute.name.eq_ignore_ascii_case("version") {
                    if attribute.text.as_deref() != Some("1") {
                        return Err(format!("line {line}: only version 1 of LDIF is known").into());
                    }
                    continue;
                }
            }
            size += text.len() + VALUE_OVERHEAD_BYTES;
            if size > MAX_ENTRY_BYTES {
                return Err(
                    format!("the entry on line {} is larger than 64 MiB", record.line).into()
                );
            }
            record.attributes.push(attribute);
        }
        Ok(Some(record).filter(|record| !record.attributes.is_empty()))
    }

    /// A line that begins with a space continues the one before (RFC 2849, note 2).
    fn unfolded_line(&mut self) -> Result<Vec<u8>, Fault> {
        let first = self.line;
        let mut text = Vec::new();
        while let Some(byte) = self.bytes.next().transpose()? {
            if byte == b'\r' || byte == b'\n' {
                if byte == b'\r' {
                    self.skip(b'\n');
                }
                self.line += 1;
                if text.is_empty() || !self.skip(b' ') {
                    break;
                }
            } else if text.len() == MAX_LINE_BYTES {
                return Err(format!("line {first} is longer than 4 MiB").into());
            } else {
                text.push(byte);
            }
        }
        Ok(text)
    }

    fn skip(&mut self, wanted: u8) -> bool {
        self.bytes.next_if(|byte| byte.as_ref().is_ok_and(|byte| *byte == wanted)).is_some()
    }
}

fn attribute(line: &[u8]) -> Result<Attribute, &'static str> {
    const MALFORMED: &str = "is not \"attribute: value\"";
    let line = str::from_utf8(line).map_err(|_| "is not UTF-8")?;
    let (description, value) = line.split_once(':').ok_or(MALFORMED)?;
    let (name, options) = description.split_once(';').unwrap_or((description, ""));
    let allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"-._".contains(&byte);
    if !(1..=MAX_NAME_BYTES).contains(&name.len()) || !name.bytes().all(allowed) {
        return Err(MALFORMED);
    }
    // Active Directory hands out a long list in parts, and marks the last with a star.
    if options.starts_with("range=") && options != "range=0-*" {
        return Err("has only a part of an attribute's values; export memberOf instead");
    }
    let text = if let Some(encoded) = value.strip_prefix(':') {
        let bytes = STANDARD
            .decode(encoded.replace([' ', '\t'], ""))
            .map_err(|_| "has a value that is not base64")?;
        let text = String::from_utf8(bytes).ok().filter(|text| !text.contains('\0'));
        text.map(|text| text.trim().into())
    } else if value.starts_with('<') {
        None
    } else {
        Some(value.trim().into())
    };
    Ok(Attribute { name: name.into(), text })
}
