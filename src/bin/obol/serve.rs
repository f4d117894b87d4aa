//! `obol serve` and `obol check`.

use std::io::IsTerminal;
use std::path::PathBuf;

use anyhow::{Result, bail};
use clap::Args;
use obol_daemon::{Config, Daemon};
use obol_transport::Clock;
use tracing_subscriber::filter::LevelFilter;

use crate::terminal;

/// Run a merchant, issuer, bank or authority
#[derive(Args)]
#[command(after_help = "Example:\n  obol serve shop.toml")]
pub(crate) struct Serve {
    /// The configuration file
    config: PathBuf,
    /// How much to log: error, warn, info or debug
    #[arg(long, env = "OBOL_LOG", default_value = "info", value_name = "LEVEL")]
    log: LevelFilter,
}

/// Check a configuration and the files that it names
#[derive(Args)]
#[command(after_help = "Example:\n  obol check shop.toml")]
pub(crate) struct Check {
    /// The configuration file
    config: PathBuf,
}

impl Serve {
    pub(crate) async fn run(self) -> Result<()> {
        start_logging(self.log);
        let config = Config::load(&self.config)?;
        let clock = Clock::system();
        let stop = stop_signal()?;
        let daemon = Daemon::start(&config, clock).await?;
        stop.await;
        daemon.stop().await;
        Ok(())
    }
}

impl Check {
    pub(crate) async fn run(self) -> Result<()> {
        let findings = obol_daemon::check(&Config::load(&self.config)?, &Clock::system()).await?;
        findings
            .warnings
            .iter()
            .for_each(|warning| terminal::tell(format_args!("warning: {warning}")));
        if !findings.mistakes.is_empty() {
            bail!("{} would not work\n  {}", self.config.display(), findings.mistakes.join("\n  "));
        }
        terminal::tell(format_args!("{} is in order.", self.config.display()));
        Ok(())
    }
}

/// Logs to stderr: as text for a person, and as JSON lines for a program.
pub(crate) fn start_logging(level: LevelFilter) {
    use tracing_subscriber::prelude::*;
    // Other crates log their queries and bytes at the finer levels.
    let filter = tracing_subscriber::filter::Targets::new().with_target("obol", level);
    let layer = tracing_subscriber::fmt::layer().with_writer(std::io::stderr).with_target(false);
    let layer = if std::io::stderr().is_terminal() {
        layer.boxed()
    } else {
        layer.json().flatten_event(true).boxed()
    };
    tracing_subscriber::registry().with(layer).with(filter).init();
}

/// Ends on Ctrl-C or SIGTERM. It listens from the moment it is made, so an early signal counts.
#[cfg(unix)]
pub(crate) fn stop_signal() -> Result<impl Future<Output = ()>> {
    use tokio::signal::unix::{SignalKind, signal};
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut terminate = signal(SignalKind::terminate())?;
    Ok(async move {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    })
}

#[cfg(not(unix))]
pub(crate) fn stop_signal() -> Result<impl Future<Output = ()>> {
    let mut interrupt = tokio::signal::windows::ctrl_c()?;
    Ok(async move {
        interrupt.recv().await;
    })
}
