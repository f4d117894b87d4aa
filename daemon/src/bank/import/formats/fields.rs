//! The values in one small part of a document, such as an entry.

use obol_protocol::encoding::Invalid;

use super::error::FormatError;

const MAX_BYTES: usize = 1 << 20;

pub(super) struct Fields {
    /// Where the part begins.
    pub(super) line: u64,
    values: Vec<(String, String)>,
    bytes: usize,
}

impl Fields {
    pub(super) fn new(line: u64) -> Self {
        Self { line, values: Vec::new(), bytes: 0 }
    }

    /// An empty value is the same as none.
    pub(super) fn add(&mut self, name: &str, value: &str) -> Result<(), FormatError> {
        if value.is_empty() {
            return Ok(());
        }
        self.bytes += name.len() + value.len();
        if self.bytes > MAX_BYTES {
            let what = "bytes in one entry";
            return Err(FormatError::PastLimit { line: self.line, most: MAX_BYTES, what });
        }
        self.values.push((name.into(), value.into()));
        Ok(())
    }

    pub(super) fn get(&self, name: &str) -> Option<&str> {
        self.values.iter().find(|(known, _)| known == name).map(|(_, value)| value.as_str())
    }

    /// The value of the first of `names` that has one.
    pub(super) fn first(&self, names: &[&str]) -> Option<&str> {
        names.iter().find_map(|name| self.get(name))
    }

    /// A value that must be there, and only once.
    pub(super) fn only(&self, name: &str) -> Result<&str, Invalid> {
        let mut values = self.values.iter().filter(|(known, _)| known == name);
        match (values.next(), values.next()) {
            (Some((_, value)), None) => Ok(value),
            (None, _) => Err(Invalid(format!("it has no {name}"))),
            _ => Err(Invalid(format!("it has more than one {name}"))),
        }
    }

    /// All the values of these names, in the document's order.
    pub(super) fn all(&self, names: &[&str]) -> Vec<&str> {
        let named = self.values.iter().filter(|(name, _)| names.contains(&name.as_str()));
        named.map(|(_, value)| value.as_str()).collect()
    }

    pub(super) fn has_below(&self, prefix: &str) -> bool {
        self.values.iter().any(|(name, _)| name.starts_with(prefix))
    }
}
