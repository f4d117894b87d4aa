//! The `AP-REQ` and `Authenticator` of RFC 4120 section 5.5.1.

use super::der::{
    self, BIT_STRING, CONTEXT, DerReader, GENERAL_STRING, OCTET_STRING, SEQUENCE, element, field,
    integer,
};
use super::key::{ChecksumKey, EncryptionKey, Key};
use super::principal::{Principal, SERVICE};
use super::ticket::AD_IF_RELEVANT;
use super::ticket::{TICKET, Ticket, VERSION};
use crate::crypto::Digest;
use crate::encoding::Invalid;
use crate::name::ServerName;
use crate::time::Time;

const USAGE_CHECKSUM: u32 = 10;
const USAGE_AUTHENTICATOR: u32 = 11;
const AUTHENTICATOR: u8 = 2;
const AP_REQ: u8 = 14;

/// The keys that authenticators need, derived from a session key once.
pub(crate) struct AuthenticatorKeys {
    encryption: EncryptionKey,
    checksum: ChecksumKey,
}

impl AuthenticatorKeys {
    pub(crate) fn new(session_key: &Key) -> Self {
        Self {
            encryption: session_key.for_encryption(USAGE_AUTHENTICATOR),
            checksum: session_key.for_checksums(USAGE_CHECKSUM),
        }
    }
}

/// A ticket with an authenticator.
pub(crate) struct ApRequest<'a> {
    pub(crate) ticket: TicketEnvelope<'a>,
    options: &'a [u8],
    authenticator: Encrypted<'a>,
}

/// What an authenticator says besides its client's name.
pub(super) struct Authenticator<'a> {
    pub(super) checksum_type: i64,
    pub(super) checksum: &'a [u8],
    pub(super) time: Time,
    pub(super) microseconds: i64,
}

/// The outside of a ticket: enough to find it among those that were opened before.
pub(crate) struct TicketEnvelope<'a> {
    der: &'a [u8],
    server: Named<'a>,
    contents: Encrypted<'a>,
}

struct Encrypted<'a> {
    enctype: i64,
    key_version: Option<i64>,
    cipher: &'a [u8],
}

struct Named<'a> {
    realm: &'a [u8],
    parts: DerReader<'a>,
}

impl<'a> ApRequest<'a> {
    /// Makes an `AP-REQ` whose authenticator holds a checksum of `binding`.
    pub(crate) fn encode(
        ticket: &Ticket,
        keys: &AuthenticatorKeys,
        client: &Principal,
        binding: &[u8],
        now: Time,
    ) -> Vec<u8> {
        let enctype = keys.encryption.enctype;
        let checksum = field(1, OCTET_STRING, &[&keys.checksum.checksum(binding)]);
        let authenticator = der::message(
            AUTHENTICATOR,
            &[
                &integer(0, VERSION),
                &client.encode(1),
                &field(3, SEQUENCE, &[&integer(0, enctype.checksum_type().into()), &checksum]),
                // Calls are told apart by their random salt, not by the microsecond.
                &integer(4, 0),
                &der::time(5, now),
            ],
        );
        der::message(
            AP_REQ,
            &[
                &integer(0, VERSION),
                &integer(1, AP_REQ.into()),
                &field(2, BIT_STRING, &[&[0; 5]]),
                &element(CONTEXT | 3, &[ticket.as_der()]),
                &keys.encryption.encrypt_field(4, None, &authenticator),
            ],
        )
    }

    pub(crate) fn decode(der: &'a [u8]) -> Result<Self, Invalid> {
        let read = || {
            let mut fields = DerReader::of_message(der, AP_REQ)?;
            let kind = [fields.integer(0)?, fields.integer(1)?];
            let options = fields.field(2, BIT_STRING)?;
            let ticket = TicketEnvelope::read(fields.next(CONTEXT | 3)?)?;
            let authenticator = Encrypted::read(fields.field(4, SEQUENCE)?)?;
            fields.end().map(|()| (kind, Self { ticket, options, authenticator }))
        };
        match read() {
            Some((kind, request)) if kind == [VERSION, i64::from(AP_REQ)] => Ok(request),
            Some(_) => Err(Invalid::new("the AP-REQ is not Kerberos 5")),
            None => Err(Invalid::new("the AP-REQ is not valid DER")),
        }
    }

    /// Returns the client's time, if `client` made the authenticator for exactly this `binding`.
    pub(crate) fn verify(
        &self,
        keys: &AuthenticatorKeys,
        client: &Principal,
        binding: &[u8],
    ) -> Option<Time> {
        self.open(keys, client, |found| {
            let is_bound = found.checksum_type
                == i64::from(keys.encryption.enctype.checksum_type())
                && keys.checksum.verifies(binding, found.checksum);
            is_bound.then_some(found.time)
        })
    }

    /// Shows `check` the authenticator, if `client` made it.
    pub(super) fn open<T>(
        &self,
        keys: &AuthenticatorKeys,
        client: &Principal,
        check: impl FnOnce(Authenticator<'_>) -> Option<T>,
    ) -> Option<T> {
        let plaintext = keys.encryption.decrypt(self.authenticator.cipher)?;
        let mut fields = DerReader::of_message(&plaintext, AUTHENTICATOR)?;
        let version = fields.integer(0)?;
        let named = Named::read(&mut fields)?;
        let mut sum = DerReader(fields.field(3, SEQUENCE)?);
        let checksum_type = sum.integer(0)?;
        let checksum = sum.field(1, OCTET_STRING)?;
        let microseconds = fields.integer(4)?;
        let time = fields.time(5)?;
        // A subkey and a sequence number mean nothing to one request.
        for optional in 6..=7 {
            fields.next(CONTEXT | optional);
        }
        if fields.has(8) && !may_be_ignored(fields.field(8, SEQUENCE)?) {
            return None;
        }
        fields.end().and(sum.end())?;
        let holds = self.authenticator.enctype == keys.encryption.enctype as i64
            && version == VERSION
            && named.is(client);
        holds.then(|| check(Authenticator { checksum_type, checksum, time, microseconds }))?
    }

    pub(super) fn wants_reply(&self) -> bool {
        const MUTUAL_REQUIRED: u8 = 0x20;
        self.options.get(1).is_some_and(|first| first & MUTUAL_REQUIRED != 0)
    }

    /// Tells this authenticator from any other, however its envelope is changed.
    pub(super) fn cipher_digest(&self) -> Digest {
        Digest::of(self.authenticator.cipher)
    }
}

impl<'a> TicketEnvelope<'a> {
    pub(crate) fn read(der: &'a [u8]) -> Option<Self> {
        let mut fields = DerReader::of_message(der, TICKET)?;
        fields.integer(0)?;
        let server = Named::read(&mut fields)?;
        let contents = Encrypted::read(fields.field(3, SEQUENCE)?)?;
        fields.end().map(|()| Self { der, server, contents })
    }

    pub(crate) fn is_for(&self, server: &ServerName) -> bool {
        self.server.is_server(server)
    }

    pub(crate) fn key_version(&self) -> Option<u32> {
        self.contents.key_version?.try_into().ok()
    }

    /// A digest of the encrypted part, by which an opened ticket can be remembered.
    pub(crate) fn cipher_digest(&self) -> Digest {
        Digest::of(self.contents.cipher)
    }

    pub(crate) fn to_ticket(&self) -> Result<Ticket, Invalid> {
        Ticket::from_der(self.der)
    }
}

impl<'a> Encrypted<'a> {
    fn read(content: &'a [u8]) -> Option<Self> {
        let mut fields = DerReader(content);
        let enctype = fields.integer(0)?;
        let key_version = if fields.has(1) { Some(fields.integer(1)?) } else { None };
        let cipher = fields.field(2, OCTET_STRING)?;
        fields.end().map(|()| Self { enctype, key_version, cipher })
    }
}

/// In both a ticket and an authenticator, the realm is field 1 and the name is field 2.
impl<'a> Named<'a> {
    fn read(fields: &mut DerReader<'a>) -> Option<Self> {
        let realm = fields.field(1, GENERAL_STRING)?;
        let mut name = DerReader(fields.field(2, SEQUENCE)?);
        // The type of a name is only a hint (RFC 4120 section 6.2).
        name.integer(0)?;
        let parts = DerReader(name.field(1, SEQUENCE)?);
        name.end().map(|()| Self { realm, parts })
    }

    /// Letter case is ignored, as it is everywhere in Obol.
    fn is(&self, name: &Principal) -> bool {
        let mut parts = self.parts;
        let is_next = |wanted: &String| {
            parts
                .next(GENERAL_STRING)
                .is_some_and(|part| part.eq_ignore_ascii_case(wanted.as_bytes()))
        };
        self.realm.eq_ignore_ascii_case(name.realm.as_bytes())
            && name.parts.iter().all(is_next)
            && parts.0.is_empty()
    }

    fn is_server(&self, server: &ServerName) -> bool {
        let mut parts = self.parts;
        parts.next(GENERAL_STRING) == Some(SERVICE.as_bytes()) && is_only(parts, server.as_str())
    }
}

fn is_only(parts: DerReader<'_>, wanted: &str) -> bool {
    parts.only(GENERAL_STRING).is_some_and(|part| part.eq_ignore_ascii_case(wanted.as_bytes()))
}

/// A restriction that a client has put on itself must be understood (RFC 4120 section 5.2.6).
fn may_be_ignored(authorization_data: &[u8]) -> bool {
    let is_optional =
        |element: &&[u8]| DerReader(element).integer(0) == Some(AD_IF_RELEVANT.into());
    DerReader(authorization_data)
        .each(SEQUENCE)
        .is_some_and(|elements| elements.iter().all(is_optional))
}

#[cfg(test)]
mod tests {
    use rasn_kerberos as asn1;

    use super::super::wire::{from_der, from_principal, to_der, to_principal};
    use super::super::{EncryptionType, TicketContents, TicketSealer};
    use super::*;
    use crate::fixtures::{HOUR, now, parse};
    use crate::name::Name;

    #[test]
    fn only_authorization_data_that_is_optional_is_ignored() {
        let [optional, restriction] =
            [1, 99].map(|kind| super::super::der::typed(0, kind, b"").to_vec());
        assert!(may_be_ignored(&optional));
        assert!(!may_be_ignored(&[optional, restriction].concat()));
    }

    #[test]
    fn rasn_reads_what_is_written_here_and_writes_what_is_read_here() {
        for (enctype, client) in
            EncryptionType::ALL.into_iter().zip(["a@example.org", "b.localhost"].repeat(2))
        {
            let client: Name = parse(client);
            let session_key = Key::generate(enctype);
            let keys = AuthenticatorKeys::new(&session_key);
            let shop = parse("shop.localhost");
            let contents = TicketContents {
                client: client.clone(),
                session_key,
                issued: now(),
                expires: now() + HOUR,
                authorization: Vec::new(),
            };
            let ticket = TicketSealer::new(
                &parse("HTTP/shop.localhost@ANY"),
                &Key::generate(enctype),
                20_806,
            )
            .seal(&contents);
            let ours = ApRequest::encode(&ticket, &keys, &(&client).into(), b"bound", now());

            let theirs: asn1::ApReq = from_der(&ours, "it").unwrap();
            let plaintext = keys.encryption.decrypt(&theirs.authenticator.cipher).unwrap();
            let inner: asn1::Authenticator = from_der(&plaintext, "it").unwrap();
            assert_eq!((to_der(&theirs), to_der(&inner)), (ours.clone(), plaintext.to_vec()));
            assert_eq!(from_principal(&inner.crealm, &inner.cname).unwrap(), client);

            let envelope = ApRequest::decode(&ours).unwrap().ticket;
            assert!(envelope.is_for(&shop) && !envelope.is_for(&parse("b.localhost")));
            assert_eq!(envelope.key_version(), Some(20_806));

            let verify_after = |change: &dyn Fn(&mut asn1::Authenticator)| {
                let mut request = theirs.clone();
                let mut inner = inner.clone();
                change(&mut inner);
                request.authenticator.cipher = keys.encryption.encrypt(&to_der(&inner)).into();
                ApRequest::decode(&to_der(&request)).unwrap().verify(
                    &keys,
                    &(&client).into(),
                    b"bound",
                )
            };
            let with_options = |inner: &mut asn1::Authenticator| {
                inner.cusec = 999_999.into();
                inner.seq_number = Some(7);
                inner.cname.r#type = 0;
            };
            assert_eq!(verify_after(&with_options), Some(now()));
            for other in ["a@example.com", "c@example.org", "c.localhost"].map(parse) {
                assert_eq!(
                    verify_after(&|inner| (inner.crealm, inner.cname) = to_principal(&other)),
                    None
                );
            }
            assert_eq!(verify_after(&|inner| inner.cname.string.extend_from_within(..1)), None);
            assert_eq!(verify_after(&|inner| inner.cksum = None), None);
            assert_eq!(verify_after(&|inner| inner.authenticator_vno = 4.into()), None);
        }
    }
}
