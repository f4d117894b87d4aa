//! `obol wallet join`.

use anyhow::Result;
use clap::Args;
use obol_protocol::address::ServerUrl;
use std::path::PathBuf;

use super::location::{Location, Password};
use crate::ccache::{cache_path, read_cache};
use crate::terminal::tell;

/// Join an issuer's roster with your campus's Kerberos login; no password is sent
#[derive(Args)]
#[command(
    after_help = "Example:\n  export KRB5CCNAME=FILE:campus\n  kinit jo@EXAMPLE.EDU && kvno obol/uni.example.edu\n  \
    obol wallet join https://uni.example.edu"
)]
pub(crate) struct Join {
    /// Who keeps the roster
    #[arg(value_name = "ISSUER_URL")]
    issuer: ServerUrl,
    /// The credential cache that holds your campus ticket for the issuer
    #[arg(long, env = "KRB5CCNAME", value_name = "FILE", value_parser = cache_path)]
    ccache: PathBuf,
    #[command(flatten)]
    password: Password,
}

impl Join {
    pub(crate) async fn run(self, location: &Location) -> Result<()> {
        let cache = read_cache(&self.ccache)?;
        let wallet = location.unlock(&self.password).await?;
        let joined = wallet.tickets().join_campus(&self.issuer, &cache).await?;
        let until = joined.until.map(|day| format!(", through {day}")).unwrap_or_default();
        tell(format_args!(
            "{} is in the group \"{}\" at {}{until}.",
            wallet.owner().name(),
            joined.group,
            self.issuer.name()
        ));
        Ok(())
    }
}
