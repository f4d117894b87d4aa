//! Options in a TOML file, so that the next export is read as the last one was.

use std::fmt::Display;
use std::path::Path;
use std::str::FromStr;

use obol_protocol::encoding::Invalid;
use obol_transport::files::{self, Access, FileError, InFile};
use serde::Deserialize;

use super::error::Fault;
use super::options::Options;

const VERSION: u32 = 1;

#[derive(Deserialize)]
struct Versioned {
    version: u32,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Mapping {
    #[serde(rename = "version")]
    _version: u32,
    encoding: Option<String>,
    separator: Option<String>,
    date_order: Option<String>,
    sheet: Option<String>,
    header_line: Option<u64>,
    columns: Vec<String>,
    ignore_columns: Vec<String>,
    #[serde(rename = "where")]
    only: Vec<String>,
    where_not: Vec<String>,
}

impl Options {
    /// The options in a saved mapping.
    pub fn load(path: &Path) -> Result<Self, FileError> {
        Self::from_toml(&files::read_text(path)?).in_file(path)
    }

    /// It replaces an earlier mapping but no other file, which might be the table itself.
    pub(super) fn save(&self, path: &Path) -> Result<(), FileError> {
        if path.exists() && Self::load(path).is_err() {
            return Err("it exists and is not a mapping, so it was not replaced").in_file(path);
        }
        files::replace(path, self.to_toml().as_bytes(), Access::Public)
    }

    fn from_toml(text: &str) -> Result<Self, Fault> {
        let Versioned { version } = toml::from_str(text)?;
        if version != VERSION {
            return Err(format!("it is a mapping of version {version}, not {VERSION}").into());
        }
        let mapping: Mapping = toml::from_str(text)?;
        Ok(Self {
            encoding: mapping.encoding.as_deref().map(str::parse).transpose()?,
            separator: mapping.separator.as_deref().map(str::parse).transpose()?,
            date_order: mapping.date_order.as_deref().map(str::parse).transpose()?,
            sheet: mapping.sheet,
            header_line: mapping.header_line,
            headings: parse_all(&mapping.columns)?,
            ignored: parse_all(&mapping.ignore_columns)?,
            only: parse_all(&mapping.only)?,
            except: parse_all(&mapping.where_not)?,
            ..Self::default()
        })
    }

    fn to_toml(&self) -> String {
        let values = [
            ("version", Some(VERSION.to_string())),
            ("encoding", self.encoding.map(|encoding| string(encoding.0.name()))),
            ("separator", self.separator.map(string)),
            ("date_order", self.date_order.map(string)),
            ("sheet", self.sheet.as_ref().map(string)),
            ("header_line", self.header_line.map(|line| line.to_string())),
            ("columns", array(&self.headings)),
            ("ignore_columns", array(&self.ignored)),
            ("where", array(&self.only)),
            ("where_not", array(&self.except)),
        ];
        values
            .into_iter()
            .filter_map(|(key, value)| Some(format!("{key} = {}\n", value?)))
            .collect()
    }
}

fn parse_all<T: FromStr<Err = Invalid>>(texts: &[String]) -> Result<Vec<T>, Invalid> {
    texts.iter().map(|text| text.parse()).collect()
}

fn array(values: &[impl Display]) -> Option<String> {
    let strings: Vec<_> = values.iter().map(string).collect();
    (!strings.is_empty()).then(|| format!("[{}]", strings.join(", ")))
}

/// A basic string of TOML.
fn string(value: impl Display) -> String {
    let escaped = |c: char| match c {
        '"' | '\\' => format!("\\{c}"),
        _ if c.is_control() => format!("\\u{:04X}", u32::from(c)),
        _ => c.to_string(),
    };
    format!("\"{}\"", String::from_iter(value.to_string().chars().map(escaped)))
}
