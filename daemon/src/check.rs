//! Checking a configuration without starting it.

use obol_transport::{Clock, files};

use crate::config::crl_urls;
use crate::findings::Findings;
use crate::tickets::Tickets;
use crate::{Config, Error, store};

/// Checks a configuration and what it names. An `Err` is a fault that would stop the daemon starting.
pub async fn check(config: &Config, clock: &Clock) -> Result<Findings, Error> {
    let identity = config.current_identity(clock.now())?;
    let unfetched = crl_urls::fetch_all(config).await;
    let trust = config.load_trust().map_err(|error| crl_urls::explain(error, &unfetched))?;
    let mut doubts = Vec::new();
    if let Some(merchant) = &config.merchant {
        let plan = merchant.check(config)?;
        doubts.extend(plan.doubts());
        doubts.extend(plan.doubts_about_files());
        doubts.extend(plan.doubt_about_disputes(config));
    }
    if let Some(issuer) = &config.issuer {
        issuer.check(config)?;
    }
    if let Some(passports) =
        config.authority.as_ref().and_then(|authority| authority.passports.as_ref())
    {
        passports.read_key(config)?;
    }
    if let Some(tickets) = &config.tickets {
        Tickets::open(config, tickets)?;
    }
    store::probe(config).await?;
    let mut findings = Findings::of(config, &identity, &trust, clock.now());
    findings.warnings.extend(doubts);
    findings.warnings.extend(unfetched.iter().map(ToString::to_string));
    let folder = files::parent(&config.resolve(&config.database)).to_owned();
    if !config.database.contains("://") && !folder.is_dir() {
        findings
            .mistakes
            .push(format!("the database's folder {} does not exist", folder.display()));
    }
    Ok(findings)
}
