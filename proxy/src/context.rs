//! What a request can reach.

use std::ops::Deref;
use std::path::Path;
use std::sync::Arc;

use obol_transport::files::FileError;
use obol_wallet::Wallet;
use tokio::sync::Semaphore;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use crate::access::Keys;
use crate::forward::MAX_TUNNELS;
use crate::idle::Activity;
use crate::shop::{Jobs, Selections};

/// What the proxy has even before there is a wallet.
pub(crate) struct Site {
    pub(crate) port: u16,
    /// `http://localhost:<port>`, as a browser writes it in `Origin`.
    pub(crate) origin: String,
    pub(crate) keys: Keys,
    pub(crate) tasks: TaskTracker,
    pub(crate) stop: CancellationToken,
}

/// The site with its wallet.
pub(crate) struct Context {
    site: Arc<Site>,
    pub(crate) wallet: Arc<Wallet>,
    pub(crate) activity: Activity,
    pub(crate) jobs: Jobs,
    pub(crate) selections: Selections,
    pub(crate) tunnels: Arc<Semaphore>,
}

/// The context, as a handler takes it.
pub(crate) type Shared = axum::extract::State<Arc<Context>>;

impl Site {
    pub(crate) fn new(directory: &Path, port: u16) -> Result<Self, FileError> {
        let origin =
            if port == 80 { "http://localhost".into() } else { format!("http://localhost:{port}") };
        let (tasks, stop) = Default::default();
        Ok(Self { port, origin, keys: Keys::load(directory, port)?, tasks, stop })
    }

    /// Runs work that outlasts its request, until it ends or the proxy stops.
    pub(crate) fn spawn(&self, work: impl Future<Output = ()> + Send + 'static) {
        self.tasks.spawn(self.stop.clone().run_until_cancelled_owned(work));
    }
}

impl Context {
    pub(crate) fn new(site: Arc<Site>, wallet: Arc<Wallet>) -> Self {
        let (jobs, selections) = Default::default();
        let (activity, tunnels) =
            (Activity::new(wallet.clock().clone()), Arc::new(Semaphore::new(MAX_TUNNELS)));
        Self { site, wallet, activity, jobs, selections, tunnels }
    }
}

impl Deref for Context {
    type Target = Site;

    fn deref(&self) -> &Site {
        &self.site
    }
}
