//! Name constraints (RFC 5280 section 4.2.1.10) on people. webpki enforces those on servers.

use x509_parser::oid_registry::OID_X509_EXT_NAME_CONSTRAINTS;

use super::Certificate;
use super::ber::{Element, FIRST_TAGGED};
use crate::encoding::Invalid;
use crate::name::Person;

const OTHER_NAME: u8 = 0xa0;
const MAILBOX: u8 = 0x81;
const DIRECTORY_NAME: u8 = 0xa4;
const URI: u8 = 0x86;

struct Subtree {
    is_permitted: bool,
    /// The tag of its `GeneralName`.
    form: u8,
    base: String,
}

/// Holds a person to a CA's e-mail constraints whichever field names her. Otherwise a CA limited to
/// one domain could name another's people by UPN or PKINIT name.
pub(super) fn check_person(authority: &Certificate, person: &Person) -> Result<(), Invalid> {
    let subtrees = subtrees(authority)?;
    // A CA limited by UPN could otherwise escape its limit by naming her by e-mail address.
    if subtrees.iter().any(|subtree| subtree.form == OTHER_NAME) {
        return Err(Invalid::new("name constraints on UPNs and PKINIT names are unsupported"));
    }
    let (permitted, excluded): (Vec<_>, Vec<_>) = subtrees
        .iter()
        .filter(|subtree| subtree.form == MAILBOX)
        .partition(|subtree| subtree.is_permitted);
    let covers = |subtree: &&Subtree| is_under(person, &subtree.base);
    if excluded.iter().any(covers) || !(permitted.is_empty() || permitted.iter().any(covers)) {
        return Err(Invalid(format!("its name constraints do not allow {person}")));
    }
    Ok(())
}

/// A form of name that this CA constrains, and that webpki refuses instead of comparing.
pub(super) fn unsupported_form(authority: &Certificate) -> Option<&'static str> {
    subtrees(authority).ok()?.iter().find_map(|subtree| match subtree.form {
        DIRECTORY_NAME => Some("directory names"),
        MAILBOX => Some("e-mail addresses in subjectAltName"),
        URI => Some("URIs"),
        OTHER_NAME => Some("UPNs and PKINIT names"),
        _ => None,
    })
}

fn is_under(person: &Person, base: &str) -> bool {
    // Windows writes a domain as `@example.org`, and a person's realm has lost any final dot.
    let base = base.trim().trim_start_matches('@').trim_end_matches('.');
    let below = base.is_empty() || base.starts_with('.');
    person.as_str() == base || person.realm() == base || (below && person.realm().ends_with(base))
}

/// x509-parser passes over a list that it cannot read, which would lift the constraint.
fn subtrees(authority: &Certificate) -> Result<Vec<Subtree>, Invalid> {
    let parsed = authority.parse()?;
    let extension = parsed.get_extension_unique(&OID_X509_EXT_NAME_CONSTRAINTS);
    let Some(extension) = extension.map_err(Invalid::new)? else { return Ok(Vec::new()) };
    let mut subtrees = Vec::new();
    for list in Element::read(extension.value)?.children()? {
        for subtree in list.children()? {
            let name = subtree.inner()?;
            let base = String::from_utf8_lossy(name.content).to_ascii_lowercase();
            subtrees.push(Subtree { is_permitted: list.tag == FIRST_TAGGED, form: name.tag, base });
        }
    }
    Ok(subtrees)
}
