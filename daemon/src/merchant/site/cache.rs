//! What this node remembers of passes and entitlements, so that a request needs no database.
//!
//! Whoever changes one logs its digest in the same transaction, and every node reads that log each
//! second. A node that has not been able to read it believes nothing that it remembers.

use std::sync::atomic::{AtomicI64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use obol_protocol::crypto::Digest;
use obol_protocol::limits::{Cache, Limits};
use obol_protocol::money::Money;
use obol_protocol::pass::PassHolder;
use obol_protocol::refusal::Refusal;
use obol_protocol::time::Time;
use sqlx::{query, query_scalar};

use crate::Error;
use crate::config::SiteConfig;
use crate::merchant::upstream::{IdentityHeaders, describe_memberships, identity_headers};
use crate::store::{Store, Transaction};

/// How long after the log was last read this node's memory is still believed.
const MAX_LAG: Duration = Duration::from_secs(5);
/// Far longer than the lag, so that nodes' clocks may differ.
const LOG_LIFETIME: Duration = Duration::from_secs(3600);
const MAX_ENTITLEMENTS: usize = 100_000;

pub(super) struct SiteCache {
    store: Store,
    passes: Cache<CheckedPass>,
    entitlements: Cache<()>,
    /// When the log was last read, in Unix time.
    caught_up: AtomicI64,
    progress: Mutex<Progress>,
}

#[derive(Default)]
struct Progress {
    /// The last entry of the log that has been acted on.
    through: i64,
    generation: CacheGeneration,
}

/// It changes whenever something is forgotten. What was read from the database under an earlier
/// one may be that very thing, and is not remembered.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct CacheGeneration(u64);

/// A pass that has been checked, with its holder.
pub(in crate::merchant) struct CheckedPass {
    pub(in crate::merchant) holder: PassHolder,
    /// The headers of her last request, and which memberships counted for it.
    last_identity: Mutex<Option<(Vec<usize>, Arc<IdentityHeaders>)>>,
}

impl CheckedPass {
    pub(super) fn new(holder: PassHolder) -> Self {
        Self { holder, last_identity: Mutex::default() }
    }

    /// What the upstream is told of her, when the memberships at these positions counted.
    pub(in crate::merchant) fn identity(
        &self,
        counted: Vec<usize>,
    ) -> Result<Arc<IdentityHeaders>, Refusal> {
        let mut last = self.last_identity.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some((_, headers)) = last.as_ref().filter(|(earlier, _)| *earlier == counted) {
            return Ok(headers.clone());
        }
        let memberships = describe_memberships(self.holder.memberships(), &counted)?;
        let headers = Arc::new(identity_headers(self.holder.name(), &memberships, Money::ZERO)?);
        *last = Some((counted, headers.clone()));
        Ok(headers)
    }
}

impl SiteCache {
    pub(super) fn new(settings: &SiteConfig, limits: &Limits, store: Store) -> Self {
        Self {
            store,
            passes: Cache::new(settings.max_passes.get() as usize, limits.max_cache_bytes),
            entitlements: Cache::new(MAX_ENTITLEMENTS, limits.max_cache_bytes),
            caught_up: AtomicI64::new(0),
            progress: Mutex::default(),
        }
    }

    pub(super) fn pass(&self, pass: &Digest, now: Time) -> Option<Arc<CheckedPass>> {
        let checked = self.passes.get(pass).filter(|_| self.is_current(now))?;
        (now < checked.holder.recheck_at()).then_some(checked)
    }

    pub(super) fn has_entitlement(&self, digest: &Digest, now: Time) -> bool {
        self.is_current(now) && self.entitlements.get(digest).is_some()
    }

    /// Take this before reading what is to be remembered.
    pub(super) fn generation(&self) -> CacheGeneration {
        self.lock().generation
    }

    pub(super) fn remember_pass(
        &self,
        read_under: CacheGeneration,
        pass: Digest,
        checked: Arc<CheckedPass>,
        record_bytes: usize,
    ) {
        let progress = self.lock();
        if progress.generation == read_under {
            // Her headers repeat much of her record.
            self.passes.put(pass, checked, 2 * record_bytes);
        }
    }

    pub(super) fn remember_entitlement(&self, read_under: CacheGeneration, digest: Digest) {
        let progress = self.lock();
        if progress.generation == read_under {
            self.entitlements.put(digest, Arc::default(), size_of::<Digest>());
        }
    }

    /// Commits a transaction that changed or ended these, and has every node forget them.
    pub(super) async fn commit(
        &self,
        mut transaction: Transaction,
        changed: &[Digest],
        now: Time,
    ) -> Result<(), Error> {
        for digest in changed {
            query("INSERT INTO site_changes SELECT COALESCE(MAX(number), 0) + 1, $1, $2 FROM site_changes")
                .bind(digest.to_string())
                .bind(now.unix())
                .execute(&mut *transaction)
                .await?;
        }
        // The newest entry always stays, so that no number is used twice.
        if !changed.is_empty() {
            query("DELETE FROM site_changes WHERE time < $1")
                .bind((now - LOG_LIFETIME).unix())
                .execute(&mut *transaction)
                .await?;
        }
        transaction.commit().await?;
        self.forget(changed);
        Ok(())
    }

    pub(super) async fn catch_up(&self, now: Time) -> Result<(), Error> {
        let through = self.lock().through;
        let latest = query_scalar("SELECT COALESCE(MAX(number), 0) FROM site_changes");
        let latest: i64 = latest.fetch_one(self.store.pool()).await?;
        if !self.is_current(now) || latest < through {
            let mut progress = self.lock();
            progress.generation.0 += 1;
            self.passes.clear();
            self.entitlements.clear();
        } else if latest > through {
            let changed: Vec<String> =
                query_scalar("SELECT digest FROM site_changes WHERE number > $1")
                    .bind(through)
                    .fetch_all(self.store.pool())
                    .await?;
            self.forget(&changed.iter().map(|it| it.parse()).collect::<Result<Vec<_>, _>>()?);
        }
        self.lock().through = latest;
        self.caught_up.store(now.unix(), Ordering::Release);
        Ok(())
    }

    fn forget(&self, changed: &[Digest]) {
        let mut progress = self.lock();
        for digest in changed {
            progress.generation.0 += 1;
            self.passes.remove(digest);
            self.entitlements.remove(digest);
        }
    }

    fn is_current(&self, now: Time) -> bool {
        now.distance(Time::from_unix(self.caught_up.load(Ordering::Acquire))) <= MAX_LAG
    }

    fn lock(&self) -> MutexGuard<'_, Progress> {
        self.progress.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
