//! `obol ticket` and `obol keytab`: the files of standard Kerberos programs.

use std::path::PathBuf;

use anyhow::{Result, bail};
use clap::Args;
use obol_daemon::Config;
use obol_protocol::address::ItemUrl;
use obol_protocol::kerberos::{CredentialCache, Principal};
use obol_protocol::name::Name;
use obol_transport::Clock;
use obol_transport::files::{self, Access};

use crate::ccache::{cache_path, read_cache};
use crate::operator_advice::with_advice;
use crate::terminal::tell;
use crate::wallet::{Location, Password};

/// Write a Kerberos ticket for a server to a credential cache
#[derive(Args)]
#[command(after_help = "Example:\n  obol ticket https://shop.example.org --ccache tickets\n  \
    KRB5CCNAME=tickets curl --negotiate -u : https://shop.example.org/free/a.pdf")]
pub(crate) struct Ticket {
    /// The server; a path is ignored
    url: ItemUrl,
    /// The cache; tickets of yours that it holds for other servers are kept
    #[arg(long, value_name = "FILE", value_parser = cache_path)]
    ccache: PathBuf,
    #[command(flatten)]
    password: Password,
}

/// Write a daemon's ticket keys to a keytab; they change daily
#[derive(Args)]
#[command(after_help = "Example:\n  obol keytab shop.toml --out shop.keytab")]
pub(crate) struct Keytab {
    /// The configuration file
    config: PathBuf,
    /// The keytab, which is replaced; guard it like the daemon's key
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
}

impl Ticket {
    pub(crate) async fn run(self, location: &Location) -> Result<()> {
        let wallet = location.unlock(&self.password).await?;
        let path = &self.ccache;
        let owner = Principal::from(&Name::from(wallet.owner().name().clone()));
        let is_empty = path.metadata().map_or(true, |found| found.len() == 0);
        let mut cache =
            if is_empty { CredentialCache::new(owner.clone()) } else { read_cache(path)? };
        if *cache.owner() != owner {
            bail!(
                "{}: it holds the tickets of {}\n  name another file with --ccache",
                path.display(),
                cache.owner()
            );
        }
        let mut notices = obol_wallet::Notices::new();
        let tickets = wallet.tickets().for_server(&self.url.merchant, &mut notices).await;
        notices.iter().for_each(|notice| tell(format_args!("note: {notice}")));
        let tickets = tickets?;
        tickets.iter().for_each(|ticket| cache.store(ticket));
        files::replace(path, &cache.to_bytes(), Access::Private)?;
        for ticket in tickets {
            tell(format_args!(
                "{owner} has a ticket for {} until {}.",
                ticket.service, ticket.expires
            ));
        }
        Ok(())
    }
}

impl Keytab {
    pub(crate) async fn run(self) -> Result<()> {
        let config = Config::load(&self.config)?;
        let written = obol_daemon::write_keytab(&config, &self.out, Clock::system().now()).await;
        let service = written.map_err(|error| with_advice(error.into()))?;
        tell(format_args!(
            "Wrote the keys of {service}. They cover the tickets issued until the end of tomorrow, UTC."
        ));
        Ok(())
    }
}
