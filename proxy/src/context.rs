//! What a request can reach.

use std::ops::Deref;
use std::sync::Arc;

use obol_wallet::Wallet;
use tokio::sync::Semaphore;

use crate::handovers::Handovers;
use crate::idle::Activity;
use crate::jobs::Jobs;
use crate::local_server::LocalServer;
use crate::selection::Selections;
use crate::way_back::WaysBack;

/// A tunnel leaves the listener's count of connections, so it has a bound of its own.
pub(crate) const MAX_TUNNELS: usize = 128;

/// The local server with its wallet.
pub(crate) struct Context {
    local: Arc<LocalServer>,
    pub(crate) wallet: Arc<Wallet>,
    pub(crate) activity: Activity,
    pub(crate) handovers: Handovers,
    pub(crate) jobs: Jobs,
    pub(crate) selections: Selections,
    pub(crate) tunnels: Arc<Semaphore>,
    pub(crate) ways_back: WaysBack,
}

/// The context, as a handler takes it.
pub(crate) type Shared = axum::extract::State<Arc<Context>>;

impl Context {
    pub(crate) fn new(local: Arc<LocalServer>, wallet: Arc<Wallet>) -> Self {
        let activity = Activity::new(wallet.clock().clone());
        let tunnels = Arc::new(Semaphore::new(MAX_TUNNELS));
        Self {
            local,
            wallet,
            activity,
            handovers: Handovers::default(),
            jobs: Default::default(),
            selections: Default::default(),
            tunnels,
            ways_back: WaysBack::default(),
        }
    }
}

impl Deref for Context {
    type Target = LocalServer;

    fn deref(&self) -> &LocalServer {
        &self.local
    }
}
