//! A service's keys, in the file format that MIT Kerberos, Heimdal and `ktpass` share.

use super::packed::{Packer, Unpacker};
use super::{EncryptionType, Key, Principal};
use crate::crypto::Wiped;
use crate::encoding::Invalid;
use crate::time::Time;

const MAGIC: &[u8] = &[5, 2];

/// The AES keys of a keytab.
#[derive(Clone, Debug)]
pub struct Keytab(pub Vec<KeytabEntry>);

/// One key of one service.
#[derive(Clone, Debug)]
pub struct KeytabEntry {
    /// The service whose tickets the key opens.
    pub service: Principal,
    /// The key's version, which a ticket names as its `kvno`.
    pub version: u32,
    /// The service's long-term key.
    pub key: Key,
}

impl Keytab {
    /// Reads a keytab that has at least one AES key. Keys of other types are passed over.
    pub fn read(file: &[u8]) -> Result<Self, Invalid> {
        let not_one =
            || Invalid::new("it is not a keytab; make one with kadmin's ktadd, or ktpass");
        let damaged =
            || Invalid::new("the keytab is damaged or cut short; copy it again, as binary");
        let mut rest = Unpacker(file.strip_prefix(MAGIC).ok_or_else(not_one)?);
        let mut entries = Vec::new();
        while !rest.0.is_empty() {
            // A negative length is the hole where an entry was deleted, and zero ends the file.
            let length = rest.u32().ok_or_else(damaged)?.cast_signed();
            let record = rest.take(length.unsigned_abs() as usize).ok_or_else(damaged)?;
            match length {
                0 if rest.0.iter().all(|byte| *byte == 0) => break,
                ..0 => {}
                _ => entries.extend(read_entry(Unpacker(record)).ok_or_else(damaged)?),
            }
        }
        if entries.is_empty() {
            return Err(Invalid::new(
                "the keytab has no AES key; Obol takes encryption types 17 to 20",
            ));
        }
        Ok(Self(entries))
    }

    /// The keytab as a file that Kerberos programs read.
    pub fn to_bytes(&self, now: Time) -> Wiped {
        let mut file = Packer::default();
        file.bytes(MAGIC);
        for KeytabEntry { service, version, key } in &self.0 {
            let mut record = Packer::default();
            record.u16(service.parts.len() as u16).short(service.realm.as_bytes());
            service.parts.iter().fold(&mut record, |record, part| record.short(part.as_bytes()));
            record
                .u32(service.name_type.cast_unsigned())
                .u32(now.unix() as u32)
                .bytes(&[*version as u8]);
            file.long(&record.u16(key.enctype() as u16).short(key.expose()).u32(*version).finish());
        }
        file.finish()
    }

    /// Keeps the keys of one service: the one that is named, or else the only one.
    pub fn of_service(mut self, wanted: Option<&Principal>) -> Result<Self, Invalid> {
        let mut names: Vec<_> = self.0.iter().map(|entry| entry.service.to_string()).collect();
        names.sort_unstable();
        names.dedup();
        self.0.retain(|entry| wanted.is_none_or(|wanted| entry.service == *wanted));
        let listed = names.join(", ");
        match wanted {
            Some(wanted) if self.0.is_empty() => {
                Err(Invalid(format!("it has no AES key for {wanted}, only for {listed}")))
            }
            None if names.len() != 1 => {
                Err(Invalid(format!("it has keys for {listed}; choose one with service")))
            }
            _ => Ok(self),
        }
    }

    /// The strongest key of the latest version.
    pub fn newest(&self) -> Option<&KeytabEntry> {
        let weakness =
            |key: &Key| EncryptionType::ALL.iter().position(|each| *each == key.enctype());
        self.0.iter().min_by_key(|entry| (std::cmp::Reverse(entry.version), weakness(&entry.key)))
    }
}

/// The inner `None` is an entry of another encryption type.
fn read_entry(mut record: Unpacker<'_>) -> Option<Option<KeytabEntry>> {
    let count = record.u16()?;
    let realm = record.short()?;
    let parts: Vec<_> = (0..count).map(|_| record.short()).collect::<Option<_>>()?;
    let name_type = record.u32()?;
    let _written = record.u32()?;
    let short_version = record.take(1)?[0];
    let enctype = record.u16()?;
    let key = record.short()?;
    let version = record.u32().filter(|version| *version != 0).unwrap_or(short_version.into());
    let service = Principal::from_bytes(realm, name_type.cast_signed(), parts).ok()?;
    let Ok(enctype) = EncryptionType::try_from(i32::from(enctype)) else { return Some(None) };
    Some(Some(KeytabEntry { service, version, key: Key::from_bytes(enctype, key).ok()? }))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fixtures::{now, parse};

    fn entry(service: &str, version: u32, enctype: EncryptionType) -> KeytabEntry {
        KeytabEntry { service: parse(service), version, key: Key::generate(enctype) }
    }

    #[test]
    fn the_newest_and_strongest_key_of_the_one_service_is_chosen() {
        let [best, _, middling, weak] = EncryptionType::ALL;
        let written = Keytab(vec![
            entry("HTTP/a@R", 255, best),
            entry("HTTP/a@R", 256, weak),
            entry("HTTP/a@R", 256, middling),
            entry("host/a@R", 300, best),
        ]);
        let mut file = written.to_bytes(now()).to_vec();
        file.splice(2..2, [0xff, 0xff, 0xff, 0xfe, 7, 7]);
        file.extend([0; 8]);
        let read = Keytab::read(&file).unwrap();
        assert!(
            read.clone().of_service(None).unwrap_err().0.contains("HTTP/a@R, host/a@R; choose")
        );
        assert!(
            read.clone()
                .of_service(Some(&parse("HTTP/b@R")))
                .unwrap_err()
                .0
                .contains("no AES key for")
        );
        let chosen = read.of_service(Some(&parse("HTTP/a@R"))).unwrap();
        assert_eq!(chosen.newest().unwrap().key.expose(), written.0[2].key.expose());
    }

    #[test]
    fn a_cut_keytab_or_one_without_aes_is_refused() {
        let mut file =
            Keytab(vec![entry("HTTP/a@R", 1, EncryptionType::Aes128Sha1)]).to_bytes(now());
        assert!((0..file.len()).all(|length| Keytab::read(&file[..length]).is_err()));
        let enctype_at = file.len() - 4 - 16 - 2 - 1;
        file[enctype_at] = 23;
        assert!(Keytab::read(&file).unwrap_err().0.contains("no AES key"));
    }
}
