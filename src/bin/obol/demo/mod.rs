//! `obol demo`: a whole deployment on loopback, from the same files and code as a real one.

mod content;
mod founding;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result};
use clap::Args;
use obol_daemon::{Config, Daemon};
use obol_protocol::purchase_url::WALLET_PORT;
use obol_protocol::trust::Role;
use obol_proxy::{Port, Proxy};
use obol_transport::Clock;
use obol_wallet::Wallet;
use tracing_subscriber::filter::LevelFilter;

use self::founding::{WALLET, servers_in};
use crate::proxy::open_browser;
use crate::serve::{start_logging, stop_signal};
use crate::terminal::{is_interactive, print, tell};

/// Run an authority, a bank, issuers, shops and a funded wallet on this machine
#[derive(Args)]
#[command(after_help = "Example:\n  obol demo")]
pub(crate) struct Demo {
    /// Where the demo keeps its files; running it there again carries on
    #[arg(long, default_value = "obol-demo")]
    dir: PathBuf,
    /// The wallet's port; the servers take 9000 to 9006, or others if those are in use
    #[arg(long, default_value_t = WALLET_PORT)]
    port: u16,
    /// Only print the links; do not open a browser
    #[arg(long)]
    no_open: bool,
}

impl Demo {
    pub(crate) async fn run(self) -> Result<()> {
        start_logging(LevelFilter::WARN);
        let stop = stop_signal()?;
        let clock = Clock::system();
        let port = Port::bind(self.port).await?;
        let mut listeners = founding::prepare(&self.dir, port.number(), &clock).await?;
        let mut daemons = Vec::new();
        let mut shop = None;
        let is_new = !listeners.is_empty();
        let mut issuers = Vec::new();
        for server in servers_in(&self.dir) {
            let mut config = Config::load(&self.dir.join(server.config))?;
            config.merchant.iter_mut().for_each(|merchant| merchant.wallet_port = port.number());
            daemons.push(match listeners.remove(server.name) {
                Some(listener) => Daemon::start_on(listener, &config, clock.clone()).await?,
                None => Daemon::start(&config, clock.clone()).await?,
            });
            if server.role == Role::Issuer {
                issuers.push(config.url.clone());
            }
            shop = shop.or(config.merchant.is_some().then_some(config.url));
        }
        let shop = shop.context("the demo's files name no shop")?;
        let wallet = Wallet::open(&self.dir.join(WALLET), clock).await?;
        if is_new {
            for issuer in &issuers {
                wallet.issuers().add(issuer).await?;
            }
        }
        let proxy = Proxy::start(Arc::new(wallet), port)?;

        print(format_args!("{shop}/"))?;
        tell(introduction(&self.dir, &proxy.link(Some(&shop))));
        if !self.no_open && is_interactive() {
            open_browser(&proxy.one_time_link(Some(&shop)));
        }
        stop.await;
        proxy.stop().await;
        futures_util::future::join_all(daemons.into_iter().map(Daemon::stop)).await;
        tell("The demo has stopped.");
        Ok(())
    }
}

fn introduction(directory: &Path, link: &str) -> String {
    format!(
        "\nThat is the shop. This link lets your browser use the demo's wallet, and then goes there:\n\n  {link}\n\n\
         You are alice@example.org: a student, and a member of the reading club, with play money.\n\
         Every configuration file is in {}; start with README.txt. Ctrl-C stops the demo.",
        directory.display()
    )
}
