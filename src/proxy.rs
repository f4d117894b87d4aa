//! `obol proxy`.

use std::sync::Arc;

use anyhow::Result;
use clap::Args;
use obol_protocol::purchase_url::WALLET_PORT;
use obol_proxy::Port;
use tracing_subscriber::filter::LevelFilter;

use crate::serve::{start_logging, stop_signal};
use crate::terminal::{is_interactive, print, tell};
use crate::wallet::{Location, Password};

/// Open the wallet to your browser, on this machine only
#[derive(Args)]
#[command(after_help = "Example:\n  obol proxy")]
pub(crate) struct Proxy {
    /// The port on localhost; purchase links expect the default
    #[arg(long, default_value_t = WALLET_PORT)]
    port: u16,
    /// Only print the link; do not open a browser
    #[arg(long)]
    no_open: bool,
    #[command(flatten)]
    password: Password,
}

impl Proxy {
    pub(crate) async fn run(self, location: &Location) -> Result<()> {
        start_logging(LevelFilter::WARN);
        let wallet = Arc::new(location.unlock(&self.password).await?);
        let stop = stop_signal()?;
        let proxy = obol_proxy::Proxy::start(wallet, Port::bind(self.port).await?)?;
        tell(
            "The wallet is running. This link gives a browser access to it, so keep it to yourself:",
        );
        print(&*proxy.link(None))?;
        if !self.no_open && is_interactive() {
            open_browser(&proxy.one_time_link(None));
        }
        stop.await;
        proxy.stop().await;
        Ok(())
    }
}

pub(crate) fn open_browser(link: &str) {
    if open::that_detached(link).is_err() {
        tell("No browser could be opened, so open the link yourself.");
    }
}
