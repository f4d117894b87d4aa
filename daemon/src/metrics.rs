//! Counters, and their page in Prometheus's text format. No label holds anything that a caller chose.

use std::sync::{Mutex, PoisonError};

use obol_protocol::credential::CacheCounts;
use obol_protocol::crypto::public_key_operations;
use obol_protocol::encoding::to_word;
use obol_protocol::refusal::Code;
use obol_protocol::trust::{Identity, Trust};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Counter {
    TicketRequest,
    Call,
    Refusal(Code),
    Reload,
    FailedReload,
    /// Of the credential caches that reloads have retired.
    CacheHit,
    CacheMiss,
}

#[derive(Default)]
pub(crate) struct Counters(Mutex<Vec<(Counter, u64)>>);

impl Counters {
    pub(crate) fn add(&self, counter: Counter) {
        self.add_many(counter, 1);
    }

    /// Keeps the totals rising when a reload empties the cache.
    pub(crate) fn retire_cache(&self, counts: CacheCounts) {
        self.add_many(Counter::CacheHit, counts.hits);
        self.add_many(Counter::CacheMiss, counts.misses);
    }

    pub(crate) fn render(
        &self,
        identity: &Identity,
        trust: &Trust,
        cache: Option<CacheCounts>,
    ) -> String {
        let counts = self.0.lock().unwrap_or_else(PoisonError::into_inner).clone();
        let count = |counter| {
            counts.iter().find(|(each, _)| *each == counter).map_or(0, |(_, count)| *count)
        };
        let refusals = counts.iter().filter_map(|(counter, count)| match counter {
            Counter::Refusal(code) => {
                Some((format!("{{code=\"{}\"}}", to_word(code)), count.to_string()))
            }
            _ => None,
        });
        let anchors = trust.anchors().iter();
        let first_stale =
            anchors.flat_map(|anchor| anchor.crls()).map(|crl| crl.next_update().unix()).min();
        let mut page = MetricsText::default();
        page.one(
            "ticket_requests_total",
            "Ticket requests that were worked on.",
            count(Counter::TicketRequest),
        );
        page.one("calls_total", "Sealed calls that were admitted.", count(Counter::Call));
        page.family("refusals_total", "Refusals, by code.", refusals);
        page.one(
            "public_key_operations_total",
            "Signatures, verifications and key agreements.",
            public_key_operations(),
        );
        page.one(
            "reloads_total",
            "Changes of files that were loaded whole.",
            count(Counter::Reload),
        );
        page.one(
            "reload_failures_total",
            "Changes that left a broken file.",
            count(Counter::FailedReload),
        );
        page.one(
            "certificate_expiry_seconds",
            "When its own chain ends, in Unix time.",
            identity.not_after().unix(),
        );
        first_stale.iter().for_each(|time| {
            page.one("crl_expiry_seconds", "When the first CRL ends, in Unix time.", time)
        });
        if let Some(CacheCounts { hits, misses }) = cache {
            let hits = hits + count(Counter::CacheHit);
            let misses = misses + count(Counter::CacheMiss);
            page.one("credential_cache_hits_total", "Credentials found in the cache.", hits);
            page.one("credential_cache_misses_total", "Credentials that were not.", misses);
            page.one(
                "credential_cache_hit_ratio",
                "Hits over all lookups since the start.",
                hits as f64 / (hits + misses).max(1) as f64,
            );
        }
        page.0
    }

    fn add_many(&self, counter: Counter, count: u64) {
        let mut counts = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        match counts.iter_mut().find(|(each, _)| *each == counter) {
            Some((_, total)) => *total += count,
            None => counts.push((counter, count)),
        }
    }
}

#[derive(Default)]
struct MetricsText(String);

impl MetricsText {
    fn one(&mut self, name: &str, help: &str, value: impl ToString) {
        self.family(name, help, [(String::new(), value.to_string())]);
    }

    fn family(
        &mut self,
        name: &str,
        help: &str,
        samples: impl IntoIterator<Item = (String, String)>,
    ) {
        let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
        self.0 += &format!("# HELP obol_{name} {help}\n# TYPE obol_{name} {kind}\n");
        self.0.extend(
            samples.into_iter().map(|(labels, value)| format!("obol_{name}{labels} {value}\n")),
        );
    }
}
