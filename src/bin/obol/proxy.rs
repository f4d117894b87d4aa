//! `obol proxy`.

use std::time::Duration;

use anyhow::Result;
use clap::Args;
use obol_protocol::purchase_url::WALLET_PORT;
use obol_proxy::{Port, RunningProxy};
use obol_transport::{Clock, files};
use obol_wallet::Error;
use tracing_subscriber::filter::LevelFilter;

use crate::serve::{start_logging, stop_signal};
use crate::terminal::{is_interactive, print, tell};
use crate::wallet::{Location, Password};

const LOCK_AFTER_MINUTES: u32 = 15;

/// Open the wallet to your browser, on this machine only; with no wallet, it makes one
#[derive(Args)]
#[command(
    after_help = "If the wallet is already running, this opens that one and ends.\n\nExample:\n  obol proxy"
)]
pub(crate) struct Proxy {
    /// The port on localhost; purchase links expect the default [default: 8887]
    #[arg(long)]
    port: Option<u16>,
    /// Only print the link; do not open a browser
    #[arg(long)]
    no_open: bool,
    /// Do not print the link, as when the output goes to a log
    #[arg(long)]
    no_link: bool,
    /// Lock the wallet after this many idle minutes; 0 is never [default: 15, or 0 with --password-file]
    #[arg(long, value_name = "MINUTES")]
    lock_after: Option<u32>,
    #[command(flatten)]
    password: Password,
}

impl Proxy {
    pub(crate) async fn run(self, location: &Location) -> Result<()> {
        start_logging(LevelFilter::WARN);
        let directory = location.directory()?;
        // Whoever names a port wants the wallet there, even if it runs on another too.
        if self.port.is_none()
            && let Some(running) = RunningProxy::find(&directory).await
        {
            return self.open_running(&running);
        }
        let wallet = match location.open().await {
            Err(error) if matches!(error.downcast_ref(), Some(Error::NoWallet(_))) => None,
            opened => Some(opened?),
        };
        if let Some((wallet, file)) = wallet.as_ref().zip(self.password.file()) {
            wallet.unlock_with_passports(&files::read_password(file)?)?;
        }
        let number = self.port.unwrap_or(WALLET_PORT);
        let port = match Port::bind(number).await {
            Ok(port) => port,
            Err(taken) => {
                let running = RunningProxy::find_on(&directory, number).await;
                return self.open_running(&running.ok_or(taken)?);
            }
        };
        let stop = stop_signal()?;
        let mut proxy = match wallet {
            Some(wallet) => obol_proxy::Proxy::start(wallet.into(), port)?,
            None => obol_proxy::Proxy::first_run(&directory, Clock::system(), port)?,
        };
        let usual = if self.password.file().is_some() { 0 } else { LOCK_AFTER_MINUTES };
        if let minutes @ 1.. = self.lock_after.unwrap_or(usual) {
            proxy = proxy.locking_after(Duration::from_secs(u64::from(minutes) * 60));
        }
        self.announce("The wallet is running.", &proxy.link(None), &proxy.one_time_link(None))?;
        stop.await;
        proxy.stop().await;
        Ok(())
    }

    fn open_running(&self, running: &RunningProxy) -> Result<()> {
        if self.lock_after.is_some() || self.password.file().is_some() {
            tell(
                "warning: --lock-after and --password-file do not change a wallet that is running",
            );
        }
        self.announce("The wallet is already running.", &running.link(), &running.one_time_link())
    }

    fn announce(&self, news: &str, link: &str, one_time_link: &str) -> Result<()> {
        if self.no_link {
            tell(format_args!("{news} To open it in your browser: obol proxy"));
        } else {
            tell(format_args!(
                "{news} This link gives a browser access to it, so keep it to yourself:"
            ));
            print(link)?;
        }
        if !self.no_open && is_interactive() {
            open_browser(one_time_link);
        }
        Ok(())
    }
}

pub(crate) fn open_browser(link: &str) {
    if open::that_detached(link).is_err() {
        tell("No browser could be opened, so open the link yourself.");
    }
}
