//! A client's tickets, in version 4 of MIT's `FILE:` credential cache.

use serde::{Deserialize, Serialize};

use super::packed::{Packer, Unpacker};
use super::ticket::FLAGS;
use super::{EncryptionType, Key, Principal, Ticket};
use crate::call::Call;
use crate::crypto::Wiped;
use crate::encoding::Invalid;
use crate::time::Time;

const MAGIC: &[u8] = &[5, 4];

/// A ticket with all that its holder needs to use it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct CachedTicket {
    /// The principal to whom the ticket was issued.
    pub client: Principal,
    /// Whom it is for.
    pub service: Principal,
    /// The ticket as it was issued, which only its service can open.
    pub ticket: Ticket,
    /// The key that the holder shares with the service.
    pub session_key: Key,
    /// When it was issued.
    pub issued: Time,
    /// When the service stops accepting it.
    pub expires: Time,
}

/// Asks for a ticket for the Kerberos service whose keytab the server holds.
#[derive(Debug, Serialize, Deserialize)]
pub struct ServiceTicketRequest {}

impl Call for ServiceTicketRequest {
    const OPERATION: &'static str = "tickets.issue";
    type Reply = CachedTicket;
}

/// One client's cache. What other programs put in it is kept byte for byte.
pub struct CredentialCache {
    header: Vec<u8>,
    owner: Principal,
    records: Vec<CacheRecord>,
}

struct CacheRecord {
    service: Principal,
    /// Absent for a setting, or a ticket whose session key is not AES.
    usable: Option<CachedTicket>,
    bytes: Wiped,
}

impl CredentialCache {
    /// An empty cache.
    pub fn new(owner: Principal) -> Self {
        Self { header: Vec::new(), owner, records: Vec::new() }
    }

    /// Reads a cache's file.
    pub fn read(file: &[u8]) -> Result<Self, Invalid> {
        let not_one = || Invalid::new("it is not a Kerberos credential cache of version 4");
        let mut rest = Unpacker(file.strip_prefix(MAGIC).ok_or_else(not_one)?);
        let mut read = || {
            let header = rest.short()?.to_vec();
            let owner = read_principal(&mut rest)?;
            let mut records = Vec::new();
            while !rest.0.is_empty() {
                records.push(CacheRecord::read(&mut rest)?);
            }
            Some(Self { header, owner, records })
        };
        read().ok_or_else(|| Invalid::new("the credential cache is damaged or cut short"))
    }

    /// The cache's default principal.
    pub fn owner(&self) -> &Principal {
        &self.owner
    }

    /// The ticket for a service that lasts longest, if any is still good.
    pub fn find(&self, service: &Principal, now: Time) -> Option<&CachedTicket> {
        let is_for =
            |held: &&CachedTicket| held.ticket.service().is_ok_and(|named| named == *service);
        let held = self.records.iter().filter_map(|record| record.usable.as_ref()).filter(is_for);
        held.filter(|held| now < held.expires).max_by_key(|held| held.expires)
    }

    /// Stores a ticket in place of any other under its name. It is stored with no realm as well,
    /// which is what a client looks up unless its `domain_realm` covers the host.
    pub fn store(&mut self, held: &CachedTicket) {
        for service in [held.service.clone(), held.service.in_realm("")] {
            let mut record = Packer::default();
            let key = &held.session_key;
            write_principal(&mut record, &held.client);
            write_principal(&mut record, &service);
            record.u16(key.enctype() as u16).long(key.expose());
            let [issued, expires] = [held.issued, held.expires].map(|time| time.unix() as u32);
            record.u32(issued).u32(issued).u32(expires).u32(0).bytes(&[0]).bytes(&FLAGS);
            // No addresses, no authorization data and no second ticket.
            record.u32(0).u32(0).long(held.ticket.as_der()).long(&[]);
            self.records.retain(|other| other.service != service);
            self.records.push(CacheRecord {
                service,
                usable: Some(held.clone()),
                bytes: record.finish(),
            });
        }
    }

    /// The cache as a file that Kerberos programs read.
    pub fn to_bytes(&self) -> Wiped {
        let mut file = Packer::default();
        write_principal(file.bytes(MAGIC).short(&self.header), &self.owner);
        self.records.iter().fold(&mut file, |file, record| file.bytes(&record.bytes)).finish()
    }
}

impl CacheRecord {
    fn read(rest: &mut Unpacker<'_>) -> Option<Self> {
        let start = rest.0;
        let client = read_principal(rest)?;
        let service = read_principal(rest)?;
        let enctype = rest.u16()?;
        let key = rest.long()?;
        let [issued, _starts, expires, _renewable] =
            [rest.u32()?, rest.u32()?, rest.u32()?, rest.u32()?];
        rest.take(1 + FLAGS.len())?;
        for _addresses_then_authorization_data in 0..2 {
            (0..rest.u32()?).try_for_each(|_| rest.u16().and(rest.long()).map(drop))?;
        }
        let ticket = rest.long()?;
        let _second_ticket = rest.long()?;
        let usable = || {
            Some(CachedTicket {
                client,
                service: service.clone(),
                ticket: Ticket::from_der(ticket).ok()?,
                session_key: Key::from_bytes(
                    EncryptionType::try_from(i32::from(enctype)).ok()?,
                    key,
                )
                .ok()?,
                issued: i64::from(issued).into(),
                expires: i64::from(expires).into(),
            })
        };
        Some(Self {
            usable: usable(),
            service,
            bytes: start[..start.len() - rest.0.len()].to_vec().into(),
        })
    }
}

fn read_principal(rest: &mut Unpacker<'_>) -> Option<Principal> {
    let name_type = rest.u32()?;
    let count = rest.u32()?;
    let realm = rest.long()?;
    let parts: Vec<_> = (0..count).map(|_| rest.long()).collect::<Option<_>>()?;
    Principal::from_bytes(realm, name_type.cast_signed(), parts).ok()
}

fn write_principal(file: &mut Packer, Principal { realm, name_type, parts }: &Principal) {
    file.u32(name_type.cast_unsigned()).u32(parts.len() as u32).long(realm.as_bytes());
    parts.iter().fold(file, |file, part| file.long(part.as_bytes()));
}
