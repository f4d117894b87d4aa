//! Names and times as `rasn` holds them.

use rasn::prelude::*;
use rasn_kerberos::{KerberosString, KerberosTime, PrincipalName, Realm};

use super::Principal;
use crate::encoding::Invalid;
use crate::name::{Name, Person};
use crate::time::Time;

const ID_PKINIT_SAN: &Oid = Oid::const_new(&[1, 3, 6, 1, 5, 2, 2]);

pub(super) fn to_principal(name: &Name) -> (Realm, PrincipalName) {
    let Principal { realm, name_type, parts } = name.into();
    let string = parts.iter().map(|part| to_kerberos_string(part)).collect();
    (to_kerberos_string(&realm), PrincipalName { r#type: name_type, string })
}

pub(super) fn read_principal(realm: &Realm, name: &PrincipalName) -> Result<Principal, Invalid> {
    Principal::from_bytes(
        realm.as_bytes(),
        name.r#type,
        name.string.iter().map(|part| part.as_bytes()),
    )
}

pub(super) fn from_principal(realm: &Realm, name: &PrincipalName) -> Result<Name, Invalid> {
    read_principal(realm, name)?.to_name()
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
