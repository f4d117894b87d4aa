//! The codes and passes that all nodes share.

use std::sync::Arc;

use obol_protocol::address::{Product, as_sent};
use obol_protocol::crypto::{Digest, Secret};
use obol_protocol::encoding::{from_json, to_json_text};
use obol_protocol::limits::Limits;
use obol_protocol::name::Name;
use obol_protocol::pass::{CODE_LIFETIME, Pass, PassHolder};
use obol_protocol::refusal::{Code, Refusal};
use obol_protocol::time::Time;
use serde::{Deserialize, Serialize};
use sqlx::{Any, Executor, query, query_scalar};

use super::cache::{CheckedPass, SiteCache};
use crate::Error;
use crate::config::SiteConfig;
use crate::store::{Store, Transaction};

/// One person's browsers. A further one ends her oldest pass.
const MAX_PER_HOLDER: i64 = 16;
const MAX_RECORD_BYTES: usize = 32 << 10;

pub(in crate::merchant) struct Passes {
    store: Store,
    cache: Arc<SiteCache>,
    max_passes: i64,
    max_memberships: usize,
}

/// What a code stands for.
#[derive(Serialize, Deserialize)]
pub(in crate::merchant) struct Handover {
    pub(in crate::merchant) pass: Pass,
    /// The digest of the state cookie of the one browser that may have it.
    pub(in crate::merchant) state: Digest,
    #[serde(serialize_with = "as_sent")]
    pub(in crate::merchant) path: Product,
}

impl Passes {
    pub(super) fn new(
        settings: &SiteConfig,
        limits: &Limits,
        store: Store,
        cache: Arc<SiteCache>,
    ) -> Self {
        let max_passes = settings.max_passes.get().into();
        Self { store, cache, max_passes, max_memberships: limits.max_credentials }
    }

    /// The name under which a code or a pass is stored.
    pub(in crate::merchant) fn digest(secret: &Secret) -> Digest {
        Digest::of(secret.expose())
    }

    pub(in crate::merchant) async fn make_code(
        &self,
        handover: &Handover,
        now: Time,
    ) -> Result<Secret, Refusal> {
        let record = to_json_text(handover);
        if record.len() > MAX_RECORD_BYTES {
            let why =
                format!("a pass holds up to {MAX_RECORD_BYTES} bytes; show fewer memberships");
            return Err(Refusal::new(Code::TooLarge, why));
        }
        let code = Secret::generate();
        let holder = handover.pass.holder().as_str();
        let store = async {
            let mut transaction = self.store.write().await?;
            let expire = query("DELETE FROM site_codes WHERE expires <= $1").bind(now.unix());
            expire.execute(&mut *transaction).await?;
            let waiting: i64 = query_scalar("SELECT COUNT(*) FROM site_codes WHERE holder = $1")
                .bind(holder)
                .fetch_one(&mut *transaction)
                .await?;
            if waiting >= MAX_PER_HOLDER {
                return Ok(false);
            }
            query("INSERT INTO site_codes VALUES ($1, $2, $3, $4)")
                .bind(Self::digest(&code).to_string())
                .bind(holder)
                .bind((now + CODE_LIFETIME).unix())
                .bind(record)
                .execute(&mut *transaction)
                .await?;
            transaction.commit().await?;
            Ok::<_, Error>(true)
        };
        if !store.await? {
            let why = "you have asked for many passes and not fetched them; wait a minute";
            return Err(Refusal::new(Code::Busy, why));
        }
        Ok(code)
    }

    /// Uses a code up, whoever shows it.
    pub(in crate::merchant) async fn take_code(
        &self,
        code: &Secret,
        now: Time,
    ) -> Result<Option<Handover>, Error> {
        let digest = Self::digest(code).to_string();
        // A made-up code does not get to take the write lock.
        let select = query("SELECT 1 FROM site_codes WHERE digest = $1").bind(&digest);
        if select.fetch_optional(self.store.pool()).await?.is_none() {
            return Ok(None);
        }
        let take = query_scalar(
            "DELETE FROM site_codes WHERE digest = $1 AND expires > $2 RETURNING record",
        )
        .bind(digest)
        .bind(now.unix());
        // Every row is read, because SQLite commits only when the statement has ended.
        let mut records: Vec<String> = take.fetch_all(self.store.pool()).await?;
        Ok(records.pop().map(|record| from_json(record.as_bytes())).transpose()?)
    }

    /// Stores a pass and returns its id. `held` is the id that the browser has. If that is for the
    /// same name it is renewed, so her open streams carry on; anyone else's ends.
    pub(in crate::merchant) async fn give(
        &self,
        pass: Pass,
        held: Option<Secret>,
        now: Time,
    ) -> Result<Secret, Refusal> {
        self.try_give(pass, held, now).await?.ok_or_else(|| {
            tracing::warn!("a reader was turned away (max_passes)");
            Refusal::new(Code::Busy, "the site has too many readers just now (max_passes)")
        })
    }

    async fn try_give(
        &self,
        mut pass: Pass,
        held: Option<Secret>,
        now: Time,
    ) -> Result<Option<Secret>, Error> {
        let mut transaction = self.store.write().await?;
        let expire = query("DELETE FROM site_passes WHERE expires <= $1").bind(now.unix());
        expire.execute(&mut *transaction).await?;

        let mut id = Secret::generate();
        let mut ended = Vec::new();
        if let Some(held) = held
            && let Some((earlier, _)) = load(&mut *transaction, &Self::digest(&held)).await?
        {
            ended.push(Self::digest(&held));
            delete(&mut transaction, &Self::digest(&held)).await?;
            if earlier.holder() == pass.holder() {
                let merged = pass.clone().keeping(&earlier, self.max_memberships);
                if to_json_text(&merged).len() <= MAX_RECORD_BYTES {
                    pass = merged;
                }
                id = held;
            }
        }
        let hers = held_by(&mut transaction, pass.holder()).await?;
        for oldest in hers.into_iter().skip(MAX_PER_HOLDER as usize - 1) {
            delete(&mut transaction, &oldest).await?;
            ended.push(oldest);
        }
        let count = query_scalar("SELECT COUNT(*) FROM site_passes");
        let live: i64 = count.fetch_one(&mut *transaction).await?;
        if live >= self.max_passes {
            return Ok(None);
        }
        query("INSERT INTO site_passes VALUES ($1, $2, $3, $4, $5)")
            .bind(Self::digest(&id).to_string())
            .bind(pass.holder().as_str())
            .bind(now.unix())
            .bind(pass.expires().unix())
            .bind(to_json_text(&pass))
            .execute(&mut *transaction)
            .await?;
        self.cache.commit(transaction, &ended, now).await?;
        Ok(Some(id))
    }

    pub(in crate::merchant) async fn end(&self, pass: &Digest, now: Time) -> Result<(), Error> {
        // A made-up cookie does not get to take the write lock.
        if load(self.store.pool(), pass).await?.is_none() {
            return Ok(());
        }
        let mut transaction = self.store.write().await?;
        delete(&mut transaction, pass).await?;
        self.cache.commit(transaction, &[*pass], now).await
    }

    /// The pass's holder, if this node has checked it lately.
    pub(in crate::merchant) fn cached(&self, pass: &Digest, now: Time) -> Option<Arc<CheckedPass>> {
        self.cache.pass(pass, now)
    }

    /// Reads the pass from the database, and remembers the holder that `check` finds.
    pub(in crate::merchant) async fn check(
        &self,
        digest: &Digest,
        check: impl AsyncFnOnce(Pass) -> Result<Option<PassHolder>, Error>,
    ) -> Result<Option<Arc<CheckedPass>>, Error> {
        let generation = self.cache.generation();
        let Some((pass, record_bytes)) = load(self.store.pool(), digest).await? else {
            return Ok(None);
        };
        let Some(holder) = check(pass).await? else { return Ok(None) };
        let checked = Arc::new(CheckedPass::new(holder));
        self.cache.remember_pass(generation, *digest, checked.clone(), record_bytes);
        Ok(Some(checked))
    }
}

/// Her passes, the newest first.
pub(super) async fn held_by(
    transaction: &mut Transaction,
    holder: &Name,
) -> Result<Vec<Digest>, Error> {
    let digests: Vec<String> =
        query_scalar("SELECT digest FROM site_passes WHERE holder = $1 ORDER BY issued DESC")
            .bind(holder.as_str())
            .fetch_all(&mut **transaction)
            .await?;
    Ok(digests.iter().map(|digest| digest.parse()).collect::<Result<_, _>>()?)
}

/// Returns the size of its record too.
async fn load(
    database: impl Executor<'_, Database = Any>,
    pass: &Digest,
) -> Result<Option<(Pass, usize)>, Error> {
    let record: Option<String> = query_scalar("SELECT record FROM site_passes WHERE digest = $1")
        .bind(pass.to_string())
        .fetch_optional(database)
        .await?;
    let Some(record) = record else { return Ok(None) };
    Ok(Some((from_json(record.as_bytes())?, record.len())))
}

async fn delete(transaction: &mut Transaction, pass: &Digest) -> Result<(), Error> {
    let delete = query("DELETE FROM site_passes WHERE digest = $1").bind(pass.to_string());
    delete.execute(&mut **transaction).await?;
    Ok(())
}
