//! The proxy as a whole: a local server that has its wallet, or is waiting to make one.

use std::path::PathBuf;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use axum::Router;
use obol_transport::Clock;
use obol_wallet::Wallet;
use tokio::time::sleep;

use crate::context::Context;
use crate::local_server::LocalServer;
use crate::{pages, shop};

const RECOVERY_INTERVAL: Duration = Duration::from_secs(5);
const IDLE_CHECK_INTERVAL: Duration = Duration::from_millis(500);

/// What every connection shares, from before there is a wallet.
pub(crate) struct ProxyState {
    pub(crate) local: Arc<LocalServer>,
    pub(crate) directory: PathBuf,
    pub(crate) clock: Clock,
    /// How long the wallet stays unlocked when it is not used.
    pub(crate) lock_after: OnceLock<Duration>,
    /// The context, and the pages behind the guard.
    pub(crate) running: OnceLock<(Arc<Context>, Router)>,
}

impl ProxyState {
    /// Serves the wallet from now on, and starts the work that no request asks for.
    pub(crate) fn install(self: &Arc<Self>, wallet: Arc<Wallet>) {
        let context = Arc::new(Context::new(self.local.clone(), wallet.clone()));
        let guarded = pages::router().merge(shop::router()).with_state(context.clone());
        if self.running.set((context, guarded)).is_err() {
            return;
        }
        self.local.spawn(recover(wallet.clone()));
        self.local.spawn(keep_up(wallet));
        let state = self.clone();
        self.local.spawn(async move {
            loop {
                sleep(IDLE_CHECK_INTERVAL).await;
                state.lock_if_idle();
            }
        });
    }

    pub(crate) fn lock_if_idle(&self) {
        let Some(span) = self.lock_after.get() else { return };
        let Some((context, _)) = self.running.get() else { return };
        context.activity.if_idle_for(*span, || context.wallet.lock());
    }
}

async fn recover(wallet: Arc<Wallet>) {
    loop {
        // An order that stays open is shown on the wallet's front page, and needs no log line.
        if let Err(error) = wallet.settlements().recover().await {
            tracing::warn!(%error, "open orders could not be looked at");
        }
        sleep(RECOVERY_INTERVAL).await;
    }
}

async fn keep_up(wallet: Arc<Wallet>) {
    loop {
        if let Err(error) = wallet.upkeep().run().await {
            tracing::warn!(%error, "the authority will be tried again in an hour");
        }
        sleep(RECOVERY_INTERVAL).await;
    }
}
