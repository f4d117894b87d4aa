//! Obol's names and times as Kerberos writes them.
//!
//! `alice@example.org` is `alice@EXAMPLE.ORG`. The server `shop.example.org` is
//! `HTTP/shop.example.org@SHOP.EXAMPLE.ORG`: with no KDC, each server is a realm of its own.

use rasn::prelude::*;
use rasn_kerberos::{KerberosString, KerberosTime, PrincipalName, Realm};

use super::der::{GENERAL_STRING, SEQUENCE, element, field, integer};
use crate::encoding::Invalid;
use crate::name::{Name, Person};
use crate::time::Time;

const NT_PRINCIPAL: i32 = 1;
const NT_SRV_HST: i32 = 3;
pub(super) const SERVICE: &str = "HTTP";
const ID_PKINIT_SAN: &Oid = Oid::const_new(&[1, 3, 6, 1, 5, 2, 2]);

/// The realm, the type of the name, and its parts.
fn spell(name: &Name) -> (String, i32, Vec<&str>) {
    let (realm, name_type, parts) = match name {
        Name::Person(person) => (person.realm(), NT_PRINCIPAL, vec![person.handle()]),
        Name::Server(server) => (server.as_str(), NT_SRV_HST, vec![SERVICE, server.as_str()]),
    };
    (realm.to_ascii_uppercase(), name_type, parts)
}

pub(super) fn to_principal(name: &Name) -> (Realm, PrincipalName) {
    let (realm, name_type, parts) = spell(name);
    let string = parts.into_iter().map(to_kerberos_string).collect();
    (to_kerberos_string(&realm), PrincipalName { r#type: name_type, string })
}

/// The realm as field `number`, and the name as the next.
pub(super) fn encode_name(number: u8, name: &Name) -> Vec<u8> {
    let (realm, name_type, parts) = spell(name);
    let parts: Vec<_> =
        parts.iter().flat_map(|part| element(GENERAL_STRING, &[part.as_bytes()])).collect();
    let name = field(
        number + 1,
        SEQUENCE,
        &[&integer(0, name_type.into()), &field(1, SEQUENCE, &[&parts])],
    );
    [field(number, GENERAL_STRING, &[realm.as_bytes()]), name].concat()
}

pub(super) fn from_principal(realm: &Realm, principal: &PrincipalName) -> Result<Name, Invalid> {
    let text = |string: &KerberosString| String::from_utf8_lossy(string.as_bytes()).into_owned();
    match principal.string.as_slice() {
        [handle] => format!("{}@{}", text(handle), text(realm)).parse().map(Name::Person),
        [service, host] if service.as_bytes() == SERVICE.as_bytes() => {
            text(host).parse().map(Name::Server)
        }
        _ => Err(Invalid::new("a Kerberos name is neither name@REALM nor HTTP/host")),
    }
}

fn to_kerberos_string(ascii: &str) -> KerberosString {
    KerberosString::from_bytes(ascii.as_bytes()).expect("names are ASCII")
}

#[cfg(test)]
pub(super) fn to_kerberos_time(time: Time) -> KerberosTime {
    let instant =
        UtcTime::from_timestamp(time.unix(), 0).expect("a Time lies before the year 10000");
    KerberosTime(instant.fixed_offset())
}

pub(super) fn from_kerberos_time(time: &KerberosTime) -> Time {
    Time::from_unix(time.0.timestamp())
}

pub(super) fn to_der<T: Encode>(value: &T) -> Vec<u8> {
    rasn::der::encode(value).expect("values built here meet their ASN.1 constraints")
}

pub(super) fn from_der<T: Decode>(der: &[u8], what: &str) -> Result<T, Invalid> {
    match rasn::der::decode_with_remainder(der) {
        Ok((value, [])) => Ok(value),
        _ => Err(Invalid(format!("{what} is not valid DER"))),
    }
}

/// RFC 4556 section 3.2.2.
#[derive(AsnType, Encode, Decode)]
struct Krb5PrincipalName {
    #[rasn(tag(explicit(0)))]
    realm: Realm,
    #[rasn(tag(explicit(1)))]
    principal_name: PrincipalName,
}

/// The `otherName` choice of RFC 5280's `GeneralName`.
#[derive(AsnType, Encode)]
#[rasn(tag(context, 0))]
struct OtherName {
    type_id: ObjectIdentifier,
    #[rasn(tag(explicit(0)))]
    value: Krb5PrincipalName,
}

/// A whole subjectAltName extension that holds the person's PKINIT name.
pub(crate) fn encode_pkinit_alt_name(person: &Person) -> Vec<u8> {
    let (realm, principal_name) = to_principal(&person.clone().into());
    let value = Krb5PrincipalName { realm, principal_name };
    to_der(&vec![OtherName { type_id: ID_PKINIT_SAN.to_owned(), value }])
}

/// The person in a `KRB5PrincipalName`.
pub(crate) fn decode_pkinit_name(der: &[u8]) -> Result<Person, Invalid> {
    let name: Krb5PrincipalName = from_der(der, "its PKINIT name")?;
    match from_principal(&name.realm, &name.principal_name)? {
        Name::Person(person) => Ok(person),
        Name::Server(_) => Err(Invalid::new("its PKINIT name is that of a service")),
    }
}
