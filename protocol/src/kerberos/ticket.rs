//! The `Ticket` of RFC 4120 section 5.3.

use rasn_kerberos as asn1;
use serde::de::Error as _;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::Principal;
use super::der::{self, BIT_STRING, CONTEXT, SEQUENCE, element, field};
use super::key::{EncryptionKey, Key};
use super::wire::{from_der, from_kerberos_time, from_principal, read_principal};
use crate::crypto::Wiped;
use crate::encoding::{Blob, Invalid};
use crate::name::Name;
use crate::time::Time;

pub(crate) const VERSION: i64 = 5;
pub(super) const TICKET: u8 = 1;
const ENC_TICKET_PART: u8 = 3;
const USAGE_TICKET: u32 = 2;
const DOMAIN_X500_COMPRESS: i32 = 1;
pub(super) const AD_IF_RELEVANT: i32 = 1;
/// Negative types are for local use (RFC 4120 section 5.2.6).
const AD_OBOL: i32 = -8887;
/// INITIAL and PRE-AUTHENT, as on a ticket from PKINIT.
pub(crate) const FLAGS: [u8; 4] = [0x00, 0x60, 0x00, 0x00];

/// A ticket as its holder sees it: opaque, under the server's key. In JSON it is base64url DER.
#[derive(Clone, Debug)]
pub struct Ticket(Vec<u8>);

/// What a ticket says to the server that can open it.
#[derive(Clone, Debug)]
pub struct TicketContents {
    /// The person or server to whom the ticket is issued.
    pub client: Name,
    /// The key that the holder shares with the server.
    pub session_key: Key,
    /// When it was issued.
    pub issued: Time,
    /// When the server stops accepting it.
    pub expires: Time,
    /// Obol's own authorization data, which other Kerberos software skips.
    pub authorization: Vec<u8>,
}

/// Makes tickets for one server, under one key whose schedule is derived once.
pub struct TicketSealer {
    server: Vec<u8>,
    key: EncryptionKey,
    key_version: u32,
}

impl TicketSealer {
    /// Takes the server's key and its version.
    pub fn new(server: &Principal, key: &Key, key_version: u32) -> Self {
        Self { server: server.encode(1), key: key.for_encryption(USAGE_TICKET), key_version }
    }

    /// Encrypts `contents` under the server's key.
    pub fn seal(&self, contents: &TicketContents) -> Ticket {
        self.seal_as(&(&contents.client).into(), contents)
    }

    /// The same, with the client's name spelt as she spells it.
    pub(crate) fn seal_as(&self, client: &Principal, contents: &TicketContents) -> Ticket {
        let typed = |kind: i32, data: &[u8]| der::typed(0, kind.into(), data);
        let TicketContents { session_key, issued, expires, authorization, .. } = contents;
        let authorization = match authorization.as_slice() {
            [] => Vec::new(),
            ours => {
                let ours = element(SEQUENCE, &[&typed(AD_OBOL, ours)]);
                field(10, SEQUENCE, &[&typed(AD_IF_RELEVANT, &ours)])
            }
        };
        let part = Wiped::from(der::message(
            ENC_TICKET_PART,
            &[
                &field(0, BIT_STRING, &[&[0], &FLAGS]),
                &session_key.encode(1),
                &client.encode(2),
                &element(CONTEXT | 4, &[&typed(DOMAIN_X500_COMPRESS, &[])]),
                &der::time(5, *issued),
                &der::time(7, *expires),
                &authorization,
            ],
        ));
        let encrypted = self.key.encrypt_field(3, Some(self.key_version), &part);
        Ticket(der::message(TICKET, &[&der::integer(0, VERSION), &self.server, &encrypted]))
    }
}

impl Ticket {
    /// Decrypts the ticket. It checks neither the times nor the names.
    pub fn open(&self, key: &Key) -> Result<TicketContents, Invalid> {
        let part = self.decrypt(key)?;
        let mut authorization = Vec::new();
        for outer in part.authorization_data.iter().flatten() {
            let inner: asn1::AuthorizationData = from_der(&outer.data, "authorization data")?;
            if let Some(ours) = inner.iter().find(|element| element.r#type == AD_OBOL) {
                authorization = ours.data.to_vec();
            }
        }
        Ok(TicketContents {
            client: from_principal(&part.crealm, &part.cname)?,
            session_key: Key::from_bytes(part.key.r#type.try_into()?, &part.key.value)?,
            issued: from_kerberos_time(part.start_time.as_ref().unwrap_or(&part.auth_time)),
            expires: from_kerberos_time(&part.end_time),
            authorization,
        })
    }

    /// Refuses a ticket with authorization data that may not be ignored (RFC 4120 section 5.2.6).
    pub(super) fn decrypt(&self, key: &Key) -> Result<asn1::EncTicketPart, Invalid> {
        let sealed = self.fields()?.enc_part;
        let plaintext = (sealed.etype == i32::from(key.enctype()))
            .then(|| key.for_encryption(USAGE_TICKET).decrypt(&sealed.cipher))
            .flatten()
            .ok_or_else(|| Invalid::new("the ticket is not under this server's key"))?;
        let part: asn1::EncTicketPart = from_der(&plaintext, "the ticket")?;
        if part.authorization_data.iter().flatten().any(|outer| outer.r#type != AD_IF_RELEVANT) {
            return Err(Invalid::new("the ticket has a restriction that Obol does not know"));
        }
        Ok(part)
    }

    /// The server that the ticket is addressed to.
    pub fn server(&self) -> Result<Name, Invalid> {
        self.fields().and_then(|fields| from_principal(&fields.realm, &fields.sname))
    }

    /// The same as Kerberos spells it, whatever kind of service it is.
    pub(crate) fn service(&self) -> Result<Principal, Invalid> {
        self.fields().and_then(|fields| read_principal(&fields.realm, &fields.sname))
    }

    /// The version of the key that it is under.
    pub fn key_version(&self) -> Option<u32> {
        self.fields().ok()?.enc_part.kvno
    }

    /// The ticket in DER.
    pub fn as_der(&self) -> &[u8] {
        &self.0
    }

    /// Reads a ticket in DER.
    pub fn from_der(der: &[u8]) -> Result<Self, Invalid> {
        let ticket = Self(der.into());
        ticket.fields().map(|_| ticket)
    }

    pub(super) fn fields(&self) -> Result<asn1::Ticket, Invalid> {
        from_der(&self.0, "the ticket")
    }
}

impl Serialize for Ticket {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        Blob(self.0.clone()).serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Ticket {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Self::from_der(&Blob::deserialize(deserializer)?.0).map_err(D::Error::custom)
    }
}

#[cfg(test)]
mod tests {
    use super::super::EncryptionType;
    use super::super::wire::to_der;
    use super::*;
    use crate::fixtures::{HOUR, now, parse};

    #[test]
    fn a_ticket_is_the_der_that_rasn_would_write() {
        for (enctype, version) in EncryptionType::ALL.into_iter().zip([0, 128, 20_806, u32::MAX]) {
            let key = Key::generate(enctype);
            let session_key = Key::generate(enctype);
            let client = parse("alice@example.org");
            let authorization = vec![7; 300];
            let sent = TicketContents {
                client,
                session_key,
                issued: now(),
                expires: now() + HOUR,
                authorization,
            };
            let ticket =
                TicketSealer::new(&parse("HTTP/shop.localhost@ANY"), &key, version).seal(&sent);

            let outer = ticket.fields().unwrap();
            let plaintext =
                key.for_encryption(USAGE_TICKET).decrypt(&outer.enc_part.cipher).unwrap();
            let inner: asn1::EncTicketPart = from_der(&plaintext, "it").unwrap();
            assert_eq!((to_der(&outer), to_der(&inner)), (ticket.0.clone(), plaintext.to_vec()));
            assert_eq!(
                (ticket.key_version(), ticket.server()),
                (Some(version), Ok(parse("shop.localhost")))
            );

            let read = ticket.open(&key).unwrap();
            assert_eq!(read.session_key.expose(), sent.session_key.expose());
            assert_eq!(format!("{read:?}"), format!("{sent:?}"));
        }
    }
}
