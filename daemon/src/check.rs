//! Checking a configuration without starting it.

use obol_transport::{Clock, files};

use crate::config::crl_urls;
use crate::findings::Findings;
use crate::merchant::{Setup, warnings};
use crate::tickets::Tickets;
use crate::{Config, Error, authority, bank, issuer, store};

/// Checks a configuration and what it names. An `Err` is a fault that would stop the daemon starting.
pub async fn check(config: &Config, clock: &Clock) -> Result<Findings, Error> {
    let identity = config.current_identity(clock.now())?;
    let mut unfetched = crl_urls::fetch_all(config).await;
    let trust = config.load_trust().map_err(|error| crl_urls::explain(error, &mut unfetched))?;
    let mut warnings = Vec::new();
    if let Some(merchant) = &config.merchant {
        let setup = Setup::read(config, merchant)?;
        warnings.extend(warnings::about_settings(&setup));
        warnings.extend(warnings::about_files(&setup));
        warnings.extend(warnings::about_large_goods(&setup, config));
    }
    if let Some(issuer) = &config.issuer {
        issuer::read_realms(config, issuer)?;
    }
    if let Some(passports) =
        config.authority.as_ref().and_then(|authority| authority.passports.as_ref())
    {
        authority::read_storage_key(config, passports)?;
    }
    if let Some(tickets) = &config.tickets {
        Tickets::open(config, tickets)?;
    }
    bank::check_stripe(config)?;
    store::probe(config).await?;
    let mut findings = Findings::of(config, &identity, &trust, clock.now());
    findings.warnings.extend(warnings);
    findings.warnings.extend(unfetched.iter().map(ToString::to_string));
    let folder = files::parent(&config.resolve(&config.database)).to_owned();
    if !config.database.contains("://") && !folder.is_dir() {
        findings
            .mistakes
            .push(format!("the database's folder {} does not exist", folder.display()));
    }
    Ok(findings)
}
