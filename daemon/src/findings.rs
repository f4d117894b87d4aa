//! What is wrong with a configuration that can start, or soon will be.

use obol_protocol::crypto::KeyType;
use obol_protocol::time::Time;
use obol_protocol::trust::{Identity, Trust};
use std::time::Duration;

use crate::Config;

const CERTIFICATE_NOTICE: Duration = Duration::from_secs(30 * 86_400);
const CRL_NOTICE: Duration = Duration::from_secs(3 * 86_400);

/// What a daemon that can start should still be told.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Findings {
    /// What will make it refuse honest callers.
    pub mistakes: Vec<String>,
    /// What needs seeing to soon.
    pub warnings: Vec<String>,
}

impl Findings {
    pub(crate) fn of(config: &Config, identity: &Identity, trust: &Trust, now: Time) -> Self {
        let mut findings = Self::default();
        let own = format!("the certificate {}", config.resolve(&config.certificate).display());
        findings.expiry(&own, identity.not_after(), now, CERTIFICATE_NOTICE);
        for anchor in trust.anchors() {
            // Another anchor may well serve in its place, so this is never more than a warning.
            let subject = anchor.certificate().subject();
            let validity = anchor.certificate().validity();
            if let Some((_, ends)) =
                validity.ok().filter(|(_, ends)| *ends < now + CERTIFICATE_NOTICE)
            {
                findings
                    .warnings
                    .push(format!("the anchor \"{subject}\" is valid only until {ends}"));
            }
            for crl in anchor.crls() {
                findings.expiry(
                    &format!("the CRL {}", crl.source_name()),
                    crl.next_update(),
                    now,
                    CRL_NOTICE,
                );
            }
        }
        findings.scopes(config, trust);
        findings.key_permissions(config);
        if config.kerberos_listen.is_some() && identity.key().key_type() == KeyType::Ed25519 {
            findings
                .warnings
                .push(format!("{own} has an Ed25519 key, which MIT's kinit cannot verify"));
        }
        findings.mistakes.dedup();
        findings.warnings.dedup();
        findings
    }

    fn expiry(&mut self, what: &str, ends: Time, now: Time, notice: Duration) {
        if ends <= now {
            self.mistakes.push(format!("{what} expired at {ends}"));
        } else if ends < now + notice {
            self.warnings.push(format!("{what} expires at {ends}"));
        }
    }

    fn scopes(&mut self, config: &Config, trust: &Trust) {
        if config.trust.iter().all(|trust| trust.realms.is_empty()) {
            self.mistakes.push("no [[trust]] has realms, so no person can get a ticket".into());
        }
        if config.bank.is_some() && config.trust.iter().all(|trust| trust.servers.is_empty()) {
            self.mistakes
                .push("no [[trust]] has servers, so no merchant can submit an order".into());
        }
        if let Some(bank) =
            config.merchant.as_ref().map(|merchant| merchant.bank.name().clone().into())
            && !trust.anchors().iter().any(|anchor| anchor.may_name(&bank))
        {
            self.mistakes.push(format!("no [[trust]] has the bank {bank} among its servers"));
        }
        if config.tls == Some(true) && !config.url.is_https() {
            self.mistakes.push("tls is true, but url tells clients to use http".into());
        }
    }

    #[cfg(unix)]
    fn key_permissions(&mut self, config: &Config) {
        use std::os::unix::fs::PermissionsExt;
        for secret in config.secret_files() {
            if secret.metadata().is_ok_and(|found| found.permissions().mode() & 0o077 != 0) {
                self.warnings
                    .push(format!("others can read {0}; run chmod 600 {0}", secret.display()));
            }
        }
    }

    #[cfg(not(unix))]
    fn key_permissions(&mut self, _: &Config) {}
}
