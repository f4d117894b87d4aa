//! The names of people, servers, groups and accounts.
//!
//! Every name is lower-cased when it is parsed, so letter case is ignored everywhere by one rule.
//! Groups and claims may be in any script, and are kept in Unicode's composed form (NFC).
//! People, servers and accounts are ASCII: Unicode has letters that look alike, and letters that
//! lower-case to ASCII ones, and either would let one party pass for another.

use std::borrow::Cow;
use std::fmt;
use std::str::FromStr;

use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::is_combining_mark;

use crate::encoding::{Invalid, checked_string, serde_as_text};

/// A person: `name@realm`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Person(String);

checked_string!(Person, "a name such as \"alice@example.org\"");

impl Person {
    /// The part before the `@`.
    pub fn handle(&self) -> &str {
        self.0.split_once('@').map_or("", |(handle, _)| handle)
    }

    /// The part after the `@`.
    pub fn realm(&self) -> &str {
        self.0.split_once('@').map_or("", |(_, realm)| realm)
    }
}

impl FromStr for Person {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let invalid = |why| Invalid::value(text, "a person's name", why);
        let (handle, realm) =
            text.trim().split_once('@').ok_or_else(|| invalid("write name@realm"))?;
        let allowed = |byte: u8| byte.is_ascii_alphanumeric() || b".-_+'=#$%&!~".contains(&byte);
        if !(1..=64).contains(&handle.len()) || !handle.bytes().all(allowed) {
            return Err(invalid("before the @, use 1 to 64 ASCII letters, digits and . - _ + '"));
        }
        let realm = domain(realm).map_err(invalid)?;
        Ok(Self(format!("{}@{realm}", handle.to_ascii_lowercase())))
    }
}

/// A server: a DNS name.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ServerName(String);

checked_string!(ServerName, "a DNS name such as \"shop.example.org\"");

impl ServerName {
    /// Whether the name is `localhost` or below it, and so means this machine (RFC 6761 6.3).
    pub fn is_loopback(&self) -> bool {
        self.0.rsplit('.').next() == Some("localhost")
    }
}

impl FromStr for ServerName {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        domain(text.trim()).map(Self).map_err(|why| Invalid::value(text, "a server's name", why))
    }
}

fn domain(text: &str) -> Result<String, &'static str> {
    let text = text.strip_suffix('.').unwrap_or(text);
    let allowed = |byte: u8| byte.is_ascii_alphanumeric() || byte == b'-' || byte == b'_';
    let is_label = |label: &str| (1..=63).contains(&label.len()) && label.bytes().all(allowed);
    if text.len() > 253 || !text.split('.').all(is_label) {
        return Err("write a DNS name in ASCII, such as example.org, with no scheme or port");
    }
    if text.rsplit('.').next().is_some_and(|last| last.bytes().all(|byte| byte.is_ascii_digit())) {
        return Err("an IP address cannot be certified; use a DNS name, such as shop.localhost");
    }
    Ok(text.to_ascii_lowercase())
}

/// Anyone who can hold a certificate, a ticket or an account.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Name {
    /// A buyer or a member.
    Person(Person),
    /// A merchant, an issuer or a bank.
    Server(ServerName),
}

serde_as_text!(Name, "name@realm or a DNS name");

impl Name {
    /// The canonical spelling.
    pub fn as_str(&self) -> &str {
        match self {
            Self::Person(person) => person.as_str(),
            Self::Server(server) => server.as_str(),
        }
    }
}

impl From<Person> for Name {
    fn from(person: Person) -> Self {
        Self::Person(person)
    }
}

impl From<ServerName> for Name {
    fn from(server: ServerName) -> Self {
        Self::Server(server)
    }
}

impl FromStr for Name {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        if text.contains('@') {
            text.parse().map(Self::Person)
        } else {
            text.parse().map(Self::Server)
        }
    }
}

impl fmt::Display for Name {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(self.as_str())
    }
}

/// Realms or server names: `example.org` alone, `*.example.org` for all below it, or `*` for any.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct DomainPattern(String);

checked_string!(DomainPattern, "a name such as \"example.org\" or \"*.example.org\"");

impl DomainPattern {
    /// The pattern `*`.
    pub fn any() -> Self {
        Self("*".into())
    }

    /// Whether the pattern covers this lower-case domain.
    pub fn matches(&self, domain: &str) -> bool {
        match self.0.strip_prefix('*') {
            Some(suffix) => domain.ends_with(suffix),
            None => domain == self.0,
        }
    }
}

impl FromStr for DomainPattern {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let parsed = match text.trim() {
            "*" => return Ok(Self::any()),
            below if below.starts_with("*.") => domain(&below[2..]).map(|name| format!("*.{name}")),
            exact => domain(exact),
        };
        parsed.map(Self).map_err(|why| Invalid::value(text, "a name or *.name", why))
    }
}

/// A group on an issuer's roster, such as `student`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Group(String);

checked_string!(Group, "a group such as \"student\"");

impl FromStr for Group {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        label(text, "a group").map(Self)
    }
}

/// The name of one claim in a credential's detail, such as `department`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ClaimName(String);

checked_string!(ClaimName, "a claim's name such as \"department\"");

impl FromStr for ClaimName {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        label(text, "a claim's name").map(Self)
    }
}

/// Labels leave out the separators of purchase URLs. They begin with a letter or a digit, which
/// also keeps out the names that RFC 9901 reserves.
fn label(text: &str, kind: &str) -> Result<String, Invalid> {
    let label = canonical_label(text);
    let previous = std::iter::once(' ').chain(label.chars());
    if !label.starts_with(char::is_alphanumeric)
        || label.chars().count() > 64
        || !previous.zip(label.chars()).all(|(previous, c)| may_follow(previous, c))
    {
        let why =
            "use up to 64 letters, digits, spaces and - _ . : @, starting with a letter or digit";
        return Err(Invalid::value(text, kind, why));
    }
    Ok(label)
}

/// The one spelling of a label, whatever its letter case and however its accents were typed.
pub fn canonical_label(text: &str) -> String {
    let lower = text.trim().to_lowercase();
    if lower.is_ascii() { lower } else { lower.nfc().collect() }
}

fn may_follow(previous: char, c: char) -> bool {
    let is_in_word = previous.is_alphanumeric() || is_combining_mark(previous);
    match c {
        _ if c.is_alphanumeric() || " -_.:@".contains(c) => true,
        // Persian and Sinhala spell with joiners. After an ASCII letter one would only hide.
        '\u{200c}' | '\u{200d}' => is_in_word && !previous.is_ascii(),
        // Marks that show nothing would let two names look the same.
        '\u{34f}' | '\u{fe00}'..='\u{fe0f}' | '\u{e0100}'..='\u{e01ef}' => false,
        // Catalan, Hebrew, Tibetan and Japanese write these inside a word or a name.
        '\u{b7}' | '\u{5be}' | '\u{5f3}' | '\u{5f4}' | '\u{f0b}' | '\u{30fb}' => is_in_word,
        _ => is_in_word && is_combining_mark(c),
    }
}

/// What kind of credential it is: its `vct`. Letter case counts here, as it does in a URI.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct CredentialType(Cow<'static, str>);

checked_string!(CredentialType, "a credential type such as \"urn:obol:membership\"");

impl CredentialType {
    /// What an issuer signs unless it is asked for another.
    pub(crate) const MEMBERSHIP: Self = Self(Cow::Borrowed("urn:obol:membership"));
    /// What a person says of herself. No issuer can sign one.
    pub const PERSONAL: Self = Self(Cow::Borrowed("urn:obol:personal"));

    /// Whether it is the usual type, that of a membership.
    pub fn is_default(&self) -> bool {
        *self == Self::MEMBERSHIP
    }
}

impl Default for CredentialType {
    fn default() -> Self {
        Self::MEMBERSHIP
    }
}

impl FromStr for CredentialType {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let uri = text.trim();
        if !uri.contains(':') || uri.len() > 200 || !uri.bytes().all(|byte| byte.is_ascii_graphic())
        {
            return Err(Invalid::value(
                text,
                "a credential type",
                "write a URI of up to 200 ASCII characters",
            ));
        }
        Ok(Self(uri.to_owned().into()))
    }
}

/// An account at a bank: a short name, or any person's full name.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Account(String);

checked_string!(Account, "an account such as \"alice\"");

impl Account {
    /// `(fees)`, where a bank's earnings are. No text parses as it, so no caller can name it.
    pub fn fees() -> Self {
        Self("(fees)".into())
    }
}

impl From<Person> for Account {
    fn from(person: Person) -> Self {
        Self(person.0)
    }
}

impl FromStr for Account {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let name = text.trim().to_ascii_lowercase();
        let allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.:@+/".contains(&byte);
        let is_short_name = (1..=64).contains(&name.len()) && name.bytes().all(allowed);
        // A person's name forgives a final dot. In an account's name every dot counts.
        let is_full_name = || name.parse::<Person>().is_ok_and(|person| person.0 == name);
        if !is_short_name && !is_full_name() {
            let why =
                "use a person's name@realm, or 1 to 64 ASCII letters, digits and - _ . : @ + /";
            return Err(Invalid::value(text, "an account", why));
        }
        Ok(Self(name))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn letter_case_and_stray_spaces_are_ignored() {
        assert_eq!(" Alice@EXAMPLE.org ".parse::<Name>().unwrap().as_str(), "alice@example.org");
        assert_eq!("Shop.Example.ORG.".parse::<Name>().unwrap().as_str(), "shop.example.org");
        assert_eq!("Étudiants".parse::<Group>().unwrap().as_str(), "étudiants");
        assert_eq!("Grant-7".parse::<Account>().unwrap().as_str(), "grant-7");
    }

    #[test]
    fn a_group_has_one_spelling_in_any_script() {
        let sinhala = "ශිෂ්\u{200d}ය";
        let persian = "دانش\u{200c}آموز";
        for name in
            ["Étudiants", "छात्र", "மாணவர்", "학생", "นักศึกษา", "İzmir", "col·legi", sinhala, persian]
        {
            let group: Group = name.parse().unwrap();
            assert_eq!(String::from_iter(name.nfd()).parse::<Group>().unwrap(), group);
            assert_eq!(group.as_str().parse::<Group>().unwrap(), group);
        }
        for name in ["\u{301}a", "a \u{301}", "sta\u{200d}ff", "staff\u{fe0f}", "a\u{202e}b"] {
            assert!(name.parse::<Group>().is_err(), "{name:?}");
        }
    }

    #[test]
    fn names_that_could_pass_for_others_are_refused() {
        let kelvin = "\u{212a}im@example.org";
        for name in [kelvin, "a@b@example.org", "a/admin@example.org", "@x.org", "a@", "127.0.0.1"]
        {
            assert!(name.parse::<Name>().is_err(), "{name}");
        }
    }

    #[test]
    fn every_person_is_an_account_spelt_as_she_is() {
        let longest = format!("{0}a@{0}.{0}.{0}.org", "a".repeat(63));
        for name in ["O'Brien@Example.org", "=a#$%&!~@example.org", "a+b@example.org", &longest] {
            let person: Person = name.parse().unwrap();
            assert_eq!(name.parse::<Account>().unwrap().as_str(), person.as_str());
        }
        for name in ["o'brien", "=1+1", "(cash)", "\u{212a}im@example.org", "a b@example.org"] {
            assert!(name.parse::<Account>().is_err(), "{name}");
        }
    }

    #[test]
    fn a_wildcard_covers_only_names_below_it() {
        let pattern: DomainPattern = "*.Example.org".parse().unwrap();
        assert!(pattern.matches("a.example.org") && pattern.matches("a.b.example.org"));
        assert!(!pattern.matches("example.org") && !pattern.matches("badexample.org"));
        assert!("*example.org".parse::<DomainPattern>().is_err());
    }
}
