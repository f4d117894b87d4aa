//! `obol wallet autostart`.

use anyhow::{Context, Result};
use clap::Subcommand;

use super::Location;
use crate::terminal::print;

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Say whether the wallet starts when you log in
    #[command(after_help = "Example:\n  obol wallet autostart status")]
    Status,
}

impl Command {
    pub(crate) async fn run(self, _: &Location) -> Result<()> {
        let Self::Status = self;
        let settings = dirs::config_dir().context("this system has no folder for settings")?;
        let is_on = settings.join("systemd/user/default.target.wants/obol-proxy.service").exists();
        print(if is_on { "on" } else { "off" })
    }
}
