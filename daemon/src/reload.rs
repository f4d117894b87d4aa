//! Keeping a daemon in step with its files.
//!
//! A change builds a whole new [`Node`] and swaps it in, so no request is dropped and no cache
//! outlives the settings that filled it. A broken file leaves what was read from it before in force.

use std::path::PathBuf;
use std::sync::{Arc, PoisonError, RwLock};

use obol_transport::files::InFile;
use obol_transport::{Clock, ServerTls};

use crate::authority::Registry;
use crate::config::{Stamp, crl_urls};
use crate::findings::Findings;
use crate::gate::{Gate, LastingState};
use crate::metrics::Counter;
use crate::node::Node;
use crate::store::Store;
use crate::{Config, Error};

/// The daemon as it is now.
pub(crate) struct Live {
    loaded: RwLock<Arc<Loaded>>,
    pub(crate) tls: Option<ServerTls>,
    pub(crate) lasting: Arc<LastingState>,
    store: Store,
    clock: Clock,
}

pub(crate) struct Loaded {
    pub(crate) config: Config,
    pub(crate) node: Node,
}

/// The files as they were when they were last read, and when they were last looked at.
pub(crate) struct WatchedFiles {
    read: Vec<(PathBuf, Stamp)>,
    seen: Vec<(PathBuf, Stamp)>,
}

impl Live {
    pub(crate) async fn open(
        config: &Config,
        store: Store,
        clock: Clock,
    ) -> Result<(Self, WatchedFiles), Error> {
        // Whatever the caller has read with these settings, a first start falls back on nothing.
        let mut config = config.clone();
        config.last_good = Default::default();
        let config = &config;
        // An authority may have to renew the very CRL that its own gate reads.
        if config.authority.is_some() {
            Registry::with_store(config, store.clone()).await?.crl.refresh(clock.now()).await?;
        }
        let mut unfetched = crl_urls::fetch_all(config).await;
        let mut read = stamps(config);
        read[0].1 = config.stamp.clone();
        let identity = config.current_identity(clock.now())?;
        let trust =
            config.load_trust().map_err(|error| crl_urls::explain(error, &mut unfetched))?;
        unfetched.iter().for_each(|error| tracing::warn!(%error, "using the last copy"));
        let tls = config
            .speaks_tls()
            .then(|| ServerTls::new(&identity, config.merchant.is_some()))
            .transpose()?;
        let lasting = Arc::<LastingState>::default();
        let gate = Gate::open(
            config,
            identity,
            trust.into(),
            store.clone(),
            clock.clone(),
            lasting.clone(),
        );
        let node = Node::open(config, gate.await?.into(), &store).await?;
        let loaded = RwLock::new(Arc::new(Loaded { config: config.clone(), node }));
        Ok((Self { loaded, tls, lasting, store, clock }, WatchedFiles { seen: read.clone(), read }))
    }

    pub(crate) fn loaded(&self) -> Arc<Loaded> {
        self.loaded.read().unwrap_or_else(PoisonError::into_inner).clone()
    }

    /// Reloads once the files have changed and then held still, since an editor writes in steps.
    pub(crate) async fn follow(&self, watched: &mut WatchedFiles) {
        let now: Vec<_> =
            watched.read.iter().map(|(path, _)| (path.clone(), Stamp::of(path))).collect();
        let is_still = std::mem::replace(&mut watched.seen, now) == watched.seen;
        if !is_still || watched.seen == watched.read {
            return;
        }
        let faults = self.reload(watched).await;
        faults.iter().for_each(|error| tracing::error!(%error, "a change was not loaded, and the earlier setting stays in force"));
        self.lasting.counters.add(if faults.is_empty() {
            Counter::Reload
        } else {
            Counter::FailedReload
        });
        // A busy or full database is no fault of the files, so they are tried again.
        if faults.iter().any(|fault| matches!(fault, Error::Database(_))) {
            watched.read.iter_mut().for_each(|(_, stamp)| *stamp = Stamp::default());
        }
        tracing::info!(faults = faults.len(), "reloaded");
        self.report_findings();
    }

    pub(crate) fn report_findings(&self) {
        let Loaded { config, node, .. } = &*self.loaded();
        let findings =
            Findings::of(config, node.gate.identity(), node.gate.trust(), self.clock.now());
        findings.mistakes.iter().for_each(|mistake| tracing::error!("{mistake}"));
        findings.warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
        for warning in node.merchant.iter().flat_map(|merchant| merchant.warnings()) {
            tracing::warn!("{warning}");
        }
    }

    async fn reload(&self, watched: &mut WatchedFiles) -> Vec<Error> {
        let earlier = self.loaded();
        let mut faults = Vec::new();
        watched.read = stamps(&earlier.config);
        if watched.read[0].1 != earlier.config.stamp {
            match self.load_changed_config(&earlier, watched, &mut faults).await {
                Ok(loaded) => return self.install(loaded, &earlier, faults),
                Err(error) => faults.push(error),
            }
        }
        // Whatever is wrong with the configuration, a new CRL or certificate must still take effect.
        let config = earlier.config.falling_back_on(&earlier.config);
        let gate = match self.open_gate(&config).await {
            Ok(gate) => gate,
            Err(error) => return faults.into_iter().chain([error]).collect(),
        };
        let mut node = earlier.node.behind(gate);
        let failures = node.open_roles(&config, &self.store).await;
        // A role that failed may not have come to its files.
        if failures.is_empty() {
            config.last_good.forget_earlier();
        }
        faults.extend(failures);
        self.install(Loaded { config, node }, &earlier, faults)
    }

    async fn load_changed_config(
        &self,
        earlier: &Loaded,
        watched: &mut WatchedFiles,
        faults: &mut Vec<Error>,
    ) -> Result<Loaded, Error> {
        let old = &earlier.config;
        let config = Config::load(&old.path)?.falling_back_on(old);
        let fixed = |config: &Config| {
            (
                config.listen,
                config.metrics_listen,
                config.kerberos_listen,
                config.speaks_tls(),
                config.database.clone(),
                config.limits.header_timeout(),
                config.limits.max_connections,
            )
        };
        if fixed(&config) != fixed(old) {
            let why = "listen, metrics_listen, kerberos_listen, tls, database, \
                       header_timeout_seconds and max_connections change only with a restart";
            return Err(why).in_file(&config.path)?;
        }
        let has_new_crl = config
            .trust
            .iter()
            .flat_map(|trust| &trust.crl)
            .any(|source| !config.crl_path(source).exists());
        let unfetched = if has_new_crl { crl_urls::fetch_all(&config).await } else { Vec::new() };
        faults.extend(unfetched.into_iter().map(Error::from));
        // Its files are watched even if it fails, since one of them may be all that is missing.
        watched.read.extend(stamps(&config));
        let node = Node::open(&config, self.open_gate(&config).await?, &self.store).await?;
        config.last_good.forget_earlier();
        Ok(Loaded { config, node })
    }

    async fn open_gate(&self, config: &Config) -> Result<Arc<Gate>, Error> {
        let identity = config.current_identity(self.clock.now())?;
        let trust = Arc::new(config.load_trust()?);
        let lasting = self.lasting.clone();
        let gate =
            Gate::open(config, identity, trust, self.store.clone(), self.clock.clone(), lasting);
        Ok(gate.await?.into())
    }

    fn install(&self, loaded: Loaded, earlier: &Loaded, mut faults: Vec<Error>) -> Vec<Error> {
        faults.extend(loaded.config.last_good.take_faults().into_iter().map(Error::from));
        faults.extend(
            self.tls
                .as_ref()
                .and_then(|tls| {
                    tls.renew(loaded.node.gate.identity(), loaded.config.merchant.is_some()).err()
                })
                .map(Error::from),
        );
        let is_kept = loaded
            .node
            .merchant
            .as_ref()
            .zip(earlier.node.merchant.as_ref())
            .is_some_and(|(new, old)| Arc::ptr_eq(new, old));
        if let Some(counts) = earlier.node.cache_counts().filter(|_| !is_kept) {
            self.lasting.counters.retire_cache(counts);
        }
        if let Some(merchant) = earlier.node.merchant.as_ref().filter(|_| !is_kept) {
            merchant.retire(loaded.node.merchant.as_deref());
        }
        *self.loaded.write().unwrap_or_else(PoisonError::into_inner) = Arc::new(loaded);
        faults
    }
}

/// The configuration itself comes first.
fn stamps(config: &Config) -> Vec<(PathBuf, Stamp)> {
    let own = [&config.certificate]
        .into_iter()
        .chain(config.authority.iter().map(|authority| &authority.ca_certificate));
    let named =
        own.chain(config.trust.iter().map(|trust| &trust.anchor)).map(|path| config.resolve(path));
    let crls =
        config.trust.iter().flat_map(|trust| &trust.crl).map(|source| config.crl_path(source));
    let merchants_files = config
        .merchant
        .iter()
        .flat_map(|merchant| merchant.watched_files())
        .map(|path| config.resolve(path));
    let paths = [config.path.clone()]
        .into_iter()
        .chain(named)
        .chain(crls)
        .chain(merchants_files)
        .chain(config.secret_files());
    paths.map(|path| (path.clone(), Stamp::of(&path))).collect()
}
