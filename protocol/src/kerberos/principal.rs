//! Kerberos names.
//!
//! `alice@example.org` is `alice@EXAMPLE.ORG`. The server `shop.example.org` is
//! `HTTP/shop.example.org@SHOP.EXAMPLE.ORG`: with no KDC, each server is a realm of its own.

use std::fmt;
use std::str::FromStr;

use super::der::{DerReader, GENERAL_STRING, SEQUENCE, element, field, integer};
use crate::encoding::{Invalid, serde_as_text};
use crate::name::Name;
use crate::text::is_control;

const NT_PRINCIPAL: i32 = 1;
const NT_SRV_HST: i32 = 3;
pub(super) const SERVICE: &str = "HTTP";

/// Any Kerberos name, spelt exactly. Two are equal whatever their types (RFC 4120 section 6.2).
#[derive(Clone, Debug)]
pub struct Principal {
    pub(super) realm: String,
    pub(super) name_type: i32,
    pub(super) parts: Vec<String>,
}

serde_as_text!(Principal, "a Kerberos name such as \"HTTP/www.example.org@EXAMPLE.ORG\"");

impl Principal {
    pub(super) fn from_bytes<'a>(
        realm: &[u8],
        name_type: i32,
        parts: impl IntoIterator<Item = &'a [u8]>,
    ) -> Result<Self, Invalid> {
        let text = |bytes: &[u8]| match str::from_utf8(bytes) {
            Ok(text) if !text.contains(is_control) => Ok(text.to_owned()),
            _ => Err(Invalid::new("a Kerberos name is not one line of UTF-8")),
        };
        Ok(Self {
            realm: text(realm)?,
            name_type,
            parts: parts.into_iter().map(text).collect::<Result<_, _>>()?,
        })
    }

    /// Reads the content of a `PrincipalName`.
    pub(crate) fn read(realm: &[u8], name: &[u8]) -> Option<Self> {
        let mut fields = DerReader(name);
        let name_type = fields.integer(0)?.try_into().ok()?;
        let parts = DerReader(fields.field(1, SEQUENCE)?).each(GENERAL_STRING)?;
        fields.end().and(Self::from_bytes(realm, name_type, parts).ok())
    }

    /// What follows the `@`.
    pub fn realm(&self) -> &str {
        &self.realm
    }

    /// What the slashes divide.
    pub fn parts(&self) -> &[String] {
        &self.parts
    }

    /// The same name in another realm.
    pub fn in_realm(&self, realm: &str) -> Self {
        Self { realm: realm.into(), ..self.clone() }
    }

    /// The person or the server that it is to Obol.
    pub(crate) fn to_name(&self) -> Result<Name, Invalid> {
        let name = match self.parts.as_slice() {
            [handle] => format!("{handle}@{}", self.realm).parse().map(Name::Person)?,
            [service, host] if service == SERVICE => host.parse().map(Name::Server)?,
            _ => return Err(Invalid::new("a Kerberos name is neither name@REALM nor HTTP/host")),
        };
        Ok(name)
    }

    /// The realm as field `number`, and the name as the next.
    pub(crate) fn encode(&self, number: u8) -> Vec<u8> {
        let string = |part: &String| element(GENERAL_STRING, &[part.as_bytes()]);
        let parts = field(1, SEQUENCE, &[&Vec::from_iter(self.parts.iter().flat_map(string))]);
        let name = field(number + 1, SEQUENCE, &[&integer(0, self.name_type.into()), &parts]);
        [field(number, GENERAL_STRING, &[self.realm.as_bytes()]), name].concat()
    }
}

impl From<&Name> for Principal {
    fn from(name: &Name) -> Self {
        let (realm, name_type, parts) = match name {
            Name::Person(person) => (person.realm(), NT_PRINCIPAL, vec![person.handle().into()]),
            Name::Server(server) => {
                (server.as_str(), NT_SRV_HST, vec![SERVICE.into(), server.to_string()])
            }
        };
        Self { realm: realm.to_ascii_uppercase(), name_type, parts }
    }
}

impl PartialEq for Principal {
    fn eq(&self, other: &Self) -> bool {
        (&self.realm, &self.parts) == (&other.realm, &other.parts)
    }
}

impl Eq for Principal {}

/// As in RFC 1964 section 2.1.1: a backslash makes the next `/`, `@` or backslash plain.
impl FromStr for Principal {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let invalid =
            || Invalid::value(text, "a Kerberos name", "write HTTP/www.example.org@EXAMPLE.ORG");
        let mut parts = Vec::new();
        let mut current = String::new();
        let mut is_realm = false;
        let mut characters = text.trim().chars();
        while let Some(character) = characters.next() {
            match character {
                '\\' => current.push(characters.next().ok_or_else(invalid)?),
                '/' | '@' if !is_realm => {
                    parts.push(std::mem::take(&mut current));
                    is_realm = character == '@';
                }
                '@' => return Err(invalid()),
                plain => current.push(plain),
            }
        }
        if !is_realm || current.is_empty() || parts.iter().any(String::is_empty) {
            return Err(invalid());
        }
        Self::from_bytes(current.as_bytes(), NT_PRINCIPAL, parts.iter().map(String::as_bytes))
    }
}

impl fmt::Display for Principal {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let quote =
            |text: &String| text.replace('\\', r"\\").replace('/', r"\/").replace('@', r"\@");
        write!(
            out,
            "{}@{}",
            Vec::from_iter(self.parts.iter().map(quote)).join("/"),
            quote(&self.realm)
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_keeps_its_spelling_and_its_quoted_separators() {
        let text = r"HTTP/a\/b\@c\\@Mixed.ORG";
        let name: Principal = text.parse().unwrap();
        assert_eq!(
            (name.parts(), name.realm()),
            (&["HTTP".into(), r"a/b@c\".into()][..], "Mixed.ORG")
        );
        assert_eq!(name.to_string(), text);
        for wrong in ["HTTP/a", "HTTP/a@", "@R", "a//b@R", "a@R@S", "a@R\\", "a\u{1b}@R"] {
            assert!(wrong.parse::<Principal>().is_err(), "{wrong}");
        }
    }
}
