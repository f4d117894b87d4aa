//! Keeping a daemon in step with its files.
//!
//! A change builds a whole new [`Node`] and swaps it in, so no request is dropped and no cache
//! outlives the settings that filled it. A broken file leaves what was read from it before in force.

use std::path::PathBuf;
use std::sync::{Arc, PoisonError, RwLock};

use obol_transport::files::InFile;
use obol_transport::{Clock, ServerTls};

use crate::authority::Registry;
use crate::config::{Stamp, TrustFiles, crl_urls, or_earlier};
use crate::findings::Findings;
use crate::gate::{Gate, Memory};
use crate::metrics::Counter;
use crate::node::Node;
use crate::store::Store;
use crate::{Config, Error};

/// The daemon as it is now.
pub(crate) struct Live {
    loaded: RwLock<Arc<Loaded>>,
    pub(crate) tls: Option<ServerTls>,
    pub(crate) memory: Arc<Memory>,
    store: Store,
    clock: Clock,
}

pub(crate) struct Loaded {
    pub(crate) config: Config,
    pub(crate) node: Node,
    trust_files: TrustFiles,
}

/// The files as they were when they were last read, and when they were last looked at.
pub(crate) struct Watch {
    read: Vec<(PathBuf, Stamp)>,
    seen: Vec<(PathBuf, Stamp)>,
}

impl Live {
    pub(crate) async fn open(
        config: &Config,
        store: Store,
        clock: Clock,
    ) -> Result<(Self, Watch), Error> {
        // An authority may have to renew the very CRL that its own gate reads.
        if config.authority.is_some() {
            Registry::with_store(config, store.clone()).await?.refresh_crl(clock.now()).await?;
        }
        let unfetched = crl_urls::fetch_all(config).await;
        let mut read = stamps(config);
        read[0].1 = config.stamp.clone();
        let identity = Arc::new(config.current_identity(clock.now())?);
        let trust_files = TrustFiles::read(config, None, &mut Vec::new())
            .map_err(|error| crl_urls::explain(error, &unfetched))?;
        unfetched.iter().for_each(|error| tracing::warn!(%error, "using the last copy"));
        let tls = config
            .speaks_tls()
            .then(|| ServerTls::new(&identity, config.merchant.is_some()))
            .transpose()?;
        let (trust, memory) = (Arc::new(trust_files.to_trust(config)?), Arc::<Memory>::default());
        let mut node = Node::new(
            Gate::open(config, identity, trust, store.clone(), clock.clone(), memory.clone())
                .await?
                .into(),
        );
        node.open_roles(config, &store).await?;
        let loaded = RwLock::new(Arc::new(Loaded { config: config.clone(), node, trust_files }));
        Ok((Self { loaded, tls, memory, store, clock }, Watch { seen: read.clone(), read }))
    }

    pub(crate) fn loaded(&self) -> Arc<Loaded> {
        self.loaded.read().unwrap_or_else(PoisonError::into_inner).clone()
    }

    /// Reloads once the files have changed and then held still, since an editor writes in steps.
    pub(crate) async fn follow(&self, watch: &mut Watch) {
        let now: Vec<_> =
            watch.read.iter().map(|(path, _)| (path.clone(), Stamp::of(path))).collect();
        let is_still = std::mem::replace(&mut watch.seen, now) == watch.seen;
        if !is_still || watch.seen == watch.read {
            return;
        }
        let faults = self.reload(watch).await;
        faults.iter().for_each(|error| tracing::error!(%error, "a change was not loaded, and the earlier setting stays in force"));
        self.memory.counters.add(if faults.is_empty() {
            Counter::Reload
        } else {
            Counter::FailedReload
        });
        // A busy or full database is no fault of the files, so they are tried again.
        if faults.iter().any(|fault| matches!(fault, Error::Database(_))) {
            watch.read.iter_mut().for_each(|(_, stamp)| *stamp = Stamp::default());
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
        for doubt in node.merchant.iter().flat_map(|merchant| merchant.doubts()) {
            tracing::warn!("{doubt}");
        }
    }

    async fn reload(&self, watch: &mut Watch) -> Vec<Error> {
        let (earlier, mut faults) = (self.loaded(), Vec::new());
        watch.read = stamps(&earlier.config);
        if watch.read[0].1 != earlier.config.stamp {
            match self.load_changed_config(&earlier, watch, &mut faults).await {
                Ok(loaded) => return self.install(loaded, &earlier, faults),
                Err(error) => faults.push(error),
            }
        }
        // Whatever is wrong with the configuration, a new CRL or certificate must still take effect.
        match self.open_gate(&earlier.config, &earlier, &mut faults).await {
            Ok((gate, trust_files)) => {
                let (config, mut node) = (earlier.config.clone(), earlier.node.behind(gate));
                faults.extend(node.open_roles(&config, &self.store).await.err());
                self.install(Loaded { config, node, trust_files }, &earlier, faults)
            }
            Err(error) => faults.into_iter().chain([error]).collect(),
        }
    }

    async fn load_changed_config(
        &self,
        earlier: &Loaded,
        watch: &mut Watch,
        faults: &mut Vec<Error>,
    ) -> Result<Loaded, Error> {
        let (old, config) = (&earlier.config, Config::load(&earlier.config.path)?);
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
            .any(|source| !crl_urls::local_path(&config, source).exists());
        let unfetched = if has_new_crl { crl_urls::fetch_all(&config).await } else { Vec::new() };
        faults.extend(unfetched.iter().map(Error::invalid));
        // Its files are watched even if it fails, since one of them may be all that is missing.
        watch.read.extend(stamps(&config));
        let (gate, trust_files) = self.open_gate(&config, earlier, faults).await?;
        let mut node = Node::new(gate);
        node.open_roles(&config, &self.store).await?;
        Ok(Loaded { config, node, trust_files })
    }

    async fn open_gate(
        &self,
        config: &Config,
        earlier: &Loaded,
        faults: &mut Vec<Error>,
    ) -> Result<(Arc<Gate>, TrustFiles), Error> {
        let held = Some(earlier.node.gate.identity())
            .filter(|_| config.url.name() == earlier.config.url.name());
        let identity =
            or_earlier(config.current_identity(self.clock.now()).map(Arc::new), held, faults)?;
        let trust_files = TrustFiles::read(config, Some(&earlier.trust_files), faults)?;
        let (trust, memory) = (Arc::new(trust_files.to_trust(config)?), self.memory.clone());
        let gate =
            Gate::open(config, identity, trust, self.store.clone(), self.clock.clone(), memory)
                .await?;
        Ok((gate.into(), trust_files))
    }

    fn install(&self, loaded: Loaded, earlier: &Loaded, mut faults: Vec<Error>) -> Vec<Error> {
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
            self.memory.counters.retire_cache(counts);
        }
        if let Some(merchant) = earlier.node.merchant.as_ref().filter(|_| !is_kept) {
            merchant.retire(loaded.node.merchant.clone());
        }
        *self.loaded.write().unwrap_or_else(PoisonError::into_inner) = Arc::new(loaded);
        faults
    }
}

/// The configuration itself comes first.
fn stamps(config: &Config) -> Vec<(PathBuf, Stamp)> {
    let own = [&config.certificate].into_iter().chain(&config.key).chain(&config.key_password_file);
    let named =
        own.chain(config.trust.iter().map(|trust| &trust.anchor)).map(|path| config.resolve(path));
    let crls = config
        .trust
        .iter()
        .flat_map(|trust| &trust.crl)
        .map(|source| crl_urls::local_path(config, source));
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
        .chain(config.keytabs());
    paths.map(|path| (path.clone(), Stamp::of(&path))).collect()
}
