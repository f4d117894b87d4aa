use std::sync::Arc;

use obol_transport::files::FileError;
use obol_wallet::Wallet;
use tokio::sync::Semaphore;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use crate::access::Keys;
use crate::forward::MAX_TUNNELS;
use crate::shop::{Jobs, Selections};

/// What every request can reach.
pub(crate) struct Context {
    pub(crate) wallet: Arc<Wallet>,
    pub(crate) port: u16,
    /// `http://localhost:<port>`, as a browser writes it in `Origin`.
    pub(crate) origin: String,
    pub(crate) keys: Keys,
    pub(crate) jobs: Jobs,
    pub(crate) selections: Selections,
    pub(crate) tunnels: Arc<Semaphore>,
    pub(crate) tasks: TaskTracker,
    pub(crate) stop: CancellationToken,
}

/// The context, as a handler takes it.
pub(crate) type Shared = axum::extract::State<Arc<Context>>;

impl Context {
    pub(crate) fn new(wallet: Arc<Wallet>, port: u16) -> Result<Self, FileError> {
        let origin =
            if port == 80 { "http://localhost".into() } else { format!("http://localhost:{port}") };
        let keys = Keys::load(wallet.directory(), port)?;
        let (jobs, selections, tasks, stop) = Default::default();
        let tunnels = Arc::new(Semaphore::new(MAX_TUNNELS));
        Ok(Self { wallet, port, origin, keys, jobs, selections, tunnels, tasks, stop })
    }

    /// Runs work that outlasts its request, until it ends or the proxy stops.
    pub(crate) fn spawn(&self, work: impl Future<Output = ()> + Send + 'static) {
        self.tasks.spawn(self.stop.clone().run_until_cancelled_owned(work));
    }
}
