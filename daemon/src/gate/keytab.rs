//! The gate's ticket keys, for other Kerberos software.

use std::path::Path;

use obol_protocol::kerberos::{Keytab, KeytabEntry, Principal};
use obol_protocol::name::Name;
use obol_protocol::time::Time;
use obol_transport::files::{self, Access, InFile};

use super::keys;
use crate::store::Store;
use crate::{Config, Error, FileInUse};

/// Writes the daemon's keytab to `out`, and returns the name of its service. It replaces only an
/// earlier keytab of the same daemon.
pub async fn write_keytab(config: &Config, out: &Path, now: Time) -> Result<Principal, Error> {
    let keytab = keytab(config, now).await?;
    let service = keytab.0[0].service.clone();
    if out.metadata().is_ok_and(|found| found.len() > 0) {
        let is_ours =
            |held: Keytab| held.0.iter().all(|entry| entry.service.parts() == service.parts());
        if !Keytab::read(&files::read(out)?).is_ok_and(is_ours) {
            return Err(FileInUse::OtherKeys).in_file(out)?;
        }
    }
    files::replace(out, &keytab.to_bytes(now), Access::Private)?;
    Ok(service)
}

/// The keys of the daemon's live tickets, and tomorrow's. Whoever holds them can be anyone to it.
///
/// Each is listed in the daemon's own realm and, for tickets from `kinit`, in every trusted realm
/// that is not a pattern.
async fn keytab(config: &Config, now: Time) -> Result<Keytab, Error> {
    let store = Store::open(config).await?;
    store.migrate(&keys::SCHEMA).await?;
    let keyring = keys::rotate(&store, config.ticket_policy(), now).await?;
    store.close().await;

    let mut services = vec![Principal::from(&Name::from(config.url.name().clone()))];
    for realm in config.trust.iter().flat_map(|trust| &trust.realms) {
        let service = services[0].in_realm(&realm.as_str().to_ascii_uppercase());
        if !realm.as_str().contains('*') && !services.contains(&service) {
            services.push(service);
        }
    }
    let entries = services.iter().flat_map(|service| {
        keyring.generations().map(|kept| KeytabEntry {
            service: service.clone(),
            version: kept.version,
            key: kept.ticket_key.clone(),
        })
    });
    Ok(Keytab(entries.collect()))
}
